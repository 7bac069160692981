"""What the explicit model sees at one order and threshold, and the quantities that follow from c_n.

The coefficients are dimensionless throughout: beyond its threshold ``u_R``, a tail that holds the
share q of the samples has the density ``q / u_R * sum_n c_n (u / u_R) ** -(mu + n * delta)``.
"""

from collections.abc import Sequence
from functools import cache
from math import comb
from typing import NamedTuple

import numpy as np

from bayestre.bayes.counts import Counts, count_tails
from bayestre.bayes.noise import Noise, Response, noise_of, with_noise
from bayestre.core.integrals import bin_probabilities, contributions, tail_moments, unit_integrals
from bayestre.core.newton import Quadratic, newton
from bayestre.core.numerics import Array
from bayestre.core.plan import Orders, amplitude_space, log_coefficient_units
from bayestre.exceptions import EstimationError
from bayestre.form import tail_form
from bayestre.sample.summary import Problem

#: The default prior's standard deviation. Powers of x are so alike that at order 8, c_n of a
#: million can add up to a density of order 1.
PRIOR_WIDTH = 1e8
# Rounds off the pole of c_0's prior, in which NUTS diverges. A pure power law has c_0 = mu - 1.
_POLE_WIDTH = 0.03


class Region(NamedTuple):
    """The coefficients that meet the constraints, ``origin + directions @ z``, and their walls."""

    #: (tail, n) and (tail, n, z). They are set so that z is about standard normal a posteriori.
    origin: Array
    directions: Array
    #: (tail, n, z): the inverse, from changes of the free coefficients to those of z.
    from_free: Array
    #: (wall, z): the density is nowhere negative while every entry of ``walls @ z`` is below 1.
    walls: Array
    #: (z,): False in padding.
    active: Array


class TailData(NamedTuple):
    """The argument of a model. Arrays are padded, so that one compilation serves every setting.

    Models may rely on `exponents`, `units` and `free`; the other fields are the package's own.

    Examples
    --------
    >>> import bayestre
    >>> forces = bayestre.generate("hydrogen-force", 20_000)
    >>> from bayestre import bayes
    >>> data = bayes.tail_data(forces, "hellmann-feynman", order=2, mlogq=3)
    >>> int(data.free.sum())  # three c_n in each tail, less one for the symmetry
    5
    """

    #: (tail, n): ``mu + n * delta``.
    exponents: Array
    #: (tail, n): a dimensionless c_n times this is c_n in the data's units.
    units: Array
    #: (tail, n): the coefficients that are within the order, and not set by a constraint.
    free: Array
    #: (tail,): the sign, the log threshold distance in scale units, and the share q.
    sign: Array
    log_threshold: Array
    share: Array
    #: (tail, bin): the log of each bin's inner edge over the threshold.
    log_ratio: Array
    #: (tail, bin, n): `bin_probabilities` at the stated mu, which a sampler need not recompute.
    design: Array
    #: The tails' bins in a row, then the central region: the effective count, and the count that a
    #: probability of 1 would give. Both are 0 in padding.
    counts: Array
    exposure: Array
    #: (2,): the central region's own two moments.
    central_mean: Array
    #: (2, 2): as in `Noise`.
    noise_root: Array
    #: (2,): for the mean and the variance, the origin, the unit, and 1 if it is defined.
    offset: Array
    unit: Array
    defined: Array
    bessel: Array
    prior_width: Array
    #: How far mu may fall, and its stated error.
    mu_margin: Array
    mu_error: Array
    region: Region


def _amplitudes(data: TailData, coefficients: Array, mu_shift: Array) -> tuple[Array, Array]:
    xp = coefficients.__array_namespace__()
    exponents = xp.asarray(data.exponents) + mu_shift
    # A change of mu pivots both tails about one distance, so that equal c_n stay equal.
    tilt = xp.exp(-mu_shift * (data.log_threshold - data.log_threshold.mean()))
    return coefficients * (data.share * tilt)[:, None] / (exponents - 1), exponents


def explicit_probabilities(data: TailData, coefficients: Array, mu_shift: Array = 0.0) -> Array:
    """(..., bin): the probability of each entry of `data.counts`. They add up to 1."""
    xp = coefficients.__array_namespace__()
    amplitudes, exponents = _amplitudes(data, coefficients, mu_shift)
    unshifted = isinstance(mu_shift, float) and mu_shift == 0
    design = data.design if unshifted else bin_probabilities(exponents, data.log_ratio)
    tails = xp.einsum("tbn,...tn->...tb", design, amplitudes, optimize=True)
    tails = xp.reshape(tails, (*tails.shape[:-2], -1))
    return xp.concat([tails, 1 - xp.sum(tails, axis=-1, keepdims=True)], axis=-1)


def moments(data: TailData, coefficients: Array, noise: Array, mu_shift: Array = 0.0) -> Array:
    """(..., 2): the mean and the variance in the data's units; 0 where undefined.

    `noise` is (..., 2) and standard normal, for `with_noise`.
    """
    xp = coefficients.__array_namespace__()
    amplitudes, exponents = _amplitudes(data, coefficients, mu_shift)
    integrals = xp.sum(unit_integrals(exponents) * amplitudes[..., None, :], axis=-1)
    tails = tail_moments(integrals, xp.asarray(data.log_threshold), data.sign)
    mass = 1 - xp.sum(tails[..., :1], axis=-2)
    central = xp.concat([mass, mass * data.central_mean], axis=-1)[..., None, :]
    scaled = xp.sum(contributions(tails, central, data.bessel), axis=-2)[..., 1:]
    scaled = with_noise(scaled, data.noise_root, noise)
    return xp.where(data.defined, data.offset + data.unit * scaled, 0.0)


def coefficients_at(region: Region, z: Array) -> Array:
    return region.origin + (region.directions @ z[..., None, :, None])[..., 0]


def default_log_prior(data: TailData, coefficients: Array) -> Array:
    """(...,): wide normal densities on the free c_n, times Jeffreys' c_0 ** -1/2.

    In a weak tail c_0 is the rate of a few counts, and a flat prior would add a whole one to them.
    """
    xp = coefficients.__array_namespace__()
    normal = xp.sum(xp.where(data.free, coefficients / data.prior_width, 0.0) ** 2, axis=(-2, -1))
    leading = coefficients[..., 0] / (data.exponents[:, 0] - 1) + _POLE_WIDTH
    leading = xp.where(data.free[:, 0], leading, 1.0)
    return -(normal + xp.sum(xp.log(leading), axis=-1)) / 2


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
