"""The models in models/bayesian. Tolerances are 4 posterior standard deviations."""

import pytest

import bayestre
from bayestre import bayes
from models.bayesian.approximate_symmetry import with_approximate_symmetry
from models.bayesian.informative_prior import with_known_c0
from models.bayesian.uncertain_mu import with_measured_mu

pytestmark = pytest.mark.study  # each model is compiled anew

FORCES = bayestre.generate("hydrogen-force", 10**5)


def sampled(values, form, extend, *arguments):
    model = extend(bayes.posterior_model(values, form), *arguments)
    return bayestre.posterior(values, form, model=model, chains=2, draws=300)


def usual(values, form):
    return bayestre.posterior(values, form, method="laplace")


def test_an_informative_prior_pins_c0():
    assert usual(FORCES, "hellmann-feynman").coefficients["right"][0].error > 0.012
    found = sampled(FORCES, "hellmann-feynman", with_known_c0, 0.4, 0.004)
    c0 = found.coefficients["right"][0]
    assert c0.error == pytest.approx(0.004, rel=0.25)
    assert abs(c0.value - 0.4) < 0.004
    assert abs(found.mean.value) < 4 * found.mean.error
    assert found.run.model == "series" and found.diagnostics.p_loo > 0


def test_an_earlier_measurement_narrows_mu():
    values = bayestre.generate("h(3.5)", 20_000)
    form = bayestre.TailForm(3.5, sides="right", mu_error=0.2)
    mu = sampled(values, form, with_measured_mu, 3.5, 0.03).data["posterior"]["mu"]
    assert mu.std() < 0.6 * usual(values, form).data["posterior"]["mu"].std()
    assert abs(mu.mean() - 3.5) < 4 * mu.std()


def test_approximate_symmetry_recovers_most_of_the_gain_of_exact_symmetry():
    found = sampled(FORCES, "total-force", with_approximate_symmetry, 0.02)
    exact, none = (usual(FORCES, form).mean.error for form in ("hellmann-feynman", "total-force"))
    assert 0.75 * exact < found.mean.error < 0.8 * none
    assert abs(found.mean.value) < 4 * found.mean.error
    assert found.data["posterior"]["log_ratio"].std() < 0.03
