"""The noise of the mean and the variance that the counts' likelihood leaves out.

That is the sampling error of the central region, and what else the model's own influence function
shows along the run: the error of the centre, and serial correlation beyond that of the counts. The
default model also allows for the far tail, as the regression does. Moments are (..., 2), from the
centre and in units of the scale.
"""

from typing import NamedTuple

import numpy as np

from bayestre.bayes.counts import Counts
from bayestre.core import allowance
from bayestre.core.correlation import CorrelationTime
from bayestre.core.numerics import Array
from bayestre.sample.summary import Problem


class Response(NamedTuple):
    """A model at its mode."""

    moments: np.ndarray
    #: (tail, bin): as `Counts.mass`.
    probability: np.ndarray
    #: (tail, bin, 2) and (2,): how the moments move with the share of each bin and of the central
    #: region, while the centre stays.
    of_bins: np.ndarray
    of_central: np.ndarray


class Noise(NamedTuple):
    #: (2, 2): a root of its covariance.
    root: np.ndarray
    #: (cell, 2): the moments' influence functions. None if the form leaves both undefined.
    influence: np.ndarray | None
    #: The correlation times of those that are defined.
    time: CorrelationTime
    #: (3,), for the norm too: the part that is for the far tail, and the belief that this is late.
    far_tail: np.ndarray = np.zeros(3)
    lateness: np.ndarray = np.zeros(3)


def with_noise(moments: Array, root: Array, variates: Array) -> Array:
    """At standard normal `variates`.

    The variance's noise is log-normal, which keeps it positive without moving its mean.
    """
    xp, shift = moments.__array_namespace__(), variates @ root.T
    size, error = abs(moments[..., 1]), xp.hypot(*root[1]).clip(1e-100)
    width = xp.sqrt(xp.log1p((error / size) ** 2))
    of_variance = size * xp.expm1(width * shift[..., 1] / error - width**2 / 2)
    return xp.stack([moments[..., 0] + shift[..., 0], moments[..., 1] + of_variance], axis=-1)


@np.errstate(all="ignore")  # a moment that is undefined may overflow
def noise_of(problem: Problem, counts: Counts, response: Response, for_far_tail: bool) -> Noise:
    cells, wanted = problem.cells, problem.defined[1:]
    if not wanted.any():
        time = problem.summary.correlation_time(cells.rank(1)[:, None])
        return Noise(np.zeros((2, 2)), None, time)
    region = _region_of_cells(problem, counts)
    is_central = region == counts.mass.size
    of_counts = np.vstack([response.of_bins.reshape(-1, 2), response.of_central])[region]
    of_counts = np.where(wanted, of_counts - cells.mass @ of_counts, 0)
    of_bulk = np.where(is_central[:, None] & wanted, _in_bulk(counts, response, cells.moments), 0)
    influence = of_counts + of_bulk
    influence += np.where(wanted, _through_centre(problem, counts, response, influence), 0)
    influence -= cells.mass @ influence
    time = problem.summary.correlation_time(influence[:, wanted])

    # (cell,): the variance that the likelihood gives each cell's share.
    scatter = cells.mass / np.maximum(counts.in_one_row()[1][region], 1e-300)
    bulk = (scatter * of_bulk.T) @ of_bulk
    lack = cells.variance_of(influence)
    lack[wanted] *= time.widening
    lack = np.maximum(lack - scatter @ of_counts**2 - np.diag(bulk), 0)
    far_tail, lateness = np.zeros((2, 3))
    if for_far_tail:
        far_tail, lateness = _far_tail(problem, response.moments, influence)
    added = np.sqrt(lack + far_tail[1:] ** 2)
    unit = np.nan_to_num(influence / np.sqrt(cells.variance_of(influence)))
    correlation = (cells.mass2 * unit.T) @ unit
    root = _root(bulk + correlation * np.outer(added, added))
    return Noise(root, influence, time, far_tail, lateness)


