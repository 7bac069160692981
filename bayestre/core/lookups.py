"""Finding, taking and adding up entries by their index, for NumPy and JAX alike.

JAX's own versions would do, but they are several times slower to compile, and on an accelerator
some are slow to run.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from bayestre.core.numerics import Array, on_host, pad
from bayestre.core.programs import repeat, traced_once, varying_alike

# Up to so many comparisons for each row are faster than the loop of a binary search.
_MOST_COMPARISONS = 1 << 21
# An accelerator compares any number of values with so short a list sooner than it looks them up.
_SHORT_LIST = 128


def take(array: Array, index: Array, axis: int = -1) -> Array:
    """`take_along_axis`, with indices past either end taken as that end."""
    if on_host(index) and on_host(array):
        return np.take_along_axis(array, index.clip(0, array.shape[axis] - 1), axis=axis)
    import jax.numpy as jnp

    return jnp.take_along_axis(array, index, axis, mode="clip", wrap_negative_indices=False)


def select(array: Array, index: Array) -> Array:
    """For each observable, the entry `index` along the axis that follows the observables' own."""
    spare = (1,) * (array.ndim - index.ndim)
    return take(array, index.reshape(*index.shape, *spare), index.ndim).squeeze(index.ndim)


def _with_one_batch(*arrays: Array) -> list[Array]:
    """The arrays with all but their last axes broadcast."""
    xp = next((one for one in arrays if not on_host(one)), arrays[0]).__array_namespace__()
    batch = np.broadcast_shapes(*(array.shape[:-1] for array in arrays))
    return [xp.broadcast_to(array, (*batch, array.shape[-1])) for array in arrays]


def _row_by_row(function: Any, *arrays: np.ndarray) -> np.ndarray:
    if all(array.ndim == 1 for array in arrays):
        return function(*arrays)
    whole = _with_one_batch(*arrays)
    rows = (array.reshape(-1, array.shape[-1]) for array in whole)
    return np.reshape(list(map(function, *rows)), (*whole[0].shape[:-1], -1))


def searchsorted(rising: Array, values: Array, side: Any = "left") -> Array:
    """Along the last axis of arrays whose other axes broadcast."""
    if on_host(rising) and on_host(values):
        return _row_by_row(lambda row, sought: row.searchsorted(sought, side), rising, values)
    return _traced_search(*_with_one_batch(rising, values), side=side)


@traced_once("side")
def _traced_search(rising: Array, values: Array, *, side: str) -> Array:
    import jax

    xp, count = rising.__array_namespace__(), rising.shape[-1]
    is_before = xp.less if side == "left" else xp.less_equal
    compare, bisect = (partial(search, is_before=is_before) for search in (_compare, _bisect))
    if count * values.shape[-1] <= _MOST_COMPARISONS:
        return compare(rising, values)
    if count > _SHORT_LIST:
        return bisect(rising, values)
    return jax.lax.platform_dependent(*varying_alike((rising, values)), cpu=bisect, default=compare)


def _compare(rising: Array, values: Array, is_before: Any) -> Array:
    return pad(is_before(rising[..., None, :], values[..., None]), 0, 1).argmin(axis=-1)


def _bisect(rising: Array, values: Array, is_before: Any) -> Array:
    xp, count = rising.__array_namespace__(), rising.shape[-1]

    def halve(state: tuple[Array, Array]) -> tuple[Array, Array]:
        found, step = state
        further = found + step
        is_short = (further <= count) & is_before(take(rising, further - 1), values)
        return xp.where(is_short, further, found), step // 2

    start = xp.zeros_like(is_before(rising[..., :1], values), int), 1 << count.bit_length() - 1
    return repeat(halve, start, count.bit_length())[0]


def interp(x: Array, known_x: Array, known_y: Array) -> Array:
    """Along the last axis of arrays whose other axes broadcast."""
    if on_host(x) and on_host(known_x) and on_host(known_y):
        return _row_by_row(np.interp, x, known_x, known_y)
    return _traced_interp(*_with_one_batch(x, known_x, known_y))


