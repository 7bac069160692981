"""How errors pass through a function. Arithmetic, `derive`, `given` and expressions all end here.

The value is the function of the arguments' values, and the error follows to first order. Where an
argument has a posterior, the function is also applied to joint draws, which give its intervals.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from bayestre.exceptions import EstimationError
from bayestre.results.draws import Shape, has_posterior, joint_draws
from bayestre.results.sources import (
    Parts,
    combined,
    correlation_of,
    errors_of,
    values_of,
)
from bayestre.sample.roots import axes_of_matrix
from bayestre.support.remarks import WARNING, Kind, Remark
from bayestre.support.switches import switched

# The step of a derivative, in errors: far above rounding, and far below any curvature that matters.
_STEP = 0.01
# A function is probed one error away, at so many points. It may leave its tangent by this share of
# its own error, which 1 / x does where x is five errors from zero.
_PROBES, _MOST_BEND = 8, 0.25

NOT_LINEAR = Kind(
    "not-linear",
    WARNING,
    "the function is far from linear within the errors of its arguments, so its error means "
    "little. Sample more, or quote the arguments.",
)
UNDEFINED_DRAWS = Kind(
    "undefined-draws",
    WARNING,
    "the function is not finite in {count} of the posterior's {total} draws, and its intervals "
    "leave those out. Sample more, or quote the arguments.",
)

#: Takes the arguments' values along a first axis.
Function = Callable[[np.ndarray], Any]


class Propagated(NamedTuple):
    """One entry of a function's result."""

    value: float
    error: float
    parts: Parts
    draws: np.ndarray | None = None
    shape: Shape = Shape.NORMAL


def through_tangent(
    values: np.ndarray,
    slopes: np.ndarray,
    arguments: Sequence[Any],
    on_draws: Function | None = None,
) -> list[Propagated]:
    """Functions with these values, and these (function, argument) derivatives.

    `on_draws` gives the functions of (argument, draw) arrays. By default they are linear.
    """
    errors, parts = combined(slopes, arguments)
    found = list(map(Propagated, values.tolist(), errors.tolist(), parts))
    is_posterior = np.array([has_posterior(one) for one in arguments], bool)
    drawn = np.flatnonzero(slopes[:, is_posterior].any(axis=1))
    if not len(drawn) or is_probing():
        return found
    joint = joint_draws(arguments)
    if on_draws is None:
        draws = values[:, None] + slopes @ (joint.draws - values_of(arguments)[:, None])
    else:
        with np.errstate(all="ignore"):  # `through_function` reports what is not finite
            draws = np.reshape(on_draws(joint.draws), (len(values), -1))
    for row in drawn:
        finite = draws[row, np.isfinite(draws[row])]
        # Once some draws are left out, the others no longer stand in the joint order.
        shape = joint.shape if len(finite) == draws.shape[1] else Shape.POSTERIOR
        if len(finite):
            found[row] = found[row]._replace(draws=finite, shape=shape)
    return found


def through_function(
    function: Function, arguments: Sequence[Any], *, takes_arrays: bool
) -> tuple[list[Propagated], list[Remark]]:
    """The entries of a function of the arguments, and any doubts about their errors.

    `takes_arrays` says whether the function can be given all draws at once.
    """
    values, slopes = linearised(function, values_of(arguments), errors_of(arguments))
    slopes = slopes.reshape(values.size, -1)

    def draw_by_draw(draws: np.ndarray) -> np.ndarray:
        return np.transpose([np.ravel(function(point)) for point in draws.T])

    on_draws = function if takes_arrays else draw_by_draw
    found = through_tangent(values.ravel(), slopes, arguments, on_draws)
    if is_probing():
        return found, []
    doubts = [NOT_LINEAR()] if is_bent(function, values_of(arguments), arguments, slopes) else []
    if kept := [len(one.draws) for one in found if one.draws is not None]:
        total = min(len(one.draws) for one in arguments if has_posterior(one))
        if min(kept) < total:
            doubts.append(UNDEFINED_DRAWS(count=total - min(kept), total=total))
    return found, doubts


def linearised(
    function: Function, point: np.ndarray, errors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A function's value at a point, and its derivatives there along a last axis.

    The derivative in an argument without any error is given as 0.
    """
    steps = np.maximum(_STEP * errors, 1e-12 * np.abs(point))
    with np.errstate(all="ignore"):  # reported below
        value = np.asarray(function(point))
        slopes = np.zeros((*value.shape, len(point)))
        for argument in np.flatnonzero(errors):
            move = np.where(np.arange(len(point)) == argument, steps, 0)
            change = function(point + move) - function(point - move)
            slopes[..., argument] = change / (2 * steps[argument])
    if not (np.isfinite(value).all() and np.isfinite(slopes).all()):
        raise EstimationError(
            "the function or its slope is not finite at the means. Check for a division by "
            "zero, or a root or logarithm of a negative mean."
        )
    return value, slopes


def is_bent(
    function: Function, point: np.ndarray, arguments: Sequence[Any], slopes: np.ndarray
) -> bool:
    """Whether a function leaves its tangent at this point, within its arguments' errors."""
    mixing = axes_of_matrix(correlation_of(arguments)).power_times(0.5, np.eye(len(point)))
    root = errors_of(arguments)[:, None] * mixing
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES // 2, len(point)))
    moves = np.vstack([signs, -signs]) @ root.T
    with np.errstate(all="ignore"):  # what is not finite counts as bent
        value = np.ravel(function(point))
        bends = [np.ravel(function(point + move)) - value - slopes @ move for move in moves]
        rounding = 1e-10 * (np.abs(value) + np.abs(slopes) @ np.abs(point))
        allowed = _MOST_BEND * np.hypot.reduce(slopes @ root, axis=1) + rounding
        return not np.all(np.abs(bends).mean(axis=0) <= allowed)


@dataclass
class Reading:
    """The quantities that one call of a user's function turns into numbers, in that order."""

    #: By how many of its errors to move each. None in the first call, which finds them.
    moves: np.ndarray | None
    quantities: list[Any] = field(default_factory=list)

    def number(self, quantity: Any) -> float:
        place = len(self.quantities)
        self.quantities.append(quantity)
        if self.moves is None or place >= len(self.moves):
            return float(quantity.value)
        return float(quantity.value + quantity.error * self.moves[place])


current_reading: ContextVar[Reading | None] = ContextVar("reading", default=None)


@contextmanager
def reading(moves: np.ndarray | None) -> Iterator[Reading]:
    """In this block, ``float(quantity)`` is recorded and moved."""
    found = Reading(moves)
    with switched(current_reading, found):
        yield found


def is_probing() -> bool:
    """Whether a user's function is being called again. Its arithmetic then needs only errors."""
    found = current_reading.get()
    return found is not None and found.moves is not None
