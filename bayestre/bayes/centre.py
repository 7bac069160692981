"""The part of the median's error that a fit of low order passes on to the mean.

A shift of the centre turns each c_n into higher ones, and the highest has none to turn into. In
the mean of symmetric tails, whose other errors largely cancel, that remainder can be the largest.
"""

import numpy as np

from bayestre.bayes.data import TailData, coefficients_at, moments
from bayestre.bayes.setup import at_order
from bayestre.data.bins import bin_probabilities
from bayestre.regression.analysis import Analysis
from bayestre.regression.caution import bias_cancels
from bayestre.regression.threshold import Orders


def with_centre_error(analysis: Analysis, data: TailData, order: Orders) -> TailData:
    """Widen the mean to no less than that, as found by a fit about a centre one error away."""
    problem = analysis.problem
    if not bias_cancels(problem) or problem.form.centre != "median":
        return data
    points, rank_error = problem.dataset.points, 0.5 / np.sqrt(analysis.correlation.effective_count)
    reach = min(3 * rank_error, 0.25)
    width = (points.quantile(0.5 + reach) - points.quantile(0.5 - reach)) / problem.scale
    error = width / 2 * rank_error / reach
    shift = min(error, np.exp(data.log_threshold.min()) / 4)
    if shift <= 0:
        return data
    moved = at_order(problem, _recentred(data, shift), order).pivot[0] + shift - data.pivot[0]
    # At worst the mean simply follows the median. Its own error and this one come from the same
    # samples, so they are not added.
    lacking = max((np.clip(moved / shift, 0, 1) * error) ** 2 - _variance_of_mean(data), 0)
    return data._replace(truncation=np.array([np.sqrt(lacking), data.truncation[1]]))


def _variance_of_mean(data: TailData) -> float:
    """In scale units, from one step along each whitened coordinate and the central mean's own."""
    steps = np.eye(len(data.region.active) + 3)
    coefficients = coefficients_at(data.region, steps[:, :-3])
    scaled = data._replace(offset=np.zeros(2), unit=np.ones(2))
    with np.errstate(all="ignore"):  # the variance is undefined
        means = moments(scaled, coefficients, steps[:, -3:])[:, 0]
    return float(np.sum((means - data.pivot[0]) ** 2))


def _recentred(data: TailData, shift: float) -> TailData:
    log_edge = data.log_threshold[:, None] + data.log_ratio
    log_edge = log_edge + np.log1p(-data.sign[:, None] * shift * np.exp(-log_edge))
    log_threshold = log_edge.min(axis=1)
    log_ratio = log_edge - log_threshold[:, None]
    return data._replace(
        log_threshold=log_threshold,
        log_ratio=log_ratio,
        design=bin_probabilities(data.exponents, log_ratio),
        central_mean=data.central_mean - [shift, 0],  # there is no variance to follow it
    )
