"""Redraw the pictures in docs/images: python -m benchmarks.pictures [NAME...]."""

import csv
import io
import sys
import warnings
from itertools import pairwise
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import bayestre
from bayestre import plots
from bayestre.core.rule import COST_PER_COEFFICIENT
from bayestre.plots import style
from bayestre.plots.studies import fill
from benchmarks import charts

FOLDER = Path(__file__).resolve().parents[1] / "docs" / "images"
MIXTURE, FORM = "h(3.1) + h(4.1)", bayestre.TailForm(3.1, symmetric=True)
EXACT_VARIANCE = 4.6586
RUNS, SEED = 30, 90647
#: Of the example that the manual works through, step by step.
EXAMPLE_SEED = 17320


def _row(columns: int) -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=(columns * style.PANEL[0], style.PANEL[1]), layout="constrained")
    return figure, figure.subplots(1, columns)


def _mixture(count: int, run: int = 0) -> np.ndarray:
    return bayestre.generate(MIXTURE, count, seed=SEED + run)


def molecule() -> Figure:
    """The forces on distorted ammonia, from the bare force of one run."""
    from benchmarks import molecules, real_forces

    run = molecules.run("NH3", 1000, 1000, [SEED, 0])
    positions = real_forces.positions_of("NH3")
    del run["force_zv"]
    found = bayestre.forces(run, sum_rules="rigid", geometry=positions)
    rules = real_forces.rules_of("NH3")
    plain, ruled = (real_forces.plain(run, "force", own) for own in (rules[:0], rules))
    figure = Figure(figsize=(2 * style.PANEL[0], style.PANEL[1]), layout="constrained")
    ax, at = figure.add_subplot(), np.arange(12)
    for label, x, (value, covariance), colour, marker in (
        ("plain mean", at - 0.25, plain, style.GREY, "s"),
        ("with the sum rules", at, ruled, style.INK, "D"),
        ("bayestre", at + 0.25, (found.value.ravel(), found.covariance()), style.BLUE, "o"),
    ):
        error = np.sqrt(np.diag(covariance))
        ax.errorbar(x, value, 2 * error, fmt=marker, color=colour, ms=4, label=label)
    exact = molecules.answers(Path(), "NH3")["total_force"].ravel()
    ax.hlines(exact, at - 0.4, at + 0.4, color=style.VERMILION, label="exact")
    ax.set_xticks(at, [f"{atom} {axis}" for atom in ("N", "H1", "H2", "H3") for axis in "xyz"])
    ax.set_yscale("symlog", linthresh=0.1, linscale=3)
    ax.set_yticks(ticks := [-10, -1, -0.1, -0.05, 0, 0.05, 0.1, 1, 10], map(str, ticks))
    ax.set_ylabel("force ± 2 errors (hartree/bohr)\nlogarithmic beyond 0.1")
    style.legend(ax, 4)
    return figure


def overview() -> Figure:
    results = [
        bayestre.estimate(_mixture(10**5, run), FORM, errors="analytic") for run in range(RUNS)
    ]
    figure, (left, right) = _row(2)
    plots.density(results[0], ax=left)
    left.set_title("Fit the tails, and integrate them exactly", loc="left", pad=24)
    for name, found, colour, marker, shift in (
        ("standard", [result.standard.variance for result in results], style.GREY, "s", -0.18),
        ("tail regression", [result.variance for result in results], style.BLUE, "o", 0.18),
    ):
        value, error = np.array([(quantity.value, quantity.error) for quantity in found]).T
        hits = np.sum(np.abs(value - EXACT_VARIANCE) <= 1.96 * error)
        right.errorbar(
            np.arange(1, RUNS + 1) + shift,
            value,
            1.96 * error,
            fmt=marker,
            color=colour,
            ms=3.5,
            linewidth=1,
            label=f"{name}: {hits} of {RUNS} hit",
        )
    right.axhline(EXACT_VARIANCE, color=style.VERMILION, linewidth=1.4, label="exact")
    right.set(xlabel="independent run of 100,000 samples", ylabel="variance, with 95% interval")
    right.set_ylim(0, 9)
    right.set_title("The error bars then hold the exact value", loc="left", pad=24)
    style.legend(right, 3, handletextpad=0.4)
    return figure


