"""The estimator as a JAX function of random cell masses, mapped over replicas."""

from functools import partial
from statistics import NormalDist
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayestre.core.regression import Fit, Plan, normal_sums, solve
from bayestre.summary.cells import Cells
from bayestre.threshold import Nodes

Array = jax.Array

#: Compiling dominates a run. These halve it, and do not slow the kernels.
FAST_COMPILE = {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 1}

_NORMAL_BITS = 10
_NORMALS = np.array([NormalDist().inv_cdf((i + 0.5) / 2**_NORMAL_BITS) for i in range(1 << _NORMAL_BITS)])
_NORMALS /= _NORMALS.std()


class Layout(NamedTuple):
    """What a kernel is compiled for, besides its shapes."""

    signs: tuple[int, ...]
    #: "median", "mean" or "fixed".
    centre: str


class Replica(NamedTuple):
    """Cell masses, the mass up to each cell's middle from the left and the right, and the centre."""

    mass: Array
    from_left: Array
    from_right: Array
    centre: Array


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


def _normals(key: Array, like: Array) -> Array:
    """Normal variates on 1024 levels, three to a random word: making words is the slow part."""
    words = jax.random.key_data(jax.random.split(key, -(-len(like) // 6))).reshape(-1, 1)
    levels = (words >> np.arange(3, dtype=np.uint32) * _NORMAL_BITS) % (1 << _NORMAL_BITS)
    return jnp.asarray(_NORMALS, like.dtype)[levels.reshape(-1)[: len(like)]]


def _draw(key: Array, cells: Cells, layout: Layout) -> Replica:
    """Each cell's mass times a gamma variate with the scatter of a resample of its pairs."""
    ninth = cells.mass2 / jnp.where(cells.mass2 > 0, 9 * cells.mass**2, 1)
    # Wilson and Hilferty's cube is within 1% of a gamma's mean and variance even at shape 1.
    root = 1 - ninth + jnp.sqrt(ninth) * _normals(key, ninth)
    mass = cells.mass * jnp.maximum(root, 0.05) ** 3
    mass /= mass.sum()
    # Each end has its own sum, which keeps the smallest ranks exact in float32.
    ordered = jnp.stack([mass, mass[::-1]])
    from_left, from_right = jax.vmap(running_sum)(ordered) - ordered / 2
    centre = jnp.zeros((), mass.dtype)
    if layout.centre == "median":
        centre = jnp.sinh(jnp.interp(centre + 0.5, from_left, cells.arcsinh_middle))
    elif layout.centre == "mean":
        centre = mass @ cells.moments[:, 0]
    return Replica(mass, from_left, from_right, centre)


def _log_distance(arcsinh: Array, centre: Array) -> Array:
    """``log(sinh(arcsinh) - centre)``, without forming a value that overflows."""
    decay = jnp.exp(-arcsinh)
    return arcsinh + jnp.log((1 - decay**2) / 2 - centre * decay)


def _fit(replica: Replica, cells: Cells, plan: Plan, nodes: Nodes, layout: Layout) -> Fit:
    centre, inside = replica.centre, replica.mass
    ranks = [replica.from_left if sign < 0 else replica.from_right for sign in layout.signs]
    outwards = [sign * cells.arcsinh_middle[::-sign] for sign in layout.signs]
    at_nodes = jax.vmap(jnp.interp)(nodes.quantile, jnp.stack(ranks), jnp.stack(outwards))
    logs = _log_distance(at_nodes, plan.sign[:, None] * centre)

    for rank, sign, edge in zip(ranks, layout.signs, nodes.quantile[:, 0], strict=True):
        inside = jnp.clip(rank[::-sign] + replica.mass / 2 - edge, 0, inside)
    mass = 1 - nodes.quantile[:, 0].sum()
    first, second = inside @ cells.moments
    central = jnp.stack([mass, first - centre * mass, second - centre * (2 * first - centre * mass)])

    sums = normal_sums(logs - logs[:, :1], nodes.quantile, nodes.hill, plan)
    return from_fixed_centre(solve(sums, logs[:, 0], central, plan), centre)


def from_fixed_centre(fit: Fit, centre: Array) -> Fit:
    """Measure a replica's mean from the sample's centre, in place of its own."""
    return fit._replace(moments=jnp.where(np.arange(3) == 1, fit.moments + centre, fit.moments))


@partial(jax.jit, static_argnames="layout", compiler_options=FAST_COMPILE)
def draw_replicas(key_data: Array, indices: Array, cells: Cells, layout: Layout) -> Replica:
    return jax.vmap(lambda index: _draw(replica_key(key_data, index), cells, layout))(indices)


@partial(jax.jit, static_argnames="layout", compiler_options=FAST_COMPILE)
def fit_replicas(replicas: Replica, cells: Cells, plan: Plan, nodes: Nodes, layout: Layout) -> Fit:
    return jax.vmap(lambda replica: _fit(replica, cells, plan, nodes, layout))(replicas)
