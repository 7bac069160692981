"""A study: whether each method's intervals hold, how far it misses, and the sets one by one."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatterSciNotation, MaxNLocator, NullLocator

from bayestre.exceptions import InputError
from bayestre.plots import style
from bayestre.results.performance import Sets
from bayestre.results.study import Study
from bayestre.support import arguments

#: The colour (Okabe and Ito's) and the marker of each method.
LOOKS = {
    "bootstrap": (style.BLUE, "o"),
    "posterior": (style.VERMILION, "s"),
    "plain": (style.INK, "x"),
    "analytic": ("#009E73", "^"),
    "paper": ("#CC79A7", "D"),
}
_CLAIMED = np.linspace(0.005, 0.995, 199)
_MOST_SETS = 50


def study(
    found: Study,
    moment: str | None = None,
    *,
    count: int | None = None,
    ax: Axes | Sequence[Axes] | None = None,
) -> Axes:
    """Coverage against the claimed probability, the misses by size, and the intervals set by set.

    Parameters
    ----------
    found
        From `bayestre.study`.
    moment
        ``"mean"`` or ``"variance"``. By default a new figure has a row for each that was judged.
    count
        The size whose coverage and intervals are shown; by default the largest.
    ax
        One to three axes, for as many of the panels of one moment; by default those of a new
        pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
        The first axes drawn on. Its ``figure`` has them all.

    Examples
    --------
    >>> import bayestre
    >>> found = bayestre.study("h(4)", "local-energy", sets=10, methods=["analytic", "plain"])
    >>> ax = bayestre.plots.study(found)
    """
    style.require(found, Study, "study")
    moments, counts = found._labels("moment"), found._labels("count")
    if moment is not None:
        moments = [arguments.choice(moment, "moment", moments)]
    if count is not None and count not in counts:
        raise InputError(f"the study has no count {count}. Give one of {counts}.")
    size = counts[-1] if count is None else int(count)
    if ax is None:
        import matplotlib.pyplot as plt  # see style.axes

        return fill(plt.figure(), found, moments, size).axes[0]
    given = [ax] if isinstance(ax, Axes) else list(ax)
    if not 1 <= len(given) <= len(_PANELS) or not all(isinstance(one, Axes) for one in given):
        raise InputError("ax must be one to three axes in a row. For two moments, call this twice.")
    for panel, one in zip(_PANELS, given, strict=False):
        panel(one, found, moments[0], size)
    return given[0]


def fill(figure: Figure, found: Study, moments: Sequence[str], count: int) -> Figure:
    """Draw a row of panels for each moment on an empty figure."""
    figure.set_size_inches(len(_PANELS) * style.PANEL[0], len(moments) * style.PANEL[1] + 0.7)
    figure.set_layout_engine("constrained")
    rows = figure.subplots(len(moments), len(_PANELS), squeeze=False, width_ratios=[3, 3, 5])
    for moment, row in zip(moments, rows, strict=True):
        for panel, ax in zip(_PANELS, row, strict=True):
            panel(ax, found, moment, count)
    figure.suptitle(found._title(), parse_math=False)
    return figure


def _coverage(ax: Axes, found: Study, moment: str, count: int) -> None:
    from scipy.stats import binom  # which takes most of a second

    methods = found._labels("method")
    every = [Sets.of(found.data, method, count, moment) for method in methods]
    sets = max(len(every[0].pull), 1)
    for probability, alpha in style.BANDS:
        low, high = np.array(binom.interval(probability, sets, _CLAIMED)) / sets
        label = "if honest: 68%, 95%" if probability == style.BANDS[-1][0] else None
        style.band(ax, 100 * _CLAIMED, 100 * low, 100 * high, style.GREY, alpha, label)
    for method, own in zip(methods, every, strict=True):
        held = [100 * own.holds(claim).sum() / sets for claim in _CLAIMED]
        colour, marker = LOOKS[method]
        look: dict[str, Any] = {"marker": marker, "ms": 4, "markevery": (19, 34)}
        ax.plot(100 * _CLAIMED, held, color=colour, linewidth=1.4, label=method, **look)
    ax.set(xlim=(0, 100), ylim=(0, 101), ylabel=f"intervals that hold the {moment}, %")
    ax.set_xlabel(f"claimed probability, % ($M$ = {count:,})")
    style.legend(ax, 2)


def _misses(ax: Axes, found: Study, moment: str, _: int) -> None:
    methods, counts = found._labels("method"), found._labels("count")
    for number, method in enumerate(methods):
        rows = [row for row in found.table if (row.method, row.moment) == (method, moment)]
        colour, marker = LOOKS[method]
        beside = np.array(counts) * 1.04 ** (number - (len(methods) - 1) / 2)
        for name, line, alpha, side in (("median_miss", "-", 1.0, -1), ("rms_miss", ":", 0.45, 1)):
            figures = [getattr(row, name) for row in rows]
            value, error = np.transpose(
                [(q.value, q.error) if q and q.value > 0 else (np.nan, np.nan) for q in figures]
            )
            # An error is a factor on this scale, and so never reaches zero.
            bars = value * np.abs(np.exp(np.outer([-1, 1], error / value)) - 1)
            look: dict[str, Any] = {"marker": marker, "ms": 4, "linewidth": 1.2, "alpha": alpha}
            ax.errorbar(beside * 1.008**side, value, bars, linestyle=line, color=colour, **look)
    median_line, rms_line = ("o-", "o:") if len(counts) > 1 else ("o", "o")
    ax.plot([], [], median_line, color=style.INK, ms=4, label="median miss")
    ax.plot([], [], rms_line, color=style.INK, ms=4, alpha=0.45, label="rms miss")
    has_misses = any(row.rms_miss and row.rms_miss.value > 0 for row in found.table)
    ax.set(xscale="log", yscale="log" if has_misses else "linear")
    ax.set(xlabel="samples $M$", ylabel=f"miss of the {moment}")
    ax.set_xlim(counts[0] / 1.5, counts[-1] * 1.5)
    ax.set_xticks(counts, [f"{count:,}" for count in counts])
    ax.xaxis.set_minor_locator(NullLocator())
    ax.yaxis.set_minor_formatter(LogFormatterSciNotation(minor_thresholds=(2, 0.5)))
    style.legend(ax, 2)


def _intervals(ax: Axes, found: Study, moment: str, count: int) -> None:
    """Of the first two methods, among which the plain moment comes last."""
    methods = sorted(found._labels("method"), key=lambda name: name == "plain")[:2]
    cell = found.data.sel(count=count, moment=moment)
    cell = cell.isel(set=np.flatnonzero(cell["samples"].values)[:_MOST_SETS])
    reach = _reach(cell.sel({"method": methods}))
    for number, method in enumerate(methods):
        own, (colour, marker) = cell.sel({"method": method}), LOOKS[method]
        value, low, high = ((own[k] - own["reference"]).values for k in ("value", "low", "high"))
        holds = Sets.of(found.data, method, count, moment).holds(found.setup.probability)
        holds = holds[: len(value)]
        place = own["set"].values + 0.36 * (number - (len(methods) - 1) / 2)
        ax.vlines(place[holds], low[holds], high[holds], colour, linewidth=1, alpha=0.5)
        ax.vlines(place[~holds], low[~holds], high[~holds], colour, linewidth=2.4)
        ax.plot(place, value, marker, color=colour, ms=2.5, label=method)
        for edge, pointer in ((-reach, "v"), (reach, "^")):
            beyond = place[value / edge > 1]
            ax.plot(beyond, np.full(len(beyond), edge), pointer, color=colour, ms=5)
        if (refused := place[np.isnan(value)]).size:
            ax.plot(refused, 0 * refused, "X", color=colour, ms=7, label="refused")
    ax.plot([], [], color=style.GREY, linewidth=2.4, label="thick: it misses")
    ax.axhline(0, color=style.INK, linewidth=0.8)
    ax.set_ylim(style.limits(-reach, reach, 0.03))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    answer = "exact" if found.setup.exact else "reference"
    ax.set_ylabel(f"{moment} - {answer}, {100 * found.setup.probability:g}% interval")
    ax.set_xlabel(f"set ($M$ = {count:,})")
    style.legend(ax, 3)


def _reach(cell: Any) -> float:
    """How far from the reference the panel extends. One wild interval must not flatten the rest."""
    low, high = (abs(cell[end] - cell["reference"]).values for end in ("low", "high"))
    reaches = np.maximum(low, high)
    reaches = reaches[reaches > 0]
    return float(min(reaches.max(), 2 * np.quantile(reaches, 0.9))) if reaches.size else 1.0


_PANELS = (_coverage, _misses, _intervals)
