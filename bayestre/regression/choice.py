"""What a selection hands back: fits, the share of each in each moment, and doubts about them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from bayestre.checks.outliers import piles
from bayestre.core.plan import Orders
from bayestre.core.premises import Premises
from bayestre.core.regression import split_outputs
from bayestre.core.selection import HOPELESS, Average, Survey, Task
from bayestre.exceptions import EstimationError
from bayestre.form.tail_form import FixedSetting
from bayestre.results.estimate import Setting
from bayestre.results.quantity import Quantity, finite_quantity
from bayestre.sample.summary import USE_LIGHT, Problem
from bayestre.support import arguments
from bayestre.support.remarks import Caller, Remark, statement


@dataclass(frozen=True, eq=False)
class Choice:
    """One observable's average of fits, and what is said about it."""

    problem: Problem
    task: Task
    average: Average
    #: Every setting that was tried. Empty for one that the user fixed.
    settings: Sequence[Setting] = ()
    remarks: Sequence[Remark] = ()
    #: As in `Survey`. None at a single setting.
    miss: np.ndarray | None = None
    #: What the far tails show, if that was found on the way.
    premises: Premises | None = None

    @property
    def order(self) -> Orders:
        """The leading fit's order in each tail."""
        return self.task.orders[self.average.row]

    @property
    def mlogq(self) -> tuple[float, ...]:
        return tuple(self.task.mlogq[self.average.threshold].tolist())

    @property
    def log_threshold(self) -> np.ndarray:
        """(tail,): the leading fit's log distance from the centre, in units of the scale."""
        return self.average.leading.plan.log_reference[0]

    @cached_property
    def coefficients(self) -> np.ndarray:
        """(tail, n): the leading fit's c_n, in units of its threshold."""
        return split_outputs(self.average.outputs, len(self.problem.signs))[1]


class Replicas(NamedTuple):
    #: (replica, output): a choice's outputs on each replica. A failed one has NaN.
    outputs: np.ndarray
    #: (replica, 3): the linear parts of the moments; 0 at a single setting.
    linear: np.ndarray


def by_rule(
    problem: Problem, task: Task, average: Average, survey: Survey, premises: Premises
) -> Choice:
    """Take what the core's default selection has found, or refuse it."""
    if not survey.carried[:, 1:].any():
        raise no_setting_fits(
            "no threshold short of the centre leaves enough independent, distinct values in each "
            "tail to carry the order",
            task.setting,
        )
    if not survey.usable.any():
        reason = "the tails' points do not determine the coefficients"
        if problem.form.constraints:
            reason += ", or a constraint is far from the data's scale"
        raise no_setting_fits(reason, task.setting)
    miss = survey.miss[task.wanted]
    if miss.min() > HOPELESS:
        reason = f"the best ones miss the tails' counts by {miss.max():.0f} standard deviations"
        if pile := next(piles(problem, premises.extremes), None):
            cause = statement(pile, Caller("estimate"))
            raise EstimationError(f"no order and threshold fit the tails: {reason}, since {cause}")
        raise no_setting_fits(reason, task.setting)
    settings = _settings(problem, task, average, survey)
    return Choice(problem, task, average, settings=settings, miss=survey.miss, premises=premises)


def _settings(problem: Problem, task: Task, average: Average, survey: Survey) -> list[Setting]:
    """List the settings. Those at a threshold without any share are given no estimate."""
    shares = average.shares.tolist()
    is_used = average.shares.any(axis=(1, 2))
    shown = survey.usable & is_used[:, None]
    moments = iter(moment_quantities(problem, average.moments[shown], survey.errors[shown]))
    orders = [arguments.collapsed(order) for order in task.orders]
    levels = [arguments.collapsed(tuple(own)) for own in task.mlogq.tolist()]
    highest = task.wanted[-1]
    rows = []
    for threshold, row in np.argwhere(survey.usable).tolist():
        norm = mean = variance = rejected = None
        if is_used[threshold]:
            norm, mean, variance = islice(moments, 3)
        else:
            rejected = "larger error" if threshold > is_used.argmax() else "poor fit"
        rows.append(
            Setting(
                orders[row],
                levels[threshold],
                shares[threshold][row][highest],
                norm=norm,
                mean=mean,
                variance=variance,
                deviance=float(survey.deviance[threshold, row]),
                freedom=int(survey.freedom[threshold, row]),
                rejected=rejected,
                mean_weight=shares[threshold][row][1] if task.defined[1] else None,
            )
        )
    return rows


def moment_quantities(
    problem: Problem, values: np.ndarray, errors: np.ndarray, *, from_centre: bool = False
) -> list[Quantity | None]:
    """Norm, mean and variance in the data's units; None for those that are undefined.

    Several rows of the three come one after another.
    """
    values = problem.in_data_units(values) + (0 if from_centre else problem.origin)
    parts = np.broadcast_arrays(values, problem.in_data_units(errors), problem.defined)
    triples = zip(*(part.ravel().tolist() for part in parts), strict=True)
    return [finite_quantity(value, error) if defined else None for value, error, defined in triples]


def no_setting_fits(reason: str, request: FixedSetting) -> EstimationError:
    remedy = "leave both order and mlogq to the data"
    if request.is_free:
        remedy = "give an order and mlogq yourself to see a fit"
    return EstimationError(
        f"no order and threshold fit the tails: {reason}. Check mu with tail-index, check that "
        f"no walker was stuck and that the values are neither clipped nor coarsely rounded, or "
        f"{remedy}. {USE_LIGHT}"
    )
