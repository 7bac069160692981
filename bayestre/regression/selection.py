"""From a problem to its choice of setting, by the selection and about the centre asked for."""

from dataclasses import replace

import numpy as np

from bayestre.core.plan import Orders
from bayestre.exceptions import BayestreError, EstimationError
from bayestre.form.tail_form import MOMENTS, FixedSetting, TailForm, as_form
from bayestre.options import RegressionOptions
from bayestre.regression import calibrated
from bayestre.regression.choice import Choice, candidate_orders, single_setting
from bayestre.regression.errors import estimate_from
from bayestre.regression.influence import influence
from bayestre.regression.scan import make_scan
from bayestre.sample.summary import Problem, Summary
from bayestre.support import arguments

_SIGNIFICANT = 3.5


def _at_fixed_setting(problem: Problem, order: Orders, mlogq: tuple[float, ...]) -> Choice:
    choice = single_setting(problem, order, mlogq)
    ladder = make_scan(
        problem, np.array([mlogq]), candidate_orders(problem, FixedSetting(order, mlogq))
    )
    values, slopes = ladder.solution.moments[0], influence(ladder)[:, 0]
    time = problem.summary.correlation_time(slopes[:, 0], rough=True).value
    with np.errstate(invalid="ignore", over="ignore"):
        error = np.sqrt(time * problem.cells.variance_of(slopes[:, 0]))
        noise = np.sqrt(time * problem.cells.variance_of(slopes - slopes[:, :1]))
        drifts = (np.abs(values - values[0]) > _SIGNIFICANT * noise + error).any(axis=0)
    warnings = [
        f"the {name} is not converged at order {arguments.collapsed(order)}: higher orders move it "
        "by more than its error and their noise. Raise the order or mlogq, or leave them out."
        for name, drifting in zip(MOMENTS[1:], (drifts & problem.defined)[1:], strict=True)
        if drifting
    ]
    return replace(choice, remarks=warnings)


# In errors of the mean: how close a self-consistent centre is to come, and must come.
_SETTLED, _NEAR_ENOUGH = 1e-3, 1.0
_MOST_ROUNDS = 12
#: On a hundred or two samples a bootstrap can fail where the fit does not. This leaves a margin.
SHORT_RUN = 1000


def choose(problem: Problem, request: FixedSetting, options: RegressionOptions) -> Choice:
    problem.summary.require_tails()
    problem = replace(problem, fit_weights=options.fit_weights)
    if problem.form.centre == "self-consistent":
        return _about_own_mean(problem, request, options)
    return _select(problem, request, options)


def is_fittable(summary: Summary, form: TailForm | str) -> bool:
    """Whether the default estimate succeeds, so that we advise no command that fails."""
    is_short = summary.points.effective_count < SHORT_RUN
    try:
        choice = choose(
            Problem(summary, as_form(form)), FixedSetting(None, None), RegressionOptions()
        )
        estimate_from(
            choice, RegressionOptions() if is_short else RegressionOptions(errors="analytic")
        )
    except BayestreError:
        return False
    return True


def _select(problem: Problem, request: FixedSetting, options: RegressionOptions) -> Choice:
    if request.order is not None and request.mlogq is not None:
        return _at_fixed_setting(problem, request.order, request.mlogq)
    if options.selection == "paper":
        from bayestre.regression import paper  # the only selection that needs JAX

        return paper.choose(problem, request, options.seed)
    return calibrated.choose(problem, request)


def _about_own_mean(problem: Problem, request: FixedSetting, options: RegressionOptions) -> Choice:
    """Move the centre to the estimated mean until it stays there.

    A selection may hop between two settings for ever, so the round that came closest is taken.
    """
    closest, least = None, _NEAR_ENOUGH
    for _ in range(_MOST_ROUNDS):
        choice = _select(problem, request, options)
        offset = choice.outputs[1]  # the mean, from the centre
        gap = abs(offset) / np.sqrt(problem.cells.variance_of(choice.output_influence[:, 1]))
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
