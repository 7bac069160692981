"""The fields of a result that depend on the sample and the form, and not on the method."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from bayestre.checks.history import history
from bayestre.checks.run import run_remarks
from bayestre.checks.verdict import FarTails, Fitted, Survival
from bayestre.checks.weights import weight_warnings
from bayestre.data.correlation import CorrelationTime
from bayestre.data.plain import profile, reblocked_estimates, standard_estimates
from bayestre.data.summary import Summary
from bayestre.form import tail_form
from bayestre.results.parts import Correlation, Reblocked
from bayestre.support.remarks import result_fields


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
    tails: FarTails,
    fitted: Fitted,
    time: CorrelationTime,
    log_threshold: np.ndarray,
    remarks: Iterable[str],
    influence: np.ndarray | None = None,
    survival: Survival | None = None,
) -> dict[str, Any]:
    """The same for a tail fit at these thresholds, with the method's own `remarks`."""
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
