"""Doubts about a fit that only the posterior can have. The checks have all the others."""

from collections.abc import Iterator

import numpy as np

from bayestre.bayes.sampling import Sampled
from bayestre.results.posterior import Diagnostics
from bayestre.support.remarks import WARNING, Kind, Remark

_MOST_R_HAT, _LEAST_ESS = 1.01, 400
_FEWEST_LAPLACE_DRAWS = 50
# A moment that is less sure to exist has no finite 95% interval.
_SURELY = 0.975

_MORE_DRAWS = "Raise the number of draws."
NOT_GAUSSIAN = Kind(
    "not-gaussian",
    WARNING,
    "the posterior is far from Gaussian, so every estimate is rough.",
    "Use NUTS, with {option:method=nuts}.",
)
CHAINS_DISAGREE = Kind(
    "chains-disagree",
    WARNING,
    "the chains disagree (R-hat {r_hat:.3f}, above {limit}). That puts every estimate in doubt.",
    _MORE_DRAWS,
)
FEW_DRAWS = Kind(
    "few-draws",
    WARNING,
    "the draws are worth only {count:.0f} independent ones, fewer than {limit}.",
    _MORE_DRAWS,
)
DIVERGENCES = Kind(
    "divergences",
    WARNING,
    "{count} of the sampler's trajectories diverged, so it may have missed part of the posterior.",
    "If a prior or a model is your own, make it less sharp. If not, check against "
    "{option:method=laplace}.",
)
REPEATED_DRAWS = Kind(
    "repeated-draws", WARNING, "the draws repeat too often for the test of fit.", _MORE_DRAWS
)
POOR_MODEL = Kind(
    "poor-model",
    WARNING,
    "cross-validation finds {effective:.0f} effective parameters in a model that has {free}, so "
    "the model does not describe the counts.",
    "Check the form, or raise a set order or mlogq.",
)
MAY_NOT_EXIST = Kind(
    "may-not-exist",
    WARNING,
    "the {moment} exists only with probability {probability:.3f}, and its figures assume that it "
    "does.",
    "Sample more, or state mu.",
)


def doubts_of_sampler(sampled: Sampled, found: Diagnostics) -> Iterator[Remark]:
    if sampled.worth < _FEWEST_LAPLACE_DRAWS:
        yield NOT_GAUSSIAN()
    if found.r_hat is not None and not found.r_hat < _MOST_R_HAT:
        yield CHAINS_DISAGREE(r_hat=found.r_hat, limit=_MOST_R_HAT)
    least = min(found.ess_bulk or np.inf, found.ess_tail or np.inf)
    if least < _LEAST_ESS:
        yield FEW_DRAWS(count=least, limit=_LEAST_ESS)
    if found.divergences:
        yield DIVERGENCES(count=found.divergences)
    if found.p_loo is None:
        yield REPEATED_DRAWS()
    elif found.p_loo > 3 * sampled.parameters + 5:
        yield POOR_MODEL(effective=found.p_loo, free=sampled.parameters)


def doubts_of_existence(sampled: Sampled, exists: dict[str, float]) -> Iterator[Remark]:
    for name, probability in exists.items():
        if name in sampled.sites and probability < _SURELY:
            yield MAY_NOT_EXIST(moment=name, probability=probability)