def fit() -> Figure:
    result = bayestre.estimate(_mixture(10**5), FORM, errors="analytic")
    figure, (left, right) = _row(2)
    plots.yx(result, "right", ax=left)
    plots.settings(result, "variance", ax=right)
    return figure


def rule() -> Figure:
    """The default rule's steps, for one variance. It also prints what the manual quotes."""
    values = bayestre.generate(MIXTURE, 10**5, seed=EXAMPLE_SEED)
    result = bayestre.estimate(values, FORM, errors="analytic")
    print(result, result.budget.variance, sep="\n")
    used = [one for one in result.settings if one.variance]
    leading = [one for one in used if one.mlogq == result.mlogq]
    figure = Figure(figsize=(2.1 * style.PANEL[0], style.PANEL[1]), layout="constrained")
    misfit, by_order, by_threshold = figure.subplots(1, 3)
    by_threshold.sharey(by_order)

    orders = np.array([one.order for one in leading])
    score = np.array([one.deviance - COST_PER_COEFFICIENT * one.freedom for one in leading])
    best = score.argmin()
    misfit.plot(orders, score - score[best], "o-", color=style.BLUE)
    misfit.set(xlabel="order", ylabel="misfit + cost, above the least")
    misfit.set_yscale("symlog", linthresh=10)
    misfit.set_title(f"2. At one threshold, order {orders[best]} fits best", loc="left")

    def draw(ax, x, quantities, weights) -> None:
        value, error = np.transpose([(one.value, one.error) for one in quantities])
        ax.vlines(x, value - error, value + error, color=style.BLUE, linewidth=1)
        ax.scatter(x, value, 4 + 150 * np.divide(weights, max(weights)), style.BLUE, zorder=3)
        ax.axhline(EXACT_VARIANCE, color=style.VERMILION, label="exact")

    draw(by_order, orders, [one.variance for one in leading], [one.weight for one in leading])
    by_order.plot(
        orders[best], leading[best].variance.value, "o", ms=11, mfc="none", color=style.INK
    )
    by_order.set(xlabel="order", ylabel="variance")
    by_order.set_title("3. The weight moves to higher orders", loc="left")

    levels = sorted({one.mlogq for one in used if one.weight > 0})
    groups = [[one for one in used if one.mlogq == level] for level in levels]
    heaviest = [max(group, key=lambda one: one.weight).variance for group in groups]
    totals = [sum(one.weight for one in group) for group in groups]
    draw(by_threshold, levels, heaviest, totals)
    low, high = result.variance.interval(0.6827)
    by_threshold.axhspan(low, high, color=style.BLUE, alpha=0.15, linewidth=0, label="reported")
    by_threshold.set(xlabel="threshold, mlogq", ylim=(EXACT_VARIANCE - 2.5, EXACT_VARIANCE + 2.5))
    by_threshold.set_title("4, 5. The thresholds are averaged", loc="left")
    by_threshold.legend(frameon=False, loc="lower left", ncols=2)
    for one in leading:
        print(one.order, f"{one.deviance:.0f}", one.freedom, one.variance, f"{one.weight:.3f}")
    return figure


def convergence() -> Figure:
    figure, (left, right) = _row(2)
    values = bayestre.generate("hydrogen-force", 10**6, seed=SEED)
    plots.convergence(values, "hellmann-feynman", exact=0, ax=left, error_ax=right)
    return figure


def posterior() -> Figure:
    both = bayestre.compare(_mixture(10**5), FORM, method="laplace")
    figure, (left, right) = _row(2)
    plots.predictive(both, "right", ax=left)
    plots.comparison(both, "variance", ax=right)
    return figure