def _region_of_cells(problem: Problem, counts: Counts) -> np.ndarray:
    """(cell,): the number of each cell's bin, in one list with the central region last."""
    cells, bins_in_tail = problem.cells, counts.mass.shape[1]
    region = np.full(len(cells.mass), counts.mass.size)
    for tail, sign in enumerate(problem.signs):
        at = np.searchsorted(np.cumsum(counts.mass[tail]), cells.rank(sign))
        region = np.where(at < bins_in_tail, tail * bins_in_tail + at, region)
    return region


def _in_bulk(counts: Counts, response: Response, powers: np.ndarray) -> np.ndarray:
    """The influence of central samples beyond that of their number. `powers` are (..., 2): a value
    and its square."""
    return (powers - counts.central_mean) @ [[1, -2 * response.moments[0]], [0, 1]]


def _through_centre(
    problem: Problem, counts: Counts, response: Response, influence: np.ndarray
) -> np.ndarray:
    """(cell, 2): the influence that samples have by moving the centre.

    A prior or a symmetry ties the fit to the centre. If samples and centre shift together, the mean
    shifts as much and the variance stays. The centre does what the samples alone do not.
    """
    pull = np.array([1, 0]) - _response_to_shift(problem, counts, response)
    summary = problem.summary
    match problem.form.centre:
        case "median":
            # The density there is measured over Hall and Sheather's share of the samples.
            reach = summary.points.effective_count ** (-1 / 3)
            low, high = (summary.points.quantile(0.5 + side * reach) for side in (-1, 1))
            side = np.sign(problem.cells.rank(-1) - 0.5)
            of_centre = side * (high - low) / (4 * reach * problem.scale)
        case "mean":
            of_centre = summary.plain_influence[:, 1]
        case "self-consistent":
            of_centre = influence[:, 0]
        case _:
            of_centre = np.zeros(len(influence))
    return np.outer(of_centre, pull)


def _response_to_shift(problem: Problem, counts: Counts, response: Response) -> np.ndarray:
    """How the moments follow a shift of all samples, which carries some across each bin's edge."""
    mean = response.moments[0]
    total = counts.central_mass * np.array([1, 2 * (counts.central_mean[0] - mean)])
    for tail, sign in enumerate(problem.signs):
        used = counts.exposure[tail] > 0
        log_edge, of_bins = counts.log_edge[tail, used], response.of_bins[tail, used]
        beyond = np.maximum(np.cumsum(response.probability[tail, used]), 1e-300)
        slope = np.gradient(np.log(beyond), log_edge, edge_order=2)
        density = -slope * beyond * np.exp(-log_edge)
        threshold = sign * np.exp(log_edge[-1])
        inside = response.of_central + _in_bulk(counts, response, threshold ** np.array([1, 2]))
        total -= sign * density @ np.diff(np.vstack([of_bins, inside]), axis=0)
    return total


def _far_tail(
    problem: Problem, moments: np.ndarray, influence: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A smooth series does not bend for a few samples that lie beyond it."""
    observed, form = problem.observed, problem.form
    fitted, slopes = np.append(1, moments), np.pad(influence, ((0, 0), (1, 0)))
    gap, unseen = allowance.beside_plain(observed, problem.own_times, form, fitted, slopes)
    applies = allowance.converges(form) & problem.defined
    allowed = np.maximum(allowance.allowance_of_fit(gap, unseen), allowance.shortfall(gap, unseen))
    return np.where(applies, np.nan_to_num(allowed), 0), unseen.lateness


def _root(covariance: np.ndarray) -> np.ndarray:
    """Cholesky's, of a (2, 2) matrix that may be singular."""
    first = np.sqrt(covariance[0, 0])
    cross = covariance[0, 1] / first if first > 0 else 0.0
    return np.array([[first, 0], [cross, np.sqrt(max(covariance[1, 1] - cross**2, 0))]])
