"""A user's function, with every quantity that it uses made into an argument.

Such a function may hold results of other calls. However it uses them, by arithmetic, `math` or
`jax.numpy`, their numbers reach its result only through ``float``. So the first call records each
quantity that is turned into a number, and the later calls move those numbers.
"""

import sys
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from importlib import import_module
from typing import Any

import numpy as np

from bayestre.exceptions import InputError
from bayestre.results.propagation import reading
from bayestre.results.sources import errors_of, values_of


class UserFunction:
    """A function of the values of its `arguments`: the `given` ones, then the `outside` ones."""

    def __init__(self, function: Callable[[np.ndarray], Any], given: Sequence[Any]) -> None:
        self._function = function
        self._given_count = len(given)
        had_jax = "jax" in sys.modules
        first, self.outside = self._call(values_of(given), None)
        if "jax" in sys.modules and not had_jax:  # the function imported it, and ran in float32
            first, self.outside = self._call(values_of(given), None)
        self.shape = first.shape
        self.arguments = [*given, *self.outside]
        self._outside_values = values_of(self.outside)
        errors = errors_of(self.outside)
        self._outside_errors = np.where(errors > 0, errors, np.inf)

    def __call__(self, point: np.ndarray) -> np.ndarray:
        given, outside = np.split(point, [self._given_count])
        found, read = self._call(given, (outside - self._outside_values) / self._outside_errors)
        if len(read) != len(self.outside) or found.shape != self.shape:
            raise InputError(
                "the function uses other quantities, or gives another number of entries, when its "
                "arguments move within their errors. Write it without branches and caches."
            )
        return found

    def _call(self, given: np.ndarray, moves: np.ndarray | None) -> tuple[np.ndarray, list[Any]]:
        # Without this, jax.numpy would round the means to float32.
        scope = import_module("jax").enable_x64(True) if "jax" in sys.modules else nullcontext()
        with scope, np.errstate(all="ignore"), reading(moves) as read:
            try:
                return _as_numbers(self._function(given)), read.quantities
            except TypeError as error:
                if "Quantity" not in str(error):  # Python and JAX name the type that they refuse
                    raise
                raise InputError(
                    "the function gives another result to an operation that takes only numbers. "
                    "Write float(result) there: inside this function, its error still counts."
                ) from error


def _as_numbers(found: Any) -> np.ndarray:
    if _has_truth_value(found):
        raise InputError(
            "the function gives True or False, which has no error. In place of a == b or a > b, "
            "return a - b."
        )
    complaint = "the function must return a number, or a list or an array of numbers."
    try:
        entries = np.asarray(found)
        numbers = entries if entries.dtype.kind == "c" else entries.astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(complaint) from error
    if found is None or not numbers.size:
        raise InputError(complaint)
    if numbers.dtype.kind == "c":
        raise InputError("the function is complex. Return its two parts as a vector.")
    return numbers


def _has_truth_value(found: Any) -> bool:
    if isinstance(found, list | tuple):
        return any(map(_has_truth_value, found))
    return isinstance(found, bool) or getattr(found, "dtype", None) == np.bool_
