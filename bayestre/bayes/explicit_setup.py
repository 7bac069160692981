"""From a sample's counts to the explicit model's data, in coordinates that suit a sampler."""

from collections.abc import Sequence
from functools import cache
from math import comb

import numpy as np

from bayestre.bayes.counts import Counts, count_tails
from bayestre.bayes.explicit import (
    PRIOR_WIDTH,
    Region,
    TailData,
    coefficients_at,
    explicit_probabilities,
    moments,
)
from bayestre.bayes.noise import Noise, Response, noise_of
from bayestre.core.integrals import bin_probabilities
from bayestre.core.newton import Quadratic, newton
from bayestre.core.plan import Orders, amplitude_space, log_coefficient_units
from bayestre.exceptions import EstimationError
from bayestre.form import tail_form
from bayestre.sample.summary import Problem

_PIECES = 8
# Keeps a bin without samples in the least-squares form of Newton's step.
_EMPTY_BIN = 1e-3


@cache
def _control_points(terms: int) -> np.ndarray:
    """(point, n): Bernstein coefficients of each power of x, on pieces of [0, 1].

    A polynomial lies within the hull of these, so where none is negative, neither is it.
    """
    degree, powers = terms - 1, range(terms)
    bernstein = np.array([[comb(i, j) / comb(degree, j) for j in powers] for i in powers])
    rows = [np.eye(1, terms)]
    for start in np.arange(_PIECES) / _PIECES:
        local = [[comb(n, j) * start ** max(n - j, 0) / _PIECES**j for n in powers] for j in powers]
        rows.append((bernstein @ local)[1:])
    return np.vstack(rows)


