"""`posterior`, and `tail_data` for those who run the model themselves."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayestre import checks, choices
from bayestre.bayes import laplace, tree
from bayestre.bayes.averaging import Component, components, mixed, pick_components
from bayestre.bayes.data import PRIOR_WIDTH, TailData
from bayestre.bayes.region import with_counts
from bayestre.exceptions import InputError
from bayestre.results.parts import Setting
from bayestre.results.posterior import Posterior, Sampling
from bayestre.results.quantity import PosteriorQuantity, Quantity
from bayestre.selection.analysis import Analysis, analyse
from bayestre.tail_form import TailForm
from bayestre.verbs.problems import as_problem
from bayestre.verbs.reporting import versions, warn

Draws = dict[str, np.ndarray]

# Sites that serve the sampler and the predictive groups, and mean nothing across settings.
_INTERNAL = ("whitened", "noise", "probability")
_FEWEST_LAPLACE_DRAWS = 50
_ROUGH = "the posterior is far from Gaussian, so the approximation is rough. Use NUTS."


@dataclass(frozen=True)
class SamplerOptions:
    """The keywords of `posterior` that say what is sampled and how, checked."""

    method: str = "nuts"
    draws: int = 1000
    chains: int = 4
    prior: Any = None
    prior_scale: float = 1.0
    model: Callable[..., None] | None = None
    correlation: str = "auto"
    seed: int = 0

    def __post_init__(self) -> None:
        checks.choice(self.method, "method", choices.METHODS)
        for name, least, most in (("draws", 50, 10**5), ("chains", 2, 64), ("seed", 0, np.inf)):
            object.__setattr__(self, name, checks.integer(getattr(self, name), name, least, most))
        if checks.real(self.prior_scale, "prior_scale") <= 0:
            raise InputError(f"prior_scale must be positive, not {self.prior_scale}.")
        if self.prior is not None and not hasattr(self.prior, "log_prob"):
            raise InputError(f"the prior must be a NumPyro distribution, not {self.prior!r}.")
        if self.model is not None and not callable(self.model):
            raise InputError(f"the model must be a function of the data, not {self.model!r}.")
        if (self.prior is not None) + (self.model is not None) + (self.prior_scale != 1) > 1:
            raise InputError(
                "give only one of prior, prior_scale and model; a model has its prior."
            )
        if self.is_custom and self.method == "laplace":
            raise InputError(
                "the Laplace approximation takes no prior or model. Use method='nuts'."
            )

    @property
    def is_custom(self) -> bool:
        return self.prior is not None or self.model is not None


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


def tail_data(
    values: Any,
    form: TailForm | str,
    weights: Any = None,
    *,
    order: int | tuple[int, int] | None = None,
    mlogq: float | tuple[float, float] | None = None,
    correlation: str = "auto",
) -> TailData:
    """The argument of `bayestre.bayes.model`, at the given setting or at the best one."""
    problem, request = as_problem(values, form, weights, order, mlogq, correlation)
    analysis = analyse(problem, request, "calibrated", 0)
    warn(analysis.warnings)
    return components(analysis)[0].data


class _Sampled(NamedTuple):
    #: For each component, and for the prior of the first: sites with axes (chain, draw, ...).
    sites: list[Draws]
    prior: Draws
    #: For each component, what the sampler reports on each draw.
    statistics: list[Draws]
    #: The least number of independent draws that a Laplace approximation is worth.
    worth: float = np.inf


def posterior_from(analysis: Analysis, options: SamplerOptions) -> Posterior:
    problem, parts = analysis.problem, components(analysis)
    lead = parts[0].data
    generator = np.random.default_rng([options.seed, 1])
    no_data = with_counts(lead, 0 * lead.counts, 0 * lead.exposure)
    if options.method == "laplace":
        sampled = _laplace(parts, no_data, options, generator)
    else:
        sampled = _nuts(parts, no_data, options)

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
                checks.collapsed(part.order),
                checks.collapsed(part.mlogq),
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
            options.method,
            options.chains,
            options.draws,
            options.correlation,
            options.seed,
            "cpu",
            "float64",
            versions("numpy", "jax", "numpyro", "arviz_stats"),
        ),
        data=data,
    )


def _summary(draws: np.ndarray | None, keep: bool = True) -> Quantity | None:
    if draws is None:
        return None
    value, error = float(draws.mean()), float(draws.std(ddof=1))
    return PosteriorQuantity(value, error, draws.ravel()) if keep else Quantity(value, error)


def _laplace(
    parts: list[Component],
    no_data: TailData,
    options: SamplerOptions,
    generator: np.random.Generator,
) -> _Sampled:
    def sample(data: TailData, chains: int) -> tuple[Draws, float]:
        width = PRIOR_WIDTH * options.prior_scale
        sites, worth = laplace.sample(data, width, chains * options.draws, generator)
        return {
            name: a.reshape(chains, options.draws, *a.shape[1:]) for name, a in sites.items()
        }, worth

    sites, worths = zip(*(sample(part.data, options.chains) for part in parts), strict=True)
    worth = 1 / sum(part.weight**2 / worth for part, worth in zip(parts, worths, strict=True))
    return _Sampled(list(sites), sample(no_data, 1)[0], [{} for _ in parts], worth)


def _nuts(parts: list[Component], no_data: TailData, options: SamplerOptions) -> _Sampled:
    from numpyro.distributions import Normal  # NumPyro takes seconds to import

    from bayestre.bayes import nuts, sites

    prior = (
        options.prior
        if options.prior is not None
        else Normal(0.0, PRIOR_WIDTH * options.prior_scale)
    )
    model, arguments = (sites.model, (prior,)) if options.model is None else (options.model, ())
    runs = [*((part.data, options.chains) for part in parts), (no_data, 1)]
    *outputs, of_prior = nuts.sample(
        model, arguments, runs, options.draws, options.seed, not options.is_custom
    )
    if "probability" not in of_prior:
        raise InputError("the model has no likelihood. Call bayestre.bayes.observe in it.")

    def only(output: Draws, statistics: bool) -> Draws:
        return {name: a for name, a in output.items() if (name in nuts.STATISTICS) == statistics}

    return _Sampled(
        [only(o, False) for o in outputs], only(of_prior, False), [only(o, True) for o in outputs]
    )
