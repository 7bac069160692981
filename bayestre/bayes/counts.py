"""What both models observe, and its likelihood: counts in the tails' bins, and central moments."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from bayestre.core.bins import TailBins, bin_levels, tail_bins
from bayestre.core.correlation import CorrelationTime
from bayestre.core.numerics import Array
from bayestre.core.scan import central_moments
from bayestre.core.selection import tail_ends
from bayestre.exceptions import EstimationError
from bayestre.form import tail_form
from bayestre.form.tail_form import FixedSetting
from bayestre.sample.summary import Problem

#: The values of each site of a model.
Draws = dict[str, Array]

# Where the outermost bin is cut, in -log q beyond its inner edge if the tail were a pure power law.
_FAR_DEPTHS = np.array([9, 6.5, 4.5, 3, 2, 1.3, 0.8, 0.45])
# Bins are padded to a multiple of this, so that few shapes need compiling.
_PADDING = 16
_MOST_PARTS = 12
# Chebyshev polynomials swing fastest at the threshold. Unseen within one bin, those swings would
# bend the posterior into a ridge on which NUTS diverges, so the last bin is cut at these fractions.
_INNER_CUTS = np.array([0.15, 0.45])
# The moments' corrections pull against each other in the bins that matter to both, and may have no
# exact solution. So they are refined for a fixed number of rounds, and by at most this factor.
_BALANCING_ROUNDS, _MOST_BALANCING = 8, 2


class Counts(NamedTuple):
    """Lengths are in units of the scale, from the centre."""

    #: (tail,): the thresholds.
    mlogq: np.ndarray
    #: (tail, bin): the log distance of each bin's inner edge, from the far end inwards. Padding
    #: repeats the threshold's.
    log_edge: np.ndarray
    #: (tail, bin): each bin's share of the weight, and the count that a share of 1 would be worth.
    #: Both are 0 in padding.
    mass: np.ndarray
    exposure: np.ndarray
    #: (tail,): the log distance at which a power law from the outermost bin would leave one sample.
    log_reach: np.ndarray
    central_exposure: float
    #: (2,) and (2, 2): the central samples' first two moments, and the covariance of one of them.
    central_mean: np.ndarray
    central_covariance: np.ndarray
    #: (cell, 2): the model's influence functions for the mean and the variance, once known.
    influence: np.ndarray | None = None

    @property
    def central_mass(self) -> float:
        return 1 - float(self.mass.sum())

    def in_one_row(self) -> tuple[np.ndarray, np.ndarray]:
        """The shares and the exposures of the tails' bins, and then of the central region."""
        exposure = np.append(self.exposure, self.central_exposure)
        return np.append(self.mass, self.central_mass), exposure

    @property
    def central_root(self) -> np.ndarray:
        """A root of the covariance of `central_mean`, which may be singular.

        That is what a Dirichlet posterior over the region's points gives, and with hundreds of
        points the moments are normal.
        """
        covariance = self.central_covariance / (self.central_mass * self.central_exposure + 1)
        first = np.sqrt(covariance[0, 0])
        cross = covariance[0, 1] / first if first > 0 else 0.0
        return np.array([[first, 0], [cross, np.sqrt(max(covariance[1, 1] - cross**2, 0))]])


