"""The tally of time: sums over stretches of a run, over its chains, and over its steps.

Serial correlation is measured from these three tables. For one observable their columns are bins of
value. The sum of any smooth function follows from such a histogram, so the tables can be filled
before the estimator's influence function is known. For several observables the columns are the
influence functions themselves.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from bayestre.core.blocks import (
    BINS,
    LEVELS,
    MAX_GROUPS,
    Blocks,
    Grid,
    merged_rows,
    row_of,
    whole_grid,
)
from bayestre.core.walkers import is_sorted
from bayestre.sample.points import Points, relative_weights
from bayestre.sample.roots import Products
from bayestre.sample.run import Chunk, Sample, as_chunk
from bayestre.sample.searching import bin_labels
from bayestre.sample.twists import Halves, levelling_shifts, twist_labels
from bayestre.sample.walkers import with_walkers

# The samples that are tallied at a time; and of flat walkers, the steps.
_AT_ONCE, _STEPS_AT_ONCE = 1 << 18, 256

_GOLDEN = (5**0.5 - 1) / 2
# Runs of this many blocks lose nothing if each block counts for the chain and step it starts in.
_LONG_RUN = 64


@dataclass(frozen=True, eq=False)
class Tally:
    """Weighted sums over part of a run. Each table is (row, column)."""

    grid: Grid
    in_order: np.ndarray
    by_chain: np.ndarray
    by_step: np.ndarray
    #: The sums with squared weights: an array for the bins, or the `Products` of the functions.
    squares: Any

    def shifted(self, chains: int) -> "Tally":
        """The same with the chains numbered from `chains`."""
        rows = (np.arange(len(self.by_chain)) + chains) % MAX_GROUPS
        return replace(self, by_chain=_summed_into(self.by_chain, rows))

    def mapped(self, change: Callable[[np.ndarray], np.ndarray], squares: Any) -> "Tally":
        """The tally with `change` applied to each of the three tables."""
        in_order, by_chain, by_step = map(change, (self.in_order, self.by_chain, self.by_step))
        return Tally(self.grid, in_order, by_chain, by_step, squares)

    def __add__(self, later: "Tally") -> "Tally":
        return end_to_end([self, later])

    def beside(self, other: "Tally") -> "Tally":
        """The sum with another run, which has also numbered its chains from 0."""
        return self + other.shifted(len(self.by_chain))


def growing_grid(chunk: Chunk, period: int, run_count: int) -> Grid:
    """For a chunk of a run that has `run_count` samples so far, and may get more chains too."""
    grid = whole_grid(run_count, 1, chunk.steps, period)
    is_long = len(chunk.runs) == 1 or chunk.count >= _LONG_RUN * grid.block_length * len(chunk.runs)
    by_blocks = is_long and not period and grid.block_length <= grid.steps_per_row
    return grid._replace(chains_per_row=Fraction(1), by_blocks=by_blocks)


def tally(
    chunk: Chunk, grid: Grid, sum_rows: Callable[[np.ndarray], np.ndarray], squares: Any
) -> Tally:
    """`sum_rows` adds each sample's terms to the row that it is given, and returns the table."""
    blocks = -(-chunk.count // grid.block_length)
    lengths = np.diff(np.arange(blocks) * grid.block_length, append=chunk.count)
    rows = np.repeat(np.arange(blocks), lengths)
    chain, step = chunk.places(grid.block_length if grid.by_blocks else 1)
    if grid.period:
        chain = chunk.population_places()[0] if chunk.is_population else step % grid.period
        step = step - chain
        # The stretches run along each walker, as they would had the walkers come one by one.
        rows[np.argsort(chain, kind="stable")] = rows.copy()
    in_order = sum_rows(rows)
    if grid.by_blocks:
        sum_rows = partial(_summed_into, in_order)
    by_chain = sum_rows(row_of(chain, grid.chains_per_row) % MAX_GROUPS)
    return Tally(grid, in_order, by_chain, sum_rows(row_of(step, grid.steps_per_row)), squares)


def tally_functions(chunk: Chunk, grid: Grid, terms: np.ndarray) -> Tally:
    """`terms` is (function, sample), with the weights in it."""

    def sum_rows(rows: np.ndarray) -> np.ndarray:
        starts = np.flatnonzero(np.diff(rows, prepend=-1))
        sums = terms if 2 * len(starts) > len(rows) else np.add.reduceat(terms, starts, axis=1)
        return np.transpose([np.bincount(rows if sums is terms else rows[starts], s) for s in sums])

    return tally(chunk, grid, sum_rows, Products.of(terms))


def tally_values(chunk: Chunk, grid: Grid, edges: np.ndarray) -> Tally:
    """Histograms of the values. Bin j holds ``edges[j - 1] < value <= edges[j]``."""
    every, bins = bin_labels(chunk.values, edges), len(edges) + 1

    def of_slab(slab: Chunk, labels: np.ndarray) -> Tally:
        def sum_rows(rows: np.ndarray) -> np.ndarray:
            return np.bincount(rows * bins + labels, weights, (rows.max() + 1) * bins).reshape(
                -1, bins
            )

        weights = np.ones(slab.count) if slab.weights is None else slab.weights
        return tally(slab, grid, sum_rows, np.bincount(labels, weights**2, bins))

    # Slabs hold whole blocks. A population is not cut, since a slab might hold too few steps.
    at_once = max(_AT_ONCE, _STEPS_AT_ONCE * grid.period)
    size = max(at_once // grid.block_length, 1) * grid.block_length
    size = chunk.count if chunk.is_population else size
    slabs = (
        of_slab(chunk.cut(start, start + size), every[start : start + size])
        for start in range(0, chunk.count, size)
    )
    return along_chains(slabs) if grid.period else end_to_end(slabs)


def end_to_end(tallies: Iterable[Tally]) -> Tally:
    """Join consecutive parts of a run, on the coarsest of their grids."""
    parts = iter(tallies)
    total = next(parts)
    stretches = [(total.in_order, total.grid.block_length)]
    for part in parts:
        stretches.append((part.in_order, part.grid.block_length))
        stride = max(total.grid.steps_per_row, part.grid.steps_per_row)
        by_step = [_steps_in_rows_of(stride, one) for one in (total, part)]
        total = Tally(
            total.grid._replace(steps_per_row=stride),
            total.in_order,
            _added(total.by_chain, part.by_chain),
            _added(*by_step),
            total.squares + part.squares,
        )
    length = max(own for _, own in stretches)
    tables = [merged_rows(table, length // own) for table, own in stretches]
    in_order = np.concatenate(tables) if len(tables) > 1 else tables[0]
    return replace(total, grid=total.grid._replace(block_length=length), in_order=in_order)


def along_chains(histograms: Iterable[Tally]) -> Tally:
    """`end_to_end` for parts with one length of stretch, whose chains go on in later parts.

    Each chain's stretches are put together. In order of time, a drift or a mode that the chains
    share would pass for their own memory.
    """
    chains = []

    def noted(part: Tally) -> Tally:
        of_stretches, of_chains = (
            t.sum(axis=1, dtype=float) for t in (part.in_order, part.by_chain)
        )
        middles = of_stretches.cumsum() - of_stretches / 2
        chains.append(np.searchsorted(of_chains.cumsum(), middles))
        return part

    total = end_to_end(map(noted, histograms))
    order = np.argsort(np.concatenate(chains), kind="stable")
    return replace(total, in_order=total.in_order[order])


def _steps_in_rows_of(stride: int, part: Tally) -> np.ndarray:
    if stride == part.grid.steps_per_row:
        return part.by_step
    starts = np.arange(len(part.by_step)) * part.grid.steps_per_row
    return _summed_into(part.by_step, starts // stride)


def with_block_length(old: Tally, length: int) -> Tally:
    """The tally with stretches of at least `length` samples, which is a power of two."""
    factor = max(length // old.grid.block_length, 1)
    grid = old.grid._replace(block_length=factor * old.grid.block_length)
    return replace(old, grid=grid, in_order=merged_rows(old.in_order, factor))


def _added(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    short, long = sorted((first, second), key=len)
    total = long.copy()
    total[: len(short)] += short
    return total


def _total_row(table: np.ndarray) -> np.ndarray:
    """The sum of the rows. Unlike `sum` and ``@``, this is fast and lets other threads run."""
    return np.dot(np.ones(len(table), table.dtype), table)


def _summed_into(table: np.ndarray, rows: np.ndarray) -> np.ndarray:
    if not rows.any():
        return _total_row(table)[None]
    starts = np.flatnonzero(np.diff(rows, prepend=-1))
    total = np.zeros((rows.max() + 1, table.shape[1]), table.dtype)
    np.add.at(total, rows[starts], np.add.reduceat(table, starts))
    return total


def level_edges(points: Points) -> np.ndarray:
    """Edges between groups at `LEVELS`. They repeat where the sample is too small to part them."""
    if len(points) < 2:
        return np.full(len(LEVELS), points.value[0])
    taken = np.searchsorted(np.cumsum(points.size), LEVELS * points.count) + 1
    return points.edge(np.clip(taken, 1, len(points) - 1))


def as_blocks(sums: Tally, edges: np.ndarray, came_sorted: bool, steps: int) -> Blocks:
    several = len(sums.by_chain) > 1
    by_chain, by_step = (
        np.asarray(table, float) if several else None for table in (sums.by_chain, sums.by_step)
    )
    in_order = np.asarray(sums.in_order, float)
    mass = _total_row(in_order)
    return Blocks(
        in_order=in_order,
        by_chain=by_chain,
        by_step=by_step,
        shares=mass / mass.sum(),
        mass2=sums.squares,
        edges=edges,
        is_sorted=came_sorted,
        period=sums.grid.period,
        steps=steps,
        step_rows=len(sums.by_step),
    )


def sample_blocks(sample: Sample, edges: np.ndarray, weight_unit: float = 1.0) -> Blocks:
    chunk = as_chunk(sample)
    if sample.weights is not None:
        chunk = replace(chunk, weights=relative_weights(sample.weights, weight_unit))
    came_sorted = bool(is_sorted(sample.values, sample.chain_lengths))
    chunk, period = (chunk, 0) if came_sorted else with_walkers(chunk)
    grid = whole_grid(chunk.count, chunk.chains, chunk.steps, period)
    if chunk.chains == 1 and not period:  # its table of steps will not be needed
        grid = grid._replace(steps_per_row=chunk.steps, by_blocks=True)
    sums = tally_values(chunk, grid, edges)
    if sample.twist_lengths is not None:
        sums = _with_level_twists(sums, chunk, edges, sample.twist_lengths)
    blocks = as_blocks(sums, edges, came_sorted, chunk.steps)
    return blocks._replace(is_steady=not chunk.is_population)


def _with_level_twists(sums: Tally, chunk: Chunk, edges: np.ndarray, lengths: np.ndarray) -> Tally:
    """Give every twist the histogram of them all, but for its noise.

    Twists may differ by design in any way, such as in width, and none of that is correlation.
    """
    from scipy.sparse import csr_array

    weights = np.ones(chunk.count) if chunk.weights is None else chunk.weights
    halves, labels = twist_labels(lengths), bin_labels(chunk.values, edges)
    masses = np.bincount(halves * BINS + labels, weights, 2 * len(lengths) * BINS)
    histograms = masses.reshape(len(lengths), 2, BINS)
    shifts = levelling_shifts(Halves(histograms.sum(axis=-1), histograms))

    def sum_rows(rows: np.ndarray) -> np.ndarray:
        return csr_array((weights, (rows, halves // 2))) @ shifts

    more = tally(chunk, sums.grid, sum_rows, sums.squares)
    return replace(
        sums,
        in_order=sums.in_order + more.in_order,
        by_chain=sums.by_chain + more.by_chain,
        by_step=sums.by_step + more.by_step,
    )


def on_edges(old_tally: Tally, old_edges: np.ndarray, points: Points, edges: np.ndarray) -> Tally:
    """Move histograms to other edges. `points` tell how the weight lies within the old bins."""
    if len(points) == 0 or np.array_equal(edges, old_edges):
        return old_tally
    old, new = (np.searchsorted(grid, points.value) for grid in (old_edges, edges))
    shares = np.bincount(old * BINS + new, points.mass, BINS * BINS).reshape(BINS, BINS)
    empty = np.flatnonzero(shares.sum(axis=1) == 0)
    shares[empty, np.searchsorted(edges, old_edges[np.minimum(empty, BINS - 2)])] = 1
    shares = shares / shares.sum(axis=1, keepdims=True)

    # Far out, an entry is one sample or one stuck walker. Sharing it out would hide such clumps,
    # so there entries move whole, each bin getting its share of them.
    table = old_tally.in_order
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
        old_tally,
        squares=old_tally.squares @ shares,
        in_order=in_order,
        by_chain=old_tally.by_chain @ shares.astype(np.float32),
        by_step=old_tally.by_step @ shares.astype(np.float32),
    )
