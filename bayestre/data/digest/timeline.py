"""The histograms that serial correlation is measured from, for a run of unknown length."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayestre.data.blocks import BINS, MAX_BLOCKS, MAX_GROUPS, bin_labels, merged_rows, tally
from bayestre.data.digest.raw import Raw
from bayestre.data.points import SLAB, Points
from bayestre.data.walkers import walker_period

# Runs of this many blocks lose nothing if each block counts for the chain and step it starts in.
_LONG_RUN = 64
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True, eq=False)
class Timeline:
    """The tables of `Blocks`, in float32. Rows double in length when there are too many."""

    edges: np.ndarray
    mass2: np.ndarray
    in_order: np.ndarray
    #: Chain c is in row ``c % MAX_GROUPS``.
    by_chain: np.ndarray
    by_step: np.ndarray
    #: The samples to a row of `in_order` and the steps to a row of `by_step`; powers of two.
    block_length: int
    stride: int

    def shifted(self, chains: int) -> "Timeline":
        rows = (np.arange(len(self.by_chain)) + chains) % MAX_GROUPS
        return replace(self, by_chain=_summed_into(rows, self.by_chain))

    def scaled(self, factor: float) -> "Timeline":
        return replace(
            self,
            mass2=self.mass2 * factor**2,
            in_order=self.in_order * factor,
            by_chain=self.by_chain * factor,
            by_step=self.by_step * factor,
        )


def _row_length(count: int, rows: int) -> int:
    return 1 << (-(-count // rows) - 1).bit_length()


def _summed_into(rows: np.ndarray, table: np.ndarray) -> np.ndarray:
    total = np.zeros((rows.max() + 1, BINS), np.float32)
    np.add.at(total, rows, table)
    return total


def batch_timeline(raw: Raw, edges: np.ndarray, run_count: int) -> Timeline:
    """The tables of a batch from a run that has `run_count` samples so far."""
    labels, weights = bin_labels(raw.values, edges), raw.weights
    length, stride = _row_length(run_count, MAX_BLOCKS), _row_length(raw.steps, MAX_GROUPS)
    in_order = np.zeros((-(-raw.count // length), BINS))
    slab = max(SLAB, min(length, raw.count))
    offsets = np.arange(slab) // length * BINS
    for start in range(0, raw.count, slab):
        here = labels[start : start + slab]
        mass = None if weights is None else weights[start : start + slab]
        sums = np.bincount(offsets[: len(here)] + here, mass)
        in_order.reshape(-1)[start // length * BINS :][: len(sums)] = sums
    mass2 = in_order.sum(axis=0) if weights is None else np.bincount(labels, weights**2, BINS)
    in_order = in_order.astype(np.float32)

    period = walker_period(raw.values) if len(raw.runs) == 1 else 0
    if period:  # the walkers take the place of chains; a step's rows stay together anyway
        (_, step), stride = raw.places(1), max(stride, length)
        by_walker = np.zeros((min(period, MAX_GROUPS), BINS))
        tally(by_walker, step % period % MAX_GROUPS, labels, weights)
        tables = [by_walker.astype(np.float32), _summed_into(step[::length] // stride, in_order)]
    elif len(raw.runs) == 1 or raw.count >= _LONG_RUN * length * len(raw.runs):
        (chain, step), stride = raw.places(length), max(stride, length)
        tables = [_summed_into(rows, in_order) for rows in (chain % MAX_GROUPS, step // stride)]
    else:
        chain, step = raw.places(1)
        tables = []
        for rows in (chain % MAX_GROUPS, step // stride):
            table = np.zeros((rows.max() + 1, BINS))
            tally(table, rows, labels, weights)
            tables.append(table.astype(np.float32))
    return Timeline(edges, mass2, in_order, tables[0], tables[1], length, stride)


def on_edges(timeline: Timeline, points: Points, edges: np.ndarray) -> Timeline:
    """Move to other edges. `points` tell how the weight lies within the former bins."""
    if len(points) == 0 or np.array_equal(edges, timeline.edges):
        return replace(timeline, edges=edges)
    old, new = (np.searchsorted(grid, points.value) for grid in (timeline.edges, edges))
    shares = np.bincount(old * BINS + new, points.mass, BINS * BINS).reshape(BINS, BINS)
    empty = np.flatnonzero(shares.sum(axis=1) == 0)
    shares[empty, np.searchsorted(edges, timeline.edges[np.minimum(empty, BINS - 2)])] = 1
    shares = shares / shares.sum(axis=1, keepdims=True)

    # Far out, an entry is one sample or one stuck walker. Sharing it out would hide such clumps,
    # so there entries move whole, each bin getting its share of them.
    table = timeline.in_order
    filled = np.count_nonzero(table, axis=0)
    sparse = (filled > 0) & (filled < len(table) / 4) & (shares.max(axis=1) < 1)
    in_order = table @ (shares * ~sparse[:, None]).astype(np.float32)
    for column in np.flatnonzero(sparse):
        rows = np.flatnonzero(table[:, column])
        spread = (np.arange(1, len(rows) + 1) * _GOLDEN + column * _GOLDEN) % 1
        target = np.minimum(np.searchsorted(np.cumsum(shares[column]), spread), BINS - 1)
        in_order[rows, target] += table[rows, column]
        moved = np.bincount(target, table[rows, column], BINS)
        shares[column] = moved / moved.sum()
    return replace(
        timeline,
        edges=edges,
        mass2=timeline.mass2 @ shares,
        in_order=in_order,
        by_chain=timeline.by_chain @ shares.astype(np.float32),
        by_step=timeline.by_step @ shares.astype(np.float32),
    )


def end_to_end(timelines: Sequence[Timeline], count: int) -> Timeline:
    """Join timelines that share their edges and hold `count` samples between them."""
    length = max(_row_length(count, MAX_BLOCKS), *(line.block_length for line in timelines))
    stride = max(line.stride for line in timelines)
    blocks = [merged_rows(line.in_order, length // line.block_length) for line in timelines]
    in_order = np.concatenate(blocks)
    # Each part may end in a block that is not full, so a few too many are let pass.
    while len(in_order) > MAX_BLOCKS + MAX_BLOCKS // 16:
        in_order, length = merged_rows(in_order, 2), 2 * length
    return Timeline(
        timelines[0].edges,
        np.sum([line.mass2 for line in timelines], axis=0),
        in_order,
        _added([line.by_chain for line in timelines]),
        _added([merged_rows(line.by_step, stride // line.stride) for line in timelines]),
        length,
        stride,
    )


def _added(tables: Sequence[np.ndarray]) -> np.ndarray:
    total = np.zeros((max(map(len, tables)), BINS), np.float32)
    for table in tables:
        total[: len(table)] += table
    return total