def force() -> Figure:
    example = Path(bayestre.__file__).parent / "cli" / "example_jqmc.h5"
    sample = bayestre.read(example, "force_HF", index=(0, 2), warmup=30)
    result = bayestre.estimate(sample, "hellmann-feynman")
    figure, (left, right) = _row(2)
    plots.density(result, ax=left)
    plots.yx(result, "right", ax=right)
    return figure


def _table(name: str) -> list[dict[str, str]]:
    with open(FOLDER.parent / "tables" / f"{name}.csv", newline="") as file:
        return list(csv.DictReader(file))


def study() -> Figure:
    found = bayestre.study(MIXTURE, FORM, count=[3000, 10_000, 30_000], seed=SEED)
    return fill(Figure(), found, ["variance"], 30_000)


def _four_panels() -> Figure:
    figure = Figure(figsize=(2 * style.PANEL[0], 2.1 * style.PANEL[1]), layout="constrained")
    figure.subplots(2, 2)
    return figure


def coverage() -> Figure:
    figure = _four_panels()
    charts.coverage(_table("coverage"), figure.axes)
    return figure


def misses() -> Figure:
    figure = _four_panels()
    charts.misses(_table("comparison"), figure.axes)
    return figure


def times() -> Figure:
    figure, ax = _row(1)
    charts.times(_table("times"), ax)
    return figure


def architecture() -> Figure:
    figure = Figure(figsize=(9, 2.4))
    ax = figure.add_axes((0, 0, 1, 1), xlim=(-0.6, 6.4), ylim=(-1.6, 1.9))
    ax.set_axis_off()
    places = {
        "any source": (0, 0),
        "Run": (1, 0),
        "Summary": (2, 0),
        "regression": (3.3, 1),
        "posterior": (3.3, 0),
        "plain moments": (3.3, -1),
        "Fit": (4.5, 0),
        "checks": (5.1, -1),
        "result": (5.8, 0),
    }
    methods = ("regression", "posterior", "plain moments")
    boxes = {}
    for name, place in places.items():
        colour = "#FFF4E5" if name in (*methods, "checks") else "#E8F1F8"
        box = {"boxstyle": "round,pad=0.4", "fc": colour}
        boxes[name] = ax.text(*place, name, ha="center", va="center", bbox=box)
    for path, line in (
        (["any source", "Run", "Summary"], "-"),
        *((["Summary", method, "Fit"], "-") for method in methods),
        (["Fit", "result"], "-"),
        (["Fit", "checks", "result"], ":"),
    ):
        for start, end in pairwise(path):
            arrow = {
                "arrowstyle": "->",
                "linestyle": line,
                "patchA": boxes[start],
                "patchB": boxes[end],
            }
            ax.annotate(
                "", places[end], places[start], arrowprops=arrow | {"shrinkA": 6, "shrinkB": 6}
            )
    for step, place in {"open": 0.55, "summarise": 1.5, "fit": 3.3, "assemble": 5.15}.items():
        ax.text(place, 1.6, step, ha="center", color=style.BLUE)
    return figure


def main(names: list[str]) -> None:
    warnings.simplefilter("ignore", bayestre.BayestreWarning)
    pictures = {
        draw.__name__: draw
        for draw in (
            molecule,
            overview,
            fit,
            rule,
            convergence,
            posterior,
            force,
            study,
            coverage,
            misses,
            times,
            architecture,
        )
    }
    for name in names or pictures:
        image = io.BytesIO()
        pictures[name]().savefig(image, format="png", dpi=150)
        # A palette makes the file a third of the size, and these plots have few colours.
        Image.open(image).convert("RGB").quantize(256).save(FOLDER / f"{name}.png", optimize=True)


if __name__ == "__main__":
    main(sys.argv[1:])
