"""What the explicit model sees at one order and threshold, and the quantities that follow from c_n.

The coefficients are dimensionless throughout: beyond its threshold ``u_R``, a tail that holds the
share q of the samples has the density ``q / u_R * sum_n c_n (u / u_R) ** -(mu + n * delta)``.
"""

from typing import NamedTuple

from bayestre.bayes.noise import with_noise
from bayestre.core.integrals import bin_probabilities, contributions, tail_moments, unit_integrals
from bayestre.core.numerics import Array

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
