"""The paper's weighted regression in yx scale, solved for every order at once."""

from typing import Any, NamedTuple

from bayestre.core.basis import Recurrence, polynomials
from bayestre.core.integrals import coefficient_factors, contributions, tail_moments
from bayestre.core.loop import scan

Array = Any

# A pivot this small, beside the entry it began as, means the points cannot carry the term.
_LEAST_PIVOT = 1e-6


class Plan(NamedTuple):
    """What stays fixed over the replicas of one threshold. Lengths are in units of the scale."""

    #: (tail,): -1 for the left tail and +1 for the right, and the exponents.
    sign: Array
    mu: Array
    delta: Array
    #: (tail, n): ``mu + n * delta``.
    exponents: Array
    #: (tail,): the logarithm of the sample's own threshold distance.
    log_reference: Array
    recurrence: Recurrence
    #: (tail, n, n) and (tail, 4, n): from the basis to the a_n, and to their `unit_integrals`.
    to_amplitudes: Array
    to_integrals: Array
    #: (constraint, tail, n) and (constraint,), on c_n in units of the reference distance.
    constraints: Array
    targets: Array
    #: (row, tail, n): 1 for the terms that each of the fits to make includes.
    included: Array
    #: The row whose coefficients and contributions are wanted.
    lead: Array
    #: M / (M - 1).
    bessel: Array


class Sums(NamedTuple):
    """Per tail: the weighted sums of basis x basis, of basis x y, and of y squared."""

    gram: Array
    moment: Array
    square: Array


class Fit(NamedTuple):
    #: (row, 3): norm, mean and variance. NaN where the points cannot carry the row's order.
    moments: Array
    #: (row,): the weighted sum of squared residuals.
    misfit: Array
    #: (tail, n): the lead row's c_n, in units of the reference distance.
    coefficients: Array
    #: (tail + 1, 3): the lead row's `contributions`.
    contributions: Array


def hill_weights(mass: Array, rank: Array, gap: Array) -> Array:
    """``mass / log(q_next / q)``, where the first central point is `gap` further in `rank`."""
    return mass / rank.__array_namespace__().log1p(gap / rank)


def yx_scale(log_ratio: Array, quantile: Array, mu: Array, delta: Array) -> tuple[Array, Array]:
    """x and y of (tail, point) points at ``exp(log_ratio)`` threshold distances from the centre."""
    xp = log_ratio.__array_namespace__()
    return xp.exp(-delta[:, None] * log_ratio), quantile * xp.exp((mu[:, None] - 1) * log_ratio)


def fit_weights(hill: Array, quantile: Array, y: Array) -> Array:
    """The Hill factor times ``|A - A_c| ** (1 - mu)``, which is q / y."""
    return hill * quantile / y


def normal_sums(log_ratio: Array, quantile: Array, hill: Array, plan: Plan) -> Sums:
    """The sums of the normal equations over (..., tail, point) arrays; slabs of points add up."""
    xp = log_ratio.__array_namespace__()
    x, y = yx_scale(log_ratio, quantile, plan.mu, plan.delta)
    basis = polynomials(x, plan.recurrence)
    weighted = basis * fit_weights(hill, quantile, y)[..., None, :]
    return Sums(
        weighted @ xp.matrix_transpose(basis),
        _apply(basis, hill * quantile),
        xp.sum(hill * quantile * y, axis=-1),
    )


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
        row = row * xp.where(sound, 1 / xp.sqrt(xp.where(sound, row[..., n], 1.0)), 0.0)[..., None]
        return work - row[..., :size, None] * row[..., None, :], row[..., size:]

    work = xp.concat([matrix, xp.broadcast_to(identity, matrix.shape)], axis=-1)
    least = _LEAST_PIVOT * xp.moveaxis(xp.sum(matrix * identity, axis=-1), -1, 0)
    inverse = xp.moveaxis(scan(eliminate, work, (xp.arange(size), least)), 0, -2)
    return inverse, xp.sum(inverse * identity, axis=-1) > 0


def _apply(matrix: Array, vector: Array) -> Array:
    return (matrix @ vector[..., None])[..., 0]


def solve(sums: Sums, log_threshold: Array, central: Array, plan: Plan) -> Fit:
    """Fit the tails together under the constraints, and add the `central` moments to theirs.

    In whitened coordinates a lower order is a truncation, and a constraint is a projection.
    The first three arguments may share leading batch axes.
    """
    xp = sums.gram.__array_namespace__()
    # y is scaled by each tail's own threshold; this restores the tails' shares of the joint misfit.
    log_share = (plan.mu - 1) * log_threshold
    share = xp.exp(log_share - xp.max(log_share, axis=-1, keepdims=True))
    whitening, sound = _whiten(sums.gram * share[..., None, None])
    unwhiten = xp.matrix_transpose(whitening)
    factors = coefficient_factors(plan.exponents, log_threshold - plan.log_reference)
    to_coefficients = factors[..., None] * (plan.to_amplitudes @ unwhiten)

    full = _apply(whitening, sums.moment * share[..., None])[..., None, :, :]
    normals = xp.moveaxis(xp.moveaxis(plan.constraints, 0, 1) @ to_coefficients, -2, -3)
    fitted = _project(full * plan.included, normals, plan)

    integrals = xp.sum(
        (plan.to_integrals @ unwhiten)[..., None, :, :, :] * fitted[..., None, :], -1
    )
    tails = tail_moments(integrals, log_threshold[..., None, :], plan.sign)
    parts = contributions(tails, central[..., None, None, :], plan.bessel)
    carried = xp.all(sound[..., None, :, :] | (plan.included == 0), axis=(-2, -1))
    explained = xp.sum(fitted * (2 * full - fitted), axis=(-2, -1))
    return Fit(
        xp.where(carried[..., None], xp.sum(parts, axis=-2), xp.nan),
        xp.sum(sums.square * share, axis=-1, keepdims=True) - explained,
        _apply(to_coefficients, fitted[..., plan.lead, :, :]),
        parts[..., plan.lead, :, :],
    )


def _project(free: Array, normals: Array, plan: Plan) -> Array:
    """Move each row of `free` to the nearest point that meets the constraints with its terms.

    A constraint that is only padding has a zero normal, and moves nothing.
    """
    xp = free.__array_namespace__()
    # Gram-Schmidt, one constraint after another: there are seldom more than two.
    done: list[tuple[Array, Array]] = []
    for index in range(len(plan.targets)):
        normal = normals[..., index, None, :, :] * plan.included
        excess = xp.sum(normal * free, axis=(-2, -1), keepdims=True) - plan.targets[index]
        for earlier, length in done:
            normal = normal - earlier * xp.sum(earlier * normal, (-2, -1), keepdims=True) / length
        length = xp.sum(normal**2, axis=(-2, -1), keepdims=True)
        length = xp.where(length > 0, length, 1.0)
        free = free - normal * (excess / length)
        done.append((normal, length))
    return free
