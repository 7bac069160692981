"""What the series model sees, and the quantities that follow from its parameters.

Beyond its threshold, each tail has the density

    q (mu - 1) / u_0 (u / u_0) ** -mu g(x),    x = (u_0 / u) ** delta,

so that g is about 1 for a pure power law, and its Taylor coefficients are the c_n in those units.
log g is a Chebyshev series. Its coefficients, and last a standard normal variate that shifts mu,
make up `series`. Symmetric tails share one row of them, and other tails have a row each.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import cheb2poly

from bayestre.bayes.counts import mu_shift_at
from bayestre.bayes.noise import with_noise
from bayestre.bayes.taper import Tapers, drawn_cut_off, tapered_powers
from bayestre.core.integrals import contributions, tail_moments, unit_integrals
from bayestre.core.numerics import Array, pad
from bayestre.core.programs import scan

#: The terms of the Chebyshev series, and the c_n that are reported and integrated far out.
TERMS, REPORTED = 16, 9
# Column k holds the coefficients of the powers in the Chebyshev polynomial T_k.
_CHEBYSHEV = np.transpose(
    [np.pad(cheb2poly(np.eye(k + 1)[k]), (0, TERMS - 1 - k)) for k in range(TERMS)]
)
#: The first so many bins of each tail are not observed. They hold how far g rises beyond the last
#: samples, which the prior limits.
UNSEEN = 4
# Beyond the last samples, g is taken at these fractions of their w, which crowd towards infinity as
# a polynomial's swings do.
_UNSEEN_W = 1 - np.cos(np.linspace(0, 1.3, 3 * UNSEEN))


class Hyperprior(NamedTuple):
    """A grid for each hyperparameter, of equally probable values.

    `posterior` works on the grid, and `posterior_model` on the continuous range that it spans.
    """

    #: The x below which the series can still resolve structure.
    warp: Array
    #: The prior's standard deviation of the first term, and its ratio from each term to the next.
    size: Array
    decay: Array
    #: The size of the odd part of symmetric tails, whose even part has the size above.
    asymmetry: Array


DEFAULT_HYPERPRIOR = Hyperprior(
    warp=np.array([3, 0.5, 0.15, 0.04]),
    size=np.array([0.1, 0.3, 1, 3, 10]),
    decay=np.array([0.3, 0.45, 0.6, 0.7, 0.8]),
    asymmetry=np.array([0.3, 1, 3, 10]),
)
#: The standard deviation of the constant term of log g.
LEVEL_WIDTH = 5.0
#: No bin expects more, which keeps a wild draw from the prior finite.
MOST_EXPECTED = 1e15


class SeriesData(NamedTuple):
    """What the series model knows of a sample. Lengths are from the centre, in scale units."""

    hyperprior: Hyperprior
    #: (parameter,): the powers of size, decay and asymmetry in each one's prior standard deviation,
    #: and its factor.
    size_power: Array
    decay_power: Array
    asymmetry_power: Array
    width: Array
    #: (tail, bin): the independent samples that each bin, and a probability of 1, are worth.
    counts: Array
    exposure: Array
    #: The number of samples that count as one.
    time: Array
    #: (tail, bin, node) and (tail, node): log(u / u_0) at the nodes of the observed bins, and of
    #: the moments; and (tail,) where the samples end.
    log_ratio: Array
    moment_log_ratio: Array
    log_reach: Array
    #: (tail,), and the number of terms that symmetry ties, in which the odd part must vanish.
    delta: Array
    tied: Array
    #: (warp, tail, bin, node, parameter) and (tail, bin, node): a bin's probability is the sum over
    #: its nodes of ``exp(log_weight + basis @ parameters)``.
    basis: Array
    log_weight: Array
    #: The same for the moments' quadrature: (warp, tail, node, parameter) and (tail, node, 3).
    moment_basis: Array
    moment_weight: Array
    #: (warp, tail, n, parameter): the Taylor coefficients of log g.
    taylor: Array
    #: (tail, n): ``mu + n * delta``, and the log of what turns g's coefficients into the c_n.
    exponents: Array
    log_units: Array
    #: (tail,): -1 or +1, q (mu - 1), and the log of u_0 and of where the analytic integrals begin.
    sign: Array
    amplitude: Array
    log_reference: Array
    log_far: Array
    #: How far mu may fall, and its stated error.
    mu_margin: Array
    mu_error: Array
    #: Only where the form is unknown.
    tapers: Tapers | None
    #: (3,): the central region's share and own two moments; and the error of that share.
    central: Array
    central_error: Array
    #: (2, 2): as in `Noise`.
    noise_root: Array
    #: (2,): for the mean and the variance, the origin, the unit, and whether it is defined.
    offset: Array
    unit: Array
    defined: Array
    bessel: Array


def row_count(data: SeriesData) -> int:
    """The number of rows of `series`: one for symmetric tails, and else one for each tail."""
    return 1 if len(data.width) > TERMS + 1 else len(data.sign)


def identity_of(data: SeriesData) -> tuple[float, ...]:
    """Numbers that tell these samples and this form from any others.

    They go into a site's metadata, which JAX compares with ``==``, and so cannot be an array.
    """
    of_samples = data.counts, data.exposure, data.log_reference, data.offset, data.unit
    of_form = data.sign, data.exponents, data.tied, data.mu_error
    return tuple(float(x) for part in (*of_samples, *of_form) for x in np.ravel(part))


def with_warps(data: SeriesData, warps: Array) -> SeriesData:
    """The data with the functions that the parameters multiply, at each of (warp, tail) `warps`."""
    xp, sign = warps.__array_namespace__(), data.sign[:, None]
    odd_terms, warp = len(data.width) - TERMS - 1, warps[..., None]
    unit = xp.log1p(1 / warp)

    def warped(log_ratio: Array) -> Array:
        return xp.log1p(xp.exp(-data.delta[:, None] * log_ratio) / warp) / unit

    def functions(w: Array, of_mu: Array) -> Array:
        """(warp, tail, node, parameter): what each parameter multiplies in log g."""
        even = xp.stack([(2 * w - 1) ** power for power in range(TERMS)], axis=-1) @ _CHEBYSHEV
        odd = [(sign * w**data.tied)[..., None] * even[..., :odd_terms]] if odd_terms else []
        return xp.concat([even, *odd, xp.broadcast_to(of_mu, w.shape)[..., None]], axis=-1)

    log_ratio, reach = data.log_ratio.reshape(len(sign), -1), warped(data.log_reach[:, None])
    of_mu = pad(-log_ratio, 1 + _UNSEEN_W.size, 0)
    every = functions(xp.concat([reach, reach * _UNSEEN_W, warped(log_ratio)], axis=-1), of_mu)
    # The first bins hold how far log g rises above its value where the samples end.
    is_rise = (np.arange(of_mu.shape[-1] - 1) < _UNSEEN_W.size)[:, None]
    basis = every[..., 1:, :] - is_rise * every[..., :1, :]

    n = np.arange(REPORTED)
    w = -((-1 / warp) ** n) / np.maximum(n, 1) * (n > 0) / unit
    # Multiplying a Taylor series by w, as a matrix.
    times_w = xp.tril(w[..., n[:, None] - n])
    argument, first = 2 * times_w - np.eye(REPORTED), 0 * w + (n == 0)
    powers = scan(
        lambda last, _: ((argument @ last[..., None])[..., 0], last), first, (xp.arange(TERMS),)
    )
    even = xp.moveaxis(powers, 0, -1) @ _CHEBYSHEV
    odd = even[..., :odd_terms]
    for power in range(REPORTED if odd_terms else 0):
        odd = xp.where(power < data.tied, times_w @ odd, odd)
    return data._replace(
        basis=basis.reshape(*warps.shape, -1, 3, len(data.width)),
        moment_basis=functions(warped(data.moment_log_ratio), -data.moment_log_ratio),
        taylor=pad(xp.concat([even, sign[..., None] * odd], axis=-1), 0, 1),
    )


def prior_widths(data: SeriesData, size: Array, decay: Array, asymmetry: Array) -> Array:
    """(..., parameter): the prior's standard deviations, given (...,) hyperparameters."""
    return (
        data.width
        * size[..., None] ** data.size_power
        * decay[..., None] ** data.decay_power
        * asymmetry[..., None] ** data.asymmetry_power
    )


