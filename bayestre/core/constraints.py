"""The tail amplitudes that a form's constraints leave free."""

import numpy as np

from bayestre.core.plan import Orders, scaled_constraints
from bayestre.form import tail_form
from bayestre.form.tail_form import TailForm


def amplitude_space(
    form: TailForm, log_length: np.ndarray, orders: Orders
) -> tuple[np.ndarray, np.ndarray]:
    """All a_n that meet the constraints: ``origin + directions @ z``, of shape (..., tail, n).

    `log_length` is the log of each threshold's distance, in the data's units. The directions rise
    in order, so those of a lower order are the first of them.
    """
    terms, low = max(orders) + 1, tail_form.least_order(form) + 1
    matrix, targets = scaled_constraints(form, log_length, terms)
    batch, shape = targets.shape[:-1], matrix.shape[-2:]
    matrix = (matrix * (tail_form.exponents(form, terms) - 1)).reshape(*targets.shape, -1)
    order_of = np.tile(np.arange(terms), len(orders))
    rising = np.argsort(order_of, kind="stable")
    rising = rising[order_of[rising] <= np.repeat(orders, terms)[rising]]
    units = np.eye(len(order_of))
    tied, free = units[:, rising[order_of[rising] < low]], units[:, rising[order_of[rising] >= low]]

    block = matrix @ tied
    null = np.linalg.svd(block)[2][..., len(tail_form.independent_constraints(form)[1]) :, :]
    origin = tied @ np.linalg.pinv(block) @ targets[..., None]
    directions = [tied @ null.swapaxes(-1, -2), np.broadcast_to(free, (*batch, *free.shape))]
    return origin.reshape(*batch, *shape), np.concatenate(directions, -1).reshape(
        *batch, *shape, -1
    )
