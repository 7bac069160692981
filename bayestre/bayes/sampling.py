"""Draws from each setting's posterior, by NUTS or by the Laplace approximation."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayestre.bayes import laplace
from bayestre.bayes.averaging import Component
from bayestre.bayes.data import Draws, TailData
from bayestre.bayes.region import with_counts
from bayestre.exceptions import InputError
from bayestre.support import arguments, choices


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
        arguments.choice(self.method, "method", choices.METHODS)
        for name, least, most in (("draws", 50, 10**5), ("chains", 2, 64), ("seed", 0, np.inf)):
            object.__setattr__(
                self, name, arguments.integer(getattr(self, name), name, least, most)
            )
        if arguments.real(self.prior_scale, "prior_scale") <= 0:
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


class Sampled(NamedTuple):
    #: For each component, and for the prior of the first: sites with axes (chain, draw, ...).
    sites: list[Draws]
    prior: Draws
    #: For each component, what the sampler reports on each draw.
    statistics: list[Draws]
    #: The least number of independent draws that a Laplace approximation is worth.
    worth: float = np.inf


def sample_components(
    parts: list[Component], options: SamplerOptions, generator: np.random.Generator
) -> Sampled:
    width = parts[0].data.prior_width * options.prior_scale
    parts = [part._replace(data=part.data._replace(prior_width=width)) for part in parts]
    lead = parts[0].data
    no_data = with_counts(lead, 0 * lead.counts, 0 * lead.exposure)
    if options.method == "laplace":
        return _laplace(parts, no_data, options, generator)
    return _nuts(parts, no_data, options)


def _laplace(
    parts: list[Component],
    no_data: TailData,
    options: SamplerOptions,
    generator: np.random.Generator,
) -> Sampled:
    def sample(data: TailData, chains: int) -> tuple[Draws, float]:
        sites, worth = laplace.sample(data, chains * options.draws, generator)
        return {
            name: a.reshape(chains, options.draws, *a.shape[1:]) for name, a in sites.items()
        }, worth

    sites, worths = zip(*(sample(part.data, options.chains) for part in parts), strict=True)
    worth = 1 / sum(part.weight**2 / worth for part, worth in zip(parts, worths, strict=True))
    return Sampled(list(sites), sample(no_data, 1)[0], [{} for _ in parts], worth)


def _nuts(parts: list[Component], no_data: TailData, options: SamplerOptions) -> Sampled:
    from bayestre.bayes import nuts, sites  # NumPyro takes seconds to import

    model, extra = (options.model, ()) if options.model else (sites.model, (options.prior,))
    runs = [*((part.data, options.chains) for part in parts), (no_data, 1)]
    *outputs, of_prior = nuts.sample(
        model, extra, runs, options.draws, options.seed, not options.is_custom
    )
    if "probability" not in of_prior:
        raise InputError("the model has no likelihood. Call bayestre.bayes.observe in it.")

    def only(output: Draws, statistics: bool) -> Draws:
        return {name: a for name, a in output.items() if (name in nuts.STATISTICS) == statistics}

    return Sampled(
        [only(o, False) for o in outputs], only(of_prior, False), [only(o, True) for o in outputs]
    )
