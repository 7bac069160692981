"""The grouped bootstrap: the estimator as a JAX function of random cell masses.

A replica has its own thresholds, at the sample's quantiles, but keeps the sample's centre.
"""

from statistics import NormalDist
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayestre.core.cells import Cells
from bayestre.core.chi_squared import gamma_cube_root
from bayestre.core.namespace import Array
from bayestre.core.plan import Plan
from bayestre.core.regression import Solution, flat_outputs, normal_sums, solve

Signs = tuple[int, ...]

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


# So that a kernel that returns one can be stored.
jax.export.register_namedtuple_serialization(Refit, serialized_name="bayestre.Refit")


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


def random_words(key: Array, count: int) -> Array:
    """Random uint32. Splitting a key keeps both words of each hash, where `bits` keeps one."""
    return jax.random.key_data(jax.random.split(key, -(-count // 2))).reshape(-1)[:count]


def _normals(key: Array, like: Array) -> Array:
    """Normal variates on 1024 levels, three to a random word: making words is the slow part."""
    words = random_words(key, -(-len(like) // 3))[:, None]
    levels = (words >> np.arange(3, dtype=np.uint32) * _NORMAL_BITS) % (1 << _NORMAL_BITS)
    return jnp.asarray(_NORMALS, like.dtype)[levels.reshape(-1)[: len(like)]]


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
