"""NumPyro's NUTS, compiled once for all chains; and our own models, for all samples of a shape."""

import threading
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from numpyro import distributions as dist
from numpyro.infer import MCMC, NUTS, DiscreteHMCGibbs, init_to_sample

from bayestre.bayes.counts import Draws
from bayestre.exceptions import EstimationError
from bayestre.options import SamplerOptions
from bayestre.support.devices import float64_backend, jax_scope, key_data
from bayestre.support.kernels import compiled, compiled_anew
from bayestre.support.threads import map_in_threads

# NumPyro's name of each statistic, and ArviZ's.
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "potential_energy": "lp",
    "num_steps": "n_steps",
    "accept_prob": "acceptance_rate",
    "adapt_state.step_size": "step_size",
}


#: NumPyro keeps one stack of handlers for all threads, so they must take turns to run models.
TRACING = threading.RLock()


class Tuning(NamedTuple):
    warmup: int
    dense_mass: bool
    max_tree_depth: int
    target_accept_prob: float
    #: Whether the model has discrete sites, which get a Metropolis step between trajectories.
    discrete: bool = False
    #: Whether it runs a user's code, which may read names that change from one call to the next.
    is_users: bool = False


#: Our own models are whitened already. Another prior or model has its own scales to be learnt.
SERIES = Tuning(300, False, 7, 0.9, discrete=True)
EXPLICIT = Tuning(200, False, 7, 0.85)
ROUGH_MU = Tuning(1000, True, 10, 0.85)
CUSTOM = ROUGH_MU._replace(is_users=True)
EXTENDED = Tuning(500, False, 10, 0.85, is_users=True)


def _chain(
    key_words: jax.Array,
    arguments: tuple[Any, ...],
    *,
    model: Callable[..., None],
    draws: int,
    tuning: Tuning,
) -> tuple[Draws, Draws]:
    kernel = NUTS(
        model,
        dense_mass=tuning.dense_mass,
        adapt_mass_matrix=not tuning.discrete,
        max_tree_depth=tuning.max_tree_depth,
        target_accept_prob=tuning.target_accept_prob,
        init_strategy=partial(_near_mode),
    )
    prefix = "hmc_state." if tuning.discrete else ""
    sampler = DiscreteHMCGibbs(kernel, random_walk=True) if tuning.discrete else kernel
    mcmc = MCMC(sampler, num_warmup=tuning.warmup, num_samples=draws, progress_bar=False)
    key = jax.random.wrap_key_data(key_words, impl="threefry2x32")
    mcmc.run(key, *arguments, extra_fields=[prefix + name for name in _STATISTICS])
    fields = mcmc.get_extra_fields()
    statistics = {ours: fields[prefix + name] for name, ours in _STATISTICS.items()}
    return mcmc.get_samples(), statistics | {"lp": -statistics["lp"]}


def _near_mode(site: dict[str, Any]) -> Any:
    """Start whitened coordinates well inside any wall, and other sites at a draw of their prior."""
    if site["type"] == "sample" and site["name"] == "whitened":
        shape = site["fn"].shape(site["kwargs"]["sample_shape"])
        near = 0.1 * jax.random.normal(site["kwargs"]["rng_key"], shape)
        return dist.biject_to(site["fn"].support)(near)
    if site["type"] == "sample" and site["name"] == "series" and site["value"] is None:
        return site["fn"].support.feasible_like(site["fn"].mean)
    return init_to_sample(site)


class Chains(NamedTuple):
    """Each array is by (chain, draw)."""

    sites: Draws
    statistics: Draws
    #: The platform that they ran on.
    device: str


def sample(
    model: Callable[..., None],
    runs: Sequence[tuple[tuple[Any, ...], int]],
    options: SamplerOptions,
    tuning: Tuning,
) -> list[Chains]:
    """Sample the model for each (arguments, number of chains) of `runs`."""
    backend = float64_backend(options.device)
    device = backend.devices[0].platform
    chain = (compiled_anew if tuning.is_users else compiled)(_chain, "model", "draws", "tuning")
    if tuning.is_users:
        model = partial(model)  # a static argument must have a hash, which a user's object may lack
    jobs = [(run, index) for run, (_, chains) in enumerate(runs) for index in range(chains)]

    def work(job: tuple[int, int]) -> tuple[Draws, Draws]:
        inputs = backend.put((key_data(options.seed, f"chain {job}"), runs[job[0]][0]))
        with jax_scope():
            return jax.device_get(chain(*inputs, model=model, draws=options.draws, tuning=tuning))

    with TRACING:  # the first job traces the model, and the others reuse its kernel
        finished = map_in_threads(work, jobs, len(jobs), "NUTS", threaded=device == "cpu")
    results = []
    for run in range(len(runs)):
        chains = [output for job, output in zip(jobs, finished, strict=True) if job[0] == run]
        sites, statistics = jax.tree.map(lambda *arrays: np.stack(arrays), *chains)
        results.append(Chains(sites, statistics, device))
    if not np.isfinite(results[0].statistics["lp"]).all():
        raise EstimationError(
            "the sampler found no point of positive probability: the prior or the model rules out "
            "the coefficients that fit the data. Higher c_n often are negative; allow for that."
        )
    return results
