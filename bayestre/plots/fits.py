"""The fitted tails against the data: the density, and the yx plot."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from bayestre.exceptions import InputError
from bayestre.plots import style
from bayestre.plots.arguments import as_fit, fitted_side
from bayestre.plots.tail import Tail
from bayestre.results.estimate import FitResult
from bayestre.results.posterior import Comparison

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
