"""Samples as the methods take them, for studies and tests that look behind the verbs."""

from typing import Any

from bayestre.form.tail_form import as_form
from bayestre.run.opening import open_run
from bayestre.sample.summary import Problem, Summary


def as_summary(values: Any, weights: Any = None, **keywords: Any) -> Summary:
    with open_run(values, weights, **keywords) as run:
        return run.summary()


def as_problem(values: Any, form: Any, weights: Any = None, **keywords: Any) -> Problem:
    return Problem(as_summary(values, weights, **keywords), as_form(form))
