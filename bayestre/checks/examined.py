"""What every check is given."""

from typing import NamedTuple

import numpy as np

from bayestre.core.correlation import CorrelationTime
from bayestre.core.doubts import Judged
from bayestre.core.observed import own_times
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
    times, _ = own_times(problem.observed, problem.signs)
    return examine_tails(problem.observed, times, form=problem.form, scope=problem.summary.scope)


def without_fit(problem: Problem, time: CorrelationTime) -> FittedTails:
    """For samples that the user will fit."""
    unknown, none = np.full(3, np.nan), np.zeros(3)
    worth = problem.summary.points.effective_count / time.value[0]
    fit = Judged(unknown, unknown, error_of_fit=unknown, lateness=none, miss=none, worth=worth)
    return FittedTails(problem, premises_of(problem), fit, is_averaged=False)
