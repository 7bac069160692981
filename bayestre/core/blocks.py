"""A run in order of time: sums over its stretches, over its chains, and over its steps.

Every array may have leading axes of observables.
"""

import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from bayestre.core.lookups import sum_by_index
from bayestre.core.numerics import Array, on_host, pad, tiny

#: The most rows of a table of stretches, and of a table of chains or of steps.
MAX_BLOCKS, MAX_GROUPS = 1 << 14, 1 << 11
#: So many stretches are faster to work on, and enough for weighing settings.
ROUGH_BLOCKS = 2048
# Shorter stretches than this would only cost time, where the run has enough of them.
_SHORT_BLOCK = 8

_TAIL_LEVELS = 2.0 ** np.arange(-26, -5)
#: The probabilities at which the histograms' edges lie: even in the core, halving in the tails.
LEVELS = np.concatenate([_TAIL_LEVELS, np.arange(1, 32) / 32, 1 - _TAIL_LEVELS[::-1]])
BINS = len(LEVELS) + 1


class Grid(NamedTuple):
    """Which row of each table a sample is added to."""

    block_length: int
    #: Rows of chains wrap around after `MAX_GROUPS`.
    chains_per_row: Fraction
    steps_per_row: int
    #: The number of walkers in values that came flat, step after step; else 0. Steps are then
    #: counted in values, and all walkers of a step go where its first one does.
    period: int = 0
    #: Whether each block counts for the chain and the step that it starts in, which is faster.
    by_blocks: bool = False


def power_of_two(least: Any) -> Any:
    """The least power of two that reaches a positive number, or a JAX array of whole ones."""
    if isinstance(least, int | float | np.number):
        return 1 << (math.ceil(least) - 1).bit_length()
    return 1 << least.__array_namespace__().frexp(least - 1)[1]


def block_length(count: int) -> int:
    """The samples in each stretch of a run of so many, by every route.

    The correlation time is measured on ever longer stretches, and would differ with the first of
    them. It is a power of two, so that a digest can add stretches in pairs as its run grows.
    """
    return power_of_two(max(count / MAX_BLOCKS, min(count / ROUGH_BLOCKS, _SHORT_BLOCK)))


