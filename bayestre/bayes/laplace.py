"""The posterior without chains: Laplace's Gaussians, reweighted by the true posterior."""

from collections.abc import Callable
from functools import partial

import numpy as np

from bayestre.bayes.counts import Draws, poisson_terms
from bayestre.bayes.explicit import (
    TailData,
    coefficients_at,
    default_log_prior,
    explicit_probabilities,
    moments,
)
from bayestre.bayes.modes import Modes, about_mode, grid_widths
from bayestre.bayes.series import (
    SeriesData,
    outcomes,
    probabilities,
    rise_penalty,
    row_count,
)

# Proposals come in batches, until they are worth this share of the draws. A tail that ends in a
# cliff needs many, because its empty bins cut the Gaussian off.
_BATCH, _WORTH, _MOST_PER_DRAW = 2000, 0.25, 12


def importance_draws(
    propose: Callable[[], tuple[np.ndarray, ...]],
    batch: int,
    count: int,
    generator: np.random.Generator,
) -> tuple[list[np.ndarray], float]:
    """`count` resampled draws of each array that is proposed, and how many they are worth.

    `propose` makes about `batch` proposals: arrays of (proposal, row, ...), the last of which holds
    the log weights. The rows are independent, so each is resampled by itself.
    """
    batches = [propose() for _ in range(-(-count // batch))]
    while True:
        *arrays, log_weight = map(np.concatenate, zip(*batches, strict=True))
        picks, worths = zip(
            *(_resampled(own, count, generator) for own in log_weight.T), strict=True
        )
        if min(worths) >= _WORTH * count or len(batches) * batch >= _MOST_PER_DRAW * count:
            return [one[np.transpose(picks), range(len(picks))] for one in arrays], min(worths)
        batches += [propose() for _ in range(-(-len(batches) // 2))]


def _resampled(
    log_weight: np.ndarray, count: int, generator: np.random.Generator
) -> tuple[np.ndarray, float]:
    """`count` picks in proportion to importance weights, and how many proposals those are worth."""
    weight = np.exp(np.nan_to_num(log_weight - np.nanmax(log_weight), nan=-np.inf))
    # Truncation keeps one lucky proposal from ruling, and vanishes as the proposals grow many.
    weight = np.minimum(weight, weight.mean() * np.sqrt(len(weight)))
    weight /= weight.sum()
    evenly = (generator.random() + generator.permutation(count)) / count
    picks = np.minimum(np.searchsorted(np.cumsum(weight), evenly), len(weight) - 1)
    return picks, float(1 / (weight @ weight))


def series_draws(
    data: SeriesData, modes: Modes, count: int, generator: np.random.Generator
) -> tuple[Draws, float]:
    """`count` draws of the model's sites, and how many independent ones they are worth."""
    propose = partial(_proposals, data, modes, generator)
    (hyper, series), worth = importance_draws(propose, _BATCH, count, generator)
    return series_sites(data, hyper, series, generator), worth


def _proposals(
    data: SeriesData, modes: Modes, generator: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(proposal, row, ...): the hyperparameters' index, the series, and the log weight."""
    rows = np.arange(len(modes.slots))
    hyper = modes.slots[rows, generator.integers(modes.slots.shape[1], size=(_BATCH, len(rows)))]
    z = generator.standard_normal((*hyper.shape, len(data.width)))
    series = _unwhitened(data, modes, hyper, z)
    warp, widths = (part[hyper] for part in grid_widths(data))
    with np.errstate(all="ignore"):  # a proposal beyond a wall overflows, and gets no weight
        log_weight = _by_row(data, poisson_terms(data, probabilities(data, warp, series)))
    log_weight += np.sum((z**2 - (series / widths) ** 2) / 2 - np.log(widths), axis=-1)
    return hyper, series, log_weight + (modes.log_volume - np.log(modes.slot_counts))[rows, hyper]


def prior_draws(
    data: SeriesData, count: int, generator: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Exact draws of the hyperparameters' index and of the series, by rejection."""
    warps, widths = grid_widths(data)
    hyper = np.zeros((count, row_count(data)), int)
    series, missing = np.zeros((*hyper.shape, len(data.width))), np.ones(hyper.shape, bool)
    while missing.any():
        hyper[missing] = generator.integers(len(warps), size=missing.sum())
        series[missing] = generator.normal(0, widths[hyper[missing]])
        with np.errstate(over="ignore"):
            penalty = _by_row(data, rise_penalty(data, warps[hyper], series))
        missing &= generator.exponential(size=missing.shape) < penalty
    return hyper, series


def _unwhitened(data: SeriesData, modes: Modes, hyper: np.ndarray, z: np.ndarray) -> np.ndarray:
    """(draw, row, parameter): the series at standard normal `z` about the modes."""
    series = np.empty(z.shape)
    for row, own in enumerate(hyper.T):
        order = np.argsort(own, kind="stable")
        for chosen in np.split(order, np.flatnonzero(np.diff(own[order])) + 1):
            at = row, own[chosen[0]]
            series[chosen, row] = about_mode(data, modes.mode[at], modes.root[at], z[chosen, row])
    return series


def series_sites(
    data: SeriesData, hyper: np.ndarray, series: np.ndarray, generator: np.random.Generator
) -> Draws:
    """What `series_model` records for these draws."""
    index = np.unravel_index(hyper, [len(grid) for grid in data.hyperprior])
    grids = zip(data.hyperprior._asdict().items(), index, strict=True)
    noise = generator.standard_normal((len(series), 3))
    uniform = None if data.tapers is None else generator.random((len(series), len(data.sign)))
    with np.errstate(all="ignore"):  # an undefined moment, or a coefficient, may overflow
        return {
            **{name: grid[own] for (name, grid), own in grids},
            **outcomes(data, index[0], series, noise, uniform),
            "probability": probabilities(data, index[0], series),
        }


def _by_row(data: SeriesData, terms: np.ndarray) -> np.ndarray:
    """(draw, row): the sums of (draw, tail, ...) terms."""
    return terms.reshape(len(terms), row_count(data), -1).sum(axis=-1)


_LEAST_PROPOSALS = 512


def explicit_draws(
    data: TailData, count: int, generator: np.random.Generator
) -> tuple[dict[str, np.ndarray], float]:
    """`count` draws of the model's sites, and the number of independent ones that they are worth.

    Draws from the Gaussian about the mode are reweighted by the true posterior, which removes
    negative densities and mends the skew that a tail of few samples has.
    """
    region, batch = data.region, max(2 * count, _LEAST_PROPOSALS)

    def propose() -> tuple[np.ndarray, ...]:
        z = generator.standard_normal((batch, len(region.active)))
        z[0] = 0  # the mode is always allowed
        z = z[(z @ region.walls.T).max(axis=1) < 1] * region.active
        coefficients = coefficients_at(region, z)
        log_weight = poisson_terms(data, explicit_probabilities(data, coefficients)).sum(axis=1)
        log_weight += (z**2).sum(axis=1) / 2 + default_log_prior(data, coefficients)
        return coefficients[:, None], log_weight[:, None]

    (drawn,), worth = importance_draws(propose, batch, count, generator)
    coefficients = drawn[:, 0]
    with np.errstate(all="ignore"):  # an undefined moment, or a coefficient, may overflow
        mean, variance = moments(data, coefficients, generator.standard_normal((count, 2))).T
        sites = {
            "mean": mean,
            "variance": variance,
            "coefficients": coefficients * data.units,
        }
    return sites | {"probability": explicit_probabilities(data, coefficients)}, worth
