"""Polynomials in x that are orthonormal under a fit's weights.

The paper's powers of x (eq. 31) are almost collinear: at order 8 their normal equations lose twelve
digits. In this basis the equations are close to the identity, which even float32 solves.

Two arrays of shape (..., n) define the basis, through ``p_0 = 1`` and
``step[n + 1] p_{n+1} = (x - shift[n]) p_n - step[n] p_{n-1}``.
"""

from collections.abc import Callable
from typing import Any

from bayestre.core.namespace import Array, loop

# Keeps the basis finite past the order that the points can carry.
_LEAST_STEP = 1e-4


def _expand(times: Callable[[Array, Array], Array], one: Array, shift: Array, step: Array) -> Array:
    """(..., n, entry): the recurrence started from `one`, where `times` multiplies by x - shift."""
    xp = one.__array_namespace__()

    def advance(pair: tuple[Array, Array], terms: tuple[Array, ...]) -> tuple[Any, Array]:
        (before, last), (shift_n, step_n, next_step) = pair, terms
        following = (times(last, shift_n) - step_n * before) * (1 / next_step)
        return (last, following), last

    shift, step = (xp.moveaxis(part, -1, 0)[..., None] for part in (shift, step))
    rows = loop(advance, (xp.zeros_like(one), one), (shift, step, xp.roll(step, -1, axis=0)))
    return xp.moveaxis(rows, 0, -2)


def polynomials(x: Array, shift: Array, step: Array) -> Array:
    """(..., n, point): the basis at `x`, of shape (..., point)."""
    one = x.__array_namespace__().ones_like(x)
    return _expand(lambda last, by: (x - by) * last, one, shift, step)


def monomial_matrix(shift: Array, step: Array) -> Array:
    """(..., n, power): the coefficient of ``x ** power`` in polynomial n."""
    xp = shift.__array_namespace__()
    one = xp.zeros_like(shift) + (xp.arange(shift.shape[-1]) == 0)
    return _expand(lambda last, by: xp.roll(last, 1, axis=-1) - by * last, one, shift, step)


def orthonormal_recurrence(x: Array, weight: Array, terms: int) -> tuple[Array, Array]:
    """`shift` and `step` by Stieltjes's procedure, for `x` and `weight` of shape (..., point)."""
    xp = x.__array_namespace__()
    weight = weight / xp.sum(weight, axis=-1, keepdims=True)

    def advance(state: tuple[Array, Array, Array], _: Any) -> tuple[Any, Array]:
        before, last, step = state
        shift = xp.sum(weight * x * last**2, axis=-1, keepdims=True)
        following = (x - shift) * last - step * before
        length = xp.sqrt(xp.sum(weight * following**2, axis=-1, keepdims=True))
        next_step = xp.maximum(length, _LEAST_STEP)
        return (last, following / next_step, next_step), xp.concat([shift, step], axis=-1)

    start = (xp.zeros_like(x), xp.ones_like(x), xp.ones_like(x[..., :1]))
    pairs = xp.moveaxis(loop(advance, start, (xp.arange(terms),)), 0, -1)
    return pairs[..., 0, :], pairs[..., 1, :]
