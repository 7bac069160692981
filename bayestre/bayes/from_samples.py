"""`tail_data`, for those who run the model themselves."""

from typing import Any

from bayestre.api.inputs import as_problem
from bayestre.bayes.averaging import components
from bayestre.bayes.data import TailData
from bayestre.form.tail_form import TailForm
from bayestre.regression.analysis import analyse
from bayestre.support.reporting import warn


def tail_data(
    values: Any,
    form: TailForm | str,
    weights: Any = None,
    *,
    order: int | tuple[int, int] | None = None,
    mlogq: float | tuple[float, float] | None = None,
    correlation: str = "auto",
) -> TailData:
    """The argument of `bayestre.bayes.model`, at the given setting or at the best one."""
    problem, request = as_problem(values, form, weights, order, mlogq, correlation)
    analysis = analyse(problem, request, "calibrated", 0)
    warn(analysis.warnings)
    return components(analysis)[0].data
