"""A value with its error, and a vector of them."""

import math
import operator
import sys
import zlib
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial
from numbers import Real
from statistics import NormalDist
from types import FrameType
from typing import Any

import numpy as np

from bayestre.exceptions import InputError
from bayestre.results import propagation, sources
from bayestre.results.draws import Shape, has_posterior, in_order_of
from bayestre.results.notation import with_error
from bayestre.results.user_function import UserFunction
from bayestre.support import arguments
from bayestre.support.records import BULK
from bayestre.support.remarks import WARNING, Caller, Kind, Remark, warn

JOINED_VECTORS = Kind(
    "joined-vectors",
    WARNING,
    "+ joins two vectors of results, as it does any tuples. To add them entry by entry, use "
    "np.add(a, b); to join them without this warning, write (*a, *b).",
)
DROPPED_ERROR = Kind(
    "dropped-error",
    WARNING,
    "{library} takes only the value of a result, and drops its error. Use NumPy on a list of the "
    "results, as in np.mean(list(results)); or make the call inside a function for derive.",
)

# These turn a result into a number unasked, to compute statistics of their own.
_DROPPING_MODULES = (
    "pandas.core.nanops",
    "pandas.core.window",
    "scipy",
    "statistics",
    "xarray.computation",
    "xarray.core.nanops",
)
_ARITHMETIC = Caller("arithmetic", is_command=False)
# The slopes of sums are exact, so that what cancels leaves no error.
_SIGNS: dict[Any, list[float]] = {operator.add: [1, 1], operator.sub: [1, -1], operator.neg: [-1]}


def _dropping_library(frame: FrameType | None) -> str | None:
    """The library that asks for a number, itself or through NumPy, if it is one of those."""
    while frame is not None:
        module = frame.f_globals.get("__name__", "")
        if module.startswith(_DROPPING_MODULES):
            return module.partition(".")[0]
        if not module.startswith(("numpy", "xarray.core.duck_array_ops")):
            break
        frame = frame.f_back
    return None


def _numpy_function(
    _: Any, function: Callable[..., Any], types: Any, given: tuple[Any, ...], options: Any
) -> Any:
    """NumPy's protocol. A function of numbers alone, such as `polyfit`, is differentiated."""

    def on_values() -> Any:
        named = {name: _as_floats(one) for name, one in options.items()}
        return function(*map(_as_floats, given), **named)

    is_recorded = propagation.current_reading.get() is not None  # by the user's function around it
    try:
        with nullcontext() if is_recorded else propagation.reading(None) as read:
            found = np.empty(0).__array_function__(function, (np.ndarray,), given, options)
        if read is None or not read.quantities:
            return found
    except TypeError:
        found = on_values()
        if is_recorded:
            return found
    if isinstance(found, tuple):
        parts = [_with_errors(lambda k=k: on_values()[k], one) for k, one in enumerate(found)]
        return tuple(parts)
    return _with_errors(on_values, found)


def _with_errors(compute: Callable[..., Any], numbers: Any) -> Any:
    """The `numbers` that were computed from results, as quantities unless they have no errors."""
    if getattr(numbers, "dtype", None) == np.complex128:
        warn([DROPPED_ERROR(library="NumPy's complex arithmetic")], _ARITHMETIC)
    if getattr(numbers, "dtype", None) != np.float64 or not numbers.size:
        return numbers  # such as indices and truth values
    found = of_user_function(lambda _: np.ravel(compute()), [], "arithmetic")
    if not found.error.any():
        return numbers
    return found if numbers.ndim == 1 else np.array(found, object).reshape(numbers.shape)[()]


def _applied(function: Callable[..., Any], *inputs: Any) -> Any:
    """A function of quantities and numbers. It is applied to arrays entry by entry."""
    if all(isinstance(one, Quantity | Real) for one in inputs):
        return _of_numbers(function, inputs)
    if all(
        isinstance(one, Quantity | Real) or hasattr(one, "__array_namespace__") for one in inputs
    ):
        return _entry_by_entry(function, inputs)
    return NotImplemented


def _of_numbers(function: Callable[..., Any], inputs: Sequence[Any]) -> "Quantity":
    given = Quantities(
        one if isinstance(one, Quantity) else Quantity(float(one), 0.0) for one in inputs
    )
    if signs := _SIGNS.get(function):
        return Quantities.of(np.array([function(*given.value)]), np.array([signs]), given)[0]
    found, doubts = Quantities.derived(lambda point: function(*point), given, takes_arrays=True)
    warn(doubts, _ARITHMETIC)
    return found[0]


def _entry_by_entry(function: Callable[..., Any], inputs: Sequence[Any]) -> Any:
    def of_entries(*entries: Any) -> Quantity:
        if not all(isinstance(one, Quantity | Real) for one in entries):
            raise TypeError("results do arithmetic only with real numbers and with other results.")
        return _of_numbers(function, entries)

    return np.frompyfunc(of_entries, len(inputs), 1)(*(np.array(one, object) for one in inputs))


