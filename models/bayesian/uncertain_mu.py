"""An exponent that is known only roughly, and was also measured in an earlier run.

The form's `mu_error` makes mu a site of the default model. The earlier measurement is then one more
observation of it.
"""

from collections.abc import Callable

import numpyro
import numpyro.distributions as dist

import bayestre
from bayestre import bayes


def with_measured_mu(default: Callable[[], dict], value: float, error: float) -> Callable[[], None]:
    """A model in which the right tail's mu was found to be `value`, to within `error`."""

    def model() -> None:
        numpyro.sample("earlier_mu", dist.Normal(default()["mu"][-1], error), obs=value)

    return model


if __name__ == "__main__":
    values = bayestre.generate("h(4)", 10**5)
    form = bayestre.TailForm(4, symmetric=True, mu_error=0.3)
    model = with_measured_mu(bayes.posterior_model(values, form), 3.95, 0.1)
    result = bayestre.posterior(values, form, model=model)
    mu = result.data["posterior"]["mu"]
    print(result, f"mu = {bayestre.Quantity(float(mu.mean()), float(mu.std()))}", sep="\n")
