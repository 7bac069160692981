"""The plain mean and variance (eqs. 15 to 17), their errors, and the sample's histogram."""

import numpy as np

from bayestre.data.correlation import CorrelationTime
from bayestre.data.hill import END_SAMPLES, far_tail, hill_scan
from bayestre.data.points import starts_at_ranks
from bayestre.data.problem import Problem
from bayestre.data.summary import Summary
from bayestre.form import tail_form
from bayestre.results.parts import Profile, Standard
from bayestre.results.quantity import finite_quantity

# The outermost samples, by which the unseen part of a tail is scaled. Fewer are too noisy.
_UNSEEN_SAMPLES = 3.0


def standard_estimates(summary: Summary) -> Standard:
    points = summary.points
    count = points.effective_count
    if count <= 1:
        return Standard(finite_quantity(summary.mean, 0), None)
    with np.errstate(over="ignore", invalid="ignore"):
        # In units of the range, so that a fourth power overflows only if the result does.
        unit = points.high[-1] - points.low[0] or np.float64(1)
        square = ((points.value - summary.mean) / unit) ** 2
        spread, share2 = points.spread / unit / unit, points.mass2 / points.total**2
        unbiased = summary.plain_variance(unit)
        second = unbiased / summary.bessel
        mean_variance = summary.bessel * share2 @ (square + spread)
        scatter = share2 @ ((square - second) ** 2 + spread * (6 * square - 2 * second))
        # For equal weights this is the paper's (m_4 - S^4 (M - 3) / (M - 1)) / M.
        scatter += (second**2 - unbiased**2 * (count - 3) / (count - 1)) / count
        mean = finite_quantity(summary.mean, unit * np.sqrt(mean_variance))
        variance = unbiased * unit * unit
        if summary.is_averaged or variance == 0 < second:  # the latter is an underflow
            return Standard(mean, None)
        return Standard(mean, finite_quantity(variance, np.sqrt(max(scatter, 0)) * unit * unit))


def profile(summary: Summary) -> Profile:
    points = summary.points
    half = points.count / 2
    ranks = np.round(np.append(np.geomspace(1, half, 400), np.linspace(1, half, 150)))
    bins = points.grouped(starts_at_ranks(points, ranks))
    edges = np.concatenate([bins.low[:1], bins.edge(np.arange(1, len(bins))), bins.high[-1:]])
    return Profile(edges, bins.mass / points.total, bins.mass2 / points.total**2)


def reblocked_estimates(summary: Summary) -> tuple[Standard, CorrelationTime]:
    """The standard estimates with errors that allow for serial correlation, and its two times."""
    standard = standard_estimates(summary)
    time = summary.correlation_time(summary.plain_influence[:, 1:])
    widened = [
        quantity and finite_quantity(quantity.value, quantity.error * np.sqrt(factor))
        for quantity, factor in zip((standard.mean, standard.variance), time.widening, strict=True)
    ]
    return Standard(*widened), time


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
