"""The sorted sample in arrays of fixed shape: narrow groups for fits, and cells for errors.

Every field may have leading axes of observables. Lengths are from the centre, in units of the
scale.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bayestre.core.lookups import searchsorted, sum_by_index
from bayestre.core.numerics import Array, pad

#: One shape for every sample size, so that a kernel is compiled once.
CELLS = 512

#: -1 for the left tail and +1 for the right, for each tail that is fitted.
Signs = tuple[int, ...]


class Groups(NamedTuple):
    """Groups of samples in ascending order, so narrow that they can stand for the samples."""

    #: The weighted mean and variance of each group, and its least and greatest sample.
    value: Array
    spread: Array
    low: Array
    high: Array
    #: The number of samples, their share of the total weight, and the variance of that share.
    size: Array
    mass: Array
    mass2: Array

    @property
    def effective_count(self) -> Array:
        return 1 / self.mass2.sum(axis=-1)

    @property
    def bessel(self) -> Array:
        """M / (M - 1), for the effective count."""
        return 1 / (1 - self.mass2.sum(axis=-1))


class Ends(NamedTuple):
    """(..., tail, point): the groups of each fitted tail, from its far end inwards."""

    #: The log of the distance from the centre, which means nothing past the centre.
    log_distance: Array
    #: The distance half way to the next group; negative past the centre.
    edge: Array
    #: The share of the weight beyond the group's middle (eq. 47).
    rank: Array
    size: Array
    mass: Array


def inwards(array: Array, signs: Signs, length: int, for_right: Array = None) -> Array:
    """(..., tail, length): an ascending array as seen from the far end of each tail."""
    right = array if for_right is None else for_right
    sides = [array[..., :length] if sign < 0 else right[..., ::-1][..., :length] for sign in signs]
    return array.__array_namespace__().stack(sides, axis=-2)


def ends_of(groups: Groups, signs: Signs, length: int) -> Ends:
    xp, sign = groups.value.__array_namespace__(), np.array(signs)[:, None]
    distance = sign * inwards(groups.value, signs, length)
    mass = inwards(groups.mass, signs, length)
    middles = groups.high[..., :-1] / 2 + groups.low[..., 1:] / 2
    return Ends(
        xp.log(xp.where(distance > 0, distance, 1)),
        sign * inwards(pad(middles, 0, 1), signs, length, pad(middles, 1, 0)),
        xp.cumsum(mass, axis=-1) - mass / 2,
        inwards(groups.size, signs, length),
        mass,
    )


def bounded(value: Array) -> Array:
    """Values whose squares cannot overflow. Any that this changes lie in a fitted tail, where
    their moments are multiplied by zero."""
    limit = float(np.finfo(value.dtype).max) ** 0.32
    return value.__array_namespace__().clip(value, -limit, limit)


class Cells(NamedTuple):
    """Cells in ascending order."""

    #: The share of the total weight; 0 in padding.
    mass: Array
    #: The relative variance of that share under resampling: 1 / n for n equal weights.
    scatter: Array
    #: The inverse hyperbolic sine of the middle value, which fits any tail into float32.
    arcsinh_middle: Array
    #: (cell, 2): the mean of the value and of its square.
    moments: Array

    @property
    def mass2(self) -> Array:
        """The variance of each cell's share."""
        return self.scatter * self.mass**2

    def rank(self, sign: int) -> Array:
        """The mass beyond each cell's middle, towards the left (-1) or the right (+1)."""
        mass = self.mass[..., ::-sign]
        return (mass.cumsum(axis=-1) - mass / 2)[..., ::-sign]

    def mean_of(self, function: Array) -> Array:
        """The mean of a (..., cell, ...) function. It keeps an axis of length 1 for the cells."""
        return self._summed(self.mass, function).reshape(
            *self.mass.shape[:-1], 1, *function.shape[self.mass.ndim :]
        )

    def variance_of(self, influence: Array) -> Array:
        """The variance, for independent samples, of the mean of a function given on the cells."""
        with np.errstate(over="ignore", invalid="ignore"):
            return self._summed(self.mass2, influence**2)

    def _summed(self, weight: Array, function: Array) -> Array:
        # The functions of many fits are large. This copies none of them, whatever their layout.
        xp, others = weight.__array_namespace__(), "ijk"[: function.ndim - weight.ndim]
        return xp.einsum(f"...c,...c{others}->...{others}", weight, function)


