"""The models in models/bayesian. Tolerances are 4 posterior standard deviations."""

import pytest

import bayestre
from models.bayesian.approximate_symmetry import with_approximate_symmetry
from models.bayesian.informative_prior import with_known_c0
from models.bayesian.uncertain_mu import with_uncertain_mu

pytestmark = pytest.mark.filterwarnings("ignore::bayestre.BayestreWarning")

FORCES = bayestre.generate("hydrogen-force", 10**5)
SETTING = {"order": 2, "mlogq": 3.5}


def sampled(values, form, model):
    return bayestre.posterior(values, form, model=model, chains=2, draws=500, **SETTING)


def usual(values, form):
    return bayestre.posterior(values, form, method="laplace", **SETTING)


def test_an_informative_prior_pins_c0():
    assert usual(FORCES, "hellmann-feynman").coefficients["right"][0].error > 0.02
    found = sampled(FORCES, "hellmann-feynman", with_known_c0(0.4, 0.004))
    c0 = found.coefficients["right"][0]
    assert c0.error == pytest.approx(0.004, rel=0.2)
    assert abs(c0.value - 0.4) < 0.004
    assert abs(found.mean.value) < 4 * found.mean.error


def test_an_uncertain_mu_widens_the_variance():
    values, form = bayestre.generate("h(3.5)", 10**5), bayestre.TailForm(3.5, symmetric=True)
    found = sampled(values, form, with_uncertain_mu(0.1))
    mu = found.data["posterior"]["mu"]
    assert 0.02 < mu.std() < 0.12 and abs(mu.mean() - 3.5) < 4 * mu.std()
    assert found.variance.error > 1.1 * usual(values, form).variance.error


def test_approximate_symmetry_recovers_most_of_the_gain_of_exact_symmetry():
    found = sampled(FORCES, "total-force", with_approximate_symmetry(0.02))
    exact, none = (usual(FORCES, form).mean.error for form in ("hellmann-feynman", "total-force"))
    assert 0.85 * exact < found.mean.error < 0.75 * none
    assert abs(found.mean.value) < 4 * found.mean.error