def whole_grid(count: int, chains: int, steps: int, period: int) -> Grid:
    """A row of steps holds a power of two of them, for the reasons given for `block_length`."""
    if period:
        chains, steps = period, -(-steps // period)
    return Grid(
        block_length(count),
        Fraction(chains, min(chains, MAX_GROUPS)),
        power_of_two(steps / MAX_GROUPS) * (period or 1),
        period,
    )


def row_of(place: Array, per_row: Fraction | int) -> Array:
    return place if per_row == 1 else place * per_row.denominator // per_row.numerator


class Series(NamedTuple):
    """Weighted sums of several functions of mean zero, over the same rows as in `Blocks`."""

    #: (row, function)
    in_order: Array
    by_chain: Array | None
    by_step: Array | None
    #: (function,): the variance that the total would have for independent samples.
    independent: Array
    #: (row,): the weight in each row of `by_chain`.
    chain_mass: Array | None
    #: (1,): as in `Blocks`.
    step_rows: Array
    #: The rows of `in_order` that are in use.
    stretches: Any


class Blocks(NamedTuple):
    """The run in order of time, as sums of weights in bins of value."""

    #: (block, bin): consecutive stretches of the run, one chain after another.
    in_order: Array
    #: (row, bin): whole chains, and all chains together step by step; None for a single chain.
    by_chain: Array | None
    by_step: Array | None
    #: (bin,): over the whole run, the share of the weight and the sum of squared weights.
    shares: Array
    mass2: Array
    #: Bin j holds ``edges[j - 1] < value <= edges[j]``.
    edges: Array
    #: Whether the values came sorted, and so have no time order.
    is_sorted: Any = False
    #: As in `Grid`.
    period: Any = 0
    #: False if walkers that came flat change in number.
    is_steady: Any = True
    #: The steps of the longest chain.
    steps: Any = 0
    #: The rows of `by_step` that are in use. Under JAX, empty ones may follow them.
    step_rows: Any = 0
    #: Likewise those of `in_order`; None where all are, as on the host.
    used_rows: Any = None

    @property
    def stretches(self) -> Any:
        return self.in_order.shape[-2] if self.used_rows is None else self.used_rows

    def series(self, mass: Array, functions: Array) -> Series:
        """Sum (cell, function) values along the run. Cells of this `mass` match bins by rank."""
        xp = functions.__array_namespace__()
        cell_bounds, bounds = (pad(part.cumsum(axis=-1), 1, 0) for part in (mass, self.shares))
        lower, upper = bounds[..., :-1, None], bounds[..., 1:, None]
        overlap = xp.diff(xp.minimum(xp.maximum(cell_bounds[..., None, :], lower), upper))
        with np.errstate(all="ignore"):  # a function may be undefined
            values = overlap @ functions / xp.maximum(overlap.sum(-1, keepdims=True), tiny(mass))
            values = values - self.shares[..., None, :] @ values
            in_order, by_chain, by_step = (None if t is None else t @ values for t in self[:3])
            independent = (self.mass2[..., None, :] @ values**2)[..., 0, :]
        return Series(
            in_order=in_order,
            by_chain=by_chain,
            by_step=by_step,
            independent=independent,
            chain_mass=None if self.by_chain is None else self.by_chain.sum(axis=-1),
            step_rows=xp.asarray(self.step_rows)[..., None],
            stretches=self.stretches,
        )

    def by_time(self, series: Series) -> tuple[Array, Array]:
        """The histograms and the `series`' sums step by step, with all chains taken together."""
        if self.by_step is None or series.by_step is None:
            return self.in_order, series.in_order
        return self.by_step, series.by_step

    def roughened(self) -> "Blocks":
        return self._replace(in_order=at_most(ROUGH_BLOCKS, self.in_order, self.stretches)[0])


def effective_count(mass: Array) -> Array:
    """(..., 1): the number of equal weights that those along the last axis are worth."""
    return 1 / ((mass / mass.sum(axis=-1, keepdims=True)) ** 2).sum(axis=-1, keepdims=True)


def merged_rows(table: Array, factor: int) -> Array:
    """Add up every `factor` consecutive rows of (..., row, column), and then any rest."""
    if factor == 1:
        return table
    xp, (*batch, count, columns) = table.__array_namespace__(), table.shape
    whole = count // factor * factor
    rows = xp.einsum("...ijk->...ik", table[..., :whole, :].reshape(*batch, -1, factor, columns))
    rest = table[..., whole:, :].sum(axis=-2, keepdims=True)
    return xp.concat([rows, rest], axis=-2) if whole < count else rows


def merged_in_room(table: Array, factor: Any, room: int) -> Array:
    """`merged_rows` by a `factor` that JAX may not know when it traces. The result then has `room`
    for every row that is in use, and empty ones follow."""
    if isinstance(factor, int):
        return merged_rows(table, factor)
    xp = table.__array_namespace__()
    rows = xp.minimum(xp.arange(table.shape[-2]) // factor, room - 1)
    return sum_by_index(rows, table.mT, room).mT


def at_most(count: int, table: Array, rows: Any) -> tuple[Array, Any]:
    """The first so many `rows`, merged evenly until at most `count` are left; and their number."""
    factor = -(-rows // count)
    return merged_in_room(table, factor, count), -(-rows // factor)


def quartered(table: Array) -> Array:
    """Every four rows added up. A loop of JAX's keeps its shapes, so there empty rows follow."""
    merged = merged_rows(table, 4)
    return merged if on_host(table) else pad(merged, 0, table.shape[-2] - merged.shape[-2], -2)
