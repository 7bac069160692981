"""Loops and calls that NumPy simply runs, and that JAX traces and compiles only once.

Compiling takes time for each operation that a program holds, whatever its size. Unrolled in Python,
a loop would hold its body's operations many times.
"""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any, TypeVar

import numpy as np

from bayestre.core.numerics import Array, on_host

Function = TypeVar("Function", bound=Callable[..., Any])
State = TypeVar("State")


def _is_for_host(tree: Any) -> bool:
    if isinstance(tree, tuple):
        return all(map(_is_for_host, tree))
    return on_host(tree) or not hasattr(tree, "dtype")


def traced_once(*static: str) -> Callable[[Function], Function]:
    """Under JAX, trace the function once for each shape. Pass its `static` arguments by keyword."""

    def decorate(function: Any) -> Any:
        @cache
        def jitted() -> Any:
            import jax

            return jax.jit(function, static_argnames=static)

        @wraps(function)
        def call(*arrays: Any, **settings: Any) -> Any:
            return (function if _is_for_host(arrays) else jitted())(*arrays, **settings)

        return call

    return decorate


def varying_alike(tree: State) -> State:
    """Under `shard_map`, let each array vary over every axis of the mesh that any of them does.

    A loop's state must vary from the start as it does after a step.
    """
    import jax

    def axes_of(array: Array) -> frozenset[str]:
        return jax.typeof(array).manual_axis_type.varying

    every = frozenset().union(*map(axes_of, jax.tree.leaves(tree)))

    def varying(array: Array) -> Array:
        missing = tuple(every - axes_of(array))
        return jax.lax.pcast(array, missing, to="varying") if missing else array

    return jax.tree.map(varying, tree)


def repeat(step: Callable[[State], State], state: State, count: int) -> State:
    """Apply `step` so many times. Only on the host may it change the shapes."""
    if not _is_for_host(state):
        import jax

        return jax.lax.fori_loop(
            0, count, lambda _, last: varying_alike(step(last)), varying_alike(state)
        )
    for _ in range(count):
        state = step(state)
    return state


def scan(step: Callable[[Any, Any], tuple[Any, Any]], carry: Any, inputs: tuple[Any, ...]) -> Any:
    """Stack what `step` emits along the first axis of `inputs`, as ``jax.lax.scan`` does."""
    if not _is_for_host(inputs):
        import jax

        return jax.lax.scan(step, *varying_alike((carry, inputs)))[1]
    for number, item in enumerate(zip(*inputs, strict=True)):
        carry, output = step(carry, item)
        if not number:
            emitted = np.empty((len(inputs[0]), *output.shape), output.dtype)
        emitted[number] = output
    return emitted
