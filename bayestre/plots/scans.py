"""How an estimate changes with a choice: the order and threshold, or the size of the tail."""

from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bayestre.plots import style
from bayestre.plots.style import as_fit, defined_moment, fitted_side, require
from bayestre.results.base import cell
from bayestre.results.estimate import FitResult, Setting
from bayestre.results.posterior import Comparison
from bayestre.results.tail_index import TailIndex

_MOST_THRESHOLDS = 6
_MOST_ORDER_LABELS = 32


def settings(
    result: FitResult | Comparison, moment: str = "mean", *, ax: Axes | None = None
) -> Axes:
    """The estimate at each order and threshold, beside the one reported.

    A filled marker's area grows with the setting's weight, and a ring marks the greatest. Of many
    thresholds, the six of most weight are shown.

    Parameters
    ----------
    result
        From `estimate`, `posterior` or `compare`.
    moment
        ``"mean"`` or ``"variance"``.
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
    >>> bayestre.plots.settings(result).figure.savefig("settings.png")
    """
    fit = as_fit(result)
    reported = getattr(fit, defined_moment(fit.undefined, moment))
    fitted_side(fit, None)
    ax = style.axes(ax)
    groups = _by_threshold(fit, moment)
    rows = [row for group in groups for row in group]
    # Each threshold has a unit of the axis, with its orders in the middle.
    step = 1 / (max(map(len, groups)) + 1)
    x = np.concatenate(
        [i + step * (np.arange(len(g)) - (len(g) - 1) / 2) for i, g in enumerate(groups)]
    )
    found = [getattr(row, moment) or reported for row in rows]
    value, error = np.array([(quantity.value, quantity.error) for quantity in found]).T
    weight = np.array([_weight(row, moment) for row in rows])
    used, rejected = weight > 0, np.array([row.rejected is not None for row in rows])

    span = reported.value + reported.error * np.array([-1, 1])
    ax.axhspan(*span, color=style.VERMILION, alpha=0.16, linewidth=0)
    ax.axhline(reported.value, color=style.VERMILION, linewidth=1.2, label="reported")
    kinds: list[tuple[str, np.ndarray, str, dict[str, Any]]] = [
        (
            "used" if used.sum() > 1 else "_used",
            used,
            style.BLUE,
            {"s": 5 + 55 * weight[used] / (weight.max() or 1)},
        ),
        ("not used", ~used & ~rejected, style.GREY, {"s": 14, "facecolor": "white"}),
        ("ruled out", rejected, style.GREY, {"s": 16, "marker": "x", "linewidth": 1}),
    ]
    for label, at, colour, look in kinds:
        if at.any():
            ax.vlines(
                x[at],
                (value - error)[at],
                (value + error)[at],
                color=colour,
                linewidth=0.9,
                alpha=0.6,
            )
            ax.scatter(x[at], value[at], color=colour, zorder=3, label=label, **look)
    lead = weight.argmax()
    label = "greatest weight" if used.sum() > 1 else "chosen"
    ax.plot(x[lead], value[lead], "o", ms=13, mfc="none", color=style.INK, label=label)

    # High orders have errors many times the reported one, so they may leave the frame.
    ends = np.abs(value - reported.value) + error
    reach = max(4 * reported.error, ends[weight > 0.1 * weight.max()].max(initial=0))
    reach = max(reach, min(np.median(ends), 10 * reported.error))
    ax.set_ylim(style.limits(reported.value - reach, reported.value + reach))
    ax.set_ylabel(moment)
    ax.ticklabel_format(axis="y", useOffset=False, useMathText=True)
    _label_settings(ax, groups, x)
    style.legend(ax, 5, handletextpad=0.3, markerscale=0.8)
    return ax


def _weight(row: Setting, moment: str) -> float:
    return row.weight if moment == "variance" or row.mean_weight is None else row.mean_weight


def _by_threshold(fit: FitResult, moment: str) -> list[list[Setting]]:
    rows = [row for row in fit.settings if row.weight > 0 or getattr(row, moment) is not None]
    rows.sort(key=lambda row: (np.mean(row.mlogq), np.mean(row.order)))
    groups = [list(group) for _, group in groupby(rows, lambda row: row.mlogq)]
    heaviest = [max(_weight(row, moment) for row in group) for group in groups]
    lead = int(np.argmax(heaviest))
    ranking = sorted(range(len(groups)), key=lambda i: (-heaviest[i], abs(i - lead)))
    return [groups[i] for i in sorted(ranking[:_MOST_THRESHOLDS])]


def _label_settings(ax: Axes, groups: list[list[Setting]], x: np.ndarray) -> None:
    """Orders along the axis, and under each run of them its threshold."""
    stride = 1 + len(x) // _MOST_ORDER_LABELS
    labels = [cell(row.order) * (i % stride == 0) for g in groups for i, row in enumerate(g)]
    ax.set_xticks(x, labels, fontsize="x-small")
    ax.xaxis.remove_overlapping_locs = False
    ax.set_xticks(range(len(groups)), [cell(g[0].mlogq) for g in groups], minor=True)
    ax.tick_params(axis="x", which="major", length=2, pad=2)
    ax.tick_params(axis="x", which="minor", length=0, pad=16)
    for place in range(1, len(groups)):
        ax.axvline(place - 0.5, color=style.GREY, linewidth=0.5, alpha=0.5)
    ax.set_xlim(-0.5, len(groups) - 0.5)
    ax.set_xlabel(f"order (upper row) and threshold {style.MLOGQ} (lower row)")


def tail_index(index: TailIndex, *, ax: Axes | None = None) -> Axes:
    """Hill's estimate of mu against the size of the tail, with the reported estimates marked.

    Parameters
    ----------
    index
        From `bayestre.tail_index`.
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
    >>> bayestre.plots.tail_index(bayestre.tail_index(forces)).figure.savefig("tail_index.png")
    """
    require(index, TailIndex, "tail_index")
    ax = style.axes(ax)
    sides = (("left", index.left, style.BLUE, "--"), ("right", index.right, style.VERMILION, "-"))
    for side, tail, colour, dashes in sides:
        if tail is None:
            continue
        size, mu, error = tail.scan
        ax.plot(size, mu, dashes, color=colour, linewidth=1.2, label=f"{side} tail")
        style.band(ax, size, mu - error, mu + error, colour, alpha=0.16)
        for name, found, marker, face in (
            ("Hill", tail, "o", colour),
            ("regression", tail.regression, "s", "white"),
        ):
            at, (value, half) = found.tail_size, (found.mu.value, found.mu.error)
            ax.vlines(at, value - half, value + half, color=colour)
            ax.plot(at, value, marker, color=colour, mfc=face, label=f"{name}: {found.mu}")
    ax.set_xlabel("samples in the tail")
    ax.set_ylabel(r"exponent $\mu$")
    if index.left is None and index.right is None:
        ax.text(0.5, 0.5, "no power-law tail was found", ha="center", transform=ax.transAxes)
        ax.set(xticks=[], yticks=[])
    else:
        ax.set_xscale("log")
        style.legend(ax, 2 if index.left and index.right else 3)
    return ax
