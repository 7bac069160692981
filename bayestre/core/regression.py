"""The paper's weighted regression in yx scale, solved for every order at once."""

from typing import NamedTuple

from bayestre.core.integrals import coefficient_factors, contributions, tail_moments
from bayestre.core.numerics import Array
from bayestre.core.plan import Plan, fit_weights, polynomials, yx_scale
from bayestre.core.programs import scan, traced_once

# A pivot this small, beside the entry it began as, means the points cannot carry the term.
_LEAST_PIVOT = 1e-6


class Sums(NamedTuple):
    """Per tail, the weighted sums of eq. 33: basis x basis, basis x y, and y squared."""

    gram: Array
    moment: Array
    square: Array


class Solution(NamedTuple):
    """The fits at one threshold, one for each row of the plan."""

    #: (row, 3): norm, mean and variance. NaN where the points cannot carry the row's order.
    moments: Array
    #: (row,): the weighted sum of squared residuals.
    misfit: Array
    #: (row, tail, n): the fitted y, as coefficients of the plan's basis.
    series: Array
    #: (row, tail, n): the c_n, in units of the reference distance.
    coefficients: Array
    #: (row, tail + 1, 3): what each tail and the central region add to the moments.
    contributions: Array


def normal_sums(log_ratio: Array, quantile: Array, by_rank: Array, plan: Plan) -> Sums:
    """The sums of the normal equations over (..., tail, point) arrays. Slabs of points add up."""
    xp = log_ratio.__array_namespace__()
    x, y = yx_scale(log_ratio, quantile, plan.mu, plan.delta)
    basis = polynomials(x, plan.shift, plan.step)
    weighted = basis * fit_weights(by_rank, quantile, y)[..., None, :]
    return Sums(
        weighted @ xp.matrix_transpose(basis),
        _apply(basis, by_rank * quantile),
        xp.sum(by_rank * quantile * y, axis=-1),
    )


@traced_once()
def solve(sums: Sums, log_threshold: Array, central: Array, plan: Plan) -> Solution:
    """Fit the tails together under the constraints (eq. 34), and add the `central` moments.

    In whitened coordinates a lower order is a truncation, and a constraint is a projection.
    The arguments' leading axes broadcast.
    """
    xp = sums.gram.__array_namespace__()
    whitening, sound = _whiten(sums.gram)
    # y is scaled by each tail's own threshold; this restores the tails' shares of the joint misfit.
    log_share = (plan.mu - 1) * log_threshold
    root_share = xp.exp((log_share - xp.max(log_share, axis=-1, keepdims=True)) / 2)
    per_row = root_share[..., None, :, None]
    factors = coefficient_factors(plan.exponents, log_threshold - plan.log_reference)
    factors = factors[..., None, :, :]

    full = _apply(whitening, sums.moment)[..., None, :, :] * per_row
    normals = _apply_to_rows(whitening @ plan.to_amplitudes.mT, plan.constraints * factors)
    fitted = _project(full * plan.included, normals / per_row, plan)
    series = _apply_to_rows(whitening.mT, fitted / per_row)

    integrals = _apply_to_rows(plan.to_integrals, series)
    tails = tail_moments(integrals, log_threshold[..., None, :], plan.sign[..., None, :])
    parts = contributions(tails, central[..., None, None, :], plan.bessel[..., None])
    carried = xp.all(sound[..., None, :, :] | (plan.included == 0), axis=(-2, -1))
    explained = xp.sum(fitted * (2 * full - fitted), axis=(-2, -1))
    return Solution(
        moments=xp.where(carried[..., None], xp.sum(parts, axis=-2), xp.nan),
        misfit=xp.sum(sums.square * root_share**2, axis=-1, keepdims=True) - explained,
        series=series,
        coefficients=factors * _apply_to_rows(plan.to_amplitudes, series),
        contributions=parts,
    )


def flat_outputs(solution: Solution) -> Array:
    """(..., row, output): the moments, then the coefficients, then the contributions."""
    xp, shape = solution.moments.__array_namespace__(), (*solution.moments.shape[:-1], -1)
    parts = (solution.moments, solution.coefficients, solution.contributions)
    return xp.concat([xp.reshape(part, shape) for part in parts], axis=-1)


def split_outputs(outputs: Array, tails: int) -> tuple[Array, Array, Array]:
    """The inverse of `flat_outputs`: moments, coefficients and contributions."""
    batch, last = outputs.shape[:-1], 3 * (tails + 1)
    coefficients = outputs[..., 3:-last].reshape(*batch, tails, -1)
    return outputs[..., :3], coefficients, outputs[..., -last:].reshape(*batch, tails + 1, 3)


def _apply(matrix: Array, vector: Array) -> Array:
    return (matrix @ vector[..., None])[..., 0]


def _apply_to_rows(matrix: Array, rows: Array) -> Array:
    """(..., row, tail, m): each tail's (m, n) matrix, applied to (..., row, tail, n) vectors."""
    xp = rows.__array_namespace__()
    return xp.swapaxes(xp.swapaxes(rows, -3, -2) @ xp.matrix_transpose(matrix), -3, -2)


def _whiten(matrix: Array) -> tuple[Array, Array]:
    """The inverse Cholesky factor, and which of its rows exist. The others are zero.

    A library's factorisation fails as a whole, which would lose the low orders with the high.
    """
    xp = matrix.__array_namespace__()
    size = matrix.shape[-1]
    identity = xp.eye(size, dtype=matrix.dtype)

    def eliminate(work: Array, item: tuple[Array, ...]) -> tuple[Array, Array]:
        n, least = item
        row = work[..., n, :]
        sound = row[..., n] > least
        pivot = xp.where(sound, row[..., n], 1.0)
        row = row * xp.where(sound, 1 / xp.sqrt(pivot), 0.0)[..., None]
        return work - row[..., :size, None] * row[..., None, :], row[..., size:]

    work = xp.concat([matrix, xp.broadcast_to(identity, matrix.shape)], axis=-1)
    least = _LEAST_PIVOT * xp.moveaxis(xp.linalg.diagonal(matrix), -1, 0)
    inverse = xp.moveaxis(scan(eliminate, work, (xp.arange(size), least)), 0, -2)
    return inverse, xp.linalg.diagonal(inverse) > 0


def _project(free: Array, normals: Array, plan: Plan) -> Array:
    """Move each row of `free` to the nearest point that meets the constraints with its terms.

    A constraint that is only padding has a zero normal, and moves nothing.
    """
    xp = free.__array_namespace__()

    def dot(first: Array, second: Array) -> Array:
        return xp.sum(first * second, axis=(-2, -1), keepdims=True)

    # Gram-Schmidt, one constraint after another: there are seldom more than two.
    done: list[tuple[Array, Array]] = []
    for index in range(plan.targets.shape[-1]):
        normal = normals[..., index, None, :, :] * plan.included
        excess = dot(normal, free) - plan.targets[..., index, None, None, None]
        for earlier, length in done:
            normal = normal - earlier * dot(earlier, normal) / length
        length = dot(normal, normal)
        length = xp.where(length > 0, length, 1.0)
        free = free - normal * (excess / length)
        done.append((normal, length))
    return free
