"""Histograms of stretches of the run, from which serial correlation is measured.

The sum of any smooth function of the value over a stretch follows from its histogram, so these
can be filled before the tail form, and with it the estimator's influence function, is known.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayestre.data.points import Points, relative_weights
from bayestre.data.sample import Sample

MAX_BLOCKS = 1 << 14
MAX_GROUPS = 1 << 11
_SLAB, _CACHED = 1 << 18, 1 << 15

_TAIL_LEVELS = 2.0 ** np.arange(-26, -5)
#: The probabilities at which the histograms' edges lie: even in the core, halving in the tails.
LEVELS = np.concatenate([_TAIL_LEVELS, np.arange(1, 32) / 32, 1 - _TAIL_LEVELS[::-1]])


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
    #: (stretch, bin): all chains together, stretch by stretch, where their lengths are equal.
    by_step: np.ndarray | None = None
    #: Whether the values came sorted, and so have no time order.
    is_sorted: bool = False

    @cached_property
    def shares(self) -> np.ndarray:
        """(bin,): each bin's share of the total weight."""
        mass = self.in_order.sum(axis=0)
        return mass / mass.sum()

    def coarsened(self, most: int) -> "Blocks":
        """The same with at most `most` stretches, for estimates that may be rougher."""
        starts = np.arange(0, len(self.in_order), -(-len(self.in_order) // most))
        return replace(self, in_order=np.add.reduceat(self.in_order, starts))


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


def sample_blocks(sample: Sample, edges: np.ndarray, weight_unit: float = 1.0) -> Blocks:
    lengths, bins = sample.chain_lengths, len(edges) + 1
    block_length = max(-(-sample.count // MAX_BLOCKS), min(sample.count // 1024, 8))
    in_order = np.zeros((-(-sample.count // block_length), bins))
    by_chain = np.zeros((min(len(lengths), MAX_GROUPS), bins)) if len(lengths) > 1 else None
    aligned = len(lengths) > 1 and lengths.min() == lengths.max()
    by_step = np.zeros((min(lengths[0], MAX_GROUPS), bins)) if aligned else None
    mass2, chain_ends = np.zeros(bins), np.cumsum(lengths)
    for start in range(0, sample.count, _SLAB):
        labels = _labels(edges, sample.values[start : start + _SLAB])
        index = np.arange(start, start + len(labels))
        weights = None
        if sample.weights is not None:
            weights = relative_weights(sample.weights[start : start + _SLAB], weight_unit)
        mass2 += np.bincount(labels, None if weights is None else weights**2, bins)
        tally(in_order, index // block_length, labels, weights)
        if by_chain is not None:
            chain = np.searchsorted(chain_ends, index, side="right")
            tally(by_chain, chain * len(by_chain) // len(lengths), labels, weights)
        if by_step is not None:
            tally(by_step, index % lengths[0] * len(by_step) // lengths[0], labels, weights)
    return Blocks(edges, in_order, mass2, by_chain, by_step, is_monotonic(sample.values, lengths))


def _labels(edges: np.ndarray, values: np.ndarray) -> np.ndarray:
    """`np.searchsorted`, by counting: with so few edges that beats its mispredicted branches."""
    labels = np.zeros(len(values), np.uint8)
    for start in range(0, len(values), _CACHED):
        part, counts = values[start : start + _CACHED], labels[start : start + _CACHED]
        for edge in edges:
            counts += (part > edge).view(np.uint8)
    return labels


def tally(
    table: np.ndarray, rows: np.ndarray, labels: np.ndarray, weights: np.ndarray | None
) -> None:
    first, bins = rows.min(), table.shape[1]
    sums = np.bincount((rows - first) * bins + labels, weights)
    table.reshape(-1)[first * bins : first * bins + len(sums)] += sums
