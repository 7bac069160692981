"""JAX kernels of the paper's own bootstrap, which refits every point of every resample."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayestre.core.grouped import (
    Array,
    Signs,
    random_words,
    replica_key,
    running_sum,
)
from bayestre.core.regression import Fit, Plan, Sums, hill_weights, normal_sums, solve
from bayestre.data.points import Points

# Tail points are summed this many at a time, which keeps their basis values in the cache.
_CHUNK = 2048


class Resample(NamedTuple):
    """In ascending order. `mass` is None where all weights are equal."""

    value: Array
    mass: Array | None


def window(points: Points, signs: tuple[int, ...], quantiles: np.ndarray) -> int:
    """A number of points that holds either tail of any resample, and the next point."""
    reach = 0.0
    for sign, quantile in zip(signs, quantiles, strict=True):
        if points.mass.min() < points.mass.max():
            quantile += 8 * np.sqrt(quantile / points.effective_count)
        inner = points.inwards(sign).position(quantile * points.total)
        reach = max(reach, inner + 8 * np.sqrt(inner) + 8)
    chunk = min(_CHUNK, 1 << int(reach).bit_length())
    return -(-int(reach) // chunk) * chunk


def _draw(key: Array, values: Array, weights: Array | None) -> Resample:
    count = len(values)
    # Partial sums of exponentials over their total are sorted uniforms, so nothing is sorted.
    uniform = (random_words(key, count + 1).astype(jnp.float32) + 0.5) * 2.0**-32
    sums = running_sum(-jnp.log(uniform).astype(values.dtype))
    picks = jnp.minimum(sums[:-1] * (count / sums[-1]), count - 1).astype(jnp.int32)
    return Resample(
        values[picks], None if weights is None else weights[picks] / weights[picks].sum()
    )


def _fit(resample: Resample, quantiles: Array, plan: Plan, signs: Signs, window: int) -> Fit:
    count = len(resample.value)

    def far_end(array: Array, sign: int) -> Array:
        end = array[:window] if sign < 0 else array[-window:][::-1]
        return jnp.pad(end, (0, window - len(end)), mode="edge")

    distance = jnp.stack([s * far_end(resample.value, s) for s in signs])
    if resample.mass is None:
        mass = jnp.full(distance.shape, 1 / count)
        rank = mass * (jnp.arange(window) + 0.5)
        taken = jnp.round(quantiles * count + 0.5).astype(int)[:, None]
    else:
        mass = jnp.stack([far_end(resample.mass, sign) for sign in signs])
        rank = jax.vmap(running_sum)(mass) - mass / 2
        taken = jnp.abs(rank - quantiles[:, None]).argmin(axis=1)[:, None] + 1
    last, first = (jnp.take_along_axis(distance, at, 1) for at in (taken - 1, taken))
    log_threshold = jnp.log(last / 2 + first / 2)
    next_rank = jnp.take_along_axis(rank, taken, 1)

    def add_chunk(total: Sums, start: Array) -> tuple[Sums, None]:
        far, share, quantile = (
            jax.lax.dynamic_slice_in_dim(part, start, chunk, 1) for part in (distance, mass, rank)
        )
        in_tail = start + jnp.arange(chunk) < taken
        hill = jnp.where(in_tail, hill_weights(share, quantile, next_rank - quantile), 0)
        log_ratio = jnp.where(in_tail, jnp.log(far) - log_threshold, 0)
        return jax.tree.map(jnp.add, total, normal_sums(log_ratio, quantile, hill, plan)), None

    chunk = min(_CHUNK, window)
    nothing = Sums(jnp.zeros_like(plan.to_amplitudes), jnp.zeros_like(plan.exponents), 0 * plan.mu)
    sums = jax.lax.scan(add_chunk, nothing, jnp.arange(0, window, chunk))[0]

    ends, index = dict(zip(signs, taken[:, 0], strict=True)), jnp.arange(count)
    inside = (index >= ends.get(-1, 0)) & (index < count - ends.get(1, 0))
    offset = jnp.where(inside, resample.value, 0)
    share = jnp.where(inside, 1 / count if resample.mass is None else resample.mass, 0)
    central = jnp.stack([share.sum(), share @ offset, (share * offset) @ offset])
    return solve(sums, log_threshold[:, 0], central, plan)


def draw_resamples(
    key_data: Array, indices: Array, values: Array, weights: Array | None
) -> Resample:
    return jax.vmap(lambda i: _draw(replica_key(key_data, i), values, weights))(indices)


def fit_resamples(
    resamples: Resample, quantiles: Array, plan: Plan, signs: Signs, window: int
) -> Fit:
    return jax.vmap(lambda resample: _fit(resample, quantiles, plan, signs, window))(resamples)
