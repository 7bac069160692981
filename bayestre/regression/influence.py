"""The influence function: how the estimate moves with the mass of each cell.

The regression sees the sample only through a few quantiles and the central moments. Their
influence functions are known exactly, so the estimator's follows by the chain rule.
"""

import numpy as np

from bayestre.core.regression import Fit, Sums, normal_sums, solve
from bayestre.data.cells import Cells
from bayestre.regression.threshold import Threshold

_STEP = 1e-7


def influence(threshold: Threshold) -> Fit:
    """The influence of every output of the fit, along a first axis of cells, with mean zero."""
    cells = threshold.problem.cells
    with np.errstate(all="ignore"):  # orders that the tail cannot carry come out as NaN
        inputs = _input_influence(threshold)
        inputs -= (inputs @ cells.mass)[:, None]
        result = Fit(*(np.tensordot(inputs, part, (0, 0)) for part in _sensitivity(threshold)))
    return result


def independent_variance(influence_values: np.ndarray, cells: Cells) -> np.ndarray:
    """The variance that follows from an influence function, for independent weighted samples."""
    with np.errstate(over="ignore", invalid="ignore"):
        return np.tensordot(cells.mass2, influence_values**2, 1)


def _sensitivity(threshold: Threshold) -> Fit:
    """Derivatives in each node's log ratio, each log threshold, and two central moments.

    They are differences of the one regression routine, taken in a single batch. Compiling its
    JAX gradient would take longer than a thousand of these.
    """
    plan, nodes = threshold.plan, threshold.nodes
    tails, count = nodes.quantile.shape
    log_ratio, quantile, hill = (part.T[..., None] for part in nodes)
    each_node = normal_sums(log_ratio, quantile, hill, plan)
    each_moved = normal_sums(log_ratio + _STEP, quantile, hill, plan)
    moves = tails * count
    batch = []
    for terms, moved in zip(each_node, each_moved, strict=True):
        sums = np.repeat(terms.sum(axis=0)[None], moves + tails + 2, axis=0)
        for tail in range(tails):
            sums[tail * count : (tail + 1) * count, tail] += (moved - terms)[:, tail]
        batch.append(sums)
    log_threshold = plan.log_reference + _STEP * np.eye(moves + tails + 2, tails, -moves)
    central = np.tile(threshold.central, (moves + tails + 2, 1))
    first_step = _STEP * np.exp(plan.log_reference.max())
    central[-2, 1] += first_step
    fits = solve(Sums(*batch), log_threshold, central, plan)

    steps = np.append(np.full(moves + tails, _STEP), [first_step, 1])
    slopes = []
    for part in fits:
        change = np.concatenate([part[:-1] - part[-1], np.zeros((1, *part.shape[1:]))])
        slopes.append((change.T / steps).T)
    result = Fit(*slopes)
    # The central second moment simply adds to the variance.
    result.moments[-1, :, 2] = result.contributions[-1, -1, 2] = plan.bessel
    return result


def _input_influence(threshold: Threshold) -> np.ndarray:
    """(input, cell), for the inputs of `_sensitivity`, up to a constant in each row."""
    problem, plan, nodes = threshold.problem, threshold.plan, threshold.nodes
    cells = problem.cells

    ratios, thresholds, (first, second) = [], [], cells.moments.T
    for tail, sign in enumerate(problem.signs):
        distance = np.exp(nodes.log_ratio[tail] + plan.log_reference[tail])[:, None]
        arcsinh = _arcsinh_quantile_influence(cells, nodes.quantile[tail], sign)
        log_distance = sign * arcsinh * np.hypot(1, 1 / distance)
        ratios.append(log_distance - log_distance[0])
        thresholds.append(log_distance[:1])
        # A trimmed moment's influence is the winsorised value.
        beyond = _share_beyond(cells, nodes.quantile[tail, :1], sign)[0]
        first = (1 - beyond) * first + beyond * sign * distance[0]
        second = (1 - beyond) * second + beyond * distance[0] ** 2
    return np.vstack([*ratios, *thresholds, first, second])


def _share_beyond(cells: Cells, quantile: np.ndarray, sign: int) -> np.ndarray:
    """(quantile, cell): how much of each cell lies beyond each quantile of the tail `sign`."""
    share = (quantile[:, None] - cells.rank(sign)) / np.where(cells.mass > 0, cells.mass, 1)
    return np.clip(share + 0.5, 0, 1)


def _arcsinh_quantile_influence(cells: Cells, quantile: np.ndarray, sign: int) -> np.ndarray:
    log_rank = np.log(cells.rank(sign)[::-sign])
    # The gap between neighbouring samples is a very noisy slope. It is taken instead over the
    # range that sampling moves the rank through, as a bootstrap does.
    reach = np.clip(2 * np.sqrt(cells.mass2.sum() / quantile), 0.01, 1.5)
    outer = np.maximum(np.log(quantile) - reach, log_rank[0])
    inner = np.maximum(np.log(quantile), outer) + reach
    at_outer, at_inner = np.interp([outer, inner], log_rank, cells.arcsinh_middle[::-sign])
    slope = (at_inner - at_outer) / (inner - outer) / quantile
    return -slope[:, None] * _share_beyond(cells, quantile, sign)
