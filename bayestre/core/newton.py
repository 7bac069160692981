"""Newton's method on a batch of functions, for NumPy and JAX alike."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayestre.core.factorisations import solve_positive
from bayestre.core.numerics import Array, on_host
from bayestre.core.programs import repeat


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
    xp, active = start.__array_namespace__(), np.arange(len(start))

    def advance(point: Array, at: Array) -> tuple[Array, Array]:
        gradient, curvature, follow = expand(point, at)
        step = solve_positive(curvature, gradient)
        return follow(step, xp.sum(gradient * step, axis=-1))

    if not on_host(start):  # JAX needs fixed shapes, so finished points stay, and stand still

        def masked(state: tuple[Array, Array]) -> tuple[Array, Array]:
            (point, moving), (change, going) = state, advance(state[0], slice(None))
            return xp.where(moving[:, None], point + change, point), moving & going

        return repeat(masked, (start, xp.ones(len(start), bool)), most_steps)[0]
    point = start.copy()
    for _ in range(most_steps):
        if not len(active):
            break
        change, going = advance(point[active], active)
        point[active] += change
        active = active[going]
    return point
