"""The studies' tables as pictures. Each function takes the rows of a CSV, and draws on `axes`."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from bayestre.plots import style
from benchmarks.comparison import GROUPS, LARGEST_POOLED
from benchmarks.coverage import LEVELS
from benchmarks.tables import Record

#: The label, the colour (Okabe and Ito's) and the line of each method.
LOOKS = {
    "default": ("bayestre's regression", style.BLUE, "o-"),
    "posterior": ("bayestre's posterior", style.VERMILION, "s-"),
    "paper": ("the paper's selection", "#56B4E9", "D--"),
    "reblocked": ("plain mean, reblocked", style.INK, "x--"),
    "subsampling": ("subsampling", style.GREY, "+--"),
    "smoothed": ("Pareto smoothing", "#009E73", "^--"),
    "Peng": ("Peng's estimator", "#CC79A7", "v--"),
    "clipped": ("clipped", "#E69F00", "<:"),
    "trimmed": ("trimmed", "#8C6D1F", ">:"),
}


def _draw(ax: Axes, method: str, x: Sequence[float], y: Sequence[float]) -> None:
    label, colour, line = LOOKS[method]
    width, order = (2.0, 3) if line.endswith(("o-", "s-")) else (1.1, 2)
    ax.plot(x, y, line, color=colour, label=label, linewidth=width, ms=4, zorder=order)


def _shared_legend(axes: Sequence[Axes]) -> None:
    figure = axes[0].figure
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False
    )


def coverage(cells: Sequence[Record], axes: Sequence[Axes]) -> None:
    """How often each method's interval holds the truth, against how often it claims to."""
    for ax, (group, (name, moment)) in zip(axes, GROUPS.items(), strict=False):
        ax.plot([0, 100], [0, 100], color=style.GREY, linewidth=5, alpha=0.25, label="as claimed")
        for method in LOOKS:
            some = [
                row
                for row in cells
                if (row["of"], row["method"]) == (moment, method)
                and row["class"] == name
                and float(row["M"]) <= LARGEST_POOLED
            ]
            if some:
                held = [[float(row[f"holds_{level}"]) for level in LEVELS] for row in some]
                sets = [float(row["sets"]) for row in some]
                _draw(ax, method, LEVELS, np.average(held, axis=0, weights=sets))
        ax.set(title=group, xlabel="claimed probability, %", ylabel="holds the truth, %")
        ax.set(xlim=(15, 101), ylim=(-2, 102))
    _shared_legend(axes)


def misses(comparison: Sequence[Record], axes: Sequence[Axes]) -> None:
    """Each method's rms miss against the number of samples. Subsampling's is the plain mean's."""
    for ax, group in zip(axes, GROUPS, strict=False):
        for row in comparison:
            if row["group"] == group and row["method"] != "subsampling":
                sizes = [int(name[4:]) for name in row if name.startswith("rms_")]
                rms = np.array([float(row[f"rms_{size}"]) for size in sizes])
                _draw(ax, row["method"], sizes, rms)
                if rms.min() > 50:
                    label, colour, _ = LOOKS[row["method"]]
                    ax.text(
                        0.98,
                        0.95,
                        f"{label}: off scale",
                        ha="right",
                        transform=ax.transAxes,
                        color=colour,
                    )
        ax.set(title=group, xlabel="samples $M$", ylabel="rms miss", xscale="log", yscale="log")
        ax.set_ylim(0.05, 50)
    _shared_legend(axes)


def times(rows: Sequence[Record], ax: Axes) -> None:
    """Wall seconds of whole processes against the number of samples."""
    for name, label, colour, line in (
        ("TREAT", "TREAT: assess, evaluate", style.INK, "x--"),
        ("compare", "bayestre compare", style.VERMILION, "s-"),
        ("default", "bayestre estimate", style.BLUE, "o-"),
        ("analytic", "with --errors analytic", style.BLUE, "o:"),
    ):
        points = np.array([[row["M"], row[name]] for row in rows], float)
        ax.loglog(*points.T, line, color=colour, label=label, ms=4)
    ax.set(xlabel="samples $M$", ylabel="seconds")
    style.legend(ax)
