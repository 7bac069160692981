"""From samples to narrow groups, by sorting. A digest holds equal values in one group."""

from collections.abc import Sequence
from dataclasses import fields, replace

import numpy as np

from bayestre.data.points import Points, graded_ranks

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


def concatenated(parts: Sequence[Points]) -> Points:
    return Points(*(np.concatenate([getattr(part, name) for part in parts]) for name in FIELDS))


def picked(points: Points, index: np.ndarray) -> Points:
    return Points(*(getattr(points, name)[index] for name in FIELDS))


def shared_out(points: Points, index: np.ndarray, share: np.ndarray) -> Points:
    """The groups at `index`, each with only a `share` of its samples."""
    whole = picked(points, index)
    return replace(
        whole, size=whole.size * share, mass=whole.mass * share, mass2=whole.mass2 * share
    )
