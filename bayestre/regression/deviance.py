"""A true test of fit: the deviance of the tails' bin counts at their maximum likelihood.

The regression's own chi-squared is no test, because the points of a cumulative plot share their
noise. Counts in separate bins do not.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayestre.core.integrals import coefficient_factors
from bayestre.data.bins import TailBins
from bayestre.data.problem import Problem, scaled_constraints
from bayestre.form import tail_form
from bayestre.regression.threshold import Orders

_NEWTON_STEPS = 8
# Below this ratio of fitted to observed mass the logarithm goes on as a parabola, so that Newton's
# method may start from a fit that is negative in some bin.
_LEAST_RATIO = 0.05


class Deviances(NamedTuple):
    """One entry for each order tried."""

    deviance: np.ndarray
    #: Bins less free coefficients: the deviance expected of a true model.
    freedom: np.ndarray


def amplitude_space(
    problem: Problem, log_threshold: np.ndarray, orders: Orders
) -> tuple[np.ndarray, np.ndarray]:
    """All a_n that meet the constraints: ``origin + directions @ z``, of shape (tail, n).

    The directions rise in order, so those of a lower order are the first of them.
    """
    terms, low = max(orders) + 1, tail_form.least_order(problem.form) + 1
    included = np.arange(terms) <= np.array(orders)[:, None]
    matrix, targets = scaled_constraints(problem, log_threshold, terms)
    matrix = matrix * coefficient_factors(
        tail_form.exponents(problem.form, terms), 0 * log_threshold
    )
    units = np.eye(included.size).reshape(-1, *included.shape)
    order_of = units.sum(axis=1).argmax(axis=1)
    usable = included.reshape(-1)
    tied, free = units[usable & (order_of < low)], usable & (order_of >= low)
    block = np.tensordot(matrix, tied, ((1, 2), (1, 2)))
    null = np.linalg.svd(block)[2][len(problem.constraints[1]) :]
    directions = [
        np.tensordot(null, tied, 1),
        units[free][np.argsort(order_of[free], kind="stable")],
    ]
    origin = np.tensordot(np.linalg.pinv(block) @ targets, tied, 1)
    return origin, np.moveaxis(np.concatenate(directions), 0, -1)


def deviances(problem: Problem, bins: Sequence[TailBins], orders: Sequence[Orders]) -> Deviances:
    """Fit every one of `orders`, which rise, at once."""
    origin, directions = amplitude_space(
        problem, np.array([b.log_edge[-1] for b in bins]), orders[-1]
    )
    exponents = tail_form.exponents(problem.form, origin.shape[1])
    ratios = [
        tail.probabilities(s) / tail.mass[:, None] for tail, s in zip(bins, exponents, strict=True)
    ]
    offset = np.concatenate([ratio @ part for ratio, part in zip(ratios, origin, strict=True)])
    design = np.concatenate([ratio @ part for ratio, part in zip(ratios, directions, strict=True)])
    counts = np.concatenate([tail.worth for tail in bins])
    free = design.shape[1] - (np.sum(orders[-1]) - np.sum(orders, axis=1))

    root = np.sqrt(counts)
    basis = np.linalg.qr(design * root[:, None])[0] / root[:, None]
    active = np.arange(basis.shape[1]) < free[:, None]
    basis = basis * active[:, None, :]
    ratio = offset + (basis @ ((counts * (1 - offset)) @ basis)[..., None])[..., 0]
    for _ in range(_NEWTON_STEPS):
        safe = np.maximum(ratio, _LEAST_RATIO)
        gradient = (counts * (1 / safe - (ratio - safe) / safe**2 - 1))[:, None, :] @ basis
        hessian = (basis.swapaxes(1, 2) * (counts / safe**2)[:, None, :]) @ basis
        step = np.linalg.solve(
            hessian + np.eye(basis.shape[2]) * ~active[:, None], gradient.swapaxes(1, 2)
        )
        decrement = (gradient @ step)[:, 0]
        change = (basis @ step)[..., 0]
        ratio = ratio + change / np.maximum(
            1, 1.5 * np.max(-change / safe * (ratio > _LEAST_RATIO), axis=1, keepdims=True)
        )
        if decrement.max() < 1e-3:
            break
    safe = np.maximum(ratio, _LEAST_RATIO)
    below = (ratio - safe) / safe
    deviance = 2 * (ratio - 1 - np.log(safe) - below + below**2 / 2) @ counts
    return Deviances(deviance, len(counts) - free)
