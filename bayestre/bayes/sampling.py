"""Draws from either model, by NUTS or by the Laplace approximation."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bayestre.bayes import laplace
from bayestre.bayes.counts import Counts, Draws
from bayestre.bayes.explicit_setup import fitted_polynomial, with_counts
from bayestre.bayes.modes import Modes
from bayestre.bayes.noise import Noise
from bayestre.bayes.series import DEFAULT_HYPERPRIOR, REPORTED, UNSEEN, Hyperprior, SeriesData
from bayestre.bayes.series_setup import fitted_series
from bayestre.bayes.user_models import require_same_samples
from bayestre.core.plan import Orders
from bayestre.exceptions import InputError
from bayestre.options import SamplerOptions
from bayestre.sample.summary import Problem

if TYPE_CHECKING:
    from bayestre.bayes.nuts import Chains

# Sites that serve the sampler and the predictive groups.
_INTERNAL = ("whitened", "noise", "probability", "mu_variate", "cut_off_variate")


class Sampled(NamedTuple):
    """Draws from either model, with axes (chain, draw, ...)."""

    #: "series", "explicit" or "custom", and the order of each tail's last c_n.
    model: str
    order: Orders
    counts: Counts
    noise: Noise
    sites: Draws
    prior: Draws
    #: What NUTS reports on each draw.
    statistics: Draws
    #: (chain, draw, bin): the probability of each entry of `Counts.mass`, then of the centre.
    probability: np.ndarray
    #: The number of parameters that the counts can use up.
    parameters: int
    #: The number of independent draws that a Laplace approximation is worth.
    worth: float = np.inf
    device: str = "cpu"


def sample_series(
    problem: Problem, options: SamplerOptions, hyperprior: Hyperprior = DEFAULT_HYPERPRIOR
) -> Sampled:
    scale = options.prior_scale
    counts, data, modes, noise = fitted_series(
        problem,
        hyperprior._replace(size=scale * hyperprior.size, asymmetry=scale * hyperprior.asymmetry),
    )
    generator = np.random.default_rng([options.seed, 1])
    statistics: Draws = {}
    worth, device = np.inf, "cpu"
    if options.method == "laplace":
        sites, worth = laplace.series_draws(data, modes, options.chains * options.draws, generator)
        sites = _in_chains(sites, options.chains)
    else:
        sites, statistics, device = _series_by_nuts(data, modes, options)
    drawn = laplace.prior_draws(data, options.draws, generator)
    prior = laplace.series_sites(data, *drawn, generator)

    tails = sites["probability"][..., UNSEEN:].reshape(options.chains, options.draws, -1)
    central = np.full((*tails.shape[:2], 1), counts.central_mass)
    shown = [*problem.moment_names, "coefficients", "warp", "size", "decay"]
    if problem.form.symmetric:
        shown.append("asymmetry")
    if problem.form.mu_error:
        shown.append("mu")
    added = (
        [name for name in sites if name not in (*_INTERNAL, *prior, "series")]
        if options.model
        else []
    )
    return Sampled(
        "series",
        (REPORTED - 1,) * len(problem.signs),
        counts,
        noise,
        {name: sites[name] for name in dict.fromkeys([*shown, *added])},
        {name: prior[name][None] for name in shown},
        statistics,
        np.concatenate([tails, central], axis=-1),
        modes.mode[:, 0].size,
        worth,
        device,
    )


def _series_by_nuts(data: SeriesData, modes: Modes, options: SamplerOptions) -> "Chains":
    """The default model, or a user's that calls `posterior_model`."""
    from bayestre.bayes import nuts  # NumPyro takes seconds to import
    from bayestre.bayes.models import whitened_grid_model

    if options.model is None:
        runs = [((data, modes), options.chains)]
        return nuts.sample(whitened_grid_model, runs, options, nuts.SERIES)[0]
    require_same_samples(options.model, data)
    return nuts.sample(options.model, [((), options.chains)], options, nuts.EXTENDED)[0]


def sample_explicit(
    problem: Problem, order: Orders, mlogq: tuple[float, ...], options: SamplerOptions
) -> Sampled:
    counts, data, noise = fitted_polynomial(problem, order, mlogq)
    data = data._replace(prior_width=data.prior_width * options.prior_scale)
    no_counts = with_counts(data, 0 * data.counts, 0 * data.exposure)
    statistics: Draws = {}
    worth, device = np.inf, "cpu"
    if options.method == "laplace":
        if problem.form.mu_error:
            raise InputError(
                "at a set order the Laplace approximation takes no mu_error. Use method='nuts', "
                "or leave out the order, mlogq and constraints."
            )
        generator = np.random.default_rng([options.seed, 1])
        sites, worth = laplace.explicit_draws(data, options.chains * options.draws, generator)
        sites = _in_chains(sites, options.chains)
        prior = _in_chains(laplace.explicit_draws(no_counts, options.draws, generator)[0], 1)
    else:
        from bayestre.bayes import nuts  # NumPyro takes seconds to import
        from bayestre.bayes.models import model, model_with_mu_error

        own = model_with_mu_error if problem.form.mu_error else model
        extra = () if options.model else (options.prior,)
        runs = [((data, *extra), options.chains), ((no_counts, *extra), 1)]
        usual = nuts.ROUGH_MU if problem.form.mu_error else nuts.EXPLICIT
        tuning = nuts.CUSTOM if options.is_custom else usual
        with_data, of_prior = nuts.sample(options.model or own, runs, options, tuning)
        sites, statistics, device = with_data
        prior = of_prior.sites
    if "probability" not in sites:
        raise InputError("the model has no likelihood. Call bayestre.bayes.observe in it.")

    def shown(draws: Draws) -> Draws:
        hidden = {*_INTERNAL, *problem.undefined}
        kept = {name: array for name, array in draws.items() if name not in hidden}
        return kept | {"coefficients": draws["coefficients"][..., : max(order) + 1]}

    return Sampled(
        "custom" if options.model else "explicit",
        order,
        counts,
        noise,
        shown(sites),
        shown(prior),
        statistics,
        sites["probability"],
        int(data.free.sum()),
        worth,
        device,
    )


def _in_chains(sites: Draws, chains: int) -> Draws:
    return {name: array.reshape(chains, -1, *array.shape[1:]) for name, array in sites.items()}
