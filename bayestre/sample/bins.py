"""Counts of each tail in bins: the data of the tests of fit, and of the Bayesian model."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayestre.sample.summary import Problem
from bayestre.sample.tally import Blocks, merged_rows

_STRETCHES = 512
# Roughness within this many of 1 / sqrt(stretches) is taken for noise.
_NOISE = 3.0


def clumping(blocks: Blocks | None, sign: int) -> tuple[np.ndarray, np.ndarray]:
    """Return log ranks in one tail, and at each the factor that correlation puts on a bin's
    variance.

    A walker that drifts fills neighbouring bins together, which leaves their ratio about as steady
    as for independent samples. One that sticks puts a clump in one bin, and may do so mostly far
    out. So this compares each bin with the next one in, stretch by stretch.
    """
    if blocks is None or blocks.is_sorted:
        return np.zeros(1), np.ones(1)
    filled = np.flatnonzero(blocks.shares > 0)[::-sign]
    stretch = max(len(blocks.in_order) // _STRETCHES, min(8, len(blocks.in_order)))
    mass = merged_rows(blocks.in_order, stretch)[:, filled]
    mass2 = blocks.mass2[filled]
    if len(filled) < 2:
        return np.zeros(1), np.ones(1)

    def dispersion(outer: np.ndarray, outer2: np.ndarray) -> np.ndarray:
        inner, inner2 = mass[:, 1:], mass2[1:]
        ratio = outer.sum(axis=0) / inner.sum(axis=0)
        return ((outer - ratio * inner) ** 2).sum(axis=0) / (outer2 + ratio**2 * inner2)

    times = dispersion(mass[:, :-1], mass2[:-1])
    # Far out a single clump fills several bins, and shows only against the run as a whole.
    beyond, beyond2 = np.cumsum(mass, axis=1)[:, :-1], np.cumsum(mass2)[:-1]
    rare = beyond.sum(axis=0) ** 2 / beyond2 < len(mass) / 4
    alone = ((beyond - beyond.mean(axis=0)) ** 2).sum(axis=0) / beyond2
    times = np.where(rare, np.maximum(times, alone), times)
    log_rank = np.log(np.cumsum(blocks.shares[filled])[:-1])
    typical = np.exp(
        np.convolve(np.pad(np.log(np.maximum(times, 0.1)), 1, "edge"), np.ones(3) / 3, "valid")
    )
    return log_rank, np.where(typical > 1 + _NOISE / np.sqrt(len(mass)), typical, 1.0)


#: Bin edges in -log q. They crowd towards the centre, where the density changes fastest.
LEVELS = np.concatenate(
    [np.arange(16, 25) / 20, np.arange(10, 18) / 8, np.arange(9, 12) / 4, np.arange(24, 240, 3) / 8]
)
_FEWEST_IN_BIN = 3.0
# So few weights say little about their scatter, and such a bin borrows from the next one in.
_FEW_WEIGHTS = 12


class TailBins(NamedTuple):
    """One tail's bins, from the far end inwards. The outermost has no outer edge."""

    #: The logarithm of the distance from the centre to each bin's inner edge, in scale units.
    log_edge: np.ndarray
    #: The -log q that each inner edge stands for.
    level: np.ndarray
    #: Each bin's share of the total weight.
    mass: np.ndarray
    #: The number of independent samples of equal weight that would fill it as evenly.
    counts: np.ndarray
    #: The factor by which serial correlation has reduced each of those counts.
    clumping: np.ndarray
    #: The number of the summary's groups beyond each inner edge.
    taken: np.ndarray

    def beyond(self, mlogq: float) -> "TailBins":
        """The bins that lie beyond a threshold."""
        size = np.count_nonzero(self.level >= mlogq - 1e-9)
        return TailBins(*(part[:size] for part in self))


def tail_bins(problem: Problem, mlogq: Sequence[float]) -> list[TailBins]:
    """Cut each tail into bins as far in as `mlogq`, or as far as the centre and ties allow."""
    return [_one_tail(problem, *pair) for pair in zip(problem.signs, mlogq, strict=True)]


def _one_tail(problem: Problem, sign: int, mlogq: float) -> TailBins:
    points = problem.summary.points
    side = points.inwards(sign)
    mass, mass2 = np.cumsum(side.mass) / points.total, np.cumsum(side.mass2) / points.total**2
    levels = np.append(LEVELS[mlogq + 0.02 < LEVELS][::-1], mlogq)
    wanted = np.searchsorted(mass, np.exp(-levels)) + 1
    wanted[-1] = points.tail_size(sign, mlogq)
    # An edge between distinct values is exact for rounded data; one inside a tie is not.
    gaps = np.flatnonzero(side.high[:-1] != side.low[1:]) + 1
    at = np.searchsorted(gaps, np.minimum(wanted, wanted[-1]))
    edges, first = np.unique(gaps[at[at < len(gaps)]], return_index=True)
    distance = problem.distance(side.edge(edges), sign)
    edges, levels, distance = (part[distance > 0] for part in (edges, levels[first], distance))
    times = np.interp(np.log(mass[edges - 1]), *clumping(problem.summary.blocks, sign))

    kept, below, below2 = [], 0.0, 0.0
    for index, last in enumerate(edges - 1):
        least = (_FEWEST_IN_BIN * times[index] - 1e-6) * (mass2[last] - below2)
        if (mass[last] - below) ** 2 >= least:
            kept.append(index)
            below, below2 = mass[last], mass2[last]
    if len(edges):  # what is left over joins the last bin
        kept[-1:] = [len(edges) - 1]
    share, share2 = (np.diff(running[edges[kept] - 1], prepend=0) for running in (mass, mass2))
    few = share**2 < _FEW_WEIGHTS * share2
    pooled, pooled2 = (part + few * np.append(part[1:], 0) for part in (share, share2))
    counts = share * pooled / pooled2 / times[kept]
    return TailBins(np.log(distance[kept]), levels[kept], share, counts, times[kept], edges[kept])
