"""From an analysed sample to the model's data at one order and threshold."""

from collections.abc import Sequence

import numpy as np

from bayestre.bayes.data import PRIOR_WIDTH, Region, TailData, moments
from bayestre.bayes.region import whitened
from bayestre.data.bins import TailBins, bin_probabilities
from bayestre.data.problem import Problem, log_coefficient_units
from bayestre.exceptions import EstimationError
from bayestre.form import tail_form
from bayestre.regression.analysis import Analysis
from bayestre.regression.deviance import amplitude_space
from bayestre.regression.threshold import ROWS, Orders

_BINS = 88
# Where the outermost bin is cut, in -log q beyond its inner edge.
_FAR_DEPTHS = np.array([4.5, 3, 2, 1.3, 0.8, 0.45, 0.2, 0])


def threshold_data(analysis: Analysis, mlogq: tuple[float, ...], terms: int = ROWS) -> TailData:
    """All that does not depend on the order. `at_order` completes it."""
    problem, bins = analysis.problem, analysis.binner.bins(mlogq)
    if bins is None:
        raise EstimationError("tied values leave no threshold short of the centre. Raise mlogq.")
    log_threshold = np.array([tail.log_edge[-1] for tail in bins])
    log_edges, counts, exposure = zip(
        *(_resolved(problem, *tail) for tail in enumerate(bins)), strict=True
    )
    share = np.array([tail.mass.sum() for tail in bins])
    central_mean, central_covariance, central_worth = _central(problem, bins)

    def padded(arrays: Sequence[np.ndarray]) -> np.ndarray:
        return np.array([np.pad(array, (0, _BINS - len(array))) for array in arrays])

    central_exposure = central_worth / (1 - share.sum())
    inflation = _inflation(analysis, bins, central_exposure)
    common = inflation[np.flatnonzero(problem.defined[1:])[-1]] if problem.defined[1] else 1.0
    with np.errstate(over="ignore"):
        units = share[:, None] * np.exp(log_coefficient_units(problem, log_threshold, terms))
    exponents = tail_form.exponents(problem.form, terms)
    log_ratio = padded([edges - edges[-1] for edges in log_edges])
    return TailData(
        exponents=exponents,
        units=units,
        free=None,
        sign=np.array(problem.signs, float),
        log_threshold=log_threshold,
        share=share,
        log_ratio=log_ratio,
        design=bin_probabilities(exponents, log_ratio),
        counts=np.append(padded(counts), central_worth) / common,
        exposure=np.append(padded(exposure), central_exposure) / common,
        central_mean=central_mean,
        central_root=_root(central_covariance / (central_worth / common + 1)),
        offset=problem.origin[1:],
        unit=problem.in_data_units(np.ones(3))[1:],
        defined=problem.defined[1:],
        stretch=np.sqrt(inflation / common),
        pivot=np.zeros(2),
        # A mixture covers the mean's truncation bias, but in the variance settings err alike.
        truncation=np.sqrt([0, analysis.choice.extra_variance[2]]),
        bessel=np.float64(problem.bessel),
        prior_width=np.float64(PRIOR_WIDTH),
        region=Region(None, None, None, None),
    )


def at_order(problem: Problem, data: TailData, order: Orders) -> TailData:
    terms = data.exponents.shape[1]
    to_coefficients = (data.exponents - 1) / data.share[:, None]
    origin, directions = amplitude_space(problem, data.log_threshold, order)
    padding = ((0, 0), (0, terms - origin.shape[1]))
    origin = np.pad(origin, padding) * to_coefficients
    directions = np.pad(directions, (*padding, (0, 0))) * to_coefficients[..., None]
    if not directions.size:
        raise EstimationError("the constraints leave no coefficient to infer. Raise the order.")
    # Start from the nearest thing to a pure power law, which is seldom negative anywhere.
    flat = directions.reshape(origin.size, -1)
    leading = (data.exponents - 1) * (np.arange(terms) == 0)
    origin = origin + directions @ np.linalg.lstsq(flat, (leading - origin).ravel())[0]
    data = whitened(data._replace(free=_free(flat).reshape(origin.shape)), origin, directions)
    unstretched = data._replace(offset=np.zeros(2), unit=np.ones(2), stretch=np.ones(2))
    with np.errstate(all="ignore"):  # an undefined moment may overflow
        return data._replace(pivot=moments(unstretched, data.region.origin, np.zeros(3)))


def _resolved(
    problem: Problem, tail: int, bins: TailBins
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Log edges, counts and exposures, with the outermost bin cut up.

    That no sample lies far beyond the last one is what limits c_0 in a weak tail.
    """
    points, sign = problem.dataset.points, problem.signs[tail]
    edges = bins.log_edge[0] + _FAR_DEPTHS / (tail_form.mus(problem.form)[tail] - 1)
    far = points.inwards(sign)[: bins.taken]
    labels = np.searchsorted(-edges, -np.log(problem.distance(far.value, sign)))
    mass = np.bincount(labels, far.mass / points.total, len(edges))[: len(edges)]
    exposure = np.append(
        np.full(len(edges) - 1, bins.worth[0] / bins.mass[0]), bins.worth / bins.mass
    )
    return np.append(edges, bins.log_edge[1:]), np.append(mass, bins.mass[1:]) * exposure, exposure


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


def _central(problem: Problem, bins: list[TailBins]) -> tuple[np.ndarray, np.ndarray, float]:
    """The central region's moments, the covariance of one sample's share in them, and its worth.

    Under a Dirichlet posterior of the region's points, the moments have this covariance over the
    worth plus one, and with hundreds of points they are normal.
    """
    points, taken = problem.dataset.points, [tail.taken for tail in bins]
    inside = problem.central_points(points, taken)
    if len(inside) < 2:
        raise EstimationError("the thresholds leave no central region. Raise mlogq.")
    mass, first, second = problem.central_moments(points, taken)
    value = problem.distance(inside.value, 1)
    with np.errstate(all="ignore"):
        covariance = np.cov([value, value**2], aweights=inside.mass, ddof=0)
    return np.array([first, second]) / mass, np.nan_to_num(covariance), inside.effective_count


def _root(covariance: np.ndarray) -> np.ndarray:
    """The Cholesky factor of a 2 x 2 matrix that may be singular."""
    first = np.sqrt(covariance[0, 0])
    cross = covariance[0, 1] / first if first > 0 else 0.0
    return np.array([[first, 0], [cross, np.sqrt(max(covariance[1, 1] - cross**2, 0))]])


def _inflation(analysis: Analysis, bins: list[TailBins], central_exposure: float) -> np.ndarray:
    """(2,): the true variance of the mean and of the variance over that of independent counts.

    Both are taken along the regression's influence function. Equal, independent samples give 1.
    """
    problem, mass = analysis.problem, analysis.problem.cells.mass
    exposure = np.full(len(mass), central_exposure)
    for tail, sign in zip(bins, problem.signs, strict=True):
        rank = problem.cells.rank(sign)
        at = np.searchsorted(np.cumsum(tail.mass), rank)
        exposure = np.where(
            at < len(tail.mass), (tail.worth / tail.mass)[at % len(tail.mass)], exposure
        )
    with np.errstate(all="ignore"):
        modelled = (mass / exposure) @ analysis.influence.moments[:, 1:] ** 2
        return np.where(problem.defined[1:], analysis.analytic_variance.moments[1:] / modelled, 1)
