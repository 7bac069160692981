"""A support that gives NumPyro's samplers coordinates of our choice.

They work on the far side of a support's transform. So this changes their coordinates, and leaves
the model's sites and its prior draws as they are.
"""

from typing import Any

import jax.numpy as jnp
from numpyro import distributions as dist

from bayestre.core.numerics import Array


class SeenThrough(dist.constraints.Constraint):
    """All real arrays of the `transform`'s shape."""

    def __init__(self, transform: dist.transforms.Transform) -> None:
        self.transform = transform

    @property
    def event_dim(self) -> int:  # type: ignore[override]
        return self.transform.codomain.event_dim

    def __call__(self, value: Array) -> Array:
        return jnp.isfinite(value).all(axis=range(-self.event_dim, 0))

    def feasible_like(self, prototype: Array) -> Array:
        return self.transform(jnp.zeros_like(prototype))

    def tree_flatten(self) -> tuple[Any, Any]:
        return (self.transform,), (("transform",), {})


dist.biject_to.register(SeenThrough, lambda support: support.transform)
