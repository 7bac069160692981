"""From a sample's counts to the series model's data."""

from dataclasses import replace

import numpy as np
from numpy.polynomial.legendre import leggauss

from bayestre.bayes.counts import Counts, count_tails, poisson_terms
from bayestre.bayes.modes import Modes, best_modes, find_modes
from bayestre.bayes.noise import Noise, Response, noise_of
from bayestre.bayes.series import (
    DEFAULT_HYPERPRIOR,
    LEVEL_WIDTH,
    REPORTED,
    TERMS,
    UNSEEN,
    Hyperprior,
    SeriesData,
    outcomes,
    probabilities,
    tail_integrals,
    with_warps,
)
from bayestre.bayes.taper import LOG_TAPERED_RANGE, tapers_of
from bayestre.core.numerics import significance
from bayestre.core.plan import log_coefficient_units
from bayestre.form import tail_form
from bayestre.sample.summary import Problem

# One wide threshold serves, since the warp decides how far in the leading terms reach. It moves
# out only past a kink or an edge, which no smooth series follows and which would bias the moments.
THRESHOLDS = (1.0, 1.875, 2.75, 4.125, 5.625, 7.125, 8.625, 10.125, 12.375)
_MISFIT, _FEWEST_SAMPLES = 3.0, 30

_NODES, _WEIGHTS = leggauss(3)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
# Below this x the Taylor series of g has converged, and the analytic integrals take over.
_FAR_X = 1e-5
_WIDEST_INTERVAL, _PADDING = 0.7, 32
# The prior falls by a factor e for each unseen node at which g has risen by this factor.
_GREATEST_RISE = 50.0
# The standard deviation of log(mu - 1) in the prior of an exponent that is not known at all.
_UNKNOWN_MU_WIDTH = 1.0


def fitted_series(
    problem: Problem, hyperprior: Hyperprior = DEFAULT_HYPERPRIOR
) -> tuple[Counts, SeriesData, Modes, Noise]:
    """The model's data and its modes, at the first thresholds beyond which it fits."""
    rungs = np.zeros(len(problem.signs), int)
    while True:
        counts = count_tails(problem, [THRESHOLDS[rung] for rung in rungs], graded=True)
        data = series_data(problem, counts, hyperprior)
        found = find_modes(data)
        following = np.minimum(rungs + 1, len(THRESHOLDS) - 1)
        left = data.counts.sum(axis=1) * np.exp(counts.mlogq - np.take(THRESHOLDS, following))
        moves = _fails(data, found) & (following > rungs) & (left >= _FEWEST_SAMPLES)
        if moves.any() and problem.form.symmetric:
            # The fault may be the symmetry's, which a comparison on the same bins must show.
            free = replace(problem.form, symmetric=False, centre=problem.centre)
            without_symmetry = series_data(replace(problem, form=free), counts, hyperprior)
            moves &= _fails(without_symmetry, find_modes(without_symmetry))
        if not moves.any():
            break
        rungs += moves
    # The allowance for the far tail rests on a stated power law.
    noise = noise_of(problem, counts, _response(data, found), for_far_tail=data.tapers is None)
    return counts, data._replace(noise_root=noise.root), found, noise


def series_data(problem: Problem, counts: Counts, hyperprior: Hyperprior) -> SeriesData:
    form, log_threshold = problem.form, counts.log_edge[:, -1]
    mu, delta, share = tail_form.mus(form), tail_form.deltas(form), counts.mass.sum(axis=1)
    log_reference, sign = log_threshold, np.array(problem.signs, float)
    # The terms that symmetry ties, in which the odd part of log g must vanish.
    tied = len(tail_form.independent_constraints(form)[1])
    if tied:
        log_reference, share = np.full(2, log_threshold.min()), np.full(2, share.mean())
    else:
        hyperprior = hyperprior._replace(asymmetry=np.ones(1))

    # Within a bin, the nodes are spread evenly over the probability of a pure power law.
    power = (mu - 1)[:, None]
    inner = counts.log_edge - log_reference[:, None]
    filled = -np.expm1(power * np.diff(inner, prepend=np.inf))
    nodes = inner[..., None] - np.log1p(-filled[..., None] * _NODES) / power[..., None]
    log_mass = np.log(share[:, None] * np.maximum(filled, 1e-300)) - power * inner
    log_rise_weight = np.full((len(mu), UNSEEN, 3), -np.log(_GREATEST_RISE))

    is_unknown = form.mu_error == np.inf
    log_far = max(log_reference - np.log(_FAR_X) / delta)
    if is_unknown:
        log_far = max(log_far, counts.log_reach.max() + LOG_TAPERED_RANGE)
    log_distance, weight = _moment_nodes(counts.log_edge, log_far)
    log_ratio = log_distance - log_reference[:, None]
    log_term = np.arange(3) * log_distance[:, None] - (power * log_ratio)[..., None]
    with np.errstate(over="ignore"):  # in a moment that is undefined
        moment_weight = np.exp(np.where(problem.defined, log_term, 0))
    moment_weight *= (share[:, None] * power * weight)[..., None] * sign[:, None, None] ** [0, 1, 2]

    margin, mu_error = tail_form.mu_margin(form), form.mu_error
    if is_unknown:
        margin, mu_error = mu.min() - 1, _UNKNOWN_MU_WIDTH * (mu.min() - 1)
    degree = np.arange(TERMS)
    odd_degree = degree[:-1] if tied else degree[:0]
    log_units = log_coefficient_units(form, log_reference + np.log(problem.scale), REPORTED)
    exposure = counts.exposure / counts.time
    data = SeriesData(
        hyperprior=hyperprior,
        size_power=np.r_[degree > 0, 0 * odd_degree, 0].astype(float),
        decay_power=np.r_[np.maximum(degree - 1, 0), odd_degree, 0].astype(float),
        asymmetry_power=np.r_[0 * degree, odd_degree >= 0, 0].astype(float),
        width=np.r_[LEVEL_WIDTH, np.ones(TERMS + len(odd_degree))],
        counts=np.pad(counts.mass * exposure, ((0, 0), (UNSEEN, 0))),
        exposure=np.pad(exposure, ((0, 0), (UNSEEN, 0)), constant_values=1),
        time=np.float64(counts.time),
        log_ratio=nodes,
        moment_log_ratio=np.maximum(log_ratio, 0),
        log_reach=counts.log_reach - log_reference,
        delta=delta,
        tied=np.float64(tied),
        basis=None,
        log_weight=np.hstack([log_rise_weight, log_mass[..., None] + np.log(_WEIGHTS)]),
        moment_basis=None,
        moment_weight=moment_weight,
        taylor=None,
        exponents=tail_form.exponents(form, REPORTED),
        log_units=log_units + np.log(share * (mu - 1))[:, None],
        sign=sign,
        amplitude=share * (mu - 1),
        log_reference=log_reference,
        log_far=np.full(len(mu), log_far),
        mu_margin=np.float64(margin),
        mu_error=np.float64(mu_error),
        tapers=tapers_of(counts, log_reference) if is_unknown else None,
        central=np.append(counts.central_mass, counts.central_mean),
        central_error=np.sqrt(counts.central_mass * counts.time / counts.central_exposure),
        noise_root=np.zeros((2, 2)),
        offset=problem.origin[1:],
        unit=problem.in_data_units(np.ones(3))[1:],
        defined=problem.defined[1:],
        bessel=np.float64(problem.summary.bessel),
    )
    return with_warps(data, np.repeat(hyperprior.warp[:, None], len(mu), axis=1))


