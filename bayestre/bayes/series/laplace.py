"""The series model without chains: Laplace's Gaussians, reweighted by the true posterior."""

import numpy as np

from bayestre.bayes.counts import Draws, resampled
from bayestre.bayes.densities import poisson_terms
from bayestre.bayes.series.data import (
    UNSEEN,
    SeriesData,
    outcomes,
    probabilities,
    row_count,
)
from bayestre.bayes.series.modes import Modes, grid_widths

# Proposals come in batches, until they are worth this share of the draws. A tail that ends in a
# cliff needs many, because its empty bins cut the Gaussian off.
_BATCH, _WORTH, _MOST_PER_DRAW = 2000, 0.25, 12


def sample(
    data: SeriesData, modes: Modes, count: int, generator: np.random.Generator
) -> tuple[Draws, float]:
    """`count` draws of the model's sites, and how many independent ones they are worth."""
    batches = [_proposals(data, modes, generator) for _ in range(-(-count // _BATCH))]
    while True:
        hyper, series, log_weight = map(np.concatenate, zip(*batches, strict=True))
        # The rows are independent, so each is resampled by itself.
        picks, worths = zip(
            *(resampled(own, count, generator) for own in log_weight.T), strict=True
        )
        if min(worths) >= _WORTH * count or len(hyper) >= _MOST_PER_DRAW * count:
            break
        batches += [_proposals(data, modes, generator) for _ in range(-(-len(batches) // 2))]
    at = np.transpose(picks), np.arange(len(picks))
    return sites(data, hyper[at], series[at], generator.standard_normal((count, 3))), min(worths)


def _proposals(
    data: SeriesData, modes: Modes, generator: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(proposal, row, ...): the hyperparameters' index, the series, and the log weight."""
    rows = np.arange(len(modes.slots))
    hyper = modes.slots[rows, generator.integers(modes.slots.shape[1], size=(_BATCH, len(rows)))]
    z = generator.standard_normal((*hyper.shape, len(data.width)))
    series = _unwhitened(modes, hyper, z)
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
    only_rise = data._replace(
        basis=data.basis[:, :, :UNSEEN], log_weight=data.log_weight[:, :UNSEEN]
    )
    while missing.any():
        hyper[missing] = generator.integers(len(warps), size=missing.sum())
        series[missing] = generator.normal(0, widths[hyper[missing]])
        with np.errstate(over="ignore"):
            penalty = _by_row(data, probabilities(only_rise, warps[hyper], series))
        missing &= generator.exponential(size=missing.shape) < penalty
    return hyper, series


def _unwhitened(modes: Modes, hyper: np.ndarray, z: np.ndarray) -> np.ndarray:
    """(draw, row, parameter): the series at standard normal `z` about the modes."""
    series = np.empty(z.shape)
    for row, own in enumerate(hyper.T):
        order = np.argsort(own, kind="stable")
        for chosen in np.split(order, np.flatnonzero(np.diff(own[order])) + 1):
            at = row, own[chosen[0]]
            series[chosen, row] = modes.mode[at] + z[chosen, row] @ modes.root[at].T
    return series


def sites(data: SeriesData, hyper: np.ndarray, series: np.ndarray, noise: np.ndarray) -> Draws:
    """What `series_model` records for these draws."""
    index = np.unravel_index(hyper, [len(grid) for grid in data.hyperprior])
    grids = zip(data.hyperprior._asdict().items(), index, strict=True)
    with np.errstate(all="ignore"):  # an undefined moment, or a coefficient, may overflow
        return {
            **{name: grid[own] for (name, grid), own in grids},
            **outcomes(data, index[0], series, noise),
            "probability": probabilities(data, index[0], series),
        }


def _by_row(data: SeriesData, terms: np.ndarray) -> np.ndarray:
    """(draw, row): the sums of (draw, tail, bin) terms."""
    return terms.reshape(len(terms), row_count(data), -1).sum(axis=-1)