@traced_once()
def _traced_interp(x: Array, known_x: Array, known_y: Array) -> Array:
    xp, after = x.__array_namespace__(), searchsorted(known_x, x, "right")
    low, high = take(known_x, after - 1), take(known_x, after)
    at_low, at_high = take(known_y, after - 1), take(known_y, after)
    # Beyond either end, the two neighbours are one.
    share = (x - low) / xp.where(high > low, high - low, 1)
    return xp.where((high > low) | xp.isnan(x), at_low + share * (at_high - at_low), at_low)


def sum_by_index(index: Array, terms: Array, size: int, *, is_rising: bool = True) -> Array:
    """(..., size): along the last axis, the sum of the `terms` that have each index."""
    if on_host(terms):
        rows = math.prod(terms.shape[:-1])
        flat = index + size * np.arange(rows).reshape(*terms.shape[:-1], 1)
        sums = np.bincount(flat.reshape(-1), terms.reshape(-1), rows * size)
        return sums.reshape(*terms.shape[:-1], size)
    return _traced_sum(index, terms, size=size, is_rising=is_rising)


@traced_once("size", "is_rising")
def _traced_sum(index: Array, terms: Array, *, size: int, is_rising: bool) -> Array:
    """A CPU adds one term after another. On an accelerator, terms of one index would queue up."""
    import jax

    xp = terms.__array_namespace__()
    index = xp.reshape(index, (1,) * (terms.ndim - index.ndim) + index.shape)
    index, terms = varying_alike((index, terms))

    def by_scatter(index: Array, terms: Array) -> Array:
        places = xp.indices(terms.shape, sparse=True)[:-1]
        zeros = xp.zeros_like(terms, shape=(*terms.shape[:-1], size))
        return zeros.at[(*places, index)].add(terms, wrap_negative_indices=False)

    by_runs = partial(sum_of_runs if is_rising else sum_by_sorting, size=size)
    return jax.lax.platform_dependent(index, terms, cpu=by_scatter, default=by_runs)


def sum_of_runs(index: Array, terms: Array, size: int) -> Array:
    """`sum_by_index` without a scatter, for an `index` that rises and has the axes of `terms`."""
    xp = terms.__array_namespace__()
    ends = searchsorted(index, xp.arange(size), "right")
    return xp.where(xp.diff(ends, prepend=0) > 0, take(_along_runs(index, terms), ends - 1), 0)


def sum_by_sorting(index: Array, terms: Array, size: int) -> Array:
    """The same for any `index`. A second sort picks the sums out, since they may be many."""
    import jax

    xp = terms.__array_namespace__()
    index = xp.broadcast_to(index, terms.shape)
    every = xp.broadcast_to(xp.arange(size, dtype=index.dtype), (*terms.shape[:-1], size))
    index, terms = jax.lax.sort((xp.concat([index, every], axis=-1), pad(terms, 0, size)))
    is_last = xp.diff(index, append=size) > 0
    return jax.lax.sort((xp.where(is_last, index, size), _along_runs(index, terms)))[1][..., :size]


def _along_runs(index: Array, terms: Array) -> Array:
    """The running sum of the `terms`, started anew wherever the `index` rises.

    Each entry takes in ever more of those before it. Differences of one running sum would be less
    work, but in float32 they would lose the small runs beside the large.
    """
    xp, count = terms.__array_namespace__(), terms.shape[-1]

    def double(state: tuple[Array, Array]) -> tuple[Array, Array]:
        sums, reach = state
        is_same_run = (xp.roll(index, reach, axis=-1) == index) & (xp.arange(count) >= reach)
        return sums + xp.where(is_same_run, xp.roll(sums, reach, axis=-1), 0), 2 * reach

    return repeat(double, (terms, 1), (count - 1).bit_length())[0]
