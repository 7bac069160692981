"""Checks of scalar options, with messages that name the option."""

import math
import numbers
from collections.abc import Callable, Collection, Sequence
from typing import Any, TypeVar

from bayestre.exceptions import InputError

T = TypeVar("T")


def is_traced(value: Any) -> bool:
    """Whether it is one of JAX's tracers, which has no value yet. JAX is not imported."""
    return any(kind.__name__ == "Tracer" for kind in type(value).__mro__)


def real(value: Any, name: str) -> float:
    if getattr(value, "ndim", None) == 0:
        if is_traced(value):
            raise InputError(f"{name} cannot be traced. Pass a plain number, or make it static.")
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def integer(value: Any, name: str, least: int, most: float = math.inf) -> int:
    whole = isinstance(value, numbers.Real) and math.isfinite(value) and float(value).is_integer()
    if isinstance(value, bool) or not whole or not least <= value <= most:
        bounds = f"of {least} or more" if most > 2**60 else f"from {least} to {most}"
        raise InputError(f"{name} must be a whole number {bounds}, not {value!r}.")
    return int(value)


def probability(value: Any) -> float:
    number = real(value, "the probability")
    if not 0 < number < 1:
        raise InputError(f"the probability must lie between 0 and 1, such as 0.95, not {value}.")
    return number


def choice(value: Any, name: str, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}; not {value!r}.")
    return value


def per_tail(value: Any, name: str, tails: int, check: Callable[[Any], T]) -> tuple[T, ...]:
    """Spread one value over the tails, or take a (left, right) pair."""
    is_sequence = isinstance(value, Sequence) and not isinstance(value, str)
    if not (is_sequence or getattr(value, "ndim", 0) == 1):
        return (check(value),) * tails
    if len(value) != tails:
        raise InputError(
            f"{name} has {len(value)} values for {tails} fitted tail(s). "
            "Give one value, or (left, right) when both tails are fitted."
        )
    return tuple(check(item) for item in value)


def collapsed(values: tuple[T, ...]) -> T | tuple[T, ...]:
    """The inverse of `per_tail`."""
    return values[0] if len(set(values)) == 1 else values
