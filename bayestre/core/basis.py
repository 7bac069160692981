"""Polynomials in x that are orthonormal under a fit's weights.

The paper's monomials are almost collinear: at order 8 their normal equations lose twelve digits.
In this basis they are close to the identity, which even float32 solves.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bayestre.core.loop import scan

Array = Any


class Recurrence(NamedTuple):
    """``p_0 = 1`` and ``step[n + 1] p_{n+1} = (x - shift[n]) p_n - step[n] p_{n-1}``."""

    shift: Array
    step: Array


def _expand(times_x: Callable[[Array], Array], one: Array, recurrence: Recurrence) -> Array:
    """(..., tail, n, entry): the recurrence from `one`, for any way to multiply by x."""
    xp = one.__array_namespace__()

    def advance(pair: tuple[Array, Array], terms: tuple[Array, ...]) -> tuple[Any, Array]:
        (before, last), (shift, step, next_step) = pair, terms
        return (last, (times_x(last) - shift * last - step * before) / next_step), last

    shift, step = (part.T[..., None] for part in recurrence)
    rows = scan(advance, (xp.zeros_like(one), one), (shift, step, xp.roll(step, -1, axis=0)))
    return xp.moveaxis(rows, 0, -2)


def polynomials(x: Array, recurrence: Recurrence) -> Array:
    """(..., tail, n, point): the basis at `x`, of shape (..., tail, point)."""
    return _expand(lambda last: x * last, x.__array_namespace__().ones_like(x), recurrence)


def monomial_matrix(recurrence: Recurrence) -> np.ndarray:
    """(tail, n, power): the coefficient of ``x ** power`` in polynomial n."""
    one = np.zeros_like(recurrence.shift)
    one[:, 0] = 1
    return _expand(lambda last: np.roll(last, 1, axis=-1), one, recurrence)


def orthonormal_recurrence(x: np.ndarray, weight: np.ndarray, terms: int) -> Recurrence:
    """Stieltjes's procedure, for `x` and `weight` of shape (tail, point)."""
    weight = weight / weight.sum(axis=-1, keepdims=True)
    recurrence = Recurrence(np.zeros((len(x), terms)), np.ones((len(x), terms)))
    before, last = np.zeros_like(x), np.ones_like(x)
    for n in range(terms - 1):
        recurrence.shift[:, n] = (weight * x * last**2).sum(axis=-1)
        following = (x - recurrence.shift[:, n, None]) * last - recurrence.step[:, n, None] * before
        # The floor keeps the basis finite past the order that the points can carry.
        step = np.maximum(np.sqrt((weight * following**2).sum(axis=-1)), 1e-4)
        recurrence.step[:, n + 1] = step
        before, last = last, following / step[:, None]
    return recurrence
