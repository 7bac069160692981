"""A prior on c_0 from theory, or from an earlier run.

For the Hellmann-Feynman force on a nucleus of charge Z, c_0 follows from the electron density at
the nucleus: ``c_0 = (2 pi / 5) * density * Z ** 1.5``. The hydrogen atom has 0.4.
"""

from collections.abc import Callable

import numpyro
import numpyro.distributions as dist

import bayestre
from bayestre import bayes


def with_known_c0(value: float, error: float) -> Callable[[bayes.TailData], None]:
    """A model in which c_0, in the data's units, is known to within `error`."""

    def model(data: bayes.TailData) -> None:
        coefficients = bayes.sample_coefficients(data)
        log_prior = dist.Normal(value, error).log_prob(coefficients[:, 0] * data.units[:, 0])
        # Symmetric tails share one c_0, which `free` marks once.
        numpyro.factor("known_c0", (log_prior * data.free[:, 0]).sum())
        bayes.observe(data, coefficients)

    return model


if __name__ == "__main__":
    forces = bayestre.generate("hydrogen-force", 10**5)
    result = bayestre.posterior(forces, "hellmann-feynman", model=with_known_c0(0.4, 0.004))
    print(result, "c_0 =", result.coefficients["right"][0], sep="\n")
