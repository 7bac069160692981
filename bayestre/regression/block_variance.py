"""The variance of samples of which only block averages, and those of the squares, are known."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bayestre.exceptions import EstimationError
from bayestre.form import tail_form
from bayestre.form.tail_form import TailForm
from bayestre.results.estimate import Estimate
from bayestre.results.propagation import link
from bayestre.sample.summary import Summary, sample_summary
from bayestre.support.remarks import Scope


def with_block_variance(
    result: Estimate, summary: Summary, estimator: Callable[[Summary, TailForm | str], Estimate]
) -> Estimate:
    """The variance is the mean of each block's mean square distance from the overall mean."""
    sample, form = summary.sample, result.form
    if sample is None or sample.spread is None or result.mean is None or not summary.scope.variance:
        return result
    if not isinstance(form, str):
        if "variance" in tail_form.undefined_moments(form):
            return result
        # Squaring halves the powers of the series, and folds both tails to the right.
        mu, delta = float(tail_form.mus(form).min()), float(tail_form.deltas(form).min())
        form = TailForm((mu + 1) / 2, delta / 2, sides="right", mu_error=form.mu_error / 2)
    squares = sample.spread + (sample.values - result.mean.value) ** 2
    if not np.isfinite(squares).all():
        return _without(result, "some of the file's mean squares are not numbers")
    of_squares = sample_summary(
        replace(sample, values=squares, spread=None, notes=()),
        time_order=summary.blocks is not None,
    )
    try:
        found = estimator(replace(of_squares, scope=Scope(summary.scope.among + 1, False)), form)
    except EstimationError as error:
        return _without(result, f"of the blocks' mean squares, {str(error).rstrip('.')}")
    if found.mean and np.ptp(squares) > 0 and np.ptp(sample.values) > 0:
        link([result.mean, found.mean], np.corrcoef(sample.values, squares))
    doubts = [f"of the blocks' mean squares, {text}" for text in found.warnings]
    return replace(
        result,
        variance=found.mean,
        undefined={},
        standard=replace(result.standard, variance=found.standard.mean),
        budget=replace(result.budget, variance=found.budget.mean),
        warnings=(*result.warnings, *doubts),
        notes=(
            *result.notes,
            "the variance is that of the samples, from the blocks' mean squares.",
        ),
    )


def _without(result: Estimate, reason: str) -> Estimate:
    return replace(result, undefined={"variance": f"the variance is not estimated: {reason}"})
