"""One tail of a result as curves: what was observed, and what was fitted."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import gammaincinv

from bayestre.core import integrals
from bayestre.core.yx import yx_scale
from bayestre.form import tail_form
from bayestre.results.estimate import FitResult
from bayestre.results.posterior import Posterior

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
    def form(self) -> tail_form.TailForm:
        return tail_form.as_form(self.result.form)

    @property
    def is_series(self) -> bool:
        """Whether the fit is the posterior's whole series, which its first c_n do not sum to."""
        return isinstance(self.result, Posterior) and self.result.run.model == "series"

    @cached_property
    def _predicted(self) -> Any:
        """The log of the series model's mean probability beyond each log distance."""
        assert isinstance(self.result, Posterior)
        bins = self.result.data["constant_data"]
        here = bins["region"].values == self.side
        distance, mass = self.distance(bins["edge"].values[here]), bins["fitted_mass"].values[here]
        log_beyond = np.log(np.maximum(np.cumsum(mass), 1e-300))[::-1]
        # Past the last bin the leading term rules.
        log_distance = np.append(np.log(distance[::-1]), np.log(distance[0]) + 1000)
        log_beyond = np.append(log_beyond, log_beyond[-1] - 1000 * (self.mu - 1))
        return PchipInterpolator(log_distance, log_beyond)

    @property
    def _row(self) -> slice:
        """Keeps the tail axis that the core's functions expect."""
        index = tail_form.tails(self.form).index(self.side)
        return slice(index, index + 1)

    @property
    def mu(self) -> float:
        return tail_form.mus(self.form)[self._row].item()

    @property
    def delta(self) -> float:
        return tail_form.deltas(self.form)[self._row].item()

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
        return tail_form.exponents(self.form, self.order + 1)[self._row]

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
        if self.is_series:
            return np.exp(self._predicted(np.log(distance)))
        return self._terms(distance).sum(axis=-1)

    def fitted_density(self, distance: np.ndarray) -> np.ndarray:
        if self.is_series:
            slope = self._predicted(np.log(distance), 1)
            return -slope * self.fitted_quantile(distance) / distance
        return self._terms(distance) @ (self._exponents[0] - 1) / distance
