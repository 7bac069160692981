"""Bootstrap replicas of a fit: grouped, from random cell masses, or literal, as in the paper."""

from collections.abc import Callable
from statistics import NormalDist
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayestre.core.cells import Cells, Ends, Signs
from bayestre.core.numerics import Array, gamma_cube_root, pad
from bayestre.core.plan import Plan
from bayestre.core.regression import Solution, Sums, flat_outputs, normal_sums, solve
from bayestre.core.scan import central_moments, find_thresholds, tail_points

# The grouped bootstrap: the estimator as a JAX function of random cell masses.
#
# A replica has its own thresholds, at the sample's quantiles, but keeps the sample's centre.


# Grouped replicas at a time, each of which needs about 100 kB. A CPU wants them in its cache.
_ON_A_CPU, _ELSEWHERE = 64, 1024

_NORMAL_BITS = 10
_NORMALS = np.array(
    [NormalDist().inv_cdf((i + 0.5) / 2**_NORMAL_BITS) for i in range(1 << _NORMAL_BITS)]
)
_NORMALS /= _NORMALS.std()


class Refit(NamedTuple):
    """What is kept of a replica's `Solution`."""

    moments: Array
    misfit: Array
    #: The coefficients and contributions of one row, as in `flat_outputs`.
    details: Array


def refit(solution: Solution, row: Array) -> Refit:
    return Refit(solution.moments, solution.misfit, flat_outputs(solution)[row, 3:])


def running_sum(terms: Array, width: int = 32) -> Array:
    """A cumulative sum by matrix products, which XLA runs faster than its own."""
    width = min(width, len(terms))
    upper = np.triu(np.ones((width, width), terms.dtype))
    rows = jnp.pad(terms, (0, -len(terms) % width)).reshape(-1, width) @ upper
    if len(rows) > 1:
        rows += jnp.pad(running_sum(rows[:, -1], width)[:-1], (1, 0))[:, None]
    return rows.reshape(-1)[: len(terms)]


def replica_key(key_data: Array, index: Array) -> Array:
    """A replica depends on the seed and its own index alone, not on its batch or its device."""
    return jax.random.fold_in(jax.random.wrap_key_data(key_data, impl="threefry2x32"), index)


def replica_keys(key: Array, replicas: int) -> Array:
    """Threefry keys from a key of any kind. The words of other kinds are not random bits."""
    key = key if jnp.issubdtype(key.dtype, jax.dtypes.prng_key) else jax.random.wrap_key_data(key)
    if jax.random.key_impl(key) != "threefry2x32":
        key = jax.random.wrap_key_data(jax.random.bits(key, (2,), jnp.uint32), impl="threefry2x32")
    return jax.random.split(key, replicas)


