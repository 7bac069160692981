"""Counts of each tail in bins: the data of the tests of fit, and of the Bayesian model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayestre.core.integrals import survival
from bayestre.data.clumping import clumping
from bayestre.data.correlation import correlation_time
from bayestre.data.points import Points
from bayestre.data.problem import Problem
from bayestre.regression.threshold import tail_size

# Bin edges in -log q. They crowd towards the centre, where the density changes fastest.
_LEVELS = np.concatenate(
    [np.arange(16, 25) / 20, np.arange(10, 18) / 8, np.arange(9, 12) / 4, np.arange(24, 240, 3) / 8]
)
_FEWEST_IN_BIN = 3.0
_FEW_WEIGHTS = 12
# Enough for times that only weigh the thresholds, of which there are many.
_MOST_BLOCKS = 4096


@dataclass(frozen=True, eq=False)
class TailBins:
    """One tail's bins, from the far end inwards. The last ends at the threshold."""

    #: The logarithm of the distance from the centre to each bin's inner edge, in scale units.
    log_edge: np.ndarray
    #: Each bin's share of the total weight.
    mass: np.ndarray
    #: The number of independent, equal samples that each bin is worth.
    worth: np.ndarray
    #: The number of groups of the dataset's points that the tail holds.
    taken: int

    def probabilities(self, exponents: np.ndarray) -> np.ndarray:
        """(bin, n): the probability that each term gives each bin, for an amplitude of 1."""
        return bin_probabilities(exponents, self.log_edge - self.log_edge[-1])


def bin_probabilities(exponents: np.ndarray, log_ratio: np.ndarray) -> np.ndarray:
    xp = exponents.__array_namespace__()
    beyond = survival(exponents, log_ratio)
    return beyond - xp.concat([xp.zeros_like(beyond[..., :1, :]), beyond[..., :-1, :]], axis=-2)


class Binner:
    """Cuts a problem's tails at any threshold, always on the same inner grid of edges."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        points = problem.dataset.points
        self._sides = [points.inwards(sign) for sign in problem.signs]
        self._mass = [np.cumsum(side.mass) / points.total for side in self._sides]
        self._mass2 = [np.cumsum(side.mass2) / points.total**2 for side in self._sides]
        self._gaps = [_gaps(side) for side in self._sides]
        self._clumping = [clumping(problem.dataset.blocks, sign) for sign in problem.signs]
        self._blocks = problem.dataset.blocks and problem.dataset.blocks.coarsened(_MOST_BLOCKS)
        self._times: dict[tuple[float, ...], float] = {}

    def correlation_time(self, mlogq: Sequence[float]) -> float:
        """That of how far, in log rank, a sample lies beyond the thresholds."""
        key, problem = tuple(mlogq), self.problem
        if key not in self._times:
            mass, times = problem.cells.mass, []
            for sign, level in zip(problem.signs, mlogq, strict=True):
                depth = np.maximum(-np.log(problem.cells.rank(sign)) - level, 0)
                times.append(correlation_time(self._blocks, mass, depth).value)
            self._times[key] = float(np.mean(times))
        return self._times[key]

    def tail_count(self, mlogq: Sequence[float]) -> float:
        """The number of independent, equal samples that the smaller tail is worth."""
        counts = []
        for tail, level in enumerate(mlogq):
            last = int(np.searchsorted(self._mass[tail][:-1], np.exp(-level)))
            mass = min(self._mass[tail][last], np.exp(-level))
            counts.append(mass**2 / self._mass2[tail][last])
        return min(counts) / self.correlation_time(mlogq)

    def bins(self, mlogq: Sequence[float]) -> list[TailBins] | None:
        """None where ties leave a tail without an edge short of the centre."""
        tails = [self._tail_bins(tail, level) for tail, level in enumerate(mlogq)]
        return None if None in tails else [tail for tail in tails if tail]

    def _tail_bins(self, tail: int, mlogq: float) -> TailBins | None:
        problem, sign, gaps = self.problem, self.problem.signs[tail], self._gaps[tail]
        side, mass, mass2 = self._sides[tail], self._mass[tail], self._mass2[tail]
        wanted = np.searchsorted(mass, np.exp(-_LEVELS[mlogq + 0.02 < _LEVELS]))[::-1] + 1
        wanted = np.append(wanted, tail_size(problem.dataset.points, sign, mlogq))
        # An edge between distinct values is exact for rounded data; one inside a tie is not.
        edges = np.unique(gaps[np.minimum(np.searchsorted(gaps, wanted), len(gaps) - 1)])
        distance = problem.distance(side.edge(edges), sign)
        if distance[-1] <= 0 or edges[-1] < wanted[-1]:
            return None
        times = np.interp(np.log(mass[edges - 1]), *self._clumping[tail])
        kept, below, below2 = [], 0.0, 0.0
        for index, last in enumerate(edges - 1):
            if (mass[last] - below) ** 2 >= (_FEWEST_IN_BIN * times[index] - 1e-6) * (
                mass2[last] - below2
            ):
                kept.append(index)
                below, below2 = mass[last], mass2[last]
        kept[-1:] = [len(edges) - 1]
        first, second = (np.diff(running[edges[kept] - 1], prepend=0) for running in (mass, mass2))
        # A few weights say little about their scatter, so such a bin borrows from the next one in.
        few = first**2 < _FEW_WEIGHTS * second
        pooled = [part + few * np.append(part[1:], 0) for part in (first, second)]
        worth = first * pooled[0] / pooled[1] / times[kept]
        return TailBins(np.log(distance[kept]), first, worth, int(edges[-1]))


def _gaps(side: Points) -> np.ndarray:
    """Every count of groups after which the value changes."""
    return np.flatnonzero(side.high[:-1] != side.low[1:]) + 1
