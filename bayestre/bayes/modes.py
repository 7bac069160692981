"""The series' most probable values at each set of hyperparameters, and the Gaussians about them."""

import itertools
from typing import NamedTuple

import numpy as np

from bayestre.bayes.series import (
    SeriesData,
    prior_widths,
    row_count,
    with_mu_shift,
)
from bayestre.core.newton import Quadratic, newton
from bayestre.core.numerics import Array, pad

_MOST_STEPS, _MOST_HALVINGS, _CONVERGED = 40, 8, 0.02
# Hyperparameters whose log evidence lies this far below the best are left out.
_HOPELESS = 14.0
_SLOTS = 1 << 13


class Modes(NamedTuple):
    """Arrays run over (row, hyperparameters), the latter in the order of `numpy.ndindex`."""

    #: (..., parameter) and (..., parameter, parameter): the mode, and a root of the covariance.
    mode: np.ndarray
    root: np.ndarray
    #: The log of that root's determinant.
    log_volume: np.ndarray
    #: Laplace's approximation of the marginal likelihood; -inf where it is hopeless.
    log_evidence: np.ndarray
    #: (row, slot): the hyperparameters, each repeated about in proportion to its evidence.
    slots: np.ndarray
    #: How often each is repeated; 1 for those that are left out.
    slot_counts: np.ndarray


class _Row(NamedTuple):
    """The bins that one row of the series describes, without padding."""

    data: SeriesData
    #: (warp, bin, node, parameter), and (bin, node) with the exposure in it.
    basis: np.ndarray
    log_weight: np.ndarray
    counts: np.ndarray


