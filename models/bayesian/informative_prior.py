"""A prior on c_0 from theory, or from an earlier run.

For the Hellmann-Feynman force on a nucleus of charge Z, c_0 follows from the electron density at
the nucleus: ``c_0 = (2 pi / 5) * density * Z ** 1.5``. The hydrogen atom has 0.4.
"""

from collections.abc import Callable

import numpyro
import numpyro.distributions as dist

import bayestre
from bayestre import bayes


def with_known_c0(default: Callable[[], dict], value: float, error: float) -> Callable[[], None]:
    """A model in which c_0, in the data's units, is known to within `error`."""

    def model() -> None:
        # Symmetric tails share one c_0, so the knowledge counts for one of them.
        leading = default()["coefficients"][-1, 0]
        numpyro.factor("known_c0", dist.Normal(value, error).log_prob(leading))

    return model


if __name__ == "__main__":
    forces, form = bayestre.generate("hydrogen-force", 10**5), "hellmann-feynman"
    model = with_known_c0(bayes.posterior_model(forces, form), 0.4, 0.004)
    result = bayestre.posterior(forces, form, model=model)
    print(result, "c_0 =", result.coefficients["right"][0], sep="\n")
