"""A sample in order of value: point by point, or in narrow groups."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from bayestre.core.cells import Groups, bounded, graded_ranks, group_resolution, off_ties

#: Points handled at a time, which bounds the memory of a pass over a large sample.
SLAB = 1 << 16
_NEGLIGIBLE_WEIGHT = 1e-60


@dataclass(frozen=True, eq=False)
class Points:
    """Groups of samples that do not overlap, in ascending order. All fields have one length.

    A raw sample is the case of one sample to a group, so the same code serves it and a digest.
    """

    #: The weighted mean of the group.
    value: np.ndarray
    #: The weighted variance within it.
    spread: np.ndarray
    #: Its least and greatest sample, or bounds as tight as are known.
    low: np.ndarray
    high: np.ndarray
    #: The number of samples, the sum of their weights (positive), and that of the squared weights.
    size: np.ndarray
    mass: np.ndarray
    mass2: np.ndarray

    def __len__(self) -> int:
        return len(self.value)

    def __getitem__(self, index: slice) -> "Points":
        return Points(*(getattr(self, name)[index] for name in self.__dataclass_fields__))

    @cached_property
    def total(self) -> float:
        return float(self.mass.sum())

    @cached_property
    def count(self) -> int:
        return round(self.size.sum())

    @cached_property
    def effective_count(self) -> float:
        """The number of equal weights that would carry as much information (Kish's count)."""
        return self.total**2 / float(self.mass2.sum())

    def slabs(self) -> Iterator["Points"]:
        return (self[start : start + SLAB] for start in range(0, len(self), SLAB))

    def inwards(self, sign: int) -> "Points":
        """A view that starts at the far end of the left (-1) or the right (+1) tail."""
        return self if sign < 0 else self._reversed

    @cached_property
    def _reversed(self) -> "Points":
        flipped = self[::-1]
        return replace(flipped, low=flipped.high, high=flipped.low)

    def edge(self, taken: np.ndarray | int) -> np.ndarray:
        """The value half way between the first `taken` groups and the rest."""
        return self.high[taken - 1] / 2 + self.low[taken] / 2

    @cached_property
    def _slab_ends(self) -> np.ndarray:
        return np.cumsum([slab.mass.sum() for slab in self.slabs()])

    @cached_property
    def _middles(self) -> tuple[np.ndarray, np.ndarray]:
        return np.cumsum(self.mass) - self.mass / 2, np.arange(len(self), dtype=float)

    def position(self, mass: float) -> float:
        """The fractional index at which `mass` is reached, a group's middle being its index."""
        if self.mass.strides == (0,):  # equal weights, held as one number
            return float(min(max(mass / self.mass[0] - 0.5, 0), len(self) - 1))
        if len(self) <= SLAB:
            return float(np.interp(mass, *self._middles))
        slab = min(int(np.searchsorted(self._slab_ends, mass)), len(self._slab_ends) - 1)
        start = max(slab - 1, 0) * SLAB
        before = self._slab_ends[slab - 2] if slab >= 2 else 0.0
        nearby = self.mass[start : (slab + 1) * SLAB + 1]
        middles = before + np.cumsum(nearby) - nearby / 2
        return start + float(np.interp(mass, middles, np.arange(len(nearby))))

    def tail_size(self, sign: int, mlogq: float) -> int:
        """The number of groups whose last has the sample quantile closest to ``exp(-mlogq)``."""
        return round(self.inwards(sign).position(np.exp(-mlogq) * self.total)) + 1

    def quantile(self, probability: float) -> float:
        position = self.position(probability * self.total)
        below = int(position)
        pair = self.value[[below, min(below + 1, len(self) - 1)]]
        return float(np.interp(position - below, [0, 1], pair))

    def grouped(self, starts: np.ndarray) -> "Points":
        """Merge runs of groups; `starts` rises strictly from 0."""
        if len(starts) == len(self):
            return self
        bounds = np.append(starts, len(self))
        cuts = np.unique(np.searchsorted(bounds, [*range(0, len(self), SLAB), len(self)]))
        parts = [
            self[bounds[first] : bounds[last]]._merged(starts[first:last] - starts[first])
            for first, last in pairwise(cuts)
        ]
        return Points(
            *(np.concatenate([getattr(part, f.name) for part in parts]) for f in fields(self))
        )

    def _merged(self, starts: np.ndarray) -> "Points":
        lengths = np.diff(starts, append=len(self))
        mass = np.add.reduceat(self.mass, starts)
        # Sums are taken from the group's own first value, which keeps data far from zero exact.
        offset = self.value - np.repeat(self.value[starts], lengths)
        shift = np.add.reduceat(self.mass * offset, starts) / mass
        with np.errstate(over="ignore", invalid="ignore"):
            square = np.add.reduceat(self.mass * (offset**2 + self.spread), starts) / mass
            spread = np.nan_to_num(np.maximum(square - shift**2, 0), nan=np.inf, posinf=np.inf)
        return Points(
            value=self.value[starts] + shift,
            spread=spread,
            low=self.low[starts],
            high=self.high[starts + lengths - 1],
            size=np.add.reduceat(self.size, starts),
            mass=mass,
            mass2=np.add.reduceat(self.mass2, starts),
        )


def relative_weights(weights: np.ndarray, largest: float) -> np.ndarray:
    """Weights up to 1, and 0 where negligible, so that their squares stay within float64."""
    relative = weights / largest
    relative[relative < _NEGLIGIBLE_WEIGHT] = 0
    return relative


def sorted_points(values: np.ndarray, weights: np.ndarray | None = None) -> Points:
    """Sort a sample. Samples of zero weight carry no probability and get no point."""
    if weights is None:
        values = np.sort(values)
        mass = mass2 = np.broadcast_to(1.0, values.shape)
    else:
        if not weights.all():
            values, weights = values[weights > 0], weights[weights > 0]
        order = np.argsort(values)
        rising = values[order]
        if np.any(rising[1:] == rising[:-1]):
            # Ties are put in order of weight, so that the order of the input cannot matter.
            order = np.lexsort((weights, values))
        values, mass = rising, weights[order]
        del order  # as large as the sample
        mass2 = mass**2
    zeros, ones = np.broadcast_to(0.0, values.shape), np.broadcast_to(1.0, values.shape)
    return Points(values, zeros, values, values, ones, mass, mass2)


def starts_at_ranks(points: Points, ranks: np.ndarray) -> np.ndarray:
    """Group starts that cut the sample at `ranks`, counted in samples from each of its ends."""
    cuts = np.concatenate([ranks, points.count - ranks])
    if len(points) != points.count:
        cuts = np.searchsorted(np.cumsum(points.size), cuts - 0.5) + 1
    return np.unique(np.append(cuts[(cuts > 0) & (cuts < len(points))], 0)).astype(np.int64)


def thinned(points: Points) -> Points:
    """The sample in groups as narrow as the core needs them."""
    half, resolution = points.count // 2, group_resolution(points.count)
    if half <= 2 * resolution:
        return points
    bounds = np.append(starts_at_ranks(points, graded_ranks(half, resolution)), len(points))
    return points.grouped(off_ties(bounds, points.low, points.high)[:-1])


def as_groups(points: Points, centre: float, scale: float, total: float | None = None) -> Groups:
    """`total` is the weight of the whole sample, where these points are only a part of it."""
    total = total or points.total
    with np.errstate(over="ignore"):
        value, low, high = (
            (part - centre) / scale for part in (points.value, points.low, points.high)
        )
        spread = bounded(np.sqrt(points.spread) / scale) ** 2
    mass, mass2 = points.mass / total, points.mass2 / total**2
    return Groups(value, spread, low, high, points.size, mass, mass2)
