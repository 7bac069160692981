"""The few operations that NumPy and JAX spell differently, so that one formula serves both."""

from collections.abc import Callable
from typing import Any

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
