"""One tail of a result as curves: what was observed, and what was fitted."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv

from bayestre.core import integrals
from bayestre.core.regression import yx_scale
from bayestre.form import tail_form
from bayestre.results.estimate import FitResult

# The logarithm of the largest x or y that an axis is asked to show.
_GREATEST_LOG = 200


class Observed(NamedTuple):
    """The share of the weight beyond each distance from the centre, from the far end inwards."""

    distance: np.ndarray
    quantile: np.ndarray
    #: The number of independent samples that would give that share the same relative error.
    samples: np.ndarray

    def interval(self, probability: float) -> tuple[np.ndarray, np.ndarray]:
        """Jeffreys' interval for a count, which stays positive among the last few samples."""
        low, high = (
            gammaincinv(self.samples + 0.5, (1 + sign * probability) / 2) for sign in (-1, 1)
        )
        return self.quantile * low / self.samples, self.quantile * high / self.samples


@dataclass(frozen=True)
class Tail:
    result: FitResult
    side: str

    @property
    def sign(self) -> int:
        return -1 if self.side == "left" else 1

    @property
    def _row(self) -> slice:
        """Keeps the tail axis that the core's functions expect."""
        index = tail_form.tails(self.result.form).index(self.side)
        return slice(index, index + 1)

    @property
    def mu(self) -> float:
        return tail_form.mus(self.result.form)[self._row].item()

    @property
    def delta(self) -> float:
        return tail_form.deltas(self.result.form)[self._row].item()

    @property
    def order(self) -> int:
        return len(self.result.coefficients[self.side]) - 1

    @property
    def threshold(self) -> float:
        return float(self.distance(self.result.thresholds[self.side]))

    @property
    def unit(self) -> float:
        """The yx scale's unit of length: the data's own, unless its powers would overflow."""
        power = max(self.mu - 1, self.delta)
        return 1.0 if abs(np.log(self.threshold)) * power < _GREATEST_LOG else self.threshold

    def distance(self, value: np.ndarray | float) -> np.ndarray:
        return self.sign * (np.asarray(value) - self.result.centre)

    def yx(self, distance: np.ndarray, quantile: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        log_ratio = np.log(distance / self.unit)[None]
        with np.errstate(over="ignore", invalid="ignore"):  # matplotlib leaves out such a point
            x, y = yx_scale(log_ratio, quantile, np.array([self.mu]), np.array([self.delta]))
        return x[0], y.reshape(np.shape(quantile))

    def observed(self, nearest: float) -> Observed:
        edges, mass, mass2 = (array[:: -self.sign] for array in self.result.profile)
        distance, quantile = self.distance(edges[1:-1]), np.cumsum(mass)[:-1]
        beyond = np.cumsum(mass2)[:-1]
        variance = beyond * (1 - quantile) ** 2 + (mass2.sum() - beyond) * quantile**2
        kept = (distance >= nearest) & (variance > 0)
        count = quantile[kept] ** 2 / variance[kept] / self.result.correlation.time
        return Observed(distance[kept], quantile[kept], count)

    @property
    def _exponents(self) -> np.ndarray:
        return tail_form.exponents(self.result.form, self.order + 1)[self._row]

    @cached_property
    def _amplitudes(self) -> np.ndarray:
        """NaN where a coefficient has left the range of float64, so that no fit is drawn."""
        values = [np.nan if c is None else c.value for c in self.result.coefficients[self.side]]
        with np.errstate(all="ignore"):
            factors = integrals.coefficient_factors(self._exponents, np.log([self.threshold]))[0]
            return np.where((factors > 0) & np.isfinite(factors), values / factors, np.nan)

    def _terms(self, distance: np.ndarray) -> np.ndarray:
        log_ratio = np.log(distance / self.threshold)[None]
        return integrals.survival(self._exponents, log_ratio)[0] * self._amplitudes

    def fitted_quantile(self, distance: np.ndarray) -> np.ndarray:
        return self._terms(distance).sum(axis=-1)

    def fitted_density(self, distance: np.ndarray) -> np.ndarray:
        return self._terms(distance) @ (self._exponents[0] - 1) / distance
