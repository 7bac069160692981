"""Histograms of stretches of the run, from which serial correlation is measured.

The sum of any smooth function of the value over a stretch follows from its histogram, so these
can be filled before the tail form, and with it the estimator's influence function, is known.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayestre.data.points import SLAB, Points, relative_weights
from bayestre.data.sample import Sample
from bayestre.data.walkers import is_branching, walker_period

MAX_BLOCKS = 1 << 14
MAX_GROUPS = 1 << 11
_SLAB = 1 << 18

_TAIL_LEVELS = 2.0 ** np.arange(-26, -5)
#: The probabilities at which the histograms' edges lie: even in the core, halving in the tails.
LEVELS = np.concatenate([_TAIL_LEVELS, np.arange(1, 32) / 32, 1 - _TAIL_LEVELS[::-1]])
BINS = len(LEVELS) + 1
# `bin_labels` looks values up by so many leading bits, and marks those that this does not settle.
_KEY_BITS, _UNSURE = 19, 255


class Series(NamedTuple):
    """Weighted sums of several functions of mean zero, over the same stretches as in `Blocks`."""

    #: (stretch, function)
    in_order: np.ndarray
    by_chain: np.ndarray | None
    by_step: np.ndarray | None
    #: The number of equal chains that the rows of `by_chain` are worth.
    chain_count: float
    #: (function,): the variance that the total would have for independent samples.
    independent: np.ndarray
    branching: bool


@dataclass(frozen=True, eq=False)
class Blocks:
    """Sums of weights in bins of value. Bin j holds ``edges[j - 1] < value <= edges[j]``."""

    edges: np.ndarray
    #: (block, bin): consecutive stretches of the run, one chain after another.
    in_order: np.ndarray
    #: (bin,): the sum of squared weights over the whole run.
    mass2: np.ndarray
    #: (chain, bin): whole chains, or groups of them, where there are several.
    by_chain: np.ndarray | None = None
    #: (stretch, bin): all chains together, stretch by stretch.
    by_step: np.ndarray | None = None
    #: Whether the values came sorted, and so have no time order.
    is_sorted: bool = False
    #: Whether walkers are born, die or are copied, so that some share ancestors.
    branching: bool = False
    #: The number of walkers found in values that came flat, step after step; else 0.
    period: int = 0
    #: The steps of the longest chain.
    steps: int = 0

    @cached_property
    def shares(self) -> np.ndarray:
        """(bin,): each bin's share of the total weight."""
        mass = np.ones(len(self.in_order)) @ self.in_order
        return mass / mass.sum()

    @cached_property
    def chain_count(self) -> float:
        mass = np.ones(1) if self.by_chain is None else self.by_chain.sum(axis=1)
        return float(mass.sum() ** 2 / (mass @ mass))

    def series(self, mass: np.ndarray, functions: np.ndarray) -> Series:
        """Sums of (cell, function) values. Cells of this `mass` are matched to bins by rank."""
        cell_bounds, bounds = (np.append(0, np.cumsum(part)) for part in (mass, self.shares))
        overlap = np.diff(np.clip(cell_bounds, bounds[:-1, None], bounds[1:, None]), axis=1)
        with np.errstate(all="ignore"):  # a function may be undefined
            values = overlap @ functions / np.maximum(overlap.sum(axis=1), 1e-300)[:, None]
            values -= self.shares @ values
            by_chain, by_step = (
                None if table is None else table @ values for table in (self.by_chain, self.by_step)
            )
            in_order, independent = self.in_order @ values, self.mass2 @ values**2
        return Series(in_order, by_chain, by_step, self.chain_count, independent, self.branching)

    def by_time(self, series: Series) -> tuple[np.ndarray, np.ndarray]:
        """The histograms and the `series`' sums step by step, with all chains taken together."""
        if self.by_step is None or series.by_step is None:
            return self.in_order, series.in_order
        return self.by_step, series.by_step

    def coarsened(self, most: int) -> "Blocks":
        """The same with at most `most` stretches, for estimates that may be rougher."""
        return replace(self, in_order=merged_rows(self.in_order, -(-len(self.in_order) // most)))


def merged_rows(table: np.ndarray, factor: int) -> np.ndarray:
    """Each `factor` rows added up. The last may be of fewer."""
    if factor == 1:
        return table
    whole = len(table) // factor * factor
    rows = np.einsum("ij...->i...", table[:whole].reshape(-1, factor, *table.shape[1:]))
    return np.concatenate([rows, table[whole:].sum(axis=0)[None]]) if whole < len(table) else rows


def level_edges(points: Points) -> np.ndarray:
    """Edges between groups at `LEVELS`. They repeat where the sample is too small to part them."""
    if len(points) < 2:
        return np.full(len(LEVELS), points.value[0])
    taken = np.searchsorted(np.cumsum(points.size), LEVELS * points.count) + 1
    return points.edge(np.clip(taken, 1, len(points) - 1))


def is_monotonic(values: np.ndarray, chain_lengths: np.ndarray) -> bool:
    """Whether every chain only rises, or every chain only falls."""
    joints = np.cumsum(chain_lengths)[:-1] - 1
    if len(values) - len(chain_lengths) < 8:
        return False
    for breaks in (np.less, np.greater):
        broken = breaks(values[1:], values[:-1])
        broken[joints] = False
        if not broken.any():
            return True
    return False


def block_length(count: int) -> int:
    return max(-(-count // MAX_BLOCKS), min(count // 1024, 8))


def sample_blocks(sample: Sample, edges: np.ndarray, weight_unit: float = 1.0) -> Blocks:
    bins, length = len(edges) + 1, block_length(sample.count)
    chains, steps = len(sample.chain_lengths), sample.step_count
    is_sorted = is_monotonic(sample.values, sample.chain_lengths)
    period = walker_period(sample.values) if chains == 1 and not is_sorted else 0
    rows = (period, -(-steps // period)) if period else (chains, steps)
    in_order, mass2 = np.zeros((-(-sample.count // length), bins)), np.zeros(bins)
    tables = [np.zeros((min(count, MAX_GROUPS), bins)) for count in rows if rows[0] > 1]
    for start in range(0, sample.count, _SLAB):
        labels = bin_labels(sample.values[start : start + _SLAB], edges)
        index = np.arange(start, start + len(labels))
        weights = None
        if sample.weights is not None:
            weights = relative_weights(sample.weights[start : start + _SLAB], weight_unit)
        mass2 += np.bincount(labels, None if weights is None else weights**2, bins)
        tally(in_order, index // length, labels, weights)
        if tables:
            places = np.divmod(index, period)[::-1] if period else sample.places(index)
            for table, place, count in zip(tables, places, rows, strict=True):
                tally(table, place * len(table) // count, labels, weights)
    by_chain, by_step = tables or (None, None)
    return Blocks(
        edges, in_order, mass2, by_chain, by_step, is_sorted, is_branching(sample), period, steps
    )


def bin_labels(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """``searchsorted(edges, values)``, ten times faster: a table of leading bits settles most."""

    def keys(numbers: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            rounded = (numbers - edges[len(edges) // 2]).astype(np.float32)
        return rounded.view(np.uint32) >> (32 - _KEY_BITS)

    half, edge_keys = 1 << (_KEY_BITS - 1), keys(edges).astype(np.int64)
    # Keys of negative numbers come last, and fall as the numbers rise.
    rising = np.where(edge_keys < half, edge_keys + half, 2 * half - 1 - edge_keys)
    table = np.repeat(np.arange(BINS, dtype=np.uint8), np.diff([0, *np.sort(rising), 2 * half]))
    table[[*rising, half - 1, half]] = _UNSURE
    table = np.concatenate([table[half:], table[:half][::-1]])
    labels = np.empty(len(values), np.uint8)
    for start in range(0, len(values), SLAB):
        labels[start : start + SLAB] = table.take(keys(values[start : start + SLAB]))
    unsure = np.flatnonzero(labels == _UNSURE)
    labels[unsure] = np.searchsorted(edges, values[unsure])
    return labels


def tally(
    table: np.ndarray, rows: np.ndarray, labels: np.ndarray, weights: np.ndarray | None
) -> None:
    first, bins = rows.min(), table.shape[1]
    sums = np.bincount((rows - first) * bins + labels, weights)
    table.reshape(-1)[first * bins : first * bins + len(sums)] += sums