def count_tails(problem: Problem, mlogq: Sequence[float], graded: bool = False) -> Counts:
    """The counts, reduced for uneven weights and for clumps. `for_influence` completes them.

    With `graded`, the bins grow narrower towards the threshold.
    """
    (groups, _, blocks, _), levels = problem.observed, np.array(mlogq, float)
    ends, depth = tail_ends(groups, problem.form, levels[None]), problem.task(FixedSetting()).depth
    cuts = bin_levels(levels, depth)
    if graded:
        width = np.where(cuts > levels[:, None], cuts, levels[:, None] + 1).min(axis=1) - levels
        cuts = -np.sort(-np.hstack([cuts, levels[:, None] + width[:, None] * _INNER_CUTS]), axis=1)
    with np.errstate(all="ignore"):  # in the padding
        both = tail_bins(groups, ends, blocks, problem.signs, cuts)
    bins = [TailBins(*(part[k, own >= 0] for part in both)) for k, own in enumerate(both.level)]
    if min(len(one.mass) for one in bins) == 0:
        raise EstimationError(
            "no threshold lies short of the centre and between distinct values. Raise mlogq, or "
            "check the centre and that the values are not coarsely rounded."
        )
    edges, mass, exposure = zip(*(_resolved(problem, *one) for one in enumerate(bins)), strict=True)
    size = -(-max(map(len, edges)) // _PADDING) * _PADDING

    def padded(arrays: Sequence[np.ndarray], mode: str = "constant") -> np.ndarray:
        return np.array([np.pad(one, (0, size - len(one)), mode) for one in arrays])  # type: ignore[call-overload]

    taken = np.array([[one.taken[-1] for one in bins]])
    outside, points = dict(zip(problem.signs, taken[0], strict=True)), problem.summary.points
    inside = points[outside.get(-1, 0) : len(points) - outside.get(1, 0)]
    if len(inside) < 2:
        raise EstimationError("the thresholds leave no central region. Raise mlogq.")
    share, first, second = central_moments(
        groups.value, groups.spread, groups.mass, taken, problem.signs
    )[0]
    value = problem.distance(inside.value, 1)
    with np.errstate(all="ignore"):
        covariance = np.cov([value, value**2], aweights=inside.mass, ddof=0)
    return Counts(
        np.array(mlogq, float),
        padded(edges, "edge"),
        padded(mass),
        padded(exposure),
        np.array([one.log_edge[0] for one in bins]) + 1 / (tail_form.mus(problem.form) - 1),
        inside.effective_count / share,
        np.array([first, second]) / share,
        np.nan_to_num(covariance),
    )


def _resolved(
    problem: Problem, tail: int, bins: TailBins
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Log edges, shares and exposures, with the outermost bin and any wide ones cut up.

    That no sample lies far beyond the last one is what limits c_0 in a weak tail.
    """
    points, sign = problem.summary.points, problem.signs[tail]
    offsets = _FAR_DEPTHS / (tail_form.mus(problem.form)[tail] - 1)
    # A tail that falls faster than its power law needs narrower bins just beyond its last samples.
    width = -np.diff(bins.log_edge[:4]).mean() if len(bins.mass) > 1 else np.inf
    halvings = int(np.clip(np.ceil(np.log2(offsets[-1] / min(width, offsets[-1]))), 1, 7))
    edges = bins.log_edge[0] + np.r_[offsets, offsets[-1] / 2 ** np.arange(1, halvings + 1), 0]
    edges = np.concatenate(
        [edges, *map(partial(_cut, problem, tail, bins), range(1, len(bins.mass)))]
    )
    inside = points.inwards(sign)[: bins.taken[-1]]
    # A group that straddles an edge is shared out. From 10^7 samples on, counting it whole would
    # be a larger error than the bin's own noise.
    bounds = -np.log(problem.distance(np.column_stack([inside.low, inside.high]).ravel(), sign))
    running = np.append(0, np.cumsum(inside.mass)) / points.total
    beyond = np.interp(-edges[:-1], bounds, np.repeat(running, 2)[1:-1])
    mass = np.diff([0, *beyond, running[-1]])
    # One discount for correlation serves the whole tail. Each bin's own would fall on just the bins
    # that a stuck walker has filled, and so pull the fit down.
    exposure = bins.counts * bins.clumping / np.median(bins.clumping) / bins.mass
    return edges, mass, exposure[np.searchsorted(-bins.log_edge, -edges)]


def _cut(problem: Problem, tail: int, bins: TailBins, index: int) -> np.ndarray:
    """The inner edges of one bin's parts. A wide one would hide how the density runs within it."""
    outer, inner = bins.log_edge[index - 1 : index + 1]
    mu, delta = tail_form.mus(problem.form)[tail], tail_form.deltas(problem.form)[tail]
    widest = 1 / (mu - 1)
    if delta * (inner - bins.log_edge[-1]) < 4:  # the higher terms still matter here
        widest = min(widest, 0.5 / delta)
    parts = int(np.clip(np.ceil((outer - inner) / widest), 1, _MOST_PARTS))
    return np.linspace(outer, inner, parts + 1)[1:]


def for_influence(
    problem: Problem, counts: Counts, of_bins: np.ndarray, of_centre: np.ndarray
) -> tuple[Counts, CorrelationTime]:
    """Rescale the counts so that they give each moment its true sampling variance.

    Independent counts know nothing of walkers that fill neighbouring bins together. So the model's
    own influence function is followed along the run. `of_bins` is (tail, bin, 2), and `of_centre`
    (2,): how the model's mean and variance move with the share of each bin and of the central
    region. Each bin then takes the correction of the moment that it matters more to.
    """
    cells, wanted = problem.cells, problem.defined[1:]
    if not wanted.any():
        return counts, problem.summary.correlation_time(cells.rank(1)[:, None])
    region = _region_of_cells(problem, counts)
    is_central = region == counts.mass.size
    central_mass = cells.mass[is_central] + 1e-300
    of_regions = np.vstack([of_bins.reshape(-1, 2), of_centre])
    plain = problem.summary.plain_influence[is_central, 1:]
    influence = of_regions[region]
    influence[is_central] += plain - np.average(plain, axis=0, weights=central_mass)
    influence -= cells.mass @ influence
    counts = counts._replace(influence=influence)

    influence = influence[:, wanted]
    time = problem.summary.correlation_time(influence)
    _, exposure = counts.in_one_row()
    # (cell, moment): what each cell adds to a moment's variance, if the counts are independent.
    model_variance = (cells.mass / np.maximum(exposure[region], 1e-300))[:, None] * influence**2
    true_variance = cells.variance_of(influence) * time.widening
    if np.allclose(model_variance.sum(axis=0), true_variance, rtol=0.01, atol=0):
        return counts, time

    # (region, moment): how much each region matters to each moment. Every row adds up to 1.
    relevance = of_regions[:, wanted] ** 2
    relevance[-1] = np.average(influence[is_central] ** 2, axis=0, weights=central_mass)
    relevance = relevance / true_variance + 1e-300
    relevance /= relevance.sum(axis=1, keepdims=True)
    corrections = _balanced_corrections(relevance[region].T @ model_variance, true_variance)
    exposure = exposure / (relevance @ corrections)
    of_tails = exposure[:-1].reshape(counts.exposure.shape)
    return counts._replace(exposure=of_tails, central_exposure=exposure[-1]), time


def _region_of_cells(problem: Problem, counts: Counts) -> np.ndarray:
    """(cell,): the number of each cell's bin, in one list with the central region last."""
    cells, bins_in_tail = problem.cells, counts.mass.shape[1]
    region = np.full(len(cells.mass), counts.mass.size)
    for tail, sign in enumerate(problem.signs):
        at = np.searchsorted(np.cumsum(counts.mass[tail]), cells.rank(sign))
        region = np.where(at < bins_in_tail, tail * bins_in_tail + at, region)
    return region


def _balanced_corrections(response: np.ndarray, true_variance: np.ndarray) -> np.ndarray:
    """(moment,): factors for which ``factors @ response`` comes near each moment's true variance.

    `response` is (correction, moment): the variance that each correction scales in each moment.
    """
    if_alone = true_variance / response.sum(axis=0)
    corrections = if_alone
    for _ in range(_BALANCING_ROUNDS):
        corrections = corrections * true_variance / (corrections @ response)
        corrections = np.clip(corrections, if_alone / _MOST_BALANCING, if_alone * _MOST_BALANCING)
    return corrections


class Binned(Protocol):
    """Either model's data."""

    @property
    def counts(self) -> Array: ...

    @property
    def exposure(self) -> Array: ...


def poisson_terms(data: Binned, probability: Array) -> Array:
    """Each bin's log likelihood, less its value at a perfect fit.

    Where the probabilities add up to 1 and the exposures are equal, this is the multinomial one.
    """
    xp = probability.__array_namespace__()
    seen, expected = data.counts > 0, data.exposure * probability
    ratio = xp.where(seen, expected / xp.where(seen, data.counts, 1.0), 1.0)
    return data.counts * xp.log(ratio) + data.counts - expected


def mu_shift_at(variate: Array, margin: Array, error: Array) -> Array:
    """The shift of mu at a standard normal variate.

    The margin of mu is log-normal, so that no draw has an infinite moment.
    """
    return margin * variate.__array_namespace__().expm1(variate * (error / margin))