def _moment_nodes(log_edge: np.ndarray, log_far: float) -> tuple[np.ndarray, np.ndarray]:
    """A quadrature in log distance, and its (tail, node) weights.

    Both tails have the same nodes, so that what diverges in a principal value cancels exactly.
    """
    even = np.arange(log_edge.min(), log_far, _WIDEST_INTERVAL)
    edges = np.unique([*log_edge[:, ::2].ravel(), *log_edge[:, -1], *even, log_far])
    edges = edges[edges <= log_far]
    edges = np.pad(edges, (0, -(len(edges) - 1) % _PADDING), "edge")
    width = np.diff(edges)[:, None]
    nodes = (edges[:-1, None] + width * _NODES).ravel()
    return nodes, (width * _WEIGHTS).ravel() * (nodes > log_edge[:, -1:])


def _fails(data: SeriesData, found: Modes) -> np.ndarray:
    return (_misfit(data, found) > _MISFIT) | _is_unresolved(data, found)


def _misfit(data: SeriesData, found: Modes) -> np.ndarray:
    """(row,): by how many standard deviations the best mode misses the counts."""
    warp, series, root, widths = best_modes(data, found)
    deviance = -2 * poisson_terms(data, probabilities(data, warp, series))[:, UNSEEN:]
    # A parameter is used up as far as the data have narrowed its prior.
    used = np.sum(1 - np.sum(root**2, axis=-1) / widths**2, axis=-1)
    bins = np.count_nonzero(data.counts.reshape(len(warp), -1), axis=1)
    freedom = np.maximum(bins - used, 1)
    return significance(deviance.reshape(len(warp), -1).sum(axis=1) / freedom, freedom)


def _is_unresolved(data: SeriesData, found: Modes) -> np.ndarray:
    """(row,): whether the best mode meets the counts only by swinging between quadrature nodes.

    The likelihood and the moments have different nodes. If they then differ on a tail's total by
    more than its sampling error, neither can be trusted.
    """
    warp, series, _, _ = best_modes(data, found)
    share = probabilities(data, warp, series)[:, UNSEEN:].sum(axis=1)
    with np.errstate(all="ignore"):  # an undefined moment may overflow
        gap = np.abs(tail_integrals(data, warp, series)[0][:, 0] / share - 1)
    return (gap * np.sqrt(data.counts.sum(axis=1)) > 1).reshape(len(warp), -1).any(axis=1)


def _response(data: SeriesData, found: Modes) -> Response:
    warp, mode, root, _ = best_modes(data, found)
    # A small step along each whitened coordinate of each row, then one in the central share.
    step = 1e-3
    moves = step * np.eye(mode.size + 2, mode.size).reshape(-1, *mode.shape, 1)
    series = mode + (root @ moves)[..., 0]
    noise = np.zeros((len(series), 3))
    noise[-2, 0] = step
    unscaled = data._replace(offset=np.zeros(2), unit=np.ones(2))
    with np.errstate(all="ignore"):
        values = outcomes(unscaled, warp, series, noise)
        logs = np.log(np.maximum(probabilities(data, warp, series), 1e-300))[..., UNSEEN:]
    moments = np.column_stack([values["mean"], values["variance"]])
    slopes, scores = (moments[:-1] - moments[-1]) / step, (logs[:-2] - logs[-1]) / step
    of_bins = np.tensordot(scores, slopes[:-1], (0, 0)) * data.exposure[:, UNSEEN:, None]
    return Response(moments[-1], np.exp(logs[-1]), of_bins, slopes[-1] / data.central_error)
