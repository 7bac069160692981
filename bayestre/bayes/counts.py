"""What both models observe, and its likelihood: counts in the tails' bins, and central moments.

Neither the bins nor the likelihood depends on the form's exponents or its symmetry, so that the
forms of one run can be compared by how well they predict the counts.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from bayestre.core.bins import TailBins, bin_levels, tail_bins
from bayestre.core.hill import depths_beyond
from bayestre.core.numerics import Array
from bayestre.core.scan import central_moments
from bayestre.core.selection import tail_ends
from bayestre.exceptions import EstimationError
from bayestre.form import tail_form
from bayestre.form.tail_form import FixedSetting
from bayestre.sample.summary import Problem, Summary

#: The values of each site of a model.
Draws = dict[str, Array]

# Where the outermost bin is cut, in -log q beyond its inner edge if the tail were a pure power law.
_FAR_DEPTHS = np.array([9, 6.5, 4.5, 3, 2, 1.3, 0.8, 0.45])
# That power law is as steep as the outer samples are, but at most that of mu = 4: a light core
# may hide a heavy tail.
_STEEPEST = 3.0
# Bins are padded to a multiple of this, so that few shapes need compiling.
_PADDING = 16
_MOST_PARTS, _LARGEST_DELTA = 12, 2.0
# Chebyshev polynomials swing fastest at the threshold. Unseen within one bin, those swings would
# bend the posterior into a ridge on which NUTS diverges, so the last bin is cut at these fractions.
_INNER_CUTS = np.array([0.15, 0.45])


class Counts(NamedTuple):
    """Lengths are in units of the scale, from the centre."""

    #: (tail,): the thresholds.
    mlogq: np.ndarray
    #: (tail, bin): the log distance of each bin's inner edge, from the far end inwards. Padding
    #: repeats the threshold's.
    log_edge: np.ndarray
    #: (tail, bin): each bin's share of the weight, and the number of equal weights that a share of
    #: 1 would be worth. Both are 0 in padding.
    mass: np.ndarray
    exposure: np.ndarray
    #: (tail,): the log distance at which a power law from the outermost bin would leave one sample.
    log_reach: np.ndarray
    central_exposure: float
    #: (2,): the central samples' first two moments.
    central_mean: np.ndarray
    #: The likelihood takes so many serially correlated samples for one.
    time: float

    @property
    def central_mass(self) -> float:
        return 1 - float(self.mass.sum())

    def in_one_row(self) -> tuple[np.ndarray, np.ndarray]:
        """The tails' bins, and then the central region: the shares, and the number of independent
        samples that a share of 1 is worth."""
        exposure = np.append(self.exposure, self.central_exposure)
        return np.append(self.mass, self.central_mass), exposure / self.time


def count_tails(problem: Problem, mlogq: Sequence[float], graded: bool = False) -> Counts:
    """The counts beyond these thresholds, reduced for uneven weights.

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
    return Counts(
        np.array(mlogq, float),
        padded(edges, "edge"),
        padded(mass),
        padded(exposure),
        np.array([one.log_edge[0] for one in bins]) + 1 / (tail_form.mus(problem.form) - 1),
        inside.effective_count / share,
        np.array([first, second]) / share,
        _time_of_counts(problem.summary),
    )


def _time_of_counts(summary: Summary) -> float:
    """The shortest correlation time of the tails' sum or difference, near and far.

    One time serves all bins. Each bin's own would fall on just those that a stuck walker has
    filled, and so pull the fit down. What a moment lacks then is added to its noise.
    """
    levels = np.array([1, np.log(summary.points.effective_count) / 2])
    depths = np.stack([depths_beyond(summary.cells, (-1, 1), one) for one in levels], axis=1)
    return float(summary.correlation_time(depths @ [[1, 1], [1, -1]], rough=True).value.min())


def _resolved(
    problem: Problem, tail: int, bins: TailBins
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Log edges, shares and exposures, with the outermost bin and any wide ones cut up.

    That no sample lies far beyond the last one is what limits c_0 in a weak tail.
    """
    points, sign = problem.summary.points, problem.signs[tail]
    slope = _outer_slope(bins)
    offsets = _FAR_DEPTHS / slope
    # A tail that falls faster than its power law needs narrower bins just beyond its last samples.
    width = -np.diff(bins.log_edge[:4]).mean() if len(bins.mass) > 1 else np.inf
    halvings = int(np.clip(np.ceil(np.log2(offsets[-1] / min(width, offsets[-1]))), 1, 7))
    edges = bins.log_edge[0] + np.r_[offsets, offsets[-1] / 2 ** np.arange(1, halvings + 1), 0]
    edges = np.concatenate([edges, *map(partial(_cut, bins, slope), range(1, len(bins.mass)))])
    inside = points.inwards(sign)[: bins.taken[-1]]
    # A group that straddles an edge is shared out. From 10^7 samples on, counting it whole would
    # be a larger error than the bin's own noise.
    bounds = -np.log(problem.distance(np.column_stack([inside.low, inside.high]).ravel(), sign))
    running = np.append(0, np.cumsum(inside.mass)) / points.total
    beyond = np.interp(-edges[:-1], bounds, np.repeat(running, 2)[1:-1])
    mass = np.diff([0, *beyond, running[-1]])
    exposure = bins.counts * bins.clumping / bins.mass
    return edges, mass, exposure[np.searchsorted(-bins.log_edge, -edges)]


def _outer_slope(bins: TailBins) -> float:
    """mu - 1 as the outer half of the bins shows it, up to `_STEEPEST`."""
    middle, beyond = len(bins.mass) // 2, np.cumsum(bins.mass)
    span = bins.log_edge[0] - bins.log_edge[middle]
    return min(np.log(beyond[middle] / beyond[0]) / span, _STEEPEST) if span > 0 else _STEEPEST


def _cut(bins: TailBins, slope: float, index: int) -> np.ndarray:
    """The inner edges of one bin's parts. A wide one would hide how the density runs within it."""
    outer, inner = bins.log_edge[index - 1 : index + 1]
    # A term with the step delta changes within 1 / (2 delta), and has faded after 4 / delta.
    widest = min(1 / slope, max((inner - bins.log_edge[-1]) / 8, 1 / (2 * _LARGEST_DELTA)))
    parts = int(np.clip(np.ceil((outer - inner) / widest), 1, _MOST_PARTS))
    return np.linspace(outer, inner, parts + 1)[1:]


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