def random_words(key: Array, count: int) -> Array:
    """Random uint32 from a threefry key. `split` keeps both words of a hash, `bits` only one."""
    return jax.random.key_data(jax.random.split(key, -(-count // 2))).reshape(-1)[:count]


def _normals(key: Array, like: Array) -> Array:
    """Normal variates on 1024 levels, three to a random word: making words is the slow part."""
    words = random_words(key, -(-len(like) // 3))[:, None]
    levels = (words >> np.arange(3, dtype=np.uint32) * _NORMAL_BITS) % (1 << _NORMAL_BITS)
    return jnp.asarray(_NORMALS, like.dtype)[levels.reshape(-1)[: len(like)]]


def map_grouped(replica: Callable[[Array], Any], keys: Array) -> Any:
    """Map over the keys of grouped replicas, in batches that suit JAX's default device."""
    batch = _ON_A_CPU if jax.default_backend() == "cpu" else _ELSEWHERE
    return jax.lax.map(replica, keys, batch_size=min(batch, len(keys)))


def draw_masses(key: Array, cells: Cells) -> Array:
    """Each cell's mass times a gamma variate with the scatter of a resample of its pairs."""
    root = gamma_cube_root(_normals(key, cells.scatter), cells.scatter)
    mass = cells.mass * jnp.maximum(root, 0.05) ** 3
    return mass / mass.sum()


def fit_replica(mass: Array, cells: Cells, plan: Plan, signs: Signs) -> Solution:
    """The regression on the quantile function of a replica's masses, read off at the nodes."""
    # The mass up to each cell's middle. Summing from each far end keeps it exact in float32.
    inwards = jnp.stack([mass[::-sign] for sign in signs])
    ranks = jax.vmap(running_sum)(inwards) - inwards / 2
    outwards = jnp.stack([sign * cells.arcsinh_middle[::-sign] for sign in signs])
    arcsinh = jax.vmap(jnp.interp)(plan.node_quantile, ranks, outwards)
    # log(sinh), without forming a value that overflows.
    logs = arcsinh + jnp.log(-jnp.expm1(-2 * arcsinh) / 2)
    inside = mass
    for rank, sign, edge in zip(ranks, signs, plan.node_quantile[:, 0], strict=True):
        inside = jnp.clip(rank[::-sign] + mass / 2 - edge, 0, inside)
    central = jnp.append(1 - plan.node_quantile[:, 0].sum(), inside @ cells.moments)
    sums = normal_sums(logs - logs[:, :1], plan.node_quantile, plan.node_weight, plan)
    return solve(sums, logs[:, 0], central, plan)


def draw_replicas(
    key_data: Array, indices: Array, cells: Cells, functions: Array
) -> tuple[Array, Array]:
    """The replicas' masses, and each one's mean of the (cell, k) `functions`."""
    masses = jax.vmap(lambda index: draw_masses(replica_key(key_data, index), cells))(indices)
    return masses, masses @ functions


def fit_replicas(masses: Array, cells: Cells, plan: Plan, row: Array, *, signs: Signs) -> Refit:
    return jax.vmap(lambda mass: refit(fit_replica(mass, cells, plan, signs), row))(masses)


# Tail points are summed this many at a time, which keeps their basis values in the cache.
_CHUNK = 2048


class Sorted(NamedTuple):
    """A sample in ascending order, measured from the centre in units of the scale."""

    value: Array
    #: The logarithm of its size, which fits into float32 even where the value does not.
    log_distance: Array
    #: None where all weights are equal.
    weight: Array | None


class Tails(NamedTuple):
    """A resample, cut at one threshold in each tail."""

    #: (tail, window), as from `tail_points`.
    log_ratio: Array
    quantile: Array
    by_rank: Array
    #: (tail,): NaN if the threshold lies past the centre.
    log_threshold: Array
    #: (3,): the moments of what the tails leave.
    central: Array


def window_for(reach: float) -> int:
    """A number of points, in whole chunks, that holds a tail of `reach` and the next point."""
    reach = int(reach) + 8
    chunk = min(_CHUNK, 1 << reach.bit_length())
    return -(-reach // chunk) * chunk


def batch_size(count: int) -> int:
    """Resamples at a time, so that they stay in a CPU's cache."""
    return int(np.clip(2**17 // count, 1, 64))


def draw_picks(key: Array, like: Array) -> Array:
    """The positions of a resample, in ascending order.

    Partial sums of exponentials over their total are sorted uniforms, so nothing is sorted. Each
    half is summed from its own end, which keeps the far tails exact in float32.
    """
    count, half = len(like), len(like) // 2
    uniform = (random_words(key, count + 1).astype(jnp.float32) + 0.5) * 2.0**-32
    gaps = -jnp.log(uniform).astype(like.dtype)
    left, right = running_sum(gaps[:half]), running_sum(gaps[half + 1 :])
    unit = count / (left[-1] + gaps[half] + right[-1])
    from_right = count - 1 - (right * unit).astype(jnp.int32)
    picks = jnp.concat([(left * unit).astype(jnp.int32), from_right[::-1]])
    return jnp.clip(picks, 0, count - 1)


def cut_tails(
    picks: Array, sample: Sorted, quantiles: Array, signs: Signs, window: int, kind: str
) -> Tails:
    """Split the resample `picks` at the points whose quantiles (eq. 47) are nearest `quantiles`.

    `kind` is that of the `rank_weights`.
    """
    count, dtype = len(picks), sample.value.dtype
    sides = [picks[:window] if sign < 0 else picks[-window:][::-1] for sign in signs]
    far = jnp.pad(jnp.stack(sides), ((0, 0), (0, max(window - count, 0))), mode="edge")
    share = jnp.full(count, 1 / count, dtype)
    mass = jnp.full(far.shape, 1 / count, dtype)
    rank = mass * (jnp.arange(window, dtype=dtype) + 0.5)
    if sample.weight is not None:
        total = sample.weight[picks].sum()
        share, mass = sample.weight[picks] / total, sample.weight[far] / total
        rank = jax.vmap(running_sum)(mass) - mass / 2
    distance = np.array(signs, dtype)[:, None] * sample.value[far]
    edge = pad(distance[:, :-1] / 2 + distance[:, 1:] / 2, 0, 1)
    ends = Ends(sample.log_distance[far], edge, rank, jnp.ones_like(mass), mass)
    cut = find_thresholds(ends, quantiles[None])
    log_ratio, quantile, by_rank = (part[0] for part in tail_points(ends, cut, kind))
    central = central_moments(sample.value[picks], 0, share, cut.taken, signs)[0]
    # A sum of so many shares would lose digits in float32.
    return Tails(
        log_ratio, quantile, by_rank, cut.log_distance[0], central.at[0].set(1 - cut.quantile.sum())
    )


def fit_tails(tails: Tails, plan: Plan) -> Solution:
    window = tails.by_rank.shape[1]
    chunk = min(_CHUNK, window)

    def of_chunk(start: Array) -> Sums:
        log_ratio, quantile, by_rank = (
            jax.lax.dynamic_slice_in_dim(part, start, chunk, 1) for part in tails[:3]
        )
        return normal_sums(log_ratio, quantile, by_rank, plan)

    sums = Sums(*(part.sum(axis=0) for part in jax.lax.map(of_chunk, jnp.arange(0, window, chunk))))
    return solve(sums, tails.log_threshold, tails.central, plan)


def draw_resamples(
    key_data: Array, indices: Array, sample: Sorted, functions: Array | None
) -> tuple[Array, Array]:
    """The resamples' positions, and each one's mean of the (sample, k) `functions`, or 0."""

    def one(index: Array) -> tuple[Array, Array]:
        picks = draw_picks(replica_key(key_data, index), sample.value)
        if functions is None:
            return picks, jnp.zeros(1, sample.value.dtype)
        weights = None if sample.weight is None else sample.weight[picks]
        return picks, jnp.average(functions[picks], axis=0, weights=weights)

    return jax.vmap(one)(indices)


def fit_resamples(
    picks: Array,
    sample: Sorted,
    quantiles: Array,
    plan: Plan,
    row: Array,
    *,
    signs: Signs,
    window: int,
    kind: str,
) -> Refit:
    def one(own: Array) -> Refit:
        return refit(fit_tails(cut_tails(own, sample, quantiles, signs, window, kind), plan), row)

    return jax.vmap(one)(picks)
