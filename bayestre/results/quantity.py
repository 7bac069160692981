"""A value with its error."""

import math
import zlib
from dataclasses import dataclass, field
from decimal import ROUND_HALF_EVEN, Context, Decimal
from statistics import NormalDist
from typing import Any

import numpy as np

from bayestre.support import arguments
from bayestre.support.records import BULK


@dataclass(frozen=True, repr=False)
class Quantity:
    """A value and its one-standard-deviation error. It prints like ``0.53(62)``.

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
    """

    value: float
    error: float
    draws: np.ndarray | None = field(default=None, compare=False, metadata=BULK)
    replicas: np.ndarray | None = field(default=None, compare=False, metadata=BULK)

    def with_replicas(self, replicas: np.ndarray) -> "Quantity":
        offsets = replicas - replicas.mean()
        size = np.ptp(replicas)  # not of the offsets, which for equal replicas hold rounding noise
        standard = offsets / size / (offsets / size).std(ddof=1) if size > 0 else 0 * offsets
        return Quantity(self.value, self.error, self.value + self.error * standard, replicas)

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

    _covariance: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, covariance: np.ndarray) -> "Quantities":
        errors = np.sqrt(np.maximum(np.diag(covariance), 0))
        vector = cls(map(Quantity, values.tolist(), errors.tolist()))
        vector._covariance = covariance
        return vector

    @property
    def value(self) -> np.ndarray:
        return np.array([one.value for one in self])

    @property
    def error(self) -> np.ndarray:
        return np.array([one.error for one in self])

    def covariance(self) -> np.ndarray:
        return self._covariance.copy()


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
