"""The part of a setting that the user fixed."""

import math
from typing import NamedTuple

from bayestre.exceptions import InputError
from bayestre.form import tail_form
from bayestre.support import arguments

# Past this, exp(-mlogq) underflows; no sample is that large.
_GREATEST_MLOGQ = 100


class Request(NamedTuple):
    """The order and the threshold of each tail. None leaves the choice to the data."""

    order: tuple[int, ...] | None
    mlogq: tuple[float, ...] | None

    @property
    def is_free(self) -> bool:
        return self.order is None and self.mlogq is None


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
        if isinstance(form.centre, str) and form.centre == "median" and min(levels) <= math.log(2):
            raise InputError(
                f"mlogq = {min(levels):g} puts the threshold at or past the centre: a tail would "
                "hold half the samples or more. Raise mlogq above log 2 = 0.693."
            )
    return Request(orders, levels)