def with_mu_shift(data: SeriesData, series: Array) -> Array:
    """`series` with its last entry as the shift of mu."""
    shift = mu_shift_at(series[..., -1:], data.mu_margin, data.mu_error)
    return series.__array_namespace__().concat([series[..., :-1], shift], axis=-1)


def _expanded(basis: Array, warp: Array, parameters: Array) -> Array:
    """(..., tail, entry): each tail's `basis` at its warp, times its row of the parameters."""
    xp, (tails, *entries, size) = parameters.__array_namespace__(), basis.shape[1:]
    batch = parameters.shape[:-2]
    parameters = xp.broadcast_to(parameters, (*batch, tails, size))
    warp, flat = xp.broadcast_to(warp, (*batch, tails)), basis.reshape(len(basis), tails, -1, size)
    if len(basis) == 1 and not batch:
        values = (flat[0] @ parameters[..., None])[..., 0]
    elif not isinstance(parameters, np.ndarray):
        values = (xp.asarray(flat)[warp, xp.arange(tails)] @ parameters[..., None])[..., 0]
    else:  # many draws at once, for which one product for each warp saves copying the basis
        values = np.empty((*batch, *flat.shape[1:3]))
        for own, tail in np.ndindex(flat.shape[:2]):
            chosen = warp[..., tail] == own
            values[..., tail, :][chosen] = parameters[..., tail, :][chosen] @ flat[own, tail].T
    return values.reshape(*batch, tails, *entries)


