"""The run in order of time: its trace, its blocks, and the estimates as it grows."""

import contextlib
import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bayestre.api.estimate import estimate
from bayestre.exceptions import BayestreError, InputError
from bayestre.form import tail_form
from bayestre.form.tail_form import TailForm
from bayestre.options import RUN_KEYWORDS
from bayestre.plots import style
from bayestre.plots.style import defined_moment
from bayestre.results.estimate import Estimate, FitResult, History
from bayestre.results.posterior import Comparison
from bayestre.results.quantity import Quantity
from bayestre.run.opening import open_run
from bayestre.sample.run import Sample
from bayestre.sample.twists import part_of
from bayestre.support import arguments
from bayestre.support.remarks import quietly


def trace(run: Any, weights: Any = None, *, ax: Axes | None = None) -> Axes:
    """The trimmed mean of each stretch of steps, over all chains. A drift shows as a slope.

    Parameters
    ----------
    run
        A result, or anything that `estimate` takes as its values.
    weights
        Those of the values.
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
    >>> bayestre.plots.trace(forces).figure.savefig("trace.png")
    """
    fit, history = _with_history(run, weights)
    ax = style.axes(ax)
    ax.plot(
        history.step + fit.warmup, history.level, color=style.BLUE, linewidth=1, label="stretch"
    )
    ax.axhline(history.level.mean(), color=style.VERMILION, linewidth=1.2, label="whole run")
    ax.set(xlabel="step", ylabel="trimmed mean")
    ax.ticklabel_format(axis="y", useOffset=False, useMathText=True)
    ax.locator_params(axis="x", nbins=5)
    style.legend(ax)
    return ax


def blocking(run: Any, weights: Any = None, *, ax: Axes | None = None) -> Axes:
    """The mean's error against the length of a block. It levels off past the correlation time.

    For a result it is that estimate's error, and for values the plain mean's.

    Parameters
    ----------
    run
        A result, or anything that `estimate` takes as its values.
    weights
        Those of the values.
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
    >>> bayestre.plots.blocking(forces).figure.savefig("blocking.png")
    """
    fit, history = _with_history(run, weights)
    ax = style.axes(ax)
    noise = history.growth / np.sqrt(2 * np.maximum(fit.count / history.block_length - 1, 1))
    ax.errorbar(
        history.block_length, history.growth, noise, fmt="o", color=style.BLUE, ms=4, label="blocks"
    )
    ax.axhline(
        np.sqrt(fit.correlation.time), color=style.VERMILION, linewidth=1.2, label="reported"
    )
    ax.set(xscale="log", xlabel="samples in a block", ylabel="error / that if independent")
    ax.set_ylim(bottom=0)
    style.legend(ax)
    return ax


def _with_history(run: Any, weights: Any) -> tuple[FitResult, History]:
    fit = run.bootstrap if isinstance(run, Comparison) else run
    if not isinstance(fit, FitResult):
        with quietly():  # the plot is there to show its doubts
            fit = estimate(run, "light", weights)
    if fit.history is None:
        raise InputError(
            "this result has no time order: its values were sorted or too few, correlation was "
            "'none', or it was saved in format version 1. Pass the samples."
        )
    return fit, fit.history


_SIZES_PER_DECADE = 3
_SMALLEST = 1000
# The frame opens to this many times the regression's range, to take in the standard estimator.
_WIDEST = 6


