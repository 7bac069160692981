"""What every check is given."""

from typing import NamedTuple

import numpy as np

from bayestre.core.correlation import CorrelationTime
from bayestre.core.doubts import Judged
from bayestre.core.premises import Premises, examine_tails
from bayestre.sample.summary import Problem, Summary


class FittedTails(NamedTuple):
    problem: Problem
    premises: Premises
    fit: Judged
    #: False at a single setting, whose errors allow for nothing but sampling.
    is_averaged: bool


class Examined(NamedTuple):
    summary: Summary
    #: The correlation times of the `moments`.
    time: CorrelationTime
    #: Those of "mean" and "variance" that are reported.
    moments: list[str]
    #: None under the form "light", and for `inspect`, which has no form.
    tails: FittedTails | None = None
    #: Whether the user has stated that there are no heavy tails.
    is_light: bool = False


def premises_of(problem: Problem) -> Premises:
    scope = problem.summary.scope
    return examine_tails(problem.observed, problem.own_times, form=problem.form, scope=scope)


def without_misfit(
    problem: Problem,
    time: CorrelationTime,
    moments: np.ndarray,
    far_tail: np.ndarray,
    lateness: np.ndarray,
    is_averaged: bool,
) -> FittedTails:
    """For a method that tests its own fit. `moments` is (2, 3): scaled values and errors."""
    value, error = moments
    fit = Judged(
        value=value,
        error=error,
        error_of_fit=np.sqrt(np.maximum(error**2 - far_tail**2, 0)),
        lateness=lateness,
        miss=np.zeros(3),
        worth=problem.summary.points.effective_count / time.value[0],
    )
    return FittedTails(problem, premises_of(problem), fit, is_averaged)