def grid_widths(data: SeriesData) -> tuple[np.ndarray, np.ndarray]:
    """For every set of hyperparameters: the index of its warp, and the prior's widths."""
    _, *others = (grid.ravel() for grid in np.meshgrid(*data.hyperprior, indexing="ij"))
    warps = len(data.hyperprior.warp)
    return np.repeat(np.arange(warps), len(others[0]) // warps), prior_widths(data, *others)


def best_modes(data: SeriesData, modes: Modes) -> tuple[np.ndarray, ...]:
    """At each row's likeliest hyperparameters: the warp's index, mode, root and prior widths."""
    best = modes.log_evidence.argmax(axis=1)
    at, (warp, widths) = (range(len(best)), best), grid_widths(data)
    return warp[best], modes.mode[at], modes.root[at], widths[best]


def about_mode(data: SeriesData, mode: Array, root: Array, z: Array) -> Array:
    """(..., parameter): the series at standard normal `z`, with the volume that `root` gives.

    The other terms make up for a shift of mu, which is not linear in its variate. So they follow
    the shift itself, or else they would leave a narrow, curved ridge. `root` is upper triangular.
    """
    xp, linear = z.__array_namespace__(), mode + (root @ z[..., None])[..., 0]
    bend = (root[..., -1:, -1] * data.mu_error / data.mu_margin).clip(1e-100)
    excess = xp.expm1(bend * z[..., -1:]) / bend - z[..., -1:]
    return linear + pad(root[..., :-1, -1] * excess, 0, 1)


def find_modes(data: SeriesData) -> Modes:
    rows, found = row_count(data), []
    for number in range(rows):
        used = data.exposure > 0
        if rows > 1:
            used[1 - number] = False
        log_weight = data.log_weight[used] + np.log(data.exposure[used])[:, None]
        row = _Row(data, data.basis[:, used], log_weight, data.counts[used])
        found.append(_row_modes(row))
    mode, root, log_volume, log_evidence = map(np.array, zip(*found, strict=True))
    weights = np.exp(log_evidence - log_evidence.max(axis=1, keepdims=True))
    weights /= weights.sum(axis=1, keepdims=True)
    counts = np.ceil(weights * (_SLOTS - weights.shape[1])).astype(int)
    counts[range(rows), weights.argmax(axis=1)] += _SLOTS - counts.sum(axis=1)
    slots = np.array([np.repeat(np.arange(len(own)), own) for own in counts])
    return Modes(mode, root, log_volume, log_evidence, slots, np.maximum(counts, 1).astype(float))


def _row_modes(row: _Row) -> tuple[np.ndarray, ...]:
    """Newton's method for all hyperparameters at once, on the series over its prior widths."""
    warp, widths = grid_widths(row.data)
    point = _least_squares(row, warp, widths)
    value = _objective(row, warp, widths, point)
    log_determinant, numbers = np.zeros(len(point)), itertools.count()

    def expand(here: np.ndarray, active: np.ndarray) -> Quadratic:
        gradient, hessian = _slopes(row, warp[active], widths[active], here)
        if (number := next(numbers)) == 1:
            log_determinant[active] = np.linalg.slogdet(hessian)[1]

        def follow(step: np.ndarray, gain: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            trying = np.arange(len(active))
            for _ in range(_MOST_HALVINGS):
                at = active[trying]
                reached = _objective(row, warp[at], widths[at], here[trying] + step[trying])
                better = reached >= value[at] - 1e-9 * (1 + np.abs(value[at]))
                value[at[better]] = reached[better]
                if not len(trying := trying[~better]):
                    break
                step[trying] /= 2
            step[trying], gain[trying] = 0, 0
            rough = value - log_determinant / 2
            has_hope = rough[active] + 2 * gain > rough.max() - 2 * _HOPELESS
            return step, (gain > 2 * _CONVERGED) & has_hope | (number == 0)

        return Quadratic(gradient, hessian, follow)

    point = newton(expand, point, _MOST_STEPS)
    rough = value - log_determinant / 2
    kept = np.flatnonzero(rough > rough.max() - _HOPELESS)
    factor = np.linalg.cholesky(_slopes(row, warp[kept], widths[kept], point[kept])[1])
    root = np.zeros((*point.shape, point.shape[1]))
    root[kept] = widths[kept, :, None] * np.linalg.inv(factor).mT
    log_volume, log_evidence = np.zeros(len(point)), np.full(len(point), -np.inf)
    narrowing = np.log(np.diagonal(factor, axis1=1, axis2=2)).sum(axis=1)
    log_volume[kept] = np.log(widths[kept]).sum(axis=1) - narrowing
    log_evidence[kept] = value[kept] - narrowing
    return point * widths, root, log_volume, log_evidence


def _least_squares(row: _Row, warp: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """A start: the fit to the logarithms of the counts that are not zero."""
    shares = np.exp(row.log_weight - row.log_weight.max(axis=1, keepdims=True))
    design = np.einsum("bj,wbjp->wbp", shares / shares.sum(axis=1, keepdims=True), row.basis)
    design[..., -1] *= row.data.mu_error
    target = np.log(np.maximum(row.counts, 1e-300)) - np.logaddexp.reduce(row.log_weight, axis=1)
    gram, moment = (design.mT * row.counts) @ design, design.mT @ (row.counts * target)
    hessian = gram[warp] * widths[:, :, None] * widths[:, None, :] + np.eye(widths.shape[1])
    return np.linalg.solve(hessian, (moment[warp] * widths)[..., None])[..., 0]


def _log_rates(row: _Row, warp: np.ndarray, series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(set, bin): the log of the expected count; and (set, bin, node): each node's share in it."""
    with np.errstate(over="ignore", invalid="ignore"):  # a step that goes that far is refused
        parameters = with_mu_shift(row.data, series)
        logs = np.empty((len(series), *row.log_weight.shape))
        for own in np.unique(warp):
            logs[warp == own] = np.tensordot(parameters[warp == own], row.basis[own], (1, 2))
        logs += row.log_weight
        top = np.maximum(np.maximum(logs[..., 0], logs[..., 1]), logs[..., 2])
        shares = np.exp(logs - top[..., None])
        total = shares @ np.ones(3)
        return top + np.log(total), shares / total[..., None]


def _softened(row: _Row, log_rate: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The expected count and two derivatives, going on as a parabola far above the observed one.

    No mode that matters lies there, and an exponential would overflow or let Newton's method down
    by one unit a step.
    """
    excess = np.maximum(log_rate - np.log(row.counts + 1) - 2, 0)
    rate = np.exp(log_rate - excess)
    return rate * (1 + excess + excess**2 / 2), rate * (1 + excess), rate


def _objective(row: _Row, warp: np.ndarray, widths: np.ndarray, point: np.ndarray) -> np.ndarray:
    log_rate = _log_rates(row, warp, point * widths)[0]
    perfect = row.counts * (np.log(np.maximum(row.counts, 1e-300)) - 1)
    terms = row.counts * log_rate - _softened(row, log_rate)[0] - perfect
    return terms.sum(axis=1) - np.sum(point**2, axis=1) / 2


def _slopes(
    row: _Row, warp: np.ndarray, widths: np.ndarray, point: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The gradient of `_objective`, and Gauss and Newton's form of minus its Hessian."""
    log_rate, shares = _log_rates(row, warp, point * widths)
    _, slope, curvature = _softened(row, log_rate)
    # A bin that is far too empty would ask for a step without end.
    curvature = np.maximum(curvature, row.counts / 3)
    design = np.empty((*log_rate.shape, point.shape[1]))
    for own in np.unique(warp):
        design[warp == own] = (shares[warp == own].swapaxes(0, 1) @ row.basis[own]).swapaxes(0, 1)
    chain = widths.copy()
    chain[:, -1] = row.data.mu_error * np.exp(point[:, -1] * row.data.mu_error / row.data.mu_margin)
    gradient = ((row.counts - slope)[:, None] @ design)[:, 0] * chain - point
    design *= np.sqrt(curvature)[..., None]
    hessian = design.mT @ design
    hessian *= chain[:, :, None] * chain[:, None, :]
    return gradient, hessian + np.eye(point.shape[1])