def graded_ranks(half: int, resolution: int) -> np.ndarray:
    """Ranks up to `half` that step by one at first, and then by 1/resolution of themselves."""
    if half <= 2 * resolution:
        return np.arange(half + 1)
    growing = np.geomspace(resolution, half, round(resolution * np.log(half / resolution)))
    return np.concatenate([np.arange(resolution), np.round(growing)])


def group_resolution(count: int) -> int:
    """So many extremes stay single in `Groups`, and the others are 1 / this of their rank wide.

    A group's width biases a fit by its square, which must stay far below the error of sampling.
    """
    return int(np.clip(count**0.4, 128, 1024))


@lru_cache(maxsize=1)
def cell_ranks(count: int) -> np.ndarray:
    """Where cells end, counted from either end: single samples first, then ever more of them."""
    half, steps = count // 2, CELLS // 2 - 1
    if half <= steps:
        return np.arange(half + 1)
    ranks = np.geomspace(1, half, 4096)
    # Thresholds close to the centre need narrow cells there, hence the linear part.
    progress = np.log(ranks + 16) + 6 * ranks / half
    spaced = np.interp(np.linspace(progress[0], progress[-1], steps), progress, ranks)
    return np.maximum(np.round(spaced), np.arange(1, steps + 1))


def bounds_at(ranks: np.ndarray, count: int) -> np.ndarray:
    """Return 0, `count`, and the positions that lie these `ranks` from either end."""
    return np.unique(np.concatenate([[0, count], ranks, count - ranks])).astype(np.int64)


def make_cells(groups: Groups, starts: np.ndarray) -> Cells:
    """Join groups into cells, which begin at the groups `starts`. Empty cells are padding."""
    xp, count = groups.value.__array_namespace__(), len(groups.value)
    cell, value = np.searchsorted(starts, np.arange(count), side="right") - 1, bounded(groups.value)
    terms = [
        groups.mass2,
        groups.mass,
        groups.mass * value,
        groups.mass * (value**2 + groups.spread),
    ]
    mass2, mass, *moments = sum_by_index(cell, xp.stack(terms), len(starts))
    divisor, inner = xp.where(mass > 0, mass, 1), starts + np.append(starts[1:], count)
    middle = groups.value[inner // 2] / 2 + groups.value[(inner - 1) // 2] / 2
    averages = xp.stack(moments, axis=-1) / divisor[:, None]
    return Cells(mass, mass2 / divisor / divisor, xp.arcsinh(middle), averages)


def cell_starts(sizes: np.ndarray) -> np.ndarray:
    """The first group of each of the `CELLS` cells, for groups of these numbers of samples."""
    count = round(sizes.sum())
    # Each cell ends with a whole group, as counted from its own end of the sample.
    left, right = (
        np.searchsorted(np.cumsum(side), cell_ranks(count) - 0.5) + 1
        for side in (sizes, sizes[::-1])
    )
    starts = np.unique(np.concatenate([[0], left, len(sizes) - right]))
    starts = starts[starts < len(sizes)]
    return np.insert(
        starts, len(starts) // 2, np.full(CELLS - len(starts), starts[len(starts) // 2])
    )


def off_ties(bounds: Array, low: Array, high: Array) -> Array:
    """Move each of the `bounds` of groups inwards to the end of its tie, if no other comes first.

    Rounded values then keep the gaps between them, at which bins must end. `low` and `high` are
    those of the sorted points that the bounds count.
    """
    xp, cuts = low.__array_namespace__(), bounds[1:-1]
    up, down = searchsorted(low, high[cuts - 1], "right"), searchsorted(high, low[cuts])
    is_left = bounds[2:] + cuts < bounds[-1]
    is_right = bounds[:-2] + cuts > bounds[-1]
    moved = xp.where(is_left & (cuts < up) & (up < bounds[2:]), up, cuts)
    moved = xp.where(is_right & (bounds[:-2] < down) & (down < cuts), down, moved)
    return xp.concat([bounds[:1], moved, bounds[-1:]])
