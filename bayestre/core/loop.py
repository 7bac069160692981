"""One loop for NumPy and JAX."""

from collections.abc import Callable
from typing import Any

import numpy as np


def scan(step: Callable[[Any, Any], tuple[Any, Any]], carry: Any, inputs: tuple[Any, ...]) -> Any:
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
