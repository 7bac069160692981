"""Narrow groups of samples: made from a batch, merged, and cut again."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from bayestre.core.cells import graded_ranks, group_resolution
from bayestre.sample.points import SLAB, Points

#: This many samples at each end are kept as they are; further in, a group is 1 / this of its rank.
RESOLUTION = 4096
FIELDS = tuple(field.name for field in fields(Points))


def distinct(*arrays: np.ndarray) -> np.ndarray:
    """`numpy.unique` of them all, and far faster where each is nearly in order."""
    every = np.sort(np.concatenate(arrays), kind="stable")
    return every[np.append(True, every[1:] != every[:-1])[: len(every)]]


def cut_ranks(count: int, resolution: int) -> np.ndarray:
    """The numbers of samples, above 0 and below `count`, after which a group should end."""
    ranks = graded_ranks(count // 2, resolution)
    cuts = distinct(ranks, count - ranks[::-1]).astype(np.int64)
    return cuts[(cuts > 0) & (cuts < count)]


def sorted_groups(
    values: np.ndarray, weights: np.ndarray | None, breaks: np.ndarray | None = None
) -> Points:
    """Group samples of positive weight. No group reaches across one of the ranks in `breaks`."""
    if len(values) == 0:
        return Points(*[values] * len(FIELDS))
    zeros, ones = np.broadcast_to(0.0, values.shape), np.broadcast_to(1.0, values.shape)
    if weights is None:
        values, mass, mass2 = np.sort(values), ones, ones
    else:
        values, mass = _sorted_together(values, weights)
        mass2 = mass**2
    starts = _starts(values)
    if breaks is not None:
        starts = distinct(starts, breaks[breaks < len(values)])
    return Points(values, zeros, values, values, ones, mass, mass2).grouped(starts)


def _sorted_together(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    # A sort that carries the index in each value's last bits is twice as fast as argsort. Its keys
    # are integers, since a processor may be set to flush the smallest floats to zero.
    mask = (1 << len(values).bit_length()) - 1
    bits = values.view(np.int64)
    keys = (bits ^ ((bits >> 63) & np.iinfo(np.int64).max)) & ~mask
    keys |= np.arange(len(values))
    keys.sort()
    keys &= mask
    values, weights = values[keys], weights[keys]
    # What those bits left in disorder, a merging sort mends in about one pass.
    order = np.argsort(values, kind="stable")
    return values[order], weights[order]


def _starts(values: np.ndarray) -> np.ndarray:
    """Where groups start: never inside a tie, and on both sides of one that fills a group."""
    cuts = cut_ranks(len(values), RESOLUTION)
    widths = np.diff(cuts, append=len(values))
    tied = values[cuts - 1] == values[cuts]
    first, end = (np.searchsorted(values, values[cuts[tied]], side) for side in ("left", "right"))
    ends = end[(end - first >= widths[tied]) & (end < len(values))]
    return distinct(np.zeros(1, np.int64), cuts[~tied], first, ends)


def joined_points(parts: Sequence[Points]) -> Points:
    return Points(*(np.concatenate([getattr(part, name) for part in parts]) for name in FIELDS))


def picked(points: Points, index: np.ndarray) -> Points:
    return Points(*(getattr(points, name)[index] for name in FIELDS))


def shared_out(points: Points, index: np.ndarray, share: np.ndarray) -> Points:
    """The groups at `index`, each with only a `share` of its samples."""
    whole = picked(points, index)
    return replace(
        whole, size=whole.size * share, mass=whole.mass * share, mass2=whole.mass2 * share
    )


# Grouping a large batch without sorting it, which would take most of a digest's time.
#
# Samples are counted in cells that are even near the median and logarithmic away from it. Only
# those in the far tails, or in a cell that turns out too full, are sorted.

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
    quarter, outer = len(pilot) // 4, 2 * RESOLUTION * len(pilot) // len(values)
    knee = math.ldexp(0.5, math.frexp(pilot[-quarter] - pilot[quarter])[1])
    scale = _Scale(pilot[2 * quarter], knee)
    least, most = scale.position(pilot[[outer, -1 - outer]]).tolist()
    shift = ((most - least) // _MOST_CELLS).bit_length()
    first, last = (least >> shift) - 1, (most >> shift) + 1
    cell, size, mass, mass2, depth = _tallies(values, weights, scale, shift, first, last)

    ends = np.cumsum(size)
    rank = np.minimum(ends - size, len(values) - ends)
    fit = (rank >= RESOLUTION) & (size <= _SLACK * rank / RESOLUTION)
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
    union = joined_points([others, Points(mean, spread, low, high, size, mass, mass2)])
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


# Moving the edges between groups: to merge sets that overlap, or to place a threshold finely.
#
# A group that straddles a new edge is shared out as if its samples were spread evenly about their
# mean. That keeps the total weight, mean and variance, and never moves a single sample or a tie.

# A threshold snaps to an edge, which moves an estimate by about 2 / sqrt(this) errors.
_REFINED_RESOLUTION = 1 << 14


def regrouped(parts: Sequence[Points]) -> Points:
    """One set of groups that do not overlap, from several."""
    filled = [part for part in parts if len(part)]
    if len(filled) < 2:
        return (filled or parts)[0]
    knots = _knots(filled)
    cells, pieces = zip(*(_cut_at(part, knots) for part in filled), strict=True)
    cell = np.concatenate(cells)
    order = np.argsort(cell, kind="stable")
    starts = np.flatnonzero(np.diff(cell[order], prepend=-1))
    union = picked(joined_points(pieces), order)
    groups = union.grouped(starts)
    low, high = np.minimum.reduceat(union.low, starts), np.maximum.reduceat(union.high, starts)
    return replace(groups, value=np.clip(groups.value, low, high), low=low, high=high)


def refined(points: Points) -> Points:
    """Cut groups, ties included, wherever the estimators would cut the samples themselves."""
    cuts = distinct(
        *(
            cut_ranks(points.count, one)
            for one in (group_resolution(points.count), _REFINED_RESOLUTION)
        )
    )
    ends = np.cumsum(points.size)
    owner = np.minimum(np.searchsorted(ends, cuts), len(points) - 1)
    before = cuts - (ends - points.size)[owner]
    inside = (before > 0.5) & (points.size[owner] - before > 0.5)
    owner = np.concatenate([owner[inside], np.arange(len(points))])
    order = np.argsort(owner, kind="stable")
    upto = np.concatenate([before[inside], points.size])[order] / points.size[owner[order]]
    return _pieces(*_evened(points), owner[order], upto)


def _knots(parts: Sequence[Points]) -> np.ndarray:
    """The new edges. Group j will hold ``knots[j - 1] < value <= knots[j]``."""
    value = np.concatenate([part.value for part in parts])
    order = np.argsort(value, kind="stable")
    value = value[order]
    place = np.append(0, np.cumsum(value[1:] != value[:-1]))
    size, tied = (
        np.bincount(place, np.concatenate(columns)[order])
        for columns in ([p.size for p in parts], [p.size * (p.low == p.high) for p in parts])
    )
    value, middle, count = distinct(value), np.cumsum(size) - size / 2, size.sum()
    cuts = cut_ranks(round(count), RESOLUTION)
    position = np.interp(cuts, middle, np.arange(len(value)))
    below = position.astype(int)
    lower, upper = value[below], value[np.minimum(below + 1, len(value) - 1)]
    between = lower * (1 - (position - below)) + upper * (position - below)
    width = np.minimum(middle, count - middle) / RESOLUTION
    ties = value[tied >= np.maximum(width, 2)]
    with np.errstate(over="ignore"):
        below_ties = np.nextafter(ties, -np.inf)
    return distinct(np.clip(between, lower, np.nextafter(upper, lower)), below_ties, ties)


def _evened(part: Points) -> tuple[Points, np.ndarray]:
    """The groups with the variance that an even spread leaves over, and half its width."""
    edges = np.concatenate([part.low[:1], part.edge(np.arange(1, len(part))), part.high[-1:]])
    with np.errstate(over="ignore", invalid="ignore"):
        room = np.maximum(np.minimum(part.value - edges[:-1], edges[1:] - part.value), 0)
        half = np.where(part.low < part.high, np.minimum(np.sqrt(3 * part.spread), room), 0)
        spread = np.fmax(part.spread - half**2 / 3, 0)
        low = np.minimum(part.low, np.maximum(part.value - half, np.nextafter(edges[:-1], np.inf)))
    high = np.maximum(part.high, np.minimum(part.value + half, edges[1:]))
    return replace(part, spread=spread, low=low, high=high), half


def _cut_at(part: Points, knots: np.ndarray) -> tuple[np.ndarray, Points]:
    """The pieces of the groups between the knots, and the new group that each belongs to."""
    part, half = _evened(part)
    least = part.value - half
    first = np.searchsorted(knots, least)
    counts = np.searchsorted(knots, part.value + half) - first + 1
    ends = np.cumsum(counts)
    owner = np.repeat(np.arange(len(part)), counts)
    cell = np.arange(len(owner)) + (first - (ends - counts))[owner]
    ceiling = np.append(knots, np.inf)[cell]
    with np.errstate(all="ignore"):
        floor = np.append(-np.inf, np.nextafter(knots, np.inf))[cell]
        upto = np.clip((ceiling - least[owner]) / (2 * half[owner]), 0, 1)
    upto[ends - 1] = 1
    pieces = _pieces(part, half, owner, upto)
    low, high = (np.clip(bound, floor, ceiling) for bound in (pieces.low, pieces.high))
    pieces, kept = replace(pieces, low=low, high=high), pieces.mass > 0
    return (cell, pieces) if kept.all() else (cell[kept], picked(pieces, kept))


def _pieces(part: Points, half: np.ndarray, owner: np.ndarray, upto: np.ndarray) -> Points:
    """Each piece takes the group `owner` from where the piece before ends, `upto` a share of it."""
    first = np.append(True, owner[1:] != owner[:-1])
    since = np.where(first, 0, np.roll(upto, 1))
    pieces, half = shared_out(part, owner, upto - since), half[owner]
    start, stop = half * (2 * since - 1), half * (2 * upto - 1)
    low, high = (np.clip(pieces.value + end, pieces.low, pieces.high) for end in (start, stop))
    with np.errstate(over="ignore"):
        # Bounds that touch would be taken for a tie.
        parted = np.minimum(np.nextafter(low, np.inf), high)
        return replace(
            pieces,
            value=pieces.value + (start + stop) / 2,
            spread=pieces.spread + (stop - start) ** 2 / 12,
            low=np.where(first, pieces.low, parted),
            high=np.where(upto == 1, pieces.high, high),
        )