def probabilities(data: SeriesData, warp: Array, series: Array) -> Array:
    """(..., tail, bin), for (..., row) indices of the warp and (..., row, parameter) series."""
    xp = series.__array_namespace__()
    logs = data.log_weight + _expanded(data.basis, warp, with_mu_shift(data, series))
    return xp.sum(xp.exp(logs), axis=-1)


def rise_penalty(data: SeriesData, warp: Array, series: Array) -> Array:
    """(..., tail): what the log prior loses where g rises far beyond the last samples."""
    unseen = data._replace(basis=data.basis[:, :, :UNSEEN], log_weight=data.log_weight[:, :UNSEEN])
    return probabilities(unseen, warp, series).clip(max=MOST_EXPECTED).sum(axis=-1)


def tail_integrals(
    data: SeriesData, warp: Array, series: Array, cut_off: Array | None = None
) -> tuple[Array, Array]:
    """(..., tail, 3) and (..., tail, n): each tail's moments, and the Taylor coefficients of g.

    `cut_off` is as from `drawn_cut_off`.
    """
    xp, parameters = series.__array_namespace__(), with_mu_shift(data, series)
    exponents = data.exponents + parameters[..., -1:]
    taylor = _exponential_series(_expanded(data.taylor, warp, parameters))
    # Near the threshold g is integrated by quadrature, and far out term by term.
    g = xp.exp(_expanded(data.moment_basis, warp, parameters))
    beyond = xp.exp((1 - exponents) * (data.log_far - data.log_reference)[:, None])
    weight = data.moment_weight
    if cut_off is not None:
        weight = weight * tapered_powers(data.moment_log_ratio - cut_off[..., None])
        beyond = xp.where(xp.isinf(cut_off)[..., None], beyond, 0)
    near = (g[..., None, :] @ weight)[..., 0, :]
    amplitudes = data.amplitude[:, None] * taylor * beyond / (exponents - 1)
    integrals = xp.sum(unit_integrals(exponents) * amplitudes[..., None, :], axis=-1)
    return near + tail_moments(integrals, xp.asarray(data.log_far), data.sign), taylor


def outcomes(
    data: SeriesData, warp: Array, series: Array, noise: Array, uniform: Array | None = None
) -> dict[str, Array]:
    """The mean, the variance, each tail's mu, and the c_n, in the data's units.

    `noise` is (..., 3) and standard normal: for the central region's share, and for `with_noise`.
    `uniform` is for `drawn_cut_off`, if the form is unknown. A moment that the form leaves
    undefined is 0, and one that the draw's own mu denies is NaN.
    """
    xp, parameters = series.__array_namespace__(), with_mu_shift(data, series)
    exponents, cut_off = data.exponents + parameters[..., -1:], None
    if data.tapers is not None and uniform is not None:
        expected = (probabilities(data, warp, series) * data.exposure).clip(max=MOST_EXPECTED)
        counts = data.counts[:, UNSEEN:]
        cut_off = drawn_cut_off(data.tapers, counts, expected[..., UNSEEN:], uniform)
    tails, taylor = tail_integrals(data, warp, series, cut_off)
    share = data.central[0] + noise[..., :1] * data.central_error
    central = xp.concat([share, share * data.central[1:]], axis=-1)[..., None, :]
    total = central[..., :1] + xp.sum(tails[..., :1], axis=-2, keepdims=True)
    scaled = xp.sum(contributions(tails / total, central / total, data.bessel), axis=-2)[..., 1:]
    scaled = with_noise(scaled, data.noise_root, noise[..., 1:])
    if cut_off is not None:
        scaled = xp.where(moments_exist(exponents[..., 0]), scaled, xp.nan)
    moments = xp.where(data.defined, data.offset + data.unit * scaled, 0.0)
    log_length = data.log_reference + xp.log(data.unit[0])
    units = xp.exp(data.log_units + parameters[..., -1:] * log_length[:, None])
    return {
        "mean": moments[..., 0],
        "variance": moments[..., 1],
        "mu": exponents[..., 0],
        "coefficients": taylor * units / total,
    }


def moments_exist(mu: Array) -> Array:
    """(..., 2): whether tails of these (..., tail) exponents have a mean, and a variance."""
    return mu.min(axis=-1, keepdims=True) > np.array([2, 3])


def _exponential_series(logarithm: Array) -> Array:
    """(..., n): the Taylor coefficients of exp(f) from those of f, through g' = f' g."""
    xp = logarithm.__array_namespace__()
    slopes = logarithm * xp.arange(logarithm.shape[-1])
    terms = xp.exp(logarithm[..., :1])
    for n in range(1, logarithm.shape[-1]):
        following = xp.sum(slopes[..., 1 : n + 1] * terms[..., ::-1], axis=-1, keepdims=True) / n
        terms = xp.concat([terms, following], axis=-1)
    return terms
