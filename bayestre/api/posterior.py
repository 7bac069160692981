"""`posterior`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayestre.api.inputs import as_problem
from bayestre.bayes import tree
from bayestre.bayes.averaging import components, mixed, pick_components
from bayestre.bayes.data import Draws
from bayestre.bayes.sampling import SamplerOptions, sample_components
from bayestre.form.tail_form import TailForm
from bayestre.regression.analysis import Analysis, analyse
from bayestre.results.parts import Setting
from bayestre.results.posterior import Posterior, Sampling
from bayestre.results.quantity import PosteriorQuantity, Quantity
from bayestre.support import arguments
from bayestre.support.reporting import versions, warn

# Sites that serve the sampler and the predictive groups, and mean nothing across settings.
_INTERNAL = ("whitened", "noise", "probability")
_FEWEST_LAPLACE_DRAWS = 50
_ROUGH = "the posterior is far from Gaussian, so the approximation is rough. Use NUTS."


def posterior(
    values: Any,
    form: TailForm | str,
    weights: Any = None,
    *,
    order: int | tuple[int, int] | None = None,
    mlogq: float | tuple[float, float] | None = None,
    method: str = "nuts",
    draws: int = 1000,
    chains: int = 4,
    prior: Any = None,
    prior_scale: float = 1.0,
    model: Callable[..., None] | None = None,
    correlation: str = "auto",
    seed: int = 0,
) -> Posterior:
    """Sample the posterior of the mean, the variance and the tail coefficients.

    Parameters
    ----------
    values, form, weights, correlation, seed
        As for `estimate`.
    order, mlogq
        Whichever is left out is averaged over; ``.settings`` has the weights.
    method
        ``"nuts"``, or ``"laplace"`` for a fast approximation of the default model.
    draws, chains
        The number of draws in each chain, after warm-up, and the number of chains.
    prior
        A NumPyro distribution for each free, dimensionless c_n, in place of the wide default.
    prior_scale
        A factor on the default prior's width, to see that it does not matter.
    model
        A function of a `bayestre.bayes.TailData`, built from the parts in `bayestre.bayes`.
    """
    options = SamplerOptions(method, draws, chains, prior, prior_scale, model, correlation, seed)
    problem, request = as_problem(values, form, weights, order, mlogq, correlation)
    result = posterior_from(analyse(problem, request, "calibrated", seed), options)
    warn(result.warnings)
    return result


def posterior_from(analysis: Analysis, options: SamplerOptions) -> Posterior:
    problem, parts = analysis.problem, components(analysis)
    lead = parts[0].data
    generator = np.random.default_rng([options.seed, 1])
    sampled = sample_components(parts, options, generator)

    terms = max(max(part.order) for part in parts) + 1
    hidden = (
        *_INTERNAL,
        *(n for n, d in zip(("mean", "variance"), lead.defined, strict=True) if not d),
    )

    def shown(sites: Draws) -> Draws:
        kept = {name: array for name, array in sites.items() if name not in hidden}
        return kept | {"coefficients": sites["coefficients"][..., :terms]}

    picks = pick_components(
        [part.weight for part in parts], (options.chains, options.draws), generator
    )
    sites = [shown(one) for one in sampled.sites]
    draws = mixed(sites, picks)
    statistics = mixed(sampled.statistics, picks) | {"setting": picks}
    probability = sampled.sites[0]["probability"]
    data = tree.build_tree(
        problem, draws, statistics, shown(sampled.prior), lead, probability, generator
    )

    figures: dict[str, float | None] = dict.fromkeys(("r_hat", "ess_bulk", "ess_tail", "mcse"))
    if options.method == "nuts":
        # Mixing would hide a bad chain among good ones, so each component is checked by itself too.
        every = {
            f"{name} {k}": a for k, one in enumerate([draws, *sites]) for name, a in one.items()
        }
        figures |= tree.convergence(every)
    divergences = sum(int(np.sum(one.get("diverging", 0))) for one in sampled.statistics)
    diagnostics = tree.diagnose(data, figures, divergences)

    with np.errstate(all="ignore"):  # a coefficient may overflow in the data's units
        scaled = sampled.sites[0]["coefficients"] / lead.units * lead.share[:, None]
        coefficients = analysis.coefficients(
            scaled.mean((0, 1)), scaled.std((0, 1)), lead.log_threshold
        )
    return Posterior(
        **analysis.shared_fields(lead.log_threshold),
        mean=_summary(draws.get("mean")),
        variance=_summary(draws.get("variance")),
        coefficients=coefficients,
        settings=tuple(
            Setting(
                arguments.collapsed(part.order),
                arguments.collapsed(part.mlogq),
                part.weight,
                mean=_summary(one.get("mean"), keep=False),
                variance=_summary(one.get("variance"), keep=False),
            )
            for part, one in zip(parts, sites, strict=True)
        ),
        warnings=(
            *analysis.warnings,
            *[_ROUGH] * (sampled.worth < _FEWEST_LAPLACE_DRAWS),
            *tree.sampler_doubts(diagnostics, int(lead.free.sum())),
        ),
        diagnostics=diagnostics,
        run=Sampling(
            method=options.method,
            chains=options.chains,
            draws=options.draws,
            correlation=options.correlation,
            seed=options.seed,
            device="cpu",
            precision="float64",
            versions=versions("numpy", "jax", "numpyro", "arviz_stats"),
        ),
        data=data,
    )


def _summary(draws: np.ndarray | None, keep: bool = True) -> Quantity | None:
    if draws is None:
        return None
    value, error = float(draws.mean()), float(draws.std(ddof=1))
    return PosteriorQuantity(value, error, draws.ravel()) if keep else Quantity(value, error)
