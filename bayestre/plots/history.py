"""The run in order of time: its trace, and its error against the length of a block."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bayestre.api.estimate import estimate
from bayestre.exceptions import InputError
from bayestre.plots import style
from bayestre.results.estimate import FitResult
from bayestre.results.parts import History
from bayestre.results.posterior import Comparison
from bayestre.support.reporting import quietly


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
