"""The numerical tools that the formulas share, for NumPy and JAX alike."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

#: A NumPy array or a JAX array. Formulas take their operations from its ``__array_namespace__``.
Array = Any


def loop(step: Callable[[Any, Any], tuple[Any, Any]], carry: Any, inputs: tuple[Any, ...]) -> Any:
    """Stack what `step` emits along the first axis of `inputs`, as ``jax.lax.scan`` does.

    Unrolled in Python, these loops would take JAX several times longer to compile.
    """
    if not isinstance(inputs[0], np.ndarray):
        import jax

        return jax.lax.scan(step, carry, inputs)[1]
    emitted = []
    for item in zip(*inputs, strict=True):
        carry, output = step(carry, item)
        emitted.append(output)
    return np.stack(emitted)


def sum_by_index(index: Array, terms: Array, size: int) -> Array:
    """(size,): the sum of the `terms` that have each index."""
    if isinstance(terms, np.ndarray):
        return np.bincount(index, terms, size)
    return terms.__array_namespace__().zeros(size, terms.dtype).at[index].add(terms)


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


def gamma_cube_root(normal: Array, relative_variance: Array) -> Array:
    """The cube root of a gamma variate of mean 1. Mean and variance hold to 1% even at shape 1."""
    mean, deviation = _cube_root_moments(relative_variance)
    return mean + deviation * normal


class Quadratic(NamedTuple):
    """A batch of concave functions to second order, and how each may follow Newton's step."""

    gradient: Array
    #: Minus the Hessian, or a positive matrix near it.
    curvature: Array
    #: Takes the steps, and twice the gain that each promises. Returns the change of each point,
    #: which may fall short of its step, and whether that point needs another.
    follow: Callable[[Array, Array], tuple[Array, Array]]


def newton(expand: Callable[[Array, Array], Quadratic], start: Array, most_steps: int) -> Array:
    """Maximise a batch of functions. `expand` takes the unfinished points, and their indices."""
    point, active = start.copy(), np.arange(len(start))
    for _ in range(most_steps):
        if not len(active):
            break
        gradient, curvature, follow = expand(point[active], active)
        step = np.linalg.solve(curvature, gradient[..., None])[..., 0]
        change, going = follow(step, np.sum(gradient * step, axis=-1))
        point[active] += change
        active = active[going]
    return point
