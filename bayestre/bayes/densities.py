"""The parts of the likelihood and of the prior that both models share."""

from typing import Protocol

from bayestre.core.namespace import Array


class Binned(Protocol):
    """Either model's data."""

    @property
    def counts(self) -> Array: ...

    @property
    def exposure(self) -> Array: ...


def poisson_terms(data: Binned, probability: Array) -> Array:
    """Each bin's log likelihood, less its value at a perfect fit.

    Where the probabilities add up to 1 and the exposures are equal, this is the multinomial one.
    """
    xp = probability.__array_namespace__()
    seen, expected = data.counts > 0, data.exposure * probability
    ratio = xp.where(seen, expected / xp.where(seen, data.counts, 1.0), 1.0)
    return data.counts * xp.log(ratio) + data.counts - expected


def mu_shift_at(variate: Array, margin: Array, error: Array) -> Array:
    """The shift of mu at a standard normal variate.

    The margin of mu is log-normal, so that no draw has an infinite moment.
    """
    return margin * variate.__array_namespace__().expm1(variate * (error / margin))
