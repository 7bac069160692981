"""Filling the fields of a result that depend on the sample and the form, and not on the method."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from bayestre.checks.run import run_remarks, trimmed_functions
from bayestre.checks.verdict import FarTails, Fitted, Survival
from bayestre.checks.weights import weight_warnings
from bayestre.core.correlation import CorrelationTime, merged_rows
from bayestre.form import tail_form
from bayestre.results.estimate import (
    Correlation,
    FitResult,
    History,
    Influence,
    Profile,
    Reblocked,
    Standard,
)
from bayestre.results.propagation import link, with_shared_part
from bayestre.results.quantity import finite_quantity
from bayestre.sample.points import starts_at_ranks
from bayestre.sample.summary import Summary
from bayestre.support.remarks import result_fields

_MOST_STRETCHES, _FEWEST_BLOCKS = 200, 8
Fit = TypeVar("Fit", bound=FitResult)


def standard_estimates(summary: Summary) -> Standard:
    """The plain mean and variance, with the errors of the textbook (eqs. 15 to 17)."""
    points = summary.points
    count = points.effective_count
    if count <= 1:
        return Standard(finite_quantity(summary.mean, 0), None)
    with np.errstate(over="ignore", invalid="ignore"):
        # In units of the range, so that a fourth power overflows only if the result does.
        unit = points.high[-1] - points.low[0] or np.float64(1)
        square = ((points.value - summary.mean) / unit) ** 2
        spread, share2 = points.spread / unit / unit, points.mass2 / points.total**2
        unbiased = summary.plain_variance(unit)
        second = unbiased / summary.bessel
        mean_variance = summary.bessel * share2 @ (square + spread)
        scatter = share2 @ ((square - second) ** 2 + spread * (6 * square - 2 * second))
        # For equal weights this is the paper's (m_4 - S^4 (M - 3) / (M - 1)) / M.
        scatter += (second**2 - unbiased**2 * (count - 3) / (count - 1)) / count
        mean = finite_quantity(summary.mean, unit * np.sqrt(mean_variance))
        variance = unbiased * unit * unit
        if summary.is_averaged or variance == 0 < second:  # the latter is an underflow
            return Standard(mean, None)
        return Standard(mean, finite_quantity(variance, np.sqrt(max(scatter, 0)) * unit * unit))


def profile(summary: Summary) -> Profile:
    points = summary.points
    half = points.count / 2
    ranks = np.round(np.append(np.geomspace(1, half, 400), np.linspace(1, half, 150)))
    bins = points.grouped(starts_at_ranks(points, ranks))
    edges = np.concatenate([bins.low[:1], bins.edge(np.arange(1, len(bins))), bins.high[-1:]])
    return Profile(edges, bins.mass / points.total, bins.mass2 / points.total**2)


def reblocked_estimates(summary: Summary) -> tuple[Standard, CorrelationTime]:
    """The standard estimates with errors that allow for serial correlation, and its two times."""
    standard = standard_estimates(summary)
    time = summary.correlation_time(summary.plain_influence[:, 1:])
    widened = [
        quantity and finite_quantity(quantity.value, quantity.error * np.sqrt(factor))
        for quantity, factor in zip((standard.mean, standard.variance), time.widening, strict=True)
    ]
    return Standard(*widened), time


def history(summary: Summary, influence: np.ndarray | None) -> History | None:
    """Make the trace and the blocking curve that the plots show.

    `influence` is the mean's influence function on the cells. Where the mean is undefined, the
    trimmed mean's stands in.
    """
    blocks, cells = summary.blocks, summary.cells
    if blocks is None or blocks.is_sorted or len(blocks.in_order) < _FEWEST_BLOCKS:
        return None
    level = trimmed_functions(summary)[:, 0]
    functions = np.column_stack([level, level if influence is None else influence])
    series = blocks.series(cells.mass, functions)
    if not 0 < series.independent[1] < np.inf:
        return None
    table, sums = blocks.by_time(series)
    starts = np.arange(0, len(sums), -(-len(sums) // _MOST_STRETCHES))
    mass = np.add.reduceat(table @ np.ones(table.shape[1]), starts)
    offset = np.add.reduceat(sums[:, 0], starts)[mass > 0] / mass[mass > 0] + cells.mass @ level

    lengths, growth, sums = [], [], series.in_order[:, 1]
    while len(sums) >= _FEWEST_BLOCKS:
        lengths.append(summary.count / len(sums))
        growth.append(np.sqrt(sums @ sums / series.independent[1] / (1 - 1 / len(sums))))
        sums = merged_rows(sums[:, None], 2)[:, 0]
    return History(
        starts[mass > 0] * blocks.steps / len(table),
        summary.median + summary.scale * offset,
        np.array(lengths),
        np.array(growth),
    )


def summary_fields(
    summary: Summary, time: CorrelationTime, influence: np.ndarray | None
) -> dict[str, Any]:
    """The fields that need only the sample, and the correlation `time` of the reported moments."""
    first = float(time.value[0])
    return {
        "count": summary.count,
        "standard": standard_estimates(summary),
        "correlation": Correlation(first, summary.points.effective_count / first),
        "warmup": summary.warmup,
        "profile": profile(summary),
        "history": history(summary, influence),
    }


def problem_fields(
    tails: FarTails,
    fitted: Fitted,
    time: CorrelationTime,
    log_threshold: np.ndarray,
    remarks: Iterable[str],
    influence: np.ndarray | None = None,
    survival: Survival | None = None,
) -> dict[str, Any]:
    """`summary_fields`, with the form, the thresholds, the checks and the method's `remarks`."""
    problem, summary = tails.problem, tails.problem.summary
    fields = summary_fields(summary, time, influence)
    found = [*run_remarks(summary, time), *weight_warnings(summary, problem.moment_names)]
    found += [*tails.remarks(fitted, survival), *remarks]
    has_variance = "variance" not in tail_form.undefined_moments(problem.form)
    edges = problem.centre + problem.scale * np.array(problem.signs) * np.exp(log_threshold)
    return fields | {
        "form": problem.form,
        "undefined": problem.undefined,
        "centre": problem.centre,
        "thresholds": dict(zip(tail_form.tails(problem.form), edges.tolist(), strict=True)),
        "reblocked": Reblocked(reblocked_estimates(summary)[0].mean if has_variance else None),
        "outliers": tails.outliers,
        **result_fields(found),
    }


