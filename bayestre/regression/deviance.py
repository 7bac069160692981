"""A true test of fit: the deviance of the tails' bin counts at their maximum likelihood.

The regression's own chi-squared is no test, because the points of a cumulative plot share their
noise. Counts in separate bins do not.
"""

from collections.abc import Sequence

import numpy as np

from bayestre.core.constraints import amplitude_space
from bayestre.core.integrals import bin_probabilities
from bayestre.core.plan import Orders
from bayestre.data.bins import TailBins
from bayestre.data.problem import Problem
from bayestre.form import tail_form

_NEWTON_STEPS = 8
# Below this ratio of fitted to observed mass the logarithm goes on as a parabola, so that Newton's
# method may start from a fit that is negative in some bin.
_LEAST_RATIO = 0.05


def deviances(
    problem: Problem, bins: Sequence[TailBins], sizes: np.ndarray, orders: Sequence[Orders]
) -> tuple[np.ndarray, np.ndarray]:
    """(threshold, order): the deviance, and its degrees of freedom, which a true model expects.

    `sizes` is (threshold, tail): the number of `bins` that each threshold holds. `orders` rise.
    """
    offset, design, counts = _linear_model(problem, bins, sizes, orders[-1])
    free = design.shape[2] - (np.sum(orders[-1]) - np.sum(orders, axis=1))
    # In these coordinates the fit of a lower order uses the first columns, and Newton's matrix is
    # close to the identity.
    root = np.sqrt(counts)[..., None]
    padding = ((0, 0), (0, max(design.shape[2] - design.shape[1], 0)), (0, 0))
    basis = np.linalg.qr(np.pad(design * root, padding))[0][:, : counts.shape[1]]
    basis = basis / np.where(root > 0, root, np.inf)
    active = np.arange(basis.shape[2]) < free[:, None]
    ratio = offset[:, None] + (((counts * (1 - offset))[:, None] @ basis) * active) @ basis.mT

    freedom = sizes.sum(axis=1)[:, None] - free
    threshold, order = np.nonzero(freedom > 0)
    for _ in range(_NEWTON_STEPS):
        columns = basis[threshold] * active[order, None, :]
        change, gain = _newton_step(ratio[threshold, order], counts[threshold], columns)
        ratio[threshold, order] += change
        # The next gain is far smaller than this one, so most fits are done after a step or two.
        threshold, order = threshold[gain > 0.05], order[gain > 0.05]
        if not len(order):
            break
    safe = np.maximum(ratio, _LEAST_RATIO)
    below = (ratio - safe) / safe
    terms = 2 * (ratio - 1 - np.log(safe) - below + below**2 / 2)
    return (terms @ counts[..., None])[..., 0], freedom


def _linear_model(
    problem: Problem, bins: Sequence[TailBins], sizes: np.ndarray, orders: Orders
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Fitted over observed mass is ``offset + design @ z``. Bins inside a threshold count 0."""
    log_threshold = np.array([b.log_edge[n - 1] for b, n in zip(bins, sizes.T, strict=True)]).T
    origin, directions = amplitude_space(
        problem.form, log_threshold + np.log(problem.scale), orders
    )
    exponents = tail_form.exponents(problem.form, origin.shape[-1])
    offset, design, counts = [], [], []
    for tail, one in enumerate(bins):
        log_ratio = np.maximum(one.log_edge - log_threshold[:, tail, None], 0)
        ratios = bin_probabilities(exponents[tail], log_ratio) / one.mass[:, None]
        offset.append((ratios @ origin[:, tail, :, None])[..., 0])
        design.append(ratios @ directions[:, tail])
        counts.append(one.counts * (np.arange(len(one.counts)) < sizes[:, tail, None]))
    return np.hstack(offset), np.hstack(design), np.hstack(counts)


def _newton_step(
    ratio: np.ndarray, counts: np.ndarray, columns: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For a batch of fits: the change of each bin's ratio, and the deviance that it removes."""
    safe = np.maximum(ratio, _LEAST_RATIO)
    gradient = (counts * (1 / safe - (ratio - safe) / safe**2 - 1))[:, None, :] @ columns
    hessian = (columns.mT * (counts / safe**2)[:, None, :]) @ columns
    unused = np.eye(columns.shape[2]) * ~columns.any(axis=1, keepdims=True)
    step = np.linalg.solve(hessian + unused, gradient.mT)
    change = (columns @ step)[..., 0]
    overshoot = 1.5 * np.max(-change / safe * (ratio > _LEAST_RATIO), axis=1, keepdims=True)
    return change / np.maximum(overshoot, 1), (gradient @ step)[:, 0, 0]
