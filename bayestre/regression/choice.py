"""What a selection hands back: fits, and the weight of each in the estimate."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bayestre.core.regression import Fit
from bayestre.data.problem import Problem
from bayestre.exceptions import EstimationError, InputError
from bayestre.form import tail_form
from bayestre.regression.influence import influence
from bayestre.regression.threshold import ROWS, Orders, Threshold, prepare
from bayestre.results.parts import Setting
from bayestre.results.quantity import Quantity, finite_quantity
from bayestre.support import arguments

# Past this, exp(-mlogq) underflows; no sample is that large.
_GREATEST_MLOGQ = 100


class Request(NamedTuple):
    """What the user fixed, per tail. None leaves the choice to the data."""

    order: Orders | None
    mlogq: tuple[float, ...] | None


def make_request(form: tail_form.TailForm, order: object, mlogq: object) -> Request:
    tails = len(tail_form.tails(form))
    orders = levels = None
    if order is not None:
        orders = arguments.per_tail(
            order, "order", tails, lambda n: arguments.integer(n, "order", 0, tail_form.MAX_ORDER)
        )
        if min(orders) < (least := tail_form.least_order(form)):
            raise InputError(f"c_{least} is constrained, so the order must be at least {least}.")
    if mlogq is not None:
        levels = arguments.per_tail(mlogq, "mlogq", tails, lambda x: arguments.real(x, "mlogq"))
        if not 0 < min(levels) <= max(levels) < _GREATEST_MLOGQ:
            raise InputError(
                f"mlogq is -log of the share of samples in a tail, so it is positive and seldom "
                f"above 10, not {mlogq}. Try 1 to 4, or leave it out."
            )
        if isinstance(form.centre, str) and form.centre == "median" and min(levels) <= np.log(2):
            raise InputError(
                f"mlogq = {min(levels):g} puts the threshold at or past the centre: a tail would "
                "hold half the samples or more. Raise mlogq above log 2 = 0.693."
            )
    return Request(orders, levels)


def candidate_orders(problem: Problem, request: Request, least: int = 0) -> list[Orders]:
    """Rising orders from `least` on, or the requested one and two more to check it against."""
    if request.order is not None:
        return [tuple(n + step for n in request.order) for step in range(3)]
    least = max(least, tail_form.least_order(problem.form))
    top = min(max(ROWS - 1, least + 3), tail_form.MAX_ORDER)
    return [(n,) * len(problem.signs) for n in range(min(least, top), top + 1)][:ROWS]


class Part(NamedTuple):
    threshold: Threshold
    #: (row,): the weight of each of its fits.
    weights: np.ndarray
    influence: Fit
    #: (row,): the weights by fit alone, where a selection has moved them up in order.
    best_fitting: np.ndarray | None = None


@dataclass(frozen=True)
class Choice:
    #: The first holds the fit of greatest weight, as its lead row.
    parts: Sequence[Part]
    #: Empty for a setting that the user fixed.
    settings: Sequence[Setting] = ()
    #: The variance of norm, mean and variance that is due to the choice itself.
    extra_variance: np.ndarray = field(default_factory=lambda: np.zeros(3))
    warnings: Sequence[str] = ()

    @property
    def lead(self) -> Threshold:
        return self.parts[0].threshold

    @property
    def lead_order(self) -> Orders:
        return self.lead.orders[self.lead.plan.lead]

    def combine(self, fits: Sequence[Fit]) -> Fit:
        """Average the moments of one fit for each part; the other fields are the lead's."""
        moments = sum(
            part.weights[part.weights > 0] @ fit.moments[..., part.weights > 0, :]
            for part, fit in zip(self.parts, fits, strict=True)
        )
        return fits[0]._replace(moments=moments)


def single_setting(problem: Problem, order: Orders, mlogq: Sequence[float]) -> list[Part]:
    """One order and threshold, evaluated on every sample."""
    threshold = prepare(problem, mlogq, [order], exact=True)
    sides = zip(tail_form.tails(problem.form), problem.signs, threshold.taken, order, strict=True)
    for side, sign, taken, n in sides:
        tail = threshold.points.inwards(sign)[:taken]
        distinct = 1 + np.count_nonzero(np.diff(tail.value[:: max(taken // 10**5, 1)]))
        if distinct < 2 * (n + 1):
            raise EstimationError(
                f"the {side} tail cannot carry order {n}: it holds {distinct} distinct values, and "
                f"{n + 1} coefficients need at least {2 * (n + 1)}. Lower the order or mlogq."
            )
    if not np.isfinite(threshold.fit().moments[0, problem.defined]).all():
        raise EstimationError(
            f"the tail cannot carry order {arguments.collapsed(order)}: its points do not determine "
            "that many coefficients. Lower the order or mlogq, or check mu and delta."
        )
    return [Part(threshold, np.eye(ROWS)[0], influence(threshold))]


def moment_quantities(
    problem: Problem, values: np.ndarray, errors: np.ndarray, *, from_centre: bool = False
) -> list[Quantity | None]:
    """Norm, mean and variance in the data's units; None for those that are undefined."""
    values = problem.in_data_units(values) + (0 if from_centre else problem.origin)
    triples = zip(values, problem.in_data_units(errors), problem.defined, strict=True)
    return [finite_quantity(value, error) if defined else None for value, error, defined in triples]


def no_setting_fits(reason: str, request: Request) -> EstimationError:
    remedy = "give an order and mlogq yourself to see a fit"
    if request != Request(None, None):
        remedy = "leave both order and mlogq to the data"
    return EstimationError(
        f"no order and threshold fit the tails: {reason}. Check mu with tail-index, check that the "
        f"values are raw (not averaged, clipped or coarsely rounded), or {remedy}."
    )
