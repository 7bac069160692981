"""From unsorted samples on a device to what the estimator sees: groups, cells and blocks.

Shapes must be known when JAX traces, so samples are parted at fixed ranks. The host's own summary
does the same for a sample of any size, ragged chains and digests included.
"""

from enum import IntEnum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayestre.core.blocks import (
    BINS,
    LEVELS,
    MAX_GROUPS,
    ROUGH_BLOCKS,
    Blocks,
    Grid,
    row_of,
    whole_grid,
)
from bayestre.core.cells import (
    Cells,
    Groups,
    bounded,
    bounds_at,
    cell_starts,
    graded_ranks,
    group_resolution,
    make_cells,
    off_ties,
)
from bayestre.core.numerics import Array, sum_by_index
from bayestre.core.replicas import Sorted
from bayestre.core.walkers import find_population, is_sorted
from bayestre.form.tail_form import TailForm


class Status(IntEnum):
    """Why a fit is NaN.

    Examples
    --------
    >>> import bayestre
    >>> forces = bayestre.generate("hydrogen-force", 20_000)
    >>> forces[0] = float("nan")
    >>> bayestre.core.Status(int(bayestre.core.fit(forces, "hellmann-feynman").status)).name
    'BAD_INPUT'
    """

    OK = 0
    #: A value or a weight is not finite, a weight is negative, or all weights are zero.
    BAD_INPUT = 1
    #: A threshold lies at or past the centre. Raise mlogq.
    PAST_CENTRE = 2
    #: A tail's points do not determine that many coefficients. Lower the order or mlogq.
    SINGULAR = 3
    #: No order and threshold fit the tails. `bayestre.estimate` says why.
    NO_FIT = 4
    #: The values lie so far from zero that their precision ties them. Subtract a typical one.
    #: Or their variance is beyond that precision's range. Change their unit.
    ROUNDED = 5


def measured(
    values: Array, weights: Array | None, origin: Array | None, form: TailForm, rounding: Any
) -> tuple[Sorted, Array, Array, Array]:
    """The sorted sample, its centre and its scale, and a `Status`.

    The `values` and the centre are measured from `origin`. The values were once of type `rounding`.
    """
    values, dtype, origin = values.reshape(-1), values.dtype, 0 if origin is None else origin
    if weights is None:
        values, mass = jnp.sort(values), jnp.ones_like(values)
    else:
        mass = weights.reshape(-1).astype(dtype)
        mass = mass / jnp.abs(mass).max()
        # Shapes are static, so samples of no weight stay, where they can do no harm: in the bulk.
        present = jnp.where(mass != 0, values, 0)
        bulk = jnp.sinh(jnp.average(jnp.arcsinh(present), weights=mass))
        values, mass = jax.lax.sort((jnp.where(mass != 0, present, bulk), mass), num_keys=2)
    is_valid = jnp.isfinite(values).all() & (mass >= 0).all()

    levels = np.array([0.25, 0.5, 0.75], dtype)
    low, median, high = jnp.interp(levels * mass.sum(), jnp.cumsum(mass) - mass / 2, values)
    scale = jnp.where(high > low, high / 2 - low / 2, 1)
    centre = median
    if form.centre == "mean":
        centre = median + jnp.average(values - median, weights=mass)
    elif form.centre != "median":
        # A number in two parts, since the origin may cancel all the digits that the first one has.
        leading = np.asarray(form.centre, dtype)
        centre = (leading - jnp.asarray(origin, dtype)) + (float(form.centre) - float(leading))
    offset = values - centre
    log_distance = jnp.log(jnp.where(offset == 0, 1, jnp.abs(offset))) - jnp.log(scale)
    sample = Sorted(offset / scale, log_distance, None if weights is None else mass)
    # Rounding ties more samples at a threshold than sampling moves across it.
    spacing = jnp.finfo(rounding if rounding == jnp.float32 else dtype).eps * abs(median)
    is_rounded = spacing * values.size**0.5 > 4 * (high / 2 - low / 2) + (median == 0)
    status = jnp.select([~is_valid, is_rounded], [Status.BAD_INPUT.value, Status.ROUNDED.value])
    return sample, centre, scale, status


def in_groups(sample: Sorted) -> tuple[Groups, Cells]:
    count = len(sample.value)
    ranks = bounds_at(graded_ranks(count // 2, group_resolution(count)), count)
    bounds = off_ties(jnp.asarray(ranks), sample.value, sample.value)
    group, sizes = jnp.searchsorted(bounds[1:], jnp.arange(count), side="right"), jnp.diff(bounds)
    weight = jnp.ones_like(sample.value) if sample.weight is None else sample.weight
    low, high = sample.value[bounds[:-1]], sample.value[bounds[1:] - 1]
    # Sums are taken from each group's own first value, which keeps them exact in float32.
    offset = bounded(sample.value - low[group])
    mass, mass2, first, second = (
        sum_by_index(group, weight * factor, len(sizes))
        for factor in (1, weight, offset, offset**2)
    )
    divisor, total = jnp.where(mass > 0, mass, 1), mass.sum()
    shift, sizes = first / divisor, jnp.asarray(sizes, low.dtype)
    spread = jnp.maximum(second / divisor - shift**2, 0)
    groups = Groups(low + shift, spread, low, high, sizes, mass / total, mass2 / total**2)
    return groups, make_cells(groups, cell_starts(np.diff(ranks)))


def in_blocks(
    values: Array, weights: Array | None, groups: Groups, centre: Array, scale: Array
) -> Blocks:
    """The tally of time of (draw,) or (chain, draw) values, whose `groups` give the bins' edges."""
    chains, steps = (1, *values.shape)[-2:]
    grid = whole_grid(values.size, chains, steps, 0)
    taken = jnp.searchsorted(groups.size.cumsum(), LEVELS * values.size)
    taken = jnp.minimum(taken, len(groups.size) - 2)
    edges = groups.high[taken] / 2 + groups.low[taken + 1] / 2
    scaled = ((values - centre) / scale).reshape(-1)
    labels = jnp.searchsorted(edges, scaled)
    weight = (
        jnp.ones_like(values) if weights is None else (weights / weights.max()).astype(values.dtype)
    )
    weight = weight.reshape(-1)

    def table(rows: Array, count: int) -> Array:
        sums = sum_by_index(rows.reshape(-1) * BINS + labels, weight, count * BINS)
        return sums.reshape(count, BINS)

    came_sorted = is_sorted(values.reshape(-1), np.full(chains, steps))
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
        mass2=sum_by_index(labels, weight**2, BINS),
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
        shape=(chain[-1] + 1, step[-1] + 1),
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
    strides = 1 << np.arange(count.bit_length() - rows.bit_length() + 2)
    stride = jnp.asarray(strides)[jnp.sum(-(-count // walkers // rows) > strides)]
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
