"""The fitted tails against the data: the density, and the yx plot."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator
from scipy.interpolate import PchipInterpolator
from scipy.special import gammaincinv

from bayestre.core import integrals
from bayestre.core.plan import yx_scale
from bayestre.exceptions import InputError
from bayestre.form import tail_form
from bayestre.plots import style
from bayestre.plots.style import as_fit, fitted_side
from bayestre.results.estimate import FitResult
from bayestre.results.posterior import Comparison, Posterior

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


_BINS = 120
_LEAST_IN_BIN = 5
# In half-widths of the core: data that reach further get an axis that is logarithmic far out.
_LINEAR_REACH = 25
#: How far past the threshold's x a yx plot goes.
_PAST_THRESHOLD = 1.15


def density(result: FitResult | Comparison, *, ax: Axes | None = None) -> Axes:
    """The histogram on a logarithmic scale, with the fitted tails, about the centre.

    Parameters
    ----------
    result
        From `estimate`, `posterior` or `compare`.
    ax
        The axes to draw on; by default those of a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Examples
    --------
    >>> import bayestre
    >>> forces = bayestre.generate("hydrogen-force", 20_000)
    >>> result = bayestre.estimate(forces, "hellmann-feynman", errors="analytic")
    >>> bayestre.plots.density(result).figure.savefig("density.png")
    """
    fit, ax = as_fit(result), style.axes(ax)
    edges = fit.profile.edges - fit.centre
    below = np.append(0, np.cumsum(fit.profile.mass))
    quartiles = np.interp([0.25, 0.75], below, edges)
    tails = [Tail(fit, side) for side in fit.thresholds]
    width = float(np.ptp(quartiles)) / 2 or min((t.threshold for t in tails), default=np.ptp(edges))

    if not width:
        raise InputError("the values are constant, so they have no density to draw.")
    cuts = _cuts(np.arcsinh(edges / width), fit.profile.mass, fit.profile.mass2)
    heights = np.add.reduceat(fit.profile.mass, cuts[:-1]) / np.diff(edges[cuts])
    ax.set_yscale("log")
    if np.abs(edges).max() > _LINEAR_REACH * width:
        _stretch(ax, edges[0], edges[-1], width)
    floor = heights.min() / 4
    ax.stairs(heights, edges[cuts], baseline=floor, fill=True, color=style.BLUE, alpha=0.16)
    ax.stairs(heights, edges[cuts], baseline=None, color=style.BLUE, label="data")
    for tail in tails:
        hidden = "" if tail is tails[0] else "_"
        distance = np.geomspace(tail.threshold, (tail.sign * edges).max(), 200)
        fitted = tail.fitted_density(distance)
        ax.plot(
            tail.sign * distance,
            np.where(fitted > 0, fitted, np.nan),
            color=style.VERMILION,
            linewidth=1.8,
            label=f"{hidden}fitted tail",
        )
        _mark_threshold(ax, tail.sign * tail.threshold, f"{hidden}threshold")
    ax.set_xlim(edges[0], edges[-1])
    ax.set_ylim(floor, heights.max() * max(2, (heights.max() / floor) ** 0.04))
    ax.set_xlabel(rf"$A - A_\mathrm{{c}}$, with $A_\mathrm{{c}}$ = {_centre_text(fit, width)}")
    ax.set_ylabel("probability density")
    style.legend(ax, 3)
    return ax


def _centre_text(fit: FitResult, width: float) -> str:
    digits = 3 + max(0, math.floor(math.log10(abs(fit.centre) / width))) if fit.centre else 1
    return f"{fit.centre:.{digits}g}".replace("-", "−")


def _cuts(position: np.ndarray, mass: np.ndarray, mass2: np.ndarray) -> np.ndarray:
    """The edges to keep, so that each bin has some width and holds several samples."""
    step, cuts = np.ptp(position) / _BINS, [0]
    for end in range(1, len(position)):
        held = slice(cuts[-1], end)
        wide = position[end] - position[cuts[-1]] >= step
        if wide and mass[held].sum() ** 2 >= (_LEAST_IN_BIN - 0.5) * mass2[held].sum():
            cuts.append(end)
    return np.array([*(cuts[:-1] or [0]), len(position) - 1])


def _stretch(ax: Axes, low: float, high: float, width: float) -> None:
    """Linear within `width` of zero and logarithmic beyond, where a power law is then straight."""
    ax.set_xscale("asinh", linear_width=width)
    span = np.ptp(np.arcsinh(np.array([low, high]) / width))
    stride = math.ceil(span / 7 / math.log(10))
    first = math.ceil(math.log10(width * math.sinh(span / 12)))
    powers = range(first, math.floor(math.log10(max(-low, high))) + 1, stride)
    ticks = {0.0: "0"} | {
        sign * 10.0**power: f"${'-' * (sign < 0)}10^{{{power}}}$"
        for sign in (-1, 1)
        for power in powers
        if low <= sign * 10.0**power <= high
    }
    ax.set_xticks(sorted(ticks), [ticks[tick] for tick in sorted(ticks)])
    ax.xaxis.set_minor_locator(NullLocator())


def _mark_threshold(ax: Axes, x: float, label: str) -> None:
    ax.axvline(x, color=style.GREY, linestyle=":", linewidth=1.2, label=label)


def yx(result: FitResult | Comparison, side: str | None = None, *, ax: Axes | None = None) -> Axes:
    """One tail in yx scale, where the fit is a polynomial, with 68% and 95% bands on the data.

    Parameters
    ----------
    result
        From `estimate`, `posterior` or `compare`.
    side
        ``"left"`` or ``"right"``; by default the right tail, if it was fitted.
    ax
        The axes to draw on; by default those of a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Examples
    --------
    >>> import bayestre
    >>> forces = bayestre.generate("hydrogen-force", 20_000)
    >>> result = bayestre.estimate(forces, "hellmann-feynman", errors="analytic")
    >>> bayestre.plots.yx(result, "left").figure.savefig("yx.png")
    """
    fit = as_fit(result)
    tail, ax = Tail(fit, fitted_side(fit, side)), style.axes(ax)
    seen = tail.observed(tail.threshold * _PAST_THRESHOLD ** (-1 / tail.delta))
    x, y = tail.yx(seen.distance, seen.quantile)
    ax.plot(x, y, color=style.BLUE, linewidth=0.9, zorder=3, label="data")
    for probability, alpha in style.BANDS:
        low, high = tail.yx(seen.distance, np.stack(seen.interval(probability)))[1]
        style.band(ax, x, low, high, style.BLUE, alpha=alpha, label=f"{probability:.0%}")
    with np.errstate(over="ignore", invalid="ignore"):
        distance = tail.threshold * np.linspace(1e-4, 1, 200) ** (-1 / tail.delta)
        curve = tail.yx(distance, tail.fitted_quantile(distance))
    label = f"fit, order {tail.order}" if np.isfinite(curve[1]).any() else "fit overflows"
    if tail.is_series:
        label = "posterior mean"
    ax.plot(*curve, color=style.VERMILION, linewidth=2.2, label=label)
    _mark_threshold(ax, curve[0][-1], "threshold")
    # The last few samples scatter without bound, and would flatten all the rest.
    steady = seen.samples >= min(10, seen.samples.max(initial=0) / 4)
    steady &= (x > 0.02 * curve[0][-1]) & (x <= curve[0][-1])
    shown = tail.yx(seen.distance, np.stack(seen.interval(0.95)))[1][:, steady]
    frame_yx(ax, tail, curve[0][-1] * _PAST_THRESHOLD, np.append(shown, curve[1]))
    style.legend(ax, 5)
    return ax


def frame_yx(ax: Axes, tail: Tail, last_x: float, shown: np.ndarray) -> None:
    """Label a yx plot, and fit its limits to the values of y that must be `shown`."""
    length = r"|A - A_\mathrm{c}|"
    if tail.unit != 1:
        length = rf"({length}\,/\,\mathrm{{{tail.unit:.3g}}})"
    ax.set_xlabel(rf"$x = {length}^{{-{tail.delta:g}}}$, {tail.side} tail")
    ax.set_ylabel(rf"$y = q\,{length}^{{{tail.mu - 1:g}}}$")
    ax.set_xlim(0, last_x)
    shown = shown[np.isfinite(shown)]
    if len(shown):
        ax.set_ylim(style.limits(shown.min(), shown.max()))
        if shown.min() < 0:  # a fit that goes below this line is no probability
            ax.axhline(0, color=style.GREY, linewidth=0.6)
    ax.ticklabel_format(scilimits=(-3, 4), useMathText=True)
