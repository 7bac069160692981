"""The errors of the plain moments, where the tails have a known form."""

import numpy as np

from bayestre.form import tail_form
from bayestre.sample.hill import END_SAMPLES, far_tail, hill_scan
from bayestre.sample.summary import Problem

# The outermost samples, by which the unseen part of a tail is scaled. Fewer are too noisy.
_UNSEEN_SAMPLES = 3.0


def plain_errors(problem: Problem, power: int) -> tuple[float, float]:
    """The plain moment's sampling error, and what the tails may hold that no sample shows.

    The second is what the tails would put beyond the outermost few samples. It is small for a weak
    tail, and so large for a strong one that the plain moment gets no share.
    """
    summary, excess = problem.summary, tail_form.mus(problem.form) - 1 - power
    if excess.min() <= tail_form.EXPONENT_TOLERANCE:
        return np.inf, np.inf
    slope = summary.plain_influence[:, power]
    variance = summary.cells.variance_of(slope) * summary.correlation_time(slope, rough=True).value
    share = min(_UNSEEN_SAMPLES / summary.points.effective_count, 0.25)
    edges = np.array([problem.distance_at(share, sign) for sign in problem.signs])
    # Runs that miss a tail get too small an error of the variance, so it keeps the worst case.
    reach = 1 / excess if power > 1 else [_reach(problem, tail) for tail in range(len(excess))]
    unseen = share * np.abs(edges) ** power * power * reach
    return float(np.sqrt(variance)), float(np.linalg.norm(unseen))


def _reach(problem: Problem, tail: int) -> float:
    """How far samples beyond a distance lie past it on average, in units of that distance.

    That is 1 / (mu - 2) for a power law. Where the last samples fall off faster, other noise still
    buries the power law, and the stated mu counts only by its likelihood beside their own.
    """
    mu = tail_form.mus(problem.form)[tail]
    scan = hill_scan(problem.summary.points, problem.signs[tail], problem.centre)
    last = far_tail([scan], END_SAMPLES)
    if last.mu <= mu:
        return 1 / (mu - 2)
    # Chance alone gives the measured exponent a lead of 1/2 in log likelihood.
    belief = min(np.exp((1 - last.excess(1 / (mu - 1)) ** 2) / 2), 1)
    return belief / (mu - 2) + (1 - belief) / (last.mu - 2)
