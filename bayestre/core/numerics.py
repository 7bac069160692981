"""The numerical tools that the formulas share, for NumPy and JAX alike."""

from collections.abc import Callable
from typing import Any

import numpy as np

#: A NumPy array or a JAX array. Formulas take their operations from its ``__array_namespace__``.
Array = Any

_STEP = 1e-7
_TRUSTED_FROM = 2.5
# Below this fraction of the real parts' typical size, imaginary parts are rounding noise.
_NEGLIGIBLE_IMAGINARY = 1e-10


def on_host(array: Array) -> bool:
    return isinstance(array, np.ndarray | np.generic)


def is_surely(condition: Array) -> bool:
    """Whether it holds throughout, so that work can be skipped. JAX cannot know when it traces."""
    return on_host(condition) and bool(condition.all())


def tiny(like: Array) -> float:
    """A positive number that is negligible in this array's precision, and safe to divide by."""
    return float(np.finfo(like.dtype).tiny) * 1e8


def has_imaginary_part(array: Array) -> Array:
    """Whether the numbers are complex beyond rounding noise."""
    if array.dtype.kind != "c" or not array.size:
        return np.False_
    xp, size = array.__array_namespace__(), abs(array.real)
    size = xp.maximum(size, xp.median(xp.nan_to_num(size)))
    tolerance = max(_NEGLIGIBLE_IMAGINARY, 10 * float(np.finfo(array.dtype).eps))
    return xp.any(abs(array.imag) > tolerance * size)


def map_leaves(function: Callable[..., Any], *trees: Any) -> Any:
    """`jax.tree.map` for nested named tuples, without importing JAX."""
    if isinstance(trees[0], tuple):
        return type(trees[0])(*(map_leaves(function, *parts) for parts in zip(*trees, strict=True)))
    return None if trees[0] is None else function(*trees)


def running_max(array: Array, axis: int = -1) -> Array:
    if on_host(array):
        return np.maximum.accumulate(array, axis=axis)
    import jax

    return jax.lax.cummax(array, axis % array.ndim)


def largest(array: Array, count: int) -> Array:
    """Along the last axis: the so many largest entries, in descending order."""
    if on_host(array):
        return -np.sort(-np.partition(array, -count, axis=-1)[..., -count:], axis=-1)
    import jax

    return jax.lax.top_k(array, count)[0]


def least_from_here(array: Array) -> Array:
    """Along the last axis: the least of each entry and all later ones."""
    return -running_max(-array[..., ::-1])[..., ::-1]


def pad(array: Array, before: int, after: int, axis: int = -1) -> Array:
    """The array with so many zeros at each end of one axis."""
    xp, shape = array.__array_namespace__(), list(array.shape)
    if not on_host(array):
        widths = [(0, 0)] * array.ndim
        widths[axis] = (before, after)
        return xp.pad(array, widths)
    # NumPy's own takes several times as long.
    shape[axis] += before + after
    padded = np.zeros(shape, array.dtype)
    padded.swapaxes(axis, -1)[..., before : shape[axis] - after] = array.swapaxes(axis, -1)
    return padded


def fft_size(least: int) -> int:
    """The first length from this one on that is 4, 5 or 6 times a power of two."""
    return min(factor << (-(-least // factor) - 1).bit_length() for factor in (4, 5, 6))


def extent(needed: Array) -> int:
    """How much of the last axis holds every True. JAX needs fixed shapes, and so takes it all."""
    if not on_host(needed):
        return needed.shape[-1]
    return int(np.flatnonzero(needed.reshape(-1, needed.shape[-1]).any(axis=0)).max(initial=0)) + 1


def derivative(function: Callable[[Array], Array], point: Array, move: Array) -> Array:
    """The derivative of `function` along `move`, whose further leading axes list several moves.

    JAX differentiates. NumPy takes a difference, which in float64 is as good.
    """
    if on_host(point):
        return (function(point + _STEP * move) - function(point)) / _STEP
    import jax

    xp = point.__array_namespace__()
    point, move = xp.broadcast_arrays(point, move)
    return jax.jvp(function, (point,), (move,))[1]


def _cube_root_moments(relative_variance: Array) -> tuple[Array, Array]:
    """The cube root of a gamma variate is nearly normal, with this mean and deviation.

    That is Wilson and Hilferty's rule.
    """
    ninth = relative_variance / 9
    return 1 - ninth, ninth**0.5


def significance(ratio: Array, freedom: Array) -> Array:
    """Chi-squared over its degrees of freedom, as a standard normal variate."""
    mean, deviation = _cube_root_moments(2 / freedom)
    return (ratio ** (1 / 3) - mean) / deviation


def trust(excess: Array) -> Array:
    """How far an `excess` of so many standard errors is believed: from 0 at 2.5 to 1 at 3.5.

    Chance seldom reaches the first. With a step in place of the ramp, the least change of the
    samples could change an error severalfold.
    """
    return excess.__array_namespace__().clip(excess - _TRUSTED_FROM, 0, 1)


def gamma_cube_root(normal: Array, relative_variance: Array) -> Array:
    """The cube root of a gamma variate of mean 1. Mean and variance hold to 1% even at shape 1."""
    mean, deviation = _cube_root_moments(relative_variance)
    return mean + deviation * normal
