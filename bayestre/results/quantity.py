"""A value with its error."""

import math
import operator
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from decimal import ROUND_HALF_EVEN, Context, Decimal
from functools import partial
from numbers import Real
from statistics import NormalDist
from typing import Any

import numpy as np

from bayestre.results import propagation
from bayestre.support import arguments
from bayestre.support.records import BULK
from bayestre.support.remarks import warn


def _applied(function: Callable[..., Any], *inputs: Any) -> Any:
    """A function of quantities and numbers."""
    if not all(isinstance(one, Quantity | Real) for one in inputs):
        return NotImplemented
    arguments = [one if isinstance(one, Quantity) else Quantity(float(one), 0.0) for one in inputs]
    values = np.array([one.value for one in arguments], float)
    if signs := _SIGNS.get(function):  # exact, so that what cancels leaves no error
        return Quantities.of(np.array([function(*values)]), np.array([signs]), arguments)[0]
    found, doubts = Quantities.derived(lambda point: function(*point), arguments)
    warn(doubts)
    return found[0]


_SIGNS: dict[Any, list[float]] = {operator.add: [1, 1], operator.sub: [1, -1], operator.neg: [-1]}


def _operators(function: Callable[[Any, Any], Any]) -> tuple[Callable[[Any, Any], Any], ...]:
    return lambda a, b: _applied(function, a, b), lambda a, b: _applied(function, b, a)


@dataclass(frozen=True, repr=False)
class Quantity:
    """A value and its one-standard-deviation error. It prints like ``0.53(62)``.

    Arithmetic and NumPy's elementwise functions give further quantities. Those from one call keep
    their correlation, and those from separate calls are independent.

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
    parts: propagation.Parts = field(
        default_factory=dict, compare=False, metadata=BULK, kw_only=True
    )

    __add__, __radd__ = _operators(operator.add)
    __sub__, __rsub__ = _operators(operator.sub)
    __mul__, __rmul__ = _operators(operator.mul)
    __truediv__, __rtruediv__ = _operators(operator.truediv)
    __pow__, __rpow__ = _operators(operator.pow)

    def __neg__(self) -> "Quantity":
        return _applied(operator.neg, self)

    def __pos__(self) -> "Quantity":
        return self

    def __abs__(self) -> "Quantity":
        return _applied(abs, self)

    def __array_ufunc__(self, function: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options or "d" * function.nin + "->d" not in function.types:
            return NotImplemented
        each = np.frompyfunc(partial(_applied, function), function.nin, 1)
        return each(*(np.array(one, object) for one in inputs))

    def __getattr__(self, name: str) -> Any:
        """On an array of objects, NumPy's functions call a method of their own name."""
        if name.startswith("_") or not isinstance(function := vars(np).get(name), np.ufunc):
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        return partial(function, self)

    def with_replicas(self, replicas: np.ndarray) -> "Quantity":
        offsets = replicas - replicas.mean()
        size = np.ptp(replicas)  # not of the offsets, which for equal replicas hold rounding noise
        standard = offsets / size / (offsets / size).std(ddof=1) if size > 0 else 0 * offsets
        return Quantity(self.value, self.error, self.value + self.error * standard, replicas)

    def _moved_to(self, other: "Quantity") -> "Quantity":
        """The other quantity, with these draws shifted and stretched to suit it."""
        stretch = other.error / (self.error or 1)
        draws = None if self.draws is None else other.value + stretch * (self.draws - self.value)
        return type(self)(other.value, other.error, draws, self.replicas, parts=other.parts)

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
        half = NormalDist().inv_cdf(0.5 + arguments.probability(probability) / 2) * self.error
        return self.value - half, self.value + half

    def to_dict(self) -> dict[str, float]:
        return {"value": self.value, "error": self.error}

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        return with_error(self.value, self.error)

    def __format__(self, spec: str) -> str:
        return (
            format(self.value, spec)
            if spec[-1:].lower() in tuple("efg%")
            else format(str(self), spec)
        )


class PosteriorQuantity(Quantity):
    """The posterior mean and standard deviation. Its intervals are quantiles of the draws."""

    def interval(self, probability: float = 0.95) -> tuple[float, float]:
        if self.draws is None:
            return super().interval(probability)
        outside = (1 - arguments.probability(probability)) / 2
        low, high = np.quantile(self.draws, [outside, 1 - outside])
        return float(low), float(high)


class Quantities(tuple[Quantity, ...]):
    """A vector of quantities that are correlated."""

    @classmethod
    def of(
        cls, values: np.ndarray, slopes: np.ndarray, arguments: Sequence[Quantity]
    ) -> "Quantities":
        """Functions with these values, and these (function, argument) derivatives."""
        errors, parts = propagation.propagated(slopes, arguments)
        rows = zip(values.tolist(), errors.tolist(), parts, strict=True)
        return cls(Quantity(value, error, parts=own) for value, error, own in rows)

    @classmethod
    def derived(
        cls, function: Callable[[np.ndarray], Any], arguments: Sequence[Quantity]
    ) -> tuple["Quantities", list[str]]:
        """The entries of a function of the arguments' values, and any doubt about their errors."""
        given = cls(arguments)
        values, slopes = propagation.linearised(function, given.value, given.error)
        doubts = [propagation.NOT_LINEAR] * propagation.is_bent(function, given, slopes)
        return cls.of(values.ravel(), slopes.reshape(values.size, -1), given), doubts

    @property
    def value(self) -> np.ndarray:
        return np.array([one.value for one in self], float)

    @property
    def error(self) -> np.ndarray:
        return propagation.errors_of(self)

    def covariance(self) -> np.ndarray:
        return propagation.covariance_of(self)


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


def with_error(value: float, error: float) -> str:
    """Two digits of the error, in parentheses, in units of the value's last digit."""
    if not (0 < error < math.inf and math.isfinite(value)):
        return f"{value:.10g}"
    digits, exponent = f"{error:.1e}".replace(".", "").split("e")
    last = int(exponent) - 1
    context = Context(prec=800, rounding=ROUND_HALF_EVEN)
    rounded = context.plus(Decimal(value).quantize(Decimal(1).scaleb(last), context=context))
    lead = max(rounded.adjusted(), last + 1)
    if last <= 0 and lead >= -5:
        return f"{rounded:f}({digits})"
    return f"{rounded.scaleb(-lead, context):f}({digits})e{lead:+03d}"


def interval_text(ends: tuple[float, ...] | None) -> str | None:
    """Both ends, to three digits of the interval's width."""
    if ends is None:
        return None
    largest, width = max(map(abs, ends)), ends[1] - ends[0]
    digits = 3 + max(0, math.floor(math.log10(largest / width))) if 0 < width < math.inf else 6
    return f"[{ends[0]:.{digits}g}, {ends[1]:.{digits}g}]"
