"""Analytic integrals of the tails, and the moments of the whole distribution.

A tail beyond a threshold at distance ``u_R`` from the centre is held through its amplitudes
``a_n``: the probability of lying beyond ``u`` is ``sum_n a_n (u / u_R) ** (1 - s_n)``, with
``s_n = mu + n * delta``. So ``c_n = a_n (s_n - 1) u_R ** (s_n - 1)``.
"""

from bayestre.core.numerics import Array
from bayestre.form.tail_form import EXPONENT_TOLERANCE


def survival(exponents: Array, log_ratio: Array) -> Array:
    """(tail, point, n): each term's probability beyond ``u_R * exp(log_ratio)`` (eq. 28)."""
    xp = exponents.__array_namespace__()
    return xp.exp((1 - exponents[..., None, :]) * log_ratio[..., None])


def bin_probabilities(exponents: Array, log_ratio: Array) -> Array:
    """(tail, bin, n): each term's probability in bins with these inner edges, outermost first."""
    xp = exponents.__array_namespace__()
    beyond = survival(exponents, log_ratio)
    return beyond - xp.concat([xp.zeros_like(beyond[..., :1, :]), beyond[..., :-1, :]], axis=-2)


def coefficient_factors(exponents: Array, log_threshold: Array) -> Array:
    """(tail, n): ``c_n / a_n``, in the unit of length that the threshold is given in."""
    xp = exponents.__array_namespace__()
    return (exponents - 1) * xp.exp((exponents - 1) * log_threshold[..., None])


def unit_integrals(exponents: Array) -> Array:
    """(tail, 4, n): each term's moments 0, 1 and 2 for ``u_R = 1``, and a mark where ``s_n = 2``.

    These are the integrals of eqs. 24 to 26. A divergent first moment gets its finite part; what
    is left out cancels between symmetric tails in the principal value (eq. 44).
    At ``s_n = 2`` the finite part is ``-log u_R``.
    """
    xp = exponents.__array_namespace__()
    rows = []
    for power in range(3):
        excess = exponents - 1 - power
        singular = xp.abs(excess) < EXPONENT_TOLERANCE
        rows.append(xp.where(singular, 0.0, (exponents - 1) / xp.where(singular, 1.0, excess)))
    rows.append(xp.where(xp.abs(exponents - 2) < EXPONENT_TOLERANCE, 1.0, 0.0))
    return xp.stack(rows, axis=-2)


def tail_moments(integrals: Array, log_threshold: Array, sign: Array) -> Array:
    """(..., tail, 3): moments about the centre, from `unit_integrals` summed with the a_n."""
    xp = integrals.__array_namespace__()
    threshold = xp.exp(log_threshold)
    first = sign * threshold * (integrals[..., 1] - log_threshold * integrals[..., 3])
    return xp.stack([integrals[..., 0], first, threshold**2 * integrals[..., 2]], axis=-1)


def contributions(tails: Array, central: Array, bessel: Array) -> Array:
    """(..., tail + 1, 3): what each tail, then the central region, adds to norm, mean, variance.

    These are the terms of eqs. 25, 23 and 26. Both inputs are moments about the centre, and so is
    the mean that comes out. The paper measures it from zero instead,
    which adds ``A_c (norm - 1)`` and makes the origin matter.
    """
    xp = tails.__array_namespace__()
    central = xp.broadcast_to(central, (*tails.shape[:-2], 1, 3))
    parts = xp.concat([tails, central], axis=-2)
    mean = xp.sum(parts[..., 1], axis=-1, keepdims=True)
    about_mean = parts[..., 2] - 2 * mean * parts[..., 1] + mean**2 * parts[..., 0]
    about_mean = xp.concat(
        [about_mean[..., :-1], bessel[..., None] * about_mean[..., -1:]], axis=-1
    )
    return xp.stack([parts[..., 0], parts[..., 1], about_mean], axis=-1)