def whitened(data: TailData, origin: np.ndarray, directions: np.ndarray) -> TailData:
    """Give `data` the region ``origin + directions @ z``, centred and scaled on its posterior."""
    tails, terms, size = directions.shape
    controls = np.kron(np.eye(tails), _control_points(terms))
    spanning = np.moveaxis(np.dstack([origin, directions]), -1, 0)
    # Bin probabilities, then control points: all are affine in z, and all must be positive.
    empty = explicit_probabilities(data, np.zeros_like(origin))
    affine = np.hstack(
        [
            explicit_probabilities(data, spanning) - empty,
            spanning.reshape(size + 1, -1) @ controls.T,
        ]
    )
    offset, slopes = affine[0] + np.pad(empty, (0, len(controls))), affine[1:].T
    # The walls count as about one observation for each dimension, which puts the mode of the sum
    # near the posterior's mean even where the likelihood peaks outside them.
    barrier = np.full((tails, len(controls) // tails), size / len(controls))
    barrier[:, 0] += 1 / tails
    barrier = np.concatenate([_EMPTY_BIN * (data.exposure[:-1] > 0), [1.0], barrier.ravel()])
    counts, exposure = (np.pad(part, (0, len(controls))) for part in (data.counts, data.exposure))
    used = (counts + exposure + barrier > 0) & (slopes.any(axis=1) | (offset != 0))

    z, root = _mode(offset[used], slopes[used], counts[used], exposure[used], barrier[used])
    walls = slice(len(empty) - 1, None)
    slack = np.where(used, offset + slopes @ z, 1)[walls]
    padding = ((0, 0), (0, tails * terms - size))
    scaled, from_free = directions @ root, np.zeros(directions.shape)
    from_free[data.free] = np.linalg.pinv(scaled[data.free], rtol=0).T
    region = Region(
        origin=origin + directions @ z,
        directions=np.pad(scaled, ((0, 0), *padding)),
        from_free=np.pad(from_free, ((0, 0), *padding)),
        walls=np.pad(-(slopes[walls] @ root) / slack[:, None], padding),
        active=np.arange(tails * terms) < size,
    )
    return data._replace(region=region)


def with_counts(data: TailData, counts: np.ndarray, exposure: np.ndarray) -> TailData:
    """The same bins with other counts. With none at all, the posterior is the prior."""
    region = data.region
    other = data._replace(counts=counts, exposure=exposure)
    return whitened(other, region.origin, region.directions[..., region.active])


def _mode(
    offset: np.ndarray,
    slopes: np.ndarray,
    counts: np.ndarray,
    exposure: np.ndarray,
    barrier: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Maximise ``sum((counts + barrier) log p - exposure p)``; also a root of the covariance."""
    noise = np.sqrt(counts + 1)
    design, target = slopes * (exposure / noise)[:, None], (counts - exposure * offset) / noise
    z, trust = np.linalg.lstsq(design, target, rcond=1e-14)[0], 1.0
    if np.any(offset + slopes @ z <= 0):
        # Far from the mode a strong likelihood pins Newton's method to a wall, so it is let in
        # step by step.
        z, trust = _inside(offset, slopes), 30 / max(counts.sum(), 30)
    root = np.eye(len(z))

    def expand(points: np.ndarray, _: np.ndarray) -> Quadratic:
        # The slopes are too nearly collinear for a Hessian, so each step has coordinates in which
        # that is the identity.
        nonlocal root
        weight, p = trust * counts + barrier, offset + slopes @ points[0]
        q, r = np.linalg.qr(slopes * (np.sqrt(weight) / p)[:, None])
        pull, root = q.T @ ((weight - trust * exposure * p) / np.sqrt(weight)), np.linalg.inv(r)

        def follow(steps: np.ndarray, gain: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            nonlocal trust
            step, going = np.linalg.solve(r, steps[0]), (gain >= 1e-3) | (trust < 1)
            trust = min(1.0, 8 * trust) if gain[0] < 1 else trust
            return step[None] / max(1, 1.4 * np.max(-(slopes @ step) / p)), going

        return Quadratic(pull[None], np.eye(len(pull))[None], follow)

    return newton(expand, z[None], 300)[0], root


def _inside(offset: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Any z at which every ``offset + slopes @ z`` is positive."""
    if np.all(offset > 0):
        return np.zeros(slopes.shape[1])
    from scipy.optimize import linprog

    norms = np.linalg.norm(slopes, axis=1)
    found = linprog(
        -np.eye(slopes.shape[1] + 1)[-1],
        A_ub=np.column_stack([-slopes, norms]),
        b_ub=offset,
        bounds=[(None, None)] * slopes.shape[1] + [(0, 1)],
    )
    if not found.success or np.any(offset + slopes @ found.x[:-1] <= 0):
        raise EstimationError(
            "the constraints force a negative density. Check their signs and units."
        )
    return found.x[:-1]


# Coefficients are padded to at least this many, so that a prior's array parameters fit any order.
_TERMS = 9


def fitted_polynomial(
    problem: Problem, order: Orders, mlogq: Sequence[float]
) -> tuple[Counts, TailData, Noise]:
    counts = count_tails(problem, mlogq)
    data = _at_order(problem, _threshold_data(problem, counts, max(_TERMS, max(order) + 1)), order)
    noise = noise_of(problem, counts, _response(data), for_far_tail=False)
    return counts, data._replace(noise_root=noise.root), noise


def _threshold_data(problem: Problem, counts: Counts, terms: int) -> TailData:
    """Fill the fields of the model's data that do not depend on the order."""
    log_threshold, share = counts.log_edge[:, -1], counts.mass.sum(axis=1)
    log_units = log_coefficient_units(problem.form, log_threshold + np.log(problem.scale), terms)
    with np.errstate(over="ignore"):
        units = share[:, None] * np.exp(log_units)
    exponents = tail_form.exponents(problem.form, terms)
    log_ratio = counts.log_edge - log_threshold[:, None]
    mass, exposure = counts.in_one_row()
    return TailData(
        exponents=exponents,
        units=units,
        free=None,
        sign=np.array(problem.signs, float),
        log_threshold=log_threshold,
        share=share,
        log_ratio=log_ratio,
        design=bin_probabilities(exponents, log_ratio),
        counts=mass * exposure,
        exposure=exposure,
        central_mean=counts.central_mean,
        noise_root=np.zeros((2, 2)),
        offset=problem.origin[1:],
        unit=problem.in_data_units(np.ones(3))[1:],
        defined=problem.defined[1:],
        bessel=np.float64(problem.summary.bessel),
        prior_width=np.float64(PRIOR_WIDTH),
        mu_margin=np.float64(tail_form.mu_margin(problem.form)),
        mu_error=np.float64(problem.form.mu_error),
        region=Region(None, None, None, None, None),
    )


def _at_order(problem: Problem, data: TailData, order: Orders) -> TailData:
    terms = data.exponents.shape[1]
    to_coefficients = (data.exponents - 1) / data.share[:, None]
    log_length = data.log_threshold + np.log(problem.scale)
    origin, directions = amplitude_space(problem.form, log_length, order)
    padding = ((0, 0), (0, terms - origin.shape[1]))
    origin = np.pad(origin, padding) * to_coefficients
    directions = np.pad(directions, (*padding, (0, 0))) * to_coefficients[..., None]
    if not directions.size:
        raise EstimationError("the constraints leave no coefficient to infer. Raise the order.")
    # Start from the nearest thing to a pure power law, which is seldom negative anywhere.
    flat = directions.reshape(origin.size, -1)
    leading = (data.exponents - 1) * (np.arange(terms) == 0)
    origin = origin + directions @ np.linalg.lstsq(flat, (leading - origin).ravel())[0]
    return whitened(data._replace(free=_free(flat).reshape(origin.shape)), origin, directions)


def _response(data: TailData) -> Response:
    step, size = 1e-3, len(data.region.active)
    coefficients = coefficients_at(data.region, step * np.eye(size + 1, size))
    unscaled = data._replace(offset=np.zeros(2), unit=np.ones(2))
    with np.errstate(all="ignore"):  # an undefined moment may overflow
        values = moments(unscaled, coefficients, np.zeros(2))
    logs = np.log(np.maximum(explicit_probabilities(data, coefficients), 1e-300))
    slopes, scores = (values[:-1] - values[-1]) / step, (logs[:-1] - logs[-1]) / step
    influence = scores.T @ slopes * data.exposure[:, None]
    probability = np.exp(logs[-1, :-1]).reshape(data.log_ratio.shape)
    of_bins = influence[:-1].reshape(*probability.shape, 2)
    return Response(values[-1], probability, of_bins, influence[-1])


def _free(directions: np.ndarray) -> np.ndarray:
    """Mark the first coefficients, left tail before right, that determine all the others."""
    free = np.zeros(len(directions), bool)
    rest = directions / np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), 1e-300)
    rest[np.abs(directions).max(axis=1) < 1e-13] = 0
    for index in range(len(rest)):
        if (length := np.linalg.norm(rest[index])) > 1e-8:
            free[index] = True
            rest = rest - np.outer(rest @ rest[index], rest[index]) / length**2
    return free
