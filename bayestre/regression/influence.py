"""The influence function: how much an estimate moves when weight is added at each value.

To first order an estimate is the mean of its influence function over the samples, so its variance
and its serial correlation are those of that mean. The regression sees the sample only through a
few quantiles and the central moments. Their influence functions are known exactly, and the
estimator's follows by the chain rule.
"""

from collections.abc import Callable

import numpy as np

from bayestre.core.cells import Cells
from bayestre.core.plan import polynomials, yx_scale
from bayestre.core.regression import Solution, solve
from bayestre.regression.scan import Scan

# Derivatives are differences of the one regression routine. Compiling its JAX gradient would take
# longer than a thousand of these.
_STEP = 1e-7

Outputs = Callable[[Solution], np.ndarray]


def influence(scan: Scan, outputs: Outputs = lambda solution: solution.moments) -> np.ndarray:
    """(cell, threshold, row, output), with mean zero. It is NaN where a fit fails."""
    with np.errstate(all="ignore"):
        values = _chained(scan, _node_slopes(scan, outputs), _other_slopes(scan, outputs))
        return values - np.tensordot(scan.problem.cells.mass, values, 1)


def _node_slopes(scan: Scan, outputs: Outputs) -> np.ndarray:
    """(threshold, tail x node, row, output): the derivative in each node's log ratio.

    The normal equations say that the weighted residuals sum to zero along each polynomial. A node
    that moves changes its term of those sums, which acts as a change of their right-hand side.
    """
    plan, solution = scan.plan, scan.solution
    count, tails, terms = plan.shift.shape
    steps = _STEP * scan.sums.moment[..., :1]
    units = np.eye(tails * terms).reshape(-1, 1, tails, terms)
    moved_sums = scan.sums._replace(moment=scan.sums.moment + steps * units)
    change = outputs(solve(moved_sums, plan.log_reference, scan.central, plan)) - outputs(solution)
    # (threshold, row, tail, n, output)
    by_sum = change.reshape(tails, terms, *change.shape[1:]).transpose(2, 3, 0, 1, 4)
    by_sum = by_sum / steps[:, None, :, :, None]

    def node_terms(log_ratio: np.ndarray) -> np.ndarray:
        x, y = yx_scale(log_ratio, plan.node_quantile, plan.mu, plan.delta)
        basis = polynomials(x, plan.shift, plan.step).swapaxes(2, 3)[:, None]
        fitted = (basis @ solution.series[..., None])[..., 0]
        residual = (plan.node_weight * plan.node_quantile)[:, None] * (1 - fitted / y[:, None])
        return residual[..., None] * (basis @ by_sum)

    slopes = (node_terms(plan.node_log_ratio + _STEP) - node_terms(plan.node_log_ratio)) / _STEP
    return slopes.reshape(count, slopes.shape[1], -1, slopes.shape[-1]).swapaxes(1, 2)


def _other_slopes(scan: Scan, outputs: Outputs) -> np.ndarray:
    """(threshold, tail + 2, row, output): the outputs' derivatives in the log of each tail's
    threshold, and then in the first and the second moment of the central region."""
    plan = scan.plan
    count, tails = plan.mu.shape
    length = np.exp(plan.log_reference.max(axis=1))
    steps = np.vstack([np.full((tails, count), _STEP), _STEP * length, length**2])
    moves = np.eye(tails + 2)[:, None, :] * steps[..., None]
    central = scan.central + np.pad(moves[..., tails:], ((0, 0), (0, 0), (1, 0)))
    moved = solve(scan.sums, plan.log_reference + moves[..., :tails], central, plan)
    change = outputs(moved) - outputs(scan.solution)
    return (change / steps[..., None, None]).swapaxes(0, 1)


def _chained(scan: Scan, by_node: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Apply the chain rule: sum d(output)/d(x) times the influence function of x, over every x.

    An x is a node's quantile of the sample, or a central moment. The sum is not yet centred.
    """
    plan, cells = scan.plan, scan.problem.cells
    (count, tails, nodes), shape = plan.node_quantile.shape, by_node.shape[2:]
    by_node, others = by_node.reshape(count, tails, nodes, -1), others.reshape(count, tails + 2, -1)
    central = np.repeat(cells.moments[None], count, axis=0)
    total = np.zeros((count, len(cells.mass), others.shape[-1]))
    for tail, sign in enumerate(scan.problem.signs):
        quantile = plan.node_quantile[:, tail]
        distance = np.exp(plan.node_log_ratio[:, tail] + plan.log_reference[:, tail, None])
        # Node 0 is the threshold, which every log ratio is measured from.
        slopes = by_node[:, tail].copy()
        slopes[:, 0] += others[:, tail] - slopes.sum(axis=1)
        # Weight beyond a quantile pushes it outwards.
        push = -sign * _arcsinh_slope(cells, quantile, sign) * np.hypot(1, 1 / distance)
        reached = np.flatnonzero(cells.rank(sign) - cells.mass / 2 < quantile.max())
        far = slice(reached[0], reached[-1] + 1)
        beyond = _share_beyond(cells, far, quantile, sign)
        total[:, far] += beyond.mT @ (push[..., None] * slopes)
        # A trimmed moment's influence is the winsorised value.
        trimmed, edge = beyond[:, 0, :, None], (sign * distance[:, :1, None]) ** np.arange(1, 3)
        central[:, far] = (1 - trimmed) * central[:, far] + trimmed * edge
    total += central @ others[:, tails:]
    return total.swapaxes(0, 1).reshape(-1, count, *shape)


def _share_beyond(cells: Cells, far: slice, quantile: np.ndarray, sign: int) -> np.ndarray:
    """(..., cell): how much of each `far` cell lies beyond each quantile of the tail `sign`."""
    share = quantile[..., None] - (cells.rank(sign) - cells.mass / 2)[far]
    share /= np.where(cells.mass > 0, cells.mass, 1)[far]
    return np.clip(share, 0, 1, out=share)


def _arcsinh_slope(cells: Cells, quantile: np.ndarray, sign: int) -> np.ndarray:
    """The derivative of the arcsinh of the value in the quantile of the tail `sign`."""
    log_rank = np.log(cells.rank(sign)[::-sign])
    # The gap between neighbouring samples is a very noisy slope. It is taken instead over the
    # range that sampling moves the rank through, as a bootstrap does.
    reach = np.clip(2 * np.sqrt(cells.mass2.sum() / quantile), 0.01, 1.5)
    outer = np.maximum(np.log(quantile) - reach, log_rank[0])
    inner = np.maximum(np.log(quantile), outer) + reach
    at_outer, at_inner = np.interp([outer, inner], log_rank, cells.arcsinh_middle[::-sign])
    return (at_inner - at_outer) / (inner - outer) / quantile