def _operators(apply: Callable[..., Any], function: Callable[[Any, Any], Any]) -> tuple[Any, Any]:
    """An operator's method, and the reflected one."""
    return lambda a, b: apply(function, a, b), lambda a, b: apply(function, b, a)


@dataclass(frozen=True, repr=False)
class Quantity:
    """A value and its one-standard-deviation error. It prints like ``0.53(62)``.

    Arithmetic and NumPy's elementwise functions give further quantities. Those from one call keep
    their correlation, and those from separate calls are independent. A copy is the same quantity
    as its original. A function of a posterior has draws too, and takes its intervals from them.

    Parameters
    ----------
    value, error
        The estimate and its standard error.
    draws
        Draws from the posterior; or bootstrap replicas, shifted to `value` and stretched to
        `error`, so that they include correlation and truncation. None where there are neither.
    replicas
        The bootstrap's replicas as they came. They scatter as independent samples would.

    Examples
    --------
    >>> import bayestre
    >>> bayestre.Quantity(0.5302, 0.618)
    0.53(62)
    >>> (bayestre.Quantity(5, 0.3) - bayestre.Quantity(1, 0.4)) * 2
    8.0(10)
    """

    value: float
    error: float
    draws: np.ndarray | None = field(default=None, compare=False, metadata=BULK)
    replicas: np.ndarray | None = field(default=None, compare=False, metadata=BULK)
    _: KW_ONLY
    parts: sources.Parts = field(default_factory=dict, compare=False, metadata=BULK)
    _shape: Shape = field(default=Shape.NORMAL, compare=False, metadata=BULK)

    def __post_init__(self) -> None:
        if self.error is not None and self.error < 0:
            raise InputError(f"an error cannot be negative, as {self.error} is. Give its size.")
        # It gets its identity at once, so that every copy has the same.
        if not self.parts:
            sources.set_parts(self, sources.own_source(self))

    __add__, __radd__ = _operators(_applied, operator.add)
    __sub__, __rsub__ = _operators(_applied, operator.sub)
    __mul__, __rmul__ = _operators(_applied, operator.mul)
    __truediv__, __rtruediv__ = _operators(_applied, operator.truediv)
    __pow__, __rpow__ = _operators(_applied, operator.pow)

    def __neg__(self) -> "Quantity":
        return _applied(operator.neg, self)

    def __pos__(self) -> "Quantity":
        return self

    def __abs__(self) -> "Quantity":
        return _applied(abs, self)

    __array_function__ = _numpy_function

    def __array_ufunc__(self, function: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options or "d" * function.nin + "->d" not in function.types:
            return NotImplemented
        return _entry_by_entry(function, inputs)

    def __getattr__(self, name: str) -> Any:
        """On an array of objects, NumPy's functions call a method of their own name."""
        if name.startswith("_") or not isinstance(function := vars(np).get(name), np.ufunc):
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        return partial(function, self)

    def with_replicas(self, replicas: np.ndarray) -> "Quantity":
        offsets = replicas - replicas.mean()
        size = np.ptp(replicas)  # not of the offsets, which for equal replicas hold rounding noise
        standard = offsets / size / (offsets / size).std(ddof=1) if size > 0 else 0 * offsets
        draws = self.value + self.error * standard
        return Quantity(self.value, self.error, draws, replicas, parts=self.parts)

    def _moved_to(self, other: "Quantity") -> "Quantity":
        """The other quantity in this one's place, with as many draws and in the same order."""
        draws = self.draws
        if draws is not None and other.draws is not None and has_posterior(self):
            draws = in_order_of(other.draws, draws)
        elif draws is not None:
            draws = other.value + other.error / (self.error or 1) * (draws - self.value)
        return replace(self, value=other.value, error=other.error, draws=draws, parts=other.parts)

    def interval(self, probability: float = 0.95) -> tuple[float, float]:
        """The interval that holds the true value with this probability.

        Parameters
        ----------
        probability
            Between 0 and 1.

        Returns
        -------
        tuple of float
            Both ends: of the normal interval, or for a posterior the quantiles of its draws.

        Examples
        --------
        >>> import bayestre
        >>> [round(end, 2) for end in bayestre.Quantity(0, 1).interval(0.95)]
        [-1.96, 1.96]
        """
        inside = arguments.probability(probability)
        if self.draws is not None and has_posterior(self):
            low, high = np.quantile(self.draws, [(1 - inside) / 2, (1 + inside) / 2])
            return float(low), float(high)
        half = NormalDist().inv_cdf(0.5 + inside / 2) * self.error
        return self.value - half, self.value + half

    def to_dict(self) -> dict[str, float]:
        return {"value": self.value, "error": self.error}

    def __float__(self) -> float:
        if (reading := propagation.current_reading.get()) is not None:
            return reading.number(self)
        if self.error > 0 and (library := _dropping_library(sys._getframe(1))):
            warn([DROPPED_ERROR(library=library)], _ARITHMETIC)
        return float(self.value)

    def __repr__(self) -> str:
        return with_error(self.value, self.error)

    def __format__(self, spec: str) -> str:
        return (
            format(self.value, spec)
            if spec[-1:].lower() in tuple("efg%")
            else format(str(self), spec)
        )


def posterior_quantity(value: float, error: float, draws: np.ndarray) -> Quantity:
    """A quantity whose intervals are the quantiles of its draws."""
    return Quantity(value, error, draws, _shape=Shape.POSTERIOR)


def _of_vectors(function: Callable[..., Any], *inputs: Any) -> Any:
    """Arithmetic of a vector. With one of NumPy's operands, it is left to NumPy."""
    is_plain = [isinstance(one, Quantity | Real | list | tuple) for one in inputs]
    if not all(is_plain) or any(isinstance(one, np.generic) for one in inputs):
        return NotImplemented
    lengths = [len(one) for one in inputs if isinstance(one, list | tuple)]
    if len(set(lengths)) > 1:
        raise InputError(
            f"vectors of {lengths[0]} and {lengths[1]} entries cannot be combined entry by entry. "
            "Give two of one length."
        )
    found = _entry_by_entry(function, inputs)
    return Quantities(found) if found.ndim == 1 else found


def _sum_of_vectors(function: Callable[..., Any], first: Any, second: Any) -> Any:
    if not (isinstance(first, tuple) and isinstance(second, tuple)):
        return _of_vectors(function, first, second)
    if first and second:
        warn([JOINED_VECTORS()], _ARITHMETIC)
    return as_vector((*first, *second))


class Quantities(tuple[Quantity, ...]):
    """A vector of quantities. It does arithmetic entry by entry, but ``+`` joins two tuples."""

    @classmethod
    def of(
        cls, values: np.ndarray, slopes: np.ndarray, arguments: Sequence[Quantity]
    ) -> "Quantities":
        """Linear functions with these values, and these (function, argument) derivatives."""
        return cls._from(propagation.through_tangent(values, slopes, arguments))

    @classmethod
    def derived(
        cls, function: propagation.Function, arguments: Sequence[Quantity], *, takes_arrays: bool
    ) -> tuple["Quantities", list[Remark]]:
        """As `propagation.through_function`."""
        found, doubts = propagation.through_function(function, arguments, takes_arrays=takes_arrays)
        return cls._from(found), doubts

    @classmethod
    def _from(cls, entries: Sequence[propagation.Propagated]) -> "Quantities":
        return cls(
            Quantity(one.value, one.error, one.draws, parts=one.parts, _shape=one.shape)
            for one in entries
        )

    @property
    def value(self) -> np.ndarray:
        return sources.values_of(self)

    @property
    def error(self) -> np.ndarray:
        return sources.errors_of(self)

    def covariance(self) -> np.ndarray:
        return sources.covariance_of(self)

    __add__, __radd__ = _operators(_sum_of_vectors, operator.add)
    __sub__, __rsub__ = _operators(_of_vectors, operator.sub)
    __mul__, __rmul__ = _operators(_of_vectors, operator.mul)
    __truediv__, __rtruediv__ = _operators(_of_vectors, operator.truediv)
    __pow__, __rpow__ = _operators(_of_vectors, operator.pow)

    def __neg__(self) -> "Quantities":
        return _of_vectors(operator.neg, self)

    def __pos__(self) -> "Quantities":
        return self

    def __abs__(self) -> "Quantities":
        return _of_vectors(abs, self)

    def __getitem__(self, index: Any) -> Any:
        found = super().__getitem__(index)
        return Quantities(found) if isinstance(index, slice) else found

    __array_function__ = _numpy_function


def _as_floats(given: Any) -> Any:
    if isinstance(given, Quantity | Quantities):
        return np.array(given, float)
    return type(given)(map(_as_floats, given)) if type(given) in (list, tuple) else given


def as_vector(entries: Sequence[Any]) -> tuple[Any, ...]:
    """A vector that does arithmetic, unless some of its entries are no quantities."""
    is_whole = all(isinstance(one, Quantity) for one in entries)
    return Quantities(entries) if is_whole else tuple(entries)


def of_user_function(function: propagation.Function, given: Sequence[Quantity], verb: str) -> Any:
    """A quantity, or a vector of them, from a function that may also use outside quantities."""
    whole = UserFunction(function, given)
    found, doubts = Quantities.derived(whole, whole.arguments, takes_arrays=False)
    warn(doubts, Caller(verb))
    return found if whole.shape else found[0]


def shuffled(replicas: np.ndarray, data: np.ndarray) -> np.ndarray:
    """The rows in an order that depends on the `data`.

    One seed perturbs every sorted sample alike, so in their own order the replicas of unrelated
    data would move together.
    """
    return np.random.default_rng(zlib.crc32(data.tobytes())).permutation(replicas)


def finite_quantity(value: Any, error: Any) -> Quantity | None:
    """None where a number has left the range of float64."""
    finite = math.isfinite(value) and math.isfinite(error)
    return Quantity(float(value), float(error)) if finite else None
