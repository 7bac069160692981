"""From a sample's counts to the explicit model's data, at one order and threshold."""

from collections.abc import Sequence

import numpy as np

from bayestre.bayes.counts import Counts, count_tails, for_influence
from bayestre.bayes.explicit.data import (
    PRIOR_WIDTH,
    Region,
    TailData,
    coefficients_at,
    moments,
    probabilities,
)
from bayestre.bayes.explicit.region import whitened, with_counts
from bayestre.core.constraints import amplitude_space
from bayestre.core.integrals import bin_probabilities
from bayestre.core.plan import Orders, log_coefficient_units
from bayestre.data.correlation import CorrelationTime
from bayestre.data.problem import Problem
from bayestre.exceptions import EstimationError
from bayestre.form import tail_form

# Coefficients are padded to at least this many, so that a prior's array parameters fit any order.
_TERMS = 9


def fitted_polynomial(
    problem: Problem, order: Orders, mlogq: Sequence[float]
) -> tuple[Counts, TailData, CorrelationTime]:
    """The model's data, with the counts reduced by its own influence function."""
    counts = count_tails(problem, mlogq)
    data = _at_order(problem, _threshold_data(problem, counts, max(_TERMS, max(order) + 1)), order)
    reduced, time = for_influence(problem, counts, *_influence(data))
    if reduced is not counts:
        data = with_counts(data, *_observed(reduced))._replace(central_root=reduced.central_root)
    return reduced, data, time


def _observed(counts: Counts) -> tuple[np.ndarray, np.ndarray]:
    mass, exposure = counts.in_one_row()
    return mass * exposure, exposure


def _threshold_data(problem: Problem, counts: Counts, terms: int) -> TailData:
    """All that does not depend on the order."""
    log_threshold, share = counts.log_edge[:, -1], counts.mass.sum(axis=1)
    log_units = log_coefficient_units(problem.form, log_threshold + np.log(problem.scale), terms)
    with np.errstate(over="ignore"):
        units = share[:, None] * np.exp(log_units)
    exponents = tail_form.exponents(problem.form, terms)
    log_ratio = counts.log_edge - log_threshold[:, None]
    observed, exposure = _observed(counts)
    return TailData(
        exponents=exponents,
        units=units,
        free=None,
        sign=np.array(problem.signs, float),
        log_threshold=log_threshold,
        share=share,
        log_ratio=log_ratio,
        design=bin_probabilities(exponents, log_ratio),
        counts=observed,
        exposure=exposure,
        central_mean=counts.central_mean,
        central_root=counts.central_root,
        offset=problem.origin[1:],
        unit=problem.in_data_units(np.ones(3))[1:],
        defined=problem.defined[1:],
        bessel=np.float64(problem.summary.bessel),
        prior_width=np.float64(PRIOR_WIDTH),
        mu_margin=np.float64(tail_form.mu_margin(problem.form)),
        mu_error=np.float64(problem.form.mu_error),
        region=Region(None, None, None, None),
    )


def _at_order(problem: Problem, data: TailData, order: Orders) -> TailData:
    terms = data.exponents.shape[1]
    to_coefficients = (data.exponents - 1) / data.share[:, None]
    log_length = data.log_threshold + np.log(problem.scale)
    origin, directions = amplitude_space(problem.form, log_length, order)
    padding = ((0, 0), (0, terms - origin.shape[1]))
    origin = np.pad(origin, padding) * to_coefficients
    directions = np.pad(directions, (*padding, (0, 0))) * to_coefficients[..., None]
    if not directions.size:
        raise EstimationError("the constraints leave no coefficient to infer. Raise the order.")
    # Start from the nearest thing to a pure power law, which is seldom negative anywhere.
    flat = directions.reshape(origin.size, -1)
    leading = (data.exponents - 1) * (np.arange(terms) == 0)
    origin = origin + directions @ np.linalg.lstsq(flat, (leading - origin).ravel())[0]
    return whitened(data._replace(free=_free(flat).reshape(origin.shape)), origin, directions)


def _influence(data: TailData) -> tuple[np.ndarray, np.ndarray]:
    """How the mean and the variance at the mode move with each bin's and the centre's share."""
    step, size = 1e-3, len(data.region.active)
    coefficients = coefficients_at(data.region, step * np.eye(size + 1, size))
    unscaled = data._replace(offset=np.zeros(2), unit=np.ones(2))
    with np.errstate(all="ignore"):  # an undefined moment may overflow
        values = moments(unscaled, coefficients, np.zeros(2))
    logs = np.log(np.maximum(probabilities(data, coefficients), 1e-300))
    slopes, scores = (values[:-1] - values[-1]) / step, (logs[:-1] - logs[-1]) / step
    influence = scores.T @ slopes * data.exposure[:, None]
    return influence[:-1].reshape(*data.log_ratio.shape, 2), influence[-1]


def _free(directions: np.ndarray) -> np.ndarray:
    """The first coefficients, left tail before right, that determine the rest."""
    free = np.zeros(len(directions), bool)
    rest = directions / np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), 1e-300)
    rest[np.abs(directions).max(axis=1) < 1e-13] = 0
    for index in range(len(rest)):
        if (length := np.linalg.norm(rest[index])) > 1e-8:
            free[index] = True
            rest = rest - np.outer(rest @ rest[index], rest[index]) / length**2
    return free
