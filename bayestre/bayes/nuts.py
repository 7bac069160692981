"""NUTS on any model of `TailData`, compiled once for all settings and chains."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from numpyro import handlers
from numpyro.distributions.transforms import biject_to
from numpyro.infer import NUTS
from numpyro.infer.util import constrain_fn, potential_energy

from bayestre.bayes.data import Draws, TailData
from bayestre.core.devices import compiled, host_backend, jax_scope, key_data, map_compiled
from bayestre.exceptions import EstimationError

#: The default model is whitened already. Another prior or model has its own scales to be learnt.
_WARMUP, _WARMUP_UNWHITENED = 200, 1000
_TARGET_ACCEPTANCE = 0.85
STATISTICS = ("diverging", "energy", "lp", "n_steps", "acceptance_rate", "step_size")


def _chain(
    key_words: jax.Array,
    data: TailData,
    arguments: tuple[Any, ...],
    model: Callable[..., None],
    draws: int,
    whitened: bool,
) -> dict[str, jax.Array]:
    start_key, run_key = jax.random.split(jax.random.wrap_key_data(key_words, impl="threefry2x32"))
    arguments = (data, *arguments)
    trace = handlers.trace(handlers.seed(model, start_key)).get_trace(*arguments)
    start = {
        name: biject_to(site["fn"].support).inv(site["value"])
        for name, site in trace.items()
        if site["type"] == "sample" and not site["is_observed"]
    }
    kernel = NUTS(
        potential_fn=lambda point: potential_energy(model, arguments, {}, point),
        dense_mass=not whitened,
        max_tree_depth=7 if whitened else 10,
        target_accept_prob=_TARGET_ACCEPTANCE,
    )
    warmup = _WARMUP if whitened else _WARMUP_UNWHITENED

    def step(state: Any, _: None) -> tuple[Any, Any]:
        state = kernel.sample(state, (), {})
        statistics = (
            state.diverging,
            state.energy,
            -state.potential_energy,
            state.num_steps,
            state.accept_prob,
            state.adapt_state.step_size,
        )
        return state, (state.z, dict(zip(STATISTICS, statistics, strict=True)))

    history = jax.lax.scan(step, kernel.init(run_key, warmup, start), length=warmup + draws)[1]
    points, statistics = jax.tree.map(lambda array: array[warmup:], history)
    sites = jax.vmap(lambda z: constrain_fn(model, arguments, {}, z, return_deterministic=True))(
        points
    )
    return sites | statistics


def sample(
    model: Callable[..., None],
    arguments: tuple[Any, ...],
    runs: Sequence[tuple[TailData, int]],
    draws: int,
    seed: int,
    whitened: bool,
) -> list[Draws]:
    """For each (data, chains) of `runs`: every site and statistic, with axes (chain, draw, ...)."""
    chain, backend = compiled(_chain, "model", "draws", "whitened"), host_backend()
    jobs = [(run, index) for run, (_, chains) in enumerate(runs) for index in range(chains)]

    def work(job: tuple[int, int]) -> Draws:
        inputs = backend.put((key_data(seed, f"chain {job}"), runs[job[0]][0]))
        with jax_scope():
            return jax.device_get(chain(*inputs, arguments, model, draws, whitened))

    finished = map_compiled(work, jobs, "NUTS")
    results = []
    for run in range(len(runs)):
        chains = [output for job, output in zip(jobs, finished, strict=True) if job[0] == run]
        results.append({name: np.stack([output[name] for output in chains]) for name in chains[0]})
    if not np.isfinite(results[0]["lp"]).all():
        raise EstimationError(
            "the sampler found no point of positive probability: the prior or the model rules out "
            "the coefficients that fit the data. Higher c_n often are negative; allow for that."
        )
    return results
