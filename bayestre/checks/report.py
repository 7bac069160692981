"""The fields of a result that depend on the sample and the form, and not on the method."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from bayestre.checks import premises
from bayestre.checks.history import history
from bayestre.checks.outliers import find_extremes
from bayestre.checks.run import run_remarks
from bayestre.data.correlation import CorrelationTime
from bayestre.data.plain import profile, reblocked_estimates, standard_estimates
from bayestre.data.problem import Problem
from bayestre.data.summary import Summary
from bayestre.form import tail_form
from bayestre.results.parts import Correlation, Reblocked
from bayestre.support.remarks import result_fields

# The coverage study supports the errors from about this many independent samples on.
_FEW_SAMPLES = 2000


def summary_fields(
    summary: Summary, time: CorrelationTime, influence: np.ndarray | None
) -> dict[str, Any]:
    """`time` is that of the reported moments, the mean's first; `influence` is as for `history`."""
    first = float(time.value[0])
    return {
        "count": summary.count,
        "standard": standard_estimates(summary),
        "correlation": Correlation(first, summary.points.effective_count / first),
        "warmup": summary.sample.warmup if summary.sample else 0,
        "profile": profile(summary),
        "history": history(summary, influence),
    }


def problem_fields(
    problem: Problem,
    time: CorrelationTime,
    log_threshold: np.ndarray,
    remarks: Iterable[str],
    influence: np.ndarray | None = None,
) -> dict[str, Any]:
    """The same for a tail fit at these thresholds, with the method's own `remarks`."""
    summary = problem.summary
    fields = summary_fields(summary, time, influence)
    tail_time = summary.tail_time(np.log(summary.points.effective_count) / 2, problem.signs)
    extremes = find_extremes(problem, tail_time)
    found = [*run_remarks(summary, time), *extremes.warnings]
    if (worth := fields["correlation"].effective_count) < _FEW_SAMPLES:
        found.append(
            f"the data are worth only {worth:.0f} independent samples, too few to pin down the "
            "tails, so every error is rough. Supply 10000 or more."
        )
    found += [*premises.remarks(problem, tail_time, extremes.suspect), *remarks]
    edges = problem.centre + problem.scale * np.array(problem.signs) * np.exp(log_threshold)
    return fields | {
        "form": problem.form,
        "undefined": tail_form.undefined_moments(problem.form),
        "centre": problem.centre,
        "thresholds": dict(zip(tail_form.tails(problem.form), edges.tolist(), strict=True)),
        "reblocked": Reblocked(
            reblocked_estimates(summary)[0].mean if problem.defined[2] else None
        ),
        "outliers": extremes.outliers,
        **result_fields(found),
    }