def convergence(
    values: Any,
    form: TailForm | str,
    weights: Any = None,
    *,
    moment: str = "mean",
    exact: float | None = None,
    ax: Axes | None = None,
    error_ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """Tail regression and the standard estimator on the first M samples, with 68% bands.

    A size that supports no estimate is left out.

    Parameters
    ----------
    values, form, weights
        As for `estimate`. The samples must be in memory.
    moment
        ``"mean"`` or ``"variance"``.
    exact
        A value to draw as a line.
    error_ax
        The axes for the errors themselves. With neither axes given, a new figure holds both.
    options
        Keywords of `estimate`, with ``errors="analytic"`` unless stated.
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
    >>> ax = bayestre.plots.convergence(forces, "hellmann-feynman", exact=0)
    """
    form = tail_form.as_form(form)
    defined_moment(tail_form.undefined_moments(form), moment)
    exact = None if exact is None else arguments.real(exact, "exact")
    # The prefixes are those of the run as it is settled, so only the correlation is left to them.
    of_run = {name: options.pop(name) for name in (RUN_KEYWORDS - {"correlation"}) & {*options}}
    with open_run(values, weights, **of_run) as run:
        sample = run.observable()
    if not isinstance(sample, Sample):
        raise InputError(
            "convergence needs the samples in memory, not a digest or a Dask array. "
            "Pass as many of them as fit."
        )
    results = _on_prefixes(sample, form, {"errors": "analytic"} | options)
    if ax is None and error_ax is None:
        import matplotlib.pyplot as plt  # see style.axes

        size = (style.PANEL[0], 1.5 * style.PANEL[1])
        ax, error_ax = plt.subplots(2, sharex=True, figsize=size, layout="constrained")[1]
    ax = style.axes(ax)

    count = np.array([result.count for result in results])
    ours = _columns([getattr(result, moment) for result in results])
    standard = _columns([getattr(result.standard, moment) for result in results])
    for label, (value, error), colour, look in (
        ("standard", standard, style.GREY, "s--"),
        ("tail regression", ours, style.BLUE, "o-"),
    ):
        ax.plot(count, value, look, color=colour, ms=4, linewidth=1.2, label=label)
        style.band(ax, count, value - error, value + error, colour, alpha=0.25)
        if error_ax is not None:
            error_ax.loglog(count, error, look, color=colour, ms=4, linewidth=1.2, label=label)
    if exact is not None:
        ax.axhline(exact, color=style.INK, linestyle=":", linewidth=1.2, label="exact")
    _frame(ax, count, ours, standard[0], exact)
    ax.set(xscale="log", ylabel=moment)
    ax.ticklabel_format(axis="y", useOffset=False, useMathText=True)
    style.legend(ax, 4)
    if error_ax is not None:
        guide = ours[1, -1] * np.sqrt(count[-1] / count)
        error_ax.plot(count, guide, ":", color=style.INK, label=r"$\propto M^{-1/2}$")
        error_ax.set(xlabel="samples $M$", ylabel=f"error of the {moment}")
        style.legend(error_ax, 3)
    if error_ax is None or not ax.get_shared_x_axes().joined(ax, error_ax):
        ax.set_xlabel("samples $M$")
    return ax


def _on_prefixes(sample: Sample, form: TailForm, options: dict[str, Any]) -> list[Estimate]:
    # The whole sample goes first: its errors and its warnings are the ones to pass on.
    whole = estimate(sample, form, **options)
    first = min(_SMALLEST, sample.count / 4)
    steps = math.ceil(_SIZES_PER_DECADE * math.log10(sample.count / first))
    results = []
    for size in np.geomspace(first, sample.count, steps + 1)[:-1].round().astype(int):
        prefix = _prefix(sample, size)
        with quietly(), contextlib.suppress(BayestreError):
            results.append(estimate(prefix, form, **options))
    return [*results, whole]


def _prefix(sample: Sample, size: int) -> Sample:
    """The first so many values; or with twists, as large a share of each."""
    lengths = np.array([sample.count]) if sample.twist_lengths is None else sample.twist_lengths
    position = np.arange(sample.count) - np.repeat(np.cumsum(lengths) - lengths, lengths)
    return part_of(sample, position < np.repeat(-(-lengths * size // sample.count), lengths))


def _columns(quantities: list[Quantity | None]) -> np.ndarray:
    return np.array([(q.value, q.error) if q else (np.nan, np.nan) for q in quantities]).T


def _frame(
    ax: Axes, count: np.ndarray, ours: np.ndarray, standard: np.ndarray, exact: float | None
) -> None:
    """Keep the regression legible, and point to the standard estimates that this leaves out."""
    needed = np.concatenate(
        [ours[0] - ours[1], ours[0] + ours[1], [] if exact is None else [exact]]
    )
    near = np.abs(standard - ours[0, -1]) <= _WIDEST * np.ptp(needed) / 2
    shown = np.append(needed, standard[near])
    low, high = style.limits(shown.min(), shown.max())
    ax.set_ylim(low, high)
    label = "off scale"
    for outside, edge, marker in ((standard < low, low, "v"), (standard > high, high, "^")):
        if outside.any():
            at = count[outside]
            ax.plot(
                at, np.full(len(at), edge), marker, color=style.GREY, clip_on=False, label=label
            )
            label = f"_{label}"
