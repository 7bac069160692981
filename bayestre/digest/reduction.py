"""Reducing a stream of chunks to groups by value and a tally of time, in bounded memory."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayestre.core.blocks import LEVELS, MAX_BLOCKS, block_length
from bayestre.core.walkers import is_sorted
from bayestre.digest.groups import grouped_batch, picked, refined, regrouped
from bayestre.exceptions import InputError
from bayestre.sample.points import Points, thinned
from bayestre.sample.run import Chunk, joined
from bayestre.sample.summary import ZERO_WEIGHTS, Summary
from bayestre.sample.tally import (
    Tally,
    along_chains,
    as_blocks,
    growing_grid,
    level_edges,
    on_edges,
    tally_values,
    with_block_length,
)
from bayestre.sample.walkers import with_walkers
from bayestre.support.remarks import Remark

_LEAST_EXPONENT = -1074


@dataclass(frozen=True, eq=False)
class Reduced:
    """A stretch of a run after its reduction: groups by value, and a tally of time."""

    points: Points
    #: Histograms in float32, and the edges of their bins.
    tally: Tally
    edges: np.ndarray
    count: int
    chains: int
    #: The length of the longest chain.
    steps: int
    #: Weights are held in units of 2 to this power, so that their squares cannot overflow.
    weight_exponent: int
    #: How many of the samples came in batches that were sorted.
    sorted_count: int

    def shifted(self, chains: int) -> "Reduced":
        return replace(self, tally=self.tally.shifted(chains), chains=self.chains + chains)

    def summary(self, time_order: bool, remarks: tuple[Remark, ...]) -> Summary:
        if len(self.points) == 0:
            raise InputError(ZERO_WEIGHTS)
        exact = refined(self.points)
        blocks = as_blocks(
            self.tally, self.edges, self.sorted_count > 0.99 * self.count, self.steps
        )
        return Summary(self.count, exact, thinned(exact), blocks if time_order else None, remarks)


def reduced(chunk: Chunk, run_count: int) -> Reduced:
    """Reduce a batch from a run that has `run_count` samples so far."""
    chunk, exponent = chunk.chain_after_chain(), 0
    if chunk.weights is not None:
        largest = chunk.weights.max()
        exponent = math.frexp(largest)[1] if largest > 0 else _LEAST_EXPONENT
        chunk = replace(chunk, weights=np.ldexp(chunk.weights, -exponent))
    points = grouped_batch(chunk.values, chunk.weights)
    came_sorted = bool(is_sorted(chunk.values, chunk.runs[:, 2]))
    edges = _edges(points)
    chunk, period = with_walkers(chunk)
    sums = tally_values(chunk, growing_grid(chunk, period, run_count), edges)
    sums = sums.mapped(lambda table: table.astype(np.float32), sums.squares)
    return Reduced(
        points,
        sums,
        edges,
        chunk.count,
        chunk.chains,
        chunk.steps,
        exponent,
        chunk.count * came_sorted,
    )


def combined(parts: Sequence[Reduced]) -> Reduced:
    """Join stretches in the order given. Chains of the same number are the same chain."""
    if len(parts) == 1:
        return parts[0]
    exponent, count = max(part.weight_exponent for part in parts), sum(p.count for p in parts)
    parts = [_in_unit(part, exponent) for part in parts]
    points = regrouped([part.points for part in parts])
    edges = _edges(points)
    length = max(block_length(count), *(p.tally.grid.block_length for p in parts))
    sums = along_chains(
        with_block_length(on_edges(part.tally, part.edges, part.points, edges), length)
        for part in parts
    )
    # Each part may end in a block that is not full, so a few too many are let pass.
    while len(sums.in_order) > MAX_BLOCKS + MAX_BLOCKS // 16:
        sums = with_block_length(sums, 2 * sums.grid.block_length)
    return Reduced(
        points,
        sums,
        edges,
        count,
        max(part.chains for part in parts),
        max(part.steps for part in parts),
        exponent,
        sum(part.sorted_count for part in parts),
    )


def _edges(points: Points) -> np.ndarray:
    return level_edges(points) if len(points) else np.zeros(len(LEVELS))


def _in_unit(part: Reduced, exponent: int) -> Reduced:
    if part.weight_exponent == exponent:
        return part
    factor, points = math.ldexp(1, part.weight_exponent - exponent), part.points
    points = replace(points, mass=points.mass * factor, mass2=points.mass2 * factor**2)
    return replace(
        part,
        points=picked(points, points.mass > 0),
        tally=part.tally.mapped(lambda table: table * factor, part.tally.squares * factor**2),
        weight_exponent=exponent,
    )


#: Numbers reduced at a time, weights included. Fewer would spend more of the time on merging.
BATCH = 1 << 23
#: Up to here the samples take no more room than their groups would, so they are kept.
MOST_RAW = 1 << 19
#: Parts merged at a time. Each merge blurs a little, so there should be few.
FAN_IN = 8
_MOST_LOOSE = 256

Content = Chunk | Reduced


class Accumulator:
    def __init__(self) -> None:
        self.count = 0
        self._parts: list[Reduced] = []
        self._waiting: list[Chunk] = []
        #: The samples in `_waiting`, and how many of its last pieces are as they came.
        self._waiting_count = self._loose = 0

    def add(self, content: Content) -> None:
        """The samples of a chunk are copied, if they are kept at all."""
        if isinstance(content, Reduced):
            self._flush()
            self.count += content.count
            self._keep(content)
            return
        start, batch = 0, BATCH if content.weights is None else BATCH // 2
        while start < content.count:
            piece = content.cut(start, start + batch - self._waiting_count)
            start += piece.count
            self.count += piece.count
            self._waiting_count += piece.count
            self._waiting.append(piece if self._waiting_count == batch else piece.copy())
            self._loose += 1
            if self._waiting_count == batch:
                self._flush()
            elif self._loose == _MOST_LOOSE:  # a tiny piece costs far more than its numbers
                self._waiting[-self._loose :] = [joined(self._waiting[-self._loose :])]
                self._loose = 0

    def content(self) -> Content:
        """Return all that was added. Later additions give the same result as without this call."""
        if not self._waiting:
            return combined(self._parts)
        chunk = joined(self._waiting)
        if not self._parts and chunk.count <= MOST_RAW:
            return chunk
        return combined([*self._parts, reduced(chunk, self.count)])

    def _flush(self) -> None:
        if self._waiting:
            part = reduced(joined(self._waiting), self.count)
            self._waiting, self._waiting_count, self._loose = [], 0, 0
            self._keep(part)

    def _keep(self, part: Reduced) -> None:
        self._parts.append(part)
        if len(self._parts) > FAN_IN:
            self._parts = [combined(self._parts)]


def in_sequence(contents: Iterable[Content]) -> Content:
    """Join stretches whose chains and steps are numbered alike."""
    total = Accumulator()
    for content in contents:
        total.add(content)
    return total.content()


def side_by_side(contents: Iterable[Content]) -> Content:
    """Join separate runs: the chains of each come after those of the one before."""
    total, chains = Accumulator(), 0
    for content in contents:
        total.add(content.shifted(chains))
        chains += content.chains
    return total.content()


def reduce_tree(
    items: Sequence[Any], leaf: Callable[[Any], Any], join: Callable[[list[Any]], Any]
) -> Any:
    """Depth first and in order, so that few results are held at a time."""
    if len(items) == 1:
        return leaf(items[0])
    width = 1
    while width * FAN_IN < len(items):
        width *= FAN_IN
    starts = range(0, len(items), width)
    return join([reduce_tree(items[start : start + width], leaf, join) for start in starts])
