"""From a problem to its choice of setting, by the selection and about the centre asked for."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import cycle, islice
from operator import itemgetter
from typing import Any

import numpy as np

from bayestre.core import selection
from bayestre.core.numerics import map_leaves
from bayestre.core.observed import Observed
from bayestre.core.premises import examine_tails
from bayestre.core.selection import BATCH, Average, Survey, Task
from bayestre.exceptions import BayestreError, EstimationError, InputError, attempt, checked
from bayestre.form.tail_form import NEEDS_POSTERIOR, FixedSetting, TailForm, as_form
from bayestre.options import RegressionOptions
from bayestre.regression.choice import Choice, by_rule
from bayestre.regression.errors import estimate_from
from bayestre.regression.fixed import checked_setting
from bayestre.sample.summary import Problem, Summary
from bayestre.support.kernels import compiled

# In errors of the mean: how close a self-consistent centre is to come, and must come.
_SETTLED, _NEAR_ENOUGH = 1e-3, 1.0
_MOST_ROUNDS = 12
#: On a hundred or two samples a bootstrap can fail where the fit does not. This leaves a margin.
SHORT_RUN = 1000


def choose(problem: Problem, request: FixedSetting, options: RegressionOptions) -> Choice:
    problem = _checked(problem, options)
    if problem.form.centre == "self-consistent" and problem.moved_centre is None:
        return _about_own_mean(problem, request, options)
    if request.order is not None and request.mlogq is not None:
        return checked_setting(problem, request.order, request.mlogq)
    if options.selection == "paper":
        from bayestre.regression import paper  # the only selection that needs JAX

        return paper.choose(problem, request, options.seed)
    return checked(_by_rule([problem], problem.task(request), options)[0])


def _checked(problem: Problem, options: RegressionOptions) -> Problem:
    if problem.form.mu_error == np.inf:
        raise InputError(NEEDS_POSTERIOR)
    problem.summary.require_tails()
    return replace(problem, fit_weights=options.fit_weights)


def choose_many(
    summaries: Sequence[Summary], form: TailForm, request: FixedSetting, options: RegressionOptions
) -> list[Choice | BayestreError]:
    """Each observable's choice, or why it has none. All have one scope.

    Those of one shape are chosen for, and examined, together.
    """
    is_rule = (
        options.selection == "calibrated" and None in request and form.centre != "self-consistent"
    )
    if len(summaries) == 1 or not is_rule:
        return [
            attempt(lambda one: choose(Problem(one, form), request, options), s) for s in summaries
        ]
    outcomes: list[Any] = [
        attempt(lambda one: _checked(Problem(one, form), options), s) for s in summaries
    ]
    batches: dict[tuple[Task, Observed], list[int]] = {}
    for number, problem in enumerate(outcomes):
        if isinstance(problem, Problem):
            kind = problem.task(request), map_leaves(np.shape, problem.observed)
            batches.setdefault(kind, []).append(number)
    for (task, _), numbers in batches.items():
        found = _by_rule([outcomes[number] for number in numbers], task, options)
        for number, outcome in zip(numbers, found, strict=True):
            outcomes[number] = outcome
    return outcomes


def _by_rule(
    problems: Sequence[Problem], task: Task, options: RegressionOptions
) -> list[Choice | BayestreError]:
    """The default selection for observables of one shape."""
    batch = [problem.observed for problem in problems]
    average, survey = _chosen_together(batch, task, options)
    times = map_leaves(itemgetter(slice(len(batch))), survey.own_times)
    scope = problems[0].summary.scope
    found = average, survey, examine_tails(_stacked(batch), times, form=task.form, scope=scope)
    return [
        attempt(by_rule, problem, task, *(map_leaves(itemgetter(place), part) for part in found))
        for place, problem in enumerate(problems)
    ]


def _stacked(batch: Iterable[Observed]) -> Observed:
    return map_leaves(lambda *parts: np.stack(parts), *batch)


def _chosen_together(
    batch: Sequence[Observed], task: Task, options: RegressionOptions
) -> tuple[Average, Survey]:
    """Run the core on a leading axis of observables: in NumPy, unless JAX has more to offer.

    One CPU would spend longer on compiling than on the work. The choice is always made in float64.
    """
    backend = None
    if len(batch) > 1 and options.errors != "analytic":
        from bayestre.support import devices  # JAX takes a second to import

        backend = devices.find_backend(options.device, options.precision)
    if backend is None or backend.is_lone_cpu or backend.precision != "float64":
        return selection.choose(_stacked(batch), task=task)
    # Padding with copies gives every batch one shape, and every device as many observables.
    size = -(-max(BATCH, len(batch)) // len(backend.devices)) * len(backend.devices)
    stacked = _stacked(islice(cycle(batch), size))
    return backend.map_observables(partial(compiled(selection.choose, "task"), task=task), stacked)


def is_fittable(summary: Summary, form: TailForm | str) -> bool:
    """Whether the default estimate succeeds, so that we advise no command that fails."""
    is_short = summary.points.effective_count < SHORT_RUN
    try:
        choice = choose(Problem(summary, as_form(form)), FixedSetting(), RegressionOptions())
        estimate_from(
            choice, RegressionOptions() if is_short else RegressionOptions(errors="analytic")
        )
    except BayestreError:
        return False
    return True


def _about_own_mean(problem: Problem, request: FixedSetting, options: RegressionOptions) -> Choice:
    """Move the centre to the estimated mean until it stays there.

    A selection may hop between two settings for ever, so the round that came closest is taken.
    """
    closest, least = None, _NEAR_ENOUGH
    problem = replace(problem, moved_centre=problem.centre)
    for _ in range(_MOST_ROUNDS):
        choice = choose(problem, request, options)
        offset = choice.average.outputs[1]  # the mean, from the centre
        gap = abs(offset) / np.sqrt(problem.cells.variance_of(choice.average.influence[:, 1]))
        if gap < least:
            closest, least = choice, gap
        if gap < _SETTLED:
            break
        problem = replace(problem, moved_centre=float(problem.centre + problem.scale * offset))
    if closest is None:
        raise EstimationError(
            "the self-consistent centre does not settle, since the mean follows it. Raise the "
            "order, or take the median as the centre."
        )
    return closest
