"""The models in models/bayesian. Tolerances are 4 posterior standard deviations."""

import jax
import numpy as np
import pytest
from numpyro import handlers
from scipy.stats import norm

import bayestre
from bayestre import bayes
from models.bayesian import one_page
from models.bayesian.approximate_symmetry import with_approximate_symmetry
from models.bayesian.informative_prior import with_known_c0
from models.bayesian.uncertain_mu import with_measured_mu


def sites_at(extend, sites, *arguments):
    return handlers.trace(extend(lambda: sites, *arguments)).get_trace()


def test_a_known_c0_counts_once():
    sites = sites_at(with_known_c0, {"coefficients": np.array([[0.5], [0.5]])}, 0.4, 0.1)
    assert float(sites["known_c0"]["fn"].log_factor) == pytest.approx(norm.logpdf(0.5, 0.4, 0.1))


def test_approximate_symmetry_weighs_the_ratio_of_the_two_c0():
    sites = sites_at(with_approximate_symmetry, {"coefficients": np.array([[2.0], [3.0]])}, 0.2)
    expected = norm.logpdf(np.log(1.5), 0, 0.2)
    assert float(sites["near_symmetry"]["fn"].log_factor) == pytest.approx(expected, rel=1e-5)


@pytest.mark.system
def test_the_model_of_one_page_agrees_with_the_explicit_one(heavy):
    with jax.enable_x64(True):
        draws = jax.device_get(one_page.sample(heavy, 4, 1, order=2, mlogq=3).get_samples())
    setting = {"order": 2, "mlogq": 3, "correlation": "none", "method": "laplace"}
    explicit = bayestre.posterior(heavy, "local-energy", **setting)
    # With 500 effective draws, the shift has a standard error of 0.045 and the ratio of 0.032.
    for name in ("mean", "variance"):
        ours = getattr(explicit, name)
        assert abs(draws[name].mean() - ours.value) < 0.3 * ours.error
        assert draws[name].std() == pytest.approx(ours.error, rel=0.2)


@pytest.mark.study
def test_an_earlier_measurement_narrows_mu():
    values = bayestre.generate("h(3.5)", 20_000)
    form = bayestre.TailForm(3.5, sides="right", mu_error=0.2)
    model = with_measured_mu(bayes.posterior_model(values, form), 3.5, 0.03)
    found = bayestre.posterior(values, form, model=model, chains=2, draws=300)
    usual = bayestre.posterior(values, form, method="laplace")
    mu = found.data["posterior"]["mu"]
    assert mu.std() < 0.6 * usual.data["posterior"]["mu"].std()
    assert abs(mu.mean() - 3.5) < 4 * mu.std()
    assert found.run.model == "series" and found.diagnostics.p_loo > 0
