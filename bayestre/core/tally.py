"""The tally of time on a device: `Blocks` from (draw,) or (chain, draw) values.

The host's own tally also takes ragged chains, changing populations and streams.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from bayestre.core.blocks import (
    BINS,
    LEVELS,
    MAX_GROUPS,
    ROUGH_BLOCKS,
    Blocks,
    Grid,
    power_of_two,
    row_of,
    whole_grid,
)
from bayestre.core.cells import Groups
from bayestre.core.lookups import searchsorted, sum_by_index, take
from bayestre.core.numerics import Array
from bayestre.core.walkers import find_population, is_sorted


def in_blocks(values: Array, weights: Array | None, groups: Groups) -> Blocks:
    """The `values` are in the units of their `groups`, which give the bins' edges."""
    chains, steps = (1, *values.shape)[-2:]
    grid = whole_grid(values.size, chains, steps, 0)
    taken = searchsorted(groups.size.cumsum(), LEVELS * values.size)
    edges = take(groups.high[:-1], taken) / 2 + take(groups.low[1:], taken) / 2
    scaled = values.reshape(-1)
    labels = searchsorted(edges, scaled)
    weight = jnp.ones_like(scaled)
    if weights is not None:
        weight = (weights / weights.max()).astype(values.dtype).reshape(-1)

    def table(rows: Array, count: int, terms: Array = weight) -> Array:
        sums = sum_by_index(rows * BINS + labels, terms, count * BINS, is_rising=False)
        return sums.reshape(count, BINS)

    came_sorted = is_sorted(scaled, np.full(chains, steps))
    if chains > 1:
        places = _places_in_chains(grid, chains, steps)
    else:
        places = _places_in_a_column(grid, jnp.where(weight > 0, scaled, 0), came_sorted)
    blocks = -(-values.size // grid.block_length)
    in_order = table(places.in_order // grid.block_length, blocks)
    mass = in_order.sum(axis=0)
    return Blocks(
        in_order=in_order,
        by_chain=table(places.chain, places.shape[0]),
        by_step=table(places.step, places.shape[1]),
        shares=mass / mass.sum(),
        mass2=mass if weights is None else table(0, 1, weight**2)[0],
        edges=edges,
        is_sorted=came_sorted,
        period=places.period,
        is_steady=places.is_steady,
        steps=steps,
        step_rows=places.step_rows,
    )


class _Places(NamedTuple):
    """Each value's row in the tables of chains and of steps, and the rows of those two tables."""

    chain: Array
    step: Array
    #: Its place once the chains are laid end to end.
    in_order: Array
    shape: tuple[int, int]
    #: As in `Blocks`.
    step_rows: Array
    period: Array
    is_steady: Array


def _places_in_chains(grid: Grid, chains: int, steps: int) -> _Places:
    # These products would overflow the 32 bits that JAX's integers have by default.
    chain = row_of(np.arange(chains), grid.chains_per_row)
    step = row_of(np.arange(steps), grid.steps_per_row)
    return _Places(
        chain=jnp.repeat(chain, steps),
        step=jnp.tile(step, chains),
        in_order=jnp.arange(chains * steps),
        shape=(int(chain[-1]) + 1, int(step[-1]) + 1),
        step_rows=jnp.asarray(step[-1] + 1),
        period=jnp.asarray(0),
        is_steady=jnp.asarray(True),
    )


def _places_in_a_column(grid: Grid, values: Array, came_sorted: Array) -> _Places:
    """One chain, or walkers written flat. Their number is not known when tracing, so the tables
    have room for any. The steps of one chain are its roughened blocks."""
    count, index = len(values), jnp.arange(len(values))
    size, is_steady = find_population(values)
    period = jnp.where(is_steady & ~came_sorted, size, 0)
    walkers, rows = jnp.maximum(period, 1), min(count, MAX_GROUPS)
    rough_length = grid.block_length * -(-count // (grid.block_length * ROUGH_BLOCKS))
    stride = power_of_two(-(-count // walkers // rows))
    row_length = jnp.where(period > 0, walkers * stride, rough_length)
    step, walker = jnp.divmod(index, walkers)
    return _Places(
        chain=walker // -(-walkers // rows),
        in_order=walker * (count // walkers) + jnp.minimum(walker, count % walkers) + step,
        step=index // row_length,
        shape=(rows, rows),
        step_rows=-(-count // row_length),
        period=period,
        is_steady=is_steady | came_sorted,
    )
