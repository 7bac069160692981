"""Moving the edges between groups: to merge sets that overlap, or to place a threshold finely.

A group that straddles a new edge is shared out as if its samples were spread evenly about their
mean. That keeps the total weight, mean and variance, and never moves a single sample or a tie.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayestre.data.digest import grouping
from bayestre.data.digest.grouping import concatenated, cut_ranks, distinct, picked, shared_out
from bayestre.data.points import THINNED_RESOLUTION, Points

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
    union = picked(concatenated(pieces), order)
    groups = union.grouped(starts)
    low, high = np.minimum.reduceat(union.low, starts), np.maximum.reduceat(union.high, starts)
    return replace(groups, value=np.clip(groups.value, low, high), low=low, high=high)


def refined(points: Points) -> Points:
    """Cut groups, ties included, wherever the estimators would cut the samples themselves."""
    cuts = distinct(
        *(cut_ranks(points.count, one) for one in (THINNED_RESOLUTION, _REFINED_RESOLUTION))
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
    cuts = cut_ranks(round(count), grouping.RESOLUTION)
    position = np.interp(cuts, middle, np.arange(len(value)))
    below = position.astype(int)
    lower, upper = value[below], value[np.minimum(below + 1, len(value) - 1)]
    between = lower * (1 - (position - below)) + upper * (position - below)
    width = np.minimum(middle, count - middle) / grouping.RESOLUTION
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
