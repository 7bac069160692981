"""The explicit model's prior on the c_n, as a distribution of the coordinates of their `Region`."""

from typing import Any

import jax
import jax.numpy as jnp
from numpyro import distributions as dist
from numpyro.distributions import constraints, transforms

from bayestre.bayes.explicit import Region, TailData, coefficients_at, default_log_prior
from bayestre.bayes.supports import SeenThrough
from bayestre.core.numerics import Array
from bayestre.exceptions import InputError

# A sampler that is told to start beyond a wall starts at this share of the way to it.
_START_INSIDE = 0.5


class _Squeeze(transforms.Transform):
    """Every ray from the origin, squeezed into the stretch before its first wall.

    A sampler then never meets one, and a posterior far from the walls is left as it is.
    """

    domain = codomain = constraints.real_vector

    def __init__(self, region: Region) -> None:
        self.region = region

    def _reach(self, z: Array) -> Array:
        return jnp.maximum(jnp.max(z @ self.region.walls.T, axis=-1, keepdims=True), 1e-6)

    def __call__(self, z: Array) -> Array:
        reach = self._reach(z)
        return z * jnp.where(self.region.active, jnp.tanh(reach) / reach, 1)

    def _inverse(self, squeezed: Array) -> Array:
        reach = self._reach(squeezed)
        stretch = jnp.arctanh(jnp.where(reach < 1, reach, _START_INSIDE)) / reach
        return squeezed * jnp.where(self.region.active, stretch, 1)

    def log_abs_det_jacobian(self, z: Array, squeezed: Array, intermediates: Any = None) -> Array:
        reach = self._reach(z)[..., 0]
        across = (self.region.active.sum() - 1) * jnp.log(jnp.tanh(reach) / reach)
        return across - 2 * (jnp.logaddexp(reach, -reach) - jnp.log(2))

    def tree_flatten(self) -> tuple[Any, Any]:
        return (self.region,), (("region",), {})

    def __eq__(self, other: object) -> bool:
        return self is other


def _fits(shape: tuple[int, ...], whole: tuple[int, ...]) -> bool:
    """Whether an array of this shape broadcasts to the whole one."""
    pairs = zip(shape[::-1], whole[::-1], strict=False)
    return len(shape) <= len(whole) and all(size in (1, full) for size, full in pairs)


class CoefficientPrior(dist.Distribution):
    """Each free c_n follows `prior`, or the default one. The padding is standard normal.

    The coordinates are linear in the c_n, so the density lacks only a constant. Draws may lie
    beyond the walls: it is the likelihood that rules a negative density out.
    """

    pytree_data_fields = ("data", "prior")

    def __init__(self, data: TailData, prior: dist.Distribution | None) -> None:
        if prior is not None and prior.event_shape:
            raise InputError(
                "the prior must describe one coefficient; give it array parameters to vary it."
            )
        if prior is not None and not _fits(prior.batch_shape, data.free.shape):
            raise InputError(
                f"the prior's parameters have the shape {prior.batch_shape}. Give numbers, or "
                f"arrays of shape {data.free.shape[1:]} or {data.free.shape}, whose entries past "
                "the order are not used."
            )
        self.data, self.prior = jax.tree.map(jnp.asarray, data), prior
        super().__init__(event_shape=data.region.active.shape)

    @property
    def support(self) -> constraints.Constraint:  # type: ignore[override]
        return SeenThrough(_Squeeze(self.data.region))

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:  # type: ignore[override]
        region, (of_free, of_padding) = self.data.region, jax.random.split(key)
        drawn = self._draws(of_free, (*sample_shape, *region.origin.shape))
        moved = jnp.where(self.data.free, drawn - region.origin, 0)
        padding = jax.random.normal(of_padding, (*sample_shape, *self.event_shape))
        return jnp.where(region.active, jnp.tensordot(moved, region.from_free, 2), padding)

    def _draws(self, key: Array, shape: tuple[int, ...]) -> Array:
        if self.prior is not None:
            return self.prior.expand(shape).sample(key)
        of_first, of_others = jax.random.split(key)
        # With Jeffreys' factor, half the square of c_0 is a gamma variate.
        first = jnp.sqrt(2 * jax.random.gamma(of_first, 0.25, shape[:-1]))
        return self.data.prior_width * jax.random.normal(of_others, shape).at[..., 0].set(first)

    def log_prob(self, value: Array) -> Array:  # type: ignore[override]
        region = self.data.region
        of_padding = jnp.where(region.active, 0, dist.Normal().log_prob(value)).sum(axis=-1)
        return of_padding + self._log_prior(coefficients_at(region, value))

    def _log_prior(self, coefficients: Array) -> Array:
        prior, free = self.prior, self.data.free
        if prior is None:
            return default_log_prior(self.data, coefficients)
        harmless = prior.support.feasible_like(coefficients)
        log_prior = prior.log_prob(jnp.where(free, coefficients, harmless))
        log_prior = jnp.where(prior.support(coefficients), log_prior, -jnp.inf)
        return jnp.where(free, log_prior, 0).sum(axis=(-2, -1))
