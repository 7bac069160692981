"""An exponent that is known only roughly.

Keep the prior well clear of the value at which the moment stops existing: 2 for the mean, 3 for
the variance. The posterior has no mean if it reaches there.
"""

from collections.abc import Callable

import numpyro
import numpyro.distributions as dist

import bayestre
from bayestre import bayes


def with_uncertain_mu(error: float) -> Callable[[bayes.TailData], None]:
    """A model in which mu lies within about `error`, and surely three times that, of the form's."""

    def model(data: bayes.TailData) -> None:
        prior = dist.TruncatedNormal(0, error, low=-3 * error, high=3 * error)
        shift = numpyro.sample("mu_shift", prior)
        numpyro.deterministic("mu", data.exponents[0, 0] + shift)
        bayes.observe(data, bayes.sample_coefficients(data), mu_shift=shift)

    return model


if __name__ == "__main__":
    values = bayestre.generate("h(4)", 10**5)
    result = bayestre.posterior(values, "local-energy", model=with_uncertain_mu(0.1))
    mu = result.data["posterior"]["mu"]
    print(result, f"mu = {bayestre.Quantity(float(mu.mean()), float(mu.std()))}", sep="\n")
