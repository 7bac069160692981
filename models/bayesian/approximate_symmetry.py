"""Tails whose leading coefficients are nearly equal. Use it with a form that is not symmetric."""

from collections.abc import Callable

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist

import bayestre
from bayestre import bayes


def with_approximate_symmetry(tolerance: float) -> Callable[[bayes.TailData], None]:
    """A model in which the two c_0 differ by a fraction of about `tolerance`."""

    def model(data: bayes.TailData) -> None:
        coefficients = bayes.sample_coefficients(data)
        left, right = coefficients[:, 0] * data.units[:, 0]
        asymmetry = numpyro.deterministic("asymmetry", jnp.log(right / left))
        numpyro.factor("near_symmetry", dist.Normal(0, tolerance).log_prob(asymmetry))
        bayes.observe(data, coefficients)

    return model


if __name__ == "__main__":
    forces = bayestre.generate("hydrogen-force", 10**5)
    print(bayestre.posterior(forces, "total-force", model=with_approximate_symmetry(0.02)))
