"""The Laplace approximation of the explicit model, in NumPy: no compilation and no chains."""

import numpy as np

from bayestre.bayes.counts import resampled
from bayestre.bayes.densities import poisson_terms
from bayestre.bayes.explicit.data import (
    TailData,
    coefficients_at,
    default_log_prior,
    moments,
    probabilities,
)

_LEAST_PROPOSALS = 512


def sample(
    data: TailData, count: int, generator: np.random.Generator
) -> tuple[dict[str, np.ndarray], float]:
    """`count` draws of the model's sites, and the number of independent ones that they are worth.

    Draws from the Gaussian about the mode are reweighted by the true posterior, which removes
    negative densities and mends the skew that a tail of few samples has.
    """
    region = data.region
    z = generator.standard_normal((max(2 * count, _LEAST_PROPOSALS), len(region.active)))
    z[0] = 0  # the mode is always allowed
    z = z[(z @ region.walls.T).max(axis=1) < 1] * region.active
    coefficients = coefficients_at(region, z)
    probability = probabilities(data, coefficients)
    log_weight = poisson_terms(data, probability).sum(axis=1) + (z**2).sum(axis=1) / 2
    log_weight += default_log_prior(data, coefficients)
    picks, worth = resampled(log_weight, count, generator)
    with np.errstate(all="ignore"):  # an undefined moment, or a coefficient, may overflow
        mean, variance = moments(data, coefficients[picks], generator.standard_normal((count, 2))).T
        sites = {
            "mean": mean,
            "variance": variance,
            "coefficients": coefficients[picks] * data.units,
        }
    return sites | {"probability": probability[picks]}, worth
