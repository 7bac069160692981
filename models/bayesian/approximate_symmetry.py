"""Tails whose leading coefficients are nearly equal. Use it with a form that is not symmetric."""

from collections.abc import Callable

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist

import bayestre
from bayestre import bayes


def with_approximate_symmetry(default: Callable[[], dict], tolerance: float) -> Callable[[], None]:
    """A model in which the two c_0 differ by a fraction of about `tolerance`."""

    def model() -> None:
        left, right = default()["coefficients"][:, 0]
        log_ratio = numpyro.deterministic("log_ratio", jnp.log(right / left))
        numpyro.factor("near_symmetry", dist.Normal(0, tolerance).log_prob(log_ratio))

    return model


if __name__ == "__main__":
    forces, form = bayestre.generate("hydrogen-force", 10**5), "total-force"
    model = with_approximate_symmetry(bayes.posterior_model(forces, form), 0.02)
    print(bayestre.posterior(forces, form, model=model))
