"""Grouping a large batch without sorting it, which would take most of a digest's time.

Samples are counted in cells that are even near the median and logarithmic away from it. Only those
in the far tails, or in a cell that turns out too full, are sorted.
"""

import math
from dataclasses import dataclass

import numpy as np

from bayestre.data.digest import grouping
from bayestre.data.digest.grouping import concatenated, picked, sorted_groups
from bayestre.data.points import SLAB, Points

_FEWEST = 1 << 20
_PILOT = 1 << 14
_MOST_CELLS = (1 << 16) - 4
# More ties than this in the pilot mean values rounded about as coarsely as the cells are wide.
_MOST_TIES = 64
# A cell may hold this many times the samples of a sorted group at its rank.
_SLACK = 4
_CACHED = 1 << 14


@dataclass(frozen=True)
class _Scale:
    """The bits of a float rise as its logarithm does, and linearly within each power of two."""

    pivot: float
    #: A power of two: the distance from the pivot up to which cells are even.
    knee: float

    def position(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            offset = values - self.pivot
            sign = offset.view(np.int64) >> 63
            bits = np.add(np.abs(offset, out=offset), self.knee, out=offset).view(np.int64)
        bits -= np.float64(self.knee).view(np.int64)
        bits ^= sign
        return bits

    def value(self, position: np.ndarray) -> np.ndarray:
        bits = np.abs(position) + np.float64(self.knee).view(np.int64)
        return self.pivot + np.sign(position) * (bits.view(np.float64) - self.knee)


def grouped_batch(values: np.ndarray, weights: np.ndarray | None) -> Points:
    """Narrow groups of the samples. Those of zero weight are left out."""
    if weights is not None and not weights.all():
        values, weights = values[weights > 0], weights[weights > 0]
    if len(values) >= _FEWEST:
        # An odd stride, so that the pilot does not follow one of 2^k walkers.
        pilot = np.sort(values[:: len(values) // _PILOT | 1])
        smooth = np.count_nonzero(pilot[1:] == pilot[:-1]) <= _MOST_TIES
        if smooth and max(-pilot[0], pilot[-1]) < 1e300:
            return _sifted(values, weights, pilot)
    return sorted_groups(values, weights)


def _sifted(values: np.ndarray, weights: np.ndarray | None, pilot: np.ndarray) -> Points:
    quarter, outer = len(pilot) // 4, 2 * grouping.RESOLUTION * len(pilot) // len(values)
    knee = math.ldexp(0.5, math.frexp(pilot[-quarter] - pilot[quarter])[1])
    scale = _Scale(pilot[2 * quarter], knee)
    least, most = scale.position(pilot[[outer, -1 - outer]]).tolist()
    shift = ((most - least) // _MOST_CELLS).bit_length()
    first, last = (least >> shift) - 1, (most >> shift) + 1
    cell, size, mass, mass2, depth = _tallies(values, weights, scale, shift, first, last)

    ends = np.cumsum(size)
    rank = np.minimum(ends - size, len(values) - ends)
    fit = (rank >= grouping.RESOLUTION) & (size <= _SLACK * rank / grouping.RESOLUTION)
    unfit, slabs = ~fit, range(0, len(cell), SLAB)
    rest = np.concatenate([at + np.flatnonzero(unfit.take(cell[at : at + SLAB])) for at in slabs])
    breaks = np.cumsum(size[unfit]).astype(np.int64)
    others = sorted_groups(values[rest], None if weights is None else weights[rest], breaks)

    kept = np.flatnonzero(fit & (size > 0))
    size, mass, mass2 = size[kept], mass[kept], mass2[kept]
    low, top = (scale.value((kept + first + side) << shift) for side in (0, 1))
    high = np.maximum(np.nextafter(top, -np.inf), low)
    with np.errstate(over="ignore", invalid="ignore"):
        # That of an even spread: across so narrow a cell, the true one differs only by noise.
        spread = np.fmax((top - low) ** 2 / 12 * (1 - mass2 / mass / mass), 0)
    mean = np.clip(low + (top - low) * (depth[kept] / mass), low, high)
    union = concatenated([others, Points(mean, spread, low, high, size, mass, mass2)])
    return picked(union, np.argsort(union.value, kind="stable"))


def _tallies(
    values: np.ndarray, weights: np.ndarray | None, scale: _Scale, shift: int, first: int, last: int
) -> tuple[np.ndarray, ...]:
    """Each sample's cell; and per cell the sums of 1, w, w^2, and w times the place within it."""
    cells = np.empty(len(values), np.uint16)
    # A complex number carries two sums for the price of one scattered addition.
    placed, counted = np.zeros((2, last - first + 1), complex)
    terms, counts = np.ones((2, _CACHED), complex)
    for start in range(0, len(values), _CACHED):
        here = slice(start, start + _CACHED)
        position = scale.position(values[here])
        cell = position >> shift
        cell -= first
        cells[here] = np.minimum(np.maximum(cell, 0, out=cell), last - first, out=cell)
        position &= (1 << shift) - 1
        term, count = terms[: len(cell)], counts[: len(cell)]
        if weights is None:
            term.imag = position
        else:
            term.real, term.imag = weights[here], weights[here] * position
            count.imag = weights[here] ** 2
            np.add.at(counted, cell, count)
        np.add.at(placed, cell, term)
    size, mass2 = (placed.real, placed.real) if weights is None else (counted.real, counted.imag)
    return cells, size, placed.real, mass2, placed.imag / (1 << shift)
