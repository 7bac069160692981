"""The analytic integrals against quadrature."""

import numpy as np
import pytest
from scipy.integrate import quad

from bayestre.core import integrals

AMPLITUDES = np.array([0.2, -0.1, 0.05])


def density(exponents, threshold):
    c = AMPLITUDES * integrals.coefficient_factors(exponents[None], np.log([threshold]))[0]
    return lambda u: c @ u**-exponents


def moments(exponents, threshold, sign, amplitudes=AMPLITUDES):
    summed = integrals.unit_integrals(exponents[None]) @ amplitudes
    return integrals.tail_moments(summed, np.log([threshold]), np.array([sign]))[0]


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize(("mu", "delta"), [(4, 1), (3.3, 0.5), (2.5, 0.5), (1.4, 1)])
def test_convergent_moments(mu, delta, sign):
    exponents = mu + delta * np.arange(3.0)
    p = density(exponents, 1.7)
    for power, found in enumerate(moments(exponents, 1.7, sign)):
        if mu > power + 1:
            wanted = quad(lambda u, k=power: (sign * u) ** k * p(u), 1.7, np.inf)[0]
            assert found == pytest.approx(wanted, rel=1e-7)


def test_survival_is_the_integral_of_the_density():
    exponents = np.array([2.5, 3.0, 3.5])
    beyond = integrals.survival(exponents[None], np.log([[1.0, 3.0]]))[0] @ AMPLITUDES
    wanted = [quad(density(exponents, 1.7), start, np.inf)[0] for start in (1.7, 5.1)]
    assert beyond == pytest.approx(wanted, rel=1e-7)


@pytest.mark.parametrize("mu", [1.1, 1.5, 2.0, 2 + 1e-12])
def test_principal_value_is_the_part_that_the_other_tail_does_not_cancel(mu):
    total = 0.0
    for sign, threshold in ((-1, 4.0), (1, 1.5)):
        amplitude = np.array([0.3 * threshold ** (1 - mu) / (mu - 1)])
        total += moments(np.array([mu]), threshold, sign, amplitude)[1]
    assert total == pytest.approx(quad(lambda u: 0.3 * u ** (1 - mu), 1.5, 4.0)[0], rel=1e-9)
