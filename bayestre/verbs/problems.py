"""The arguments that the fitting verbs share, checked, cheapest first."""

from typing import Any

from bayestre import tail_form
from bayestre.problem import Problem
from bayestre.selection.choice import Request, make_request
from bayestre.verbs.inputs import as_dataset


def as_problem(
    values: Any, form: Any, weights: Any, order: Any, mlogq: Any, correlation: str
) -> tuple[Problem, Request]:
    form = tail_form.as_form(form)
    request = make_request(form, order, mlogq)
    return Problem(as_dataset(values, weights, correlation), form), request
