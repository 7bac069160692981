"""The variance of samples of which only block averages, and those of the squares, are known."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bayestre.core.scope import Scope
from bayestre.exceptions import EstimationError
from bayestre.form import tail_form
from bayestre.form.derived import of_power
from bayestre.form.stated import Form
from bayestre.form.tail_form import TailForm
from bayestre.joint.covariance import link_along
from bayestre.joint.fitting import fitted_column
from bayestre.results.estimate import Estimate
from bayestre.run.tables import MemoryTable
from bayestre.sample.summary import Summary, sample_summary
from bayestre.support.remarks import NOTE, Kind, remark_fields

_SERIES = "the blocks' mean squares"

FROM_SQUARES = Kind(
    "variance-from-squares", NOTE, f"the variance is that of the samples, from {_SERIES}."
)


def with_block_variance(
    result: Estimate, summary: Summary, estimator: Callable[[Summary, Form], Estimate]
) -> Estimate:
    """The variance is the mean of each block's mean square distance from the overall mean."""
    sample = summary.sample
    if sample is None or sample.spread is None or result.mean is None or not summary.scope.variance:
        return result
    if isinstance(result.form, TailForm) and "variance" in tail_form.undefined_moments(result.form):
        return result
    squares = sample.spread + (sample.values - result.mean.value) ** 2
    if not np.isfinite(squares).all():
        return _without(result, "some of the file's mean squares are not numbers")

    time_order = summary.blocks is not None
    squared = replace(sample, values=squares, spread=None, remarks=())
    of_squares = sample_summary(squared, time_order=time_order)
    of_squares = replace(of_squares, scope=Scope(among=summary.scope.among + 1, variance=False))
    form = result.form if isinstance(result.form, str) else of_power(result.form, 2)
    try:
        found = estimator(of_squares, form)
    except EstimationError as error:
        return _without(result, f"of {_SERIES}, {str(error).rstrip('.')}")

    table = MemoryTable({"values": sample, "squares": squared}, time_order)
    of_means = fitted_column(table, "values", summary, result)
    link_along(table, [of_means, fitted_column(table, "squares", of_squares, found)])
    doubts = [
        replace(remark, series=_SERIES, moments=("variance",) if remark.moments else ())
        for remark in found.remarks
        if remark.is_warning
    ]
    return replace(
        result,
        variance=found.mean,
        undefined={},
        standard=replace(result.standard, variance=found.standard.mean),
        budget=replace(result.budget, variance=found.budget.mean),
        **remark_fields([*result.remarks, *doubts, FROM_SQUARES()]),
    )


def _without(result: Estimate, reason: str) -> Estimate:
    return replace(result, undefined={"variance": f"the variance is not estimated: {reason}"})