def with_influence(result: Fit, summary: Summary, effect: np.ndarray, exponent: Any = 0) -> Fit:
    """Add the influence functions to a new result, and correlate its mean and its variance.

    `effect` is (cell, 2), in any units, and `exponent` as in `Influence`.
    """
    cells, exponent = summary.cells, np.zeros(2) + exponent
    with np.errstate(all="ignore"):  # of a moment that is undefined
        effect = np.nan_to_num(effect / np.abs(effect[cells.mass > 0]).max(axis=0))
        value = summary.median + summary.scale * cells.moments[:, 0]
    if result.mean and result.variance and summary.scope.variance and effect.any(axis=0).all():

        def variances(functions: np.ndarray) -> np.ndarray:
            time = summary.correlation_time(functions, rough=True).value
            return cells.variance_of(functions) * time

        # The covariance of two functions follows from the variances of their sum and difference.
        of_sum, of_difference = variances(effect / np.sqrt(variances(effect)) @ [[1, 1], [1, -1]])
        sampling = (of_sum - of_difference) / (of_sum + of_difference)
        link(result._linked(), with_shared_part(np.array([[1, sampling], [sampling, 1]]), exponent))
    return replace(
        result, influence=Influence(value[cells.mass > 0], effect[cells.mass > 0], exponent)
    )
