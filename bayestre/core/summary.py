"""From unsorted samples on a device to what the estimator sees: groups, cells and blocks.

Shapes must be known when JAX traces, so samples are parted at fixed ranks. The host's own summary
does the same for a sample of any size, ragged chains and digests included.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayestre.core.blocks import BINS, MAX_BLOCKS, MAX_GROUPS, ROUGH_BLOCKS, Blocks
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
from bayestre.core.lookups import sum_by_index
from bayestre.core.numerics import Array, pad
from bayestre.core.observed import Observed
from bayestre.core.replicas import Sorted
from bayestre.core.returned import Status
from bayestre.core.samples import Samples
from bayestre.core.sorting import Units, measured
from bayestre.core.tally import in_blocks
from bayestre.core.transforms import program
from bayestre.core.weights import Unevenness, unevenness

# A summary has room for 2 ** 20 samples, or for the least of 2 ** 25, 2 ** 30, ... that holds them.
_LEAST_ROOM_BITS, _ROOM_STEP_BITS = 20, 5


class Summary(NamedTuple):
    observed: Observed
    #: Those that the observed ones were roughened from.
    blocks: Blocks
    #: None without weights.
    weights: Unevenness | None
    units: Units


def room_for(count: int) -> int:
    steps = math.ceil(max(math.log2(count) - _LEAST_ROOM_BITS, 0) / _ROOM_STEP_BITS)
    return 1 << (_LEAST_ROOM_BITS + steps * _ROOM_STEP_BITS)


@program("centre", "has_tails")
def summarised(samples: Samples, *, centre: str | float, has_tails: bool) -> Summary:
    """The work is done in JAX's default precision, and no derivative passes through it."""
    samples = jax.lax.stop_gradient(samples)
    values, weights = samples.values.astype(jnp.result_type(float)), samples.weights
    sample, units = measured(samples, centre, values.dtype)
    groups, cells = in_groups(sample)
    blocks = in_blocks((values - units.centre) / units.scale, weights, groups)
    if not has_tails:  # ties harm only a threshold
        units = units._replace(status=jnp.where(units.status == Status.ROUNDED, 0, units.status))
    return Summary(
        observed=Observed(groups, cells, blocks.roughened(), jnp.log(units.scale)),
        blocks=blocks,
        weights=None if weights is None else unevenness(groups, sample.weight),
        units=units._replace(centre=samples.from_zero(units.centre)),
    )


@program("room")
def padded(summary: Summary, *, room: int) -> Summary:
    """The same in shapes that depend on the `room` alone, so that what follows compiles once."""
    groups, _, rough_blocks, _ = summary.observed
    assert rough_blocks is not None
    observed = summary.observed._replace(
        groups=_with_empty_groups(groups, 2 * len(graded_ranks(room // 2, group_resolution(room)))),
        blocks=_with_empty_rows(rough_blocks, ROUGH_BLOCKS),
    )
    summary = summary._replace(
        observed=observed, blocks=_with_empty_rows(summary.blocks, MAX_BLOCKS)
    )
    # JAX would compile anew for an entry that came of a Python number in one shape only.
    return jax.tree.map(lambda part: jnp.array(part, jnp.result_type(part)), summary)


def _with_empty_rows(blocks: Blocks, stretches: int) -> Blocks:
    def filled(table: Array, rows: int) -> Array:
        # XLA compiles the padding of a flat array several times faster.
        return pad(table.reshape(-1), 0, (rows - len(table)) * BINS).reshape(rows, BINS)

    return blocks._replace(
        in_order=filled(blocks.in_order, stretches),
        by_chain=filled(blocks.by_chain, MAX_GROUPS),
        by_step=filled(blocks.by_step, MAX_GROUPS),
        used_rows=blocks.stretches,
    )


def _with_empty_groups(groups: Groups, length: int) -> Groups:
    """Empty groups go in the middle, which no tail reaches, tied to the sample before them."""
    middle, missing = len(groups.value) // 2, length - len(groups.value)
    tie = groups.high[middle - 1]
    empty = Groups(value=tie, spread=0, low=tie, high=tie, size=0, mass=0, mass2=0)

    def insert(part: Array, filling: Array) -> Array:
        return jnp.concat([part[:middle], jnp.full(missing, filling, part.dtype), part[middle:]])

    return Groups(*map(insert, groups, empty))


def in_groups(sample: Sorted) -> tuple[Groups, Cells]:
    count = len(sample.value)
    ranks = bounds_at(graded_ranks(count // 2, group_resolution(count)), count)
    bounds = off_ties(jnp.asarray(ranks), sample.value, sample.value)
    sizes = jnp.diff(bounds)
    group = jnp.zeros(count, int).at[bounds[1:-1]].set(1, unique_indices=True).cumsum()
    low, high = sample.value[bounds[:-1]], sample.value[bounds[1:] - 1]

    def summed(terms: Array) -> Array:
        return sum_by_index(group, terms, len(sizes))

    weight = 1 if sample.weight is None else sample.weight
    mass = mass2 = sizes = sizes.astype(low.dtype)
    if sample.weight is not None:
        mass, mass2 = summed(weight), summed(weight**2)
    # Sums are taken from each group's own first value, which keeps them exact in float32.
    offset = bounded(sample.value - low[group])
    first, second = summed(weight * offset), summed(weight * offset**2)
    divisor, total = jnp.where(mass > 0, mass, 1), mass.sum()
    shift = first / divisor
    spread = jnp.maximum(second / divisor - shift**2, 0)
    groups = Groups(low + shift, spread, low, high, sizes, mass / total, mass2 / total**2)
    return groups, make_cells(groups, cell_starts(np.diff(ranks)))
