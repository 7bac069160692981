"""A true test of fit: the deviance of the tails' bin counts at their maximum likelihood.

The regression's own chi-squared is no test, because the points of a cumulative plot share their
noise. Counts in separate bins do not.
"""

from collections.abc import Sequence

import numpy as np

from bayestre.core.integrals import bin_probabilities
from bayestre.core.numerics import Quadratic, newton
from bayestre.core.plan import Orders, amplitude_space
from bayestre.form import tail_form
from bayestre.sample.bins import TailBins
from bayestre.sample.summary import Problem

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

    def expand(ratio: np.ndarray, at: np.ndarray) -> Quadratic:
        return _quadratic(
            ratio, counts[threshold[at]], basis[threshold[at]] * active[order[at], None]
        )

    ratio[threshold, order] = newton(expand, ratio[threshold, order], _NEWTON_STEPS)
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


def _quadratic(ratio: np.ndarray, counts: np.ndarray, columns: np.ndarray) -> Quadratic:
    """The log likelihood of a batch of fits, along the `columns` that change each bin's ratio."""
    safe = np.maximum(ratio, _LEAST_RATIO)
    gradient = (counts * (1 / safe - (ratio - safe) / safe**2 - 1))[:, None, :] @ columns
    hessian = (columns.mT * (counts / safe**2)[:, None, :]) @ columns
    unused = np.eye(columns.shape[2]) * ~columns.any(axis=1, keepdims=True)

    def follow(step: np.ndarray, gain: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        change = (columns @ step[..., None])[..., 0]
        overshoot = 1.5 * np.max(-change / safe * (ratio > _LEAST_RATIO), axis=1, keepdims=True)
        # The next gain is far smaller than this one, so most fits are done after a step or two.
        return change / np.maximum(overshoot, 1), gain > 0.05

    return Quadratic(gradient[:, 0], hessian + unused, follow)
