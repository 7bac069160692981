"""What people do today with heavy-tailed samples, for the comparison in the coverage study.

All but subsampling are the mean of some tamed version of the values. Each such error allows for
weights and for serial correlation as bayestre's own does, so that only the methods differ.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from bayestre.results.quantity import Quantity, finite_quantity, posterior_quantity
from bayestre.sample.summary import Summary
from bayestre.studies.design import Answer, Trial
from benchmarks.problems import as_problem

CLIPPED_DEVIATIONS, TRIMMED_SHARE = 5, 0.01

#: Takes values, their shares of the weight, and the signs of their heavy tails.
Taming = Callable[[np.ndarray, np.ndarray, tuple[int, ...]], np.ndarray]


def _quantile(values: np.ndarray, share: np.ndarray, level: float) -> float:
    order = np.argsort(values, kind="stable")  # which is fast, for values that come sorted
    return values[order[np.searchsorted(np.cumsum(share[order]), level)]]


def clipped(values: np.ndarray, share: np.ndarray, signs: tuple[int, ...]) -> np.ndarray:
    """At five mean absolute deviations from the median, as neural wave functions are trained."""
    median = _quantile(values, share, 0.5)
    reach = CLIPPED_DEVIATIONS * share @ np.abs(values - median)
    return np.clip(values, median - reach, median + reach)


def trimmed(values: np.ndarray, share: np.ndarray, signs: tuple[int, ...]) -> np.ndarray:
    """The mean without 1% at each end, plus its influence function, which gives its error."""
    low, high = (_quantile(values, share, level) for level in (TRIMMED_SHARE, 1 - TRIMMED_SHARE))
    inside, pulled_in = (low <= values) & (values <= high), np.clip(values, low, high)
    mean = np.average(values[inside], weights=share[inside])
    return mean + (pulled_in - share @ pulled_in) / (1 - 2 * TRIMMED_SHARE)


def _outermost(distance: np.ndarray, count: int) -> np.ndarray:
    far = np.argpartition(distance, -count)[-count:]
    return far[np.argsort(distance[far])]


def pareto_smoothed(values: np.ndarray, share: np.ndarray, signs: tuple[int, ...]) -> np.ndarray:
    """ArviZ puts the quantiles of a fitted Pareto tail in place of the outermost 3 sqrt(M)."""
    from arviz_stats.base import array_stats

    median, smoothed = _quantile(values, share, 0.5), values.copy()
    for sign in signs:
        # It gets only the far samples, with an efficiency that keeps its tail as long as for all.
        far = _outermost(sign * (values - median), round(16 * np.sqrt(len(values))))
        logs = np.log(sign * (values[far] - median))
        new = array_stats.psislw(-logs, r_eff=len(far) / len(values))[0]
        smoothed[far] = median + sign * np.exp(new - new[0] + logs[0])  # undo its normalisation
    return smoothed


def peng(values: np.ndarray, share: np.ndarray, signs: tuple[int, ...]) -> np.ndarray:
    """Peng (2001): beyond the outermost sqrt(M), a Pareto tail with Hill's estimate of its index.

    The far values become that tail's mean, plus their influence on it through the index.
    """
    median, tamed = _quantile(values, share, 0.5), values.copy()
    for sign in signs:
        edge, *far = _outermost(sign * (values - median), round(np.sqrt(len(values))) + 1)
        threshold = values[edge] - median
        logs = np.log((values[far] - median) / threshold)
        index = np.average(logs, weights=share[far])
        gain = 1 / (1 - index) if index < 1 else np.nan  # such a tail has no mean
        tamed[far] = median + threshold * (gain + gain**2 * (logs - index))
    return tamed


def _mean_of(tamed: np.ndarray, summary: Summary) -> Quantity | None:
    points = summary.exact
    mean = points.mass @ tamed / points.total
    middles = np.searchsorted(np.cumsum(points.mass) / points.total, summary.cells.rank(-1))
    time = summary.correlation_time(tamed[np.minimum(middles, len(tamed) - 1)] - mean).value
    error = np.sqrt(time * points.mass2 @ (tamed - mean) ** 2) / points.total
    return finite_quantity(mean, error)


@np.errstate(all="ignore")  # what is not finite counts as a refusal
def by_taming(tame: Taming, trial: Trial) -> Answer:
    """A variance is the same method's mean of the squares, or the variance of what it leaves."""
    problem = as_problem(trial.samples, trial.form)
    summary = problem.summary
    values, share = summary.exact.value, summary.exact.mass / summary.exact.total
    tamed = tame(values, share, problem.signs)
    found = {"mean": _mean_of(tamed, summary)}
    if "variance" in trial.references:
        if tame in (pareto_smoothed, peng):
            squares = tame((values - share @ tamed) ** 2, share, (1,))
        else:
            squares = (tamed - share @ tamed) ** 2
        found["variance"] = _mean_of(squares, summary)
    return Answer(found)


def _subsampled(values: np.ndarray, weights: np.ndarray) -> Quantity:
    """Romano and Wolf (1999): the law of the t statistic, from stretches of sqrt(M).

    Its intervals are the quantiles of the draws, as a posterior's are.
    """
    mean, length = np.average(values, weights=weights), round(np.sqrt(len(values)))
    terms, scores = weights * (values - mean) / weights.mean(), []
    for start in range(0, length, -(-length // 4)):
        whole = (len(terms) - start) // length * length
        stretches = terms[start : start + whole].reshape(-1, length)
        scores.append(np.sqrt(length) * stretches.mean(axis=1) / stretches.std(axis=1))
    error = terms.std() / np.sqrt(len(terms))
    return posterior_quantity(mean, error, mean - error * np.concatenate(scores))


def by_subsampling(trial: Trial) -> Answer:
    values, weights = trial.samples.values, trial.samples.weights
    weights = np.ones(len(values)) if weights is None else weights
    series = {"mean": values, "variance": (values - np.average(values, weights=weights)) ** 2}
    return Answer({moment: _subsampled(series[moment], weights) for moment in trial.references})


RIVALS = {
    "clipped": partial(by_taming, clipped),
    "trimmed": partial(by_taming, trimmed),
    "smoothed": partial(by_taming, pareto_smoothed),
    "Peng": partial(by_taming, peng),
    "subsampling": by_subsampling,
}
