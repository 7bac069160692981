"""The explicit model's densities and coordinates, checked without a sampler."""

import jax
import numpy as np
import pytest
from numpyro import handlers
from numpyro.distributions import HalfNormal, MultivariateNormal, Normal, biject_to
from numpyro.infer import Predictive
from numpyro.infer.util import log_density
from scipy.integrate import quad
from scipy.stats import multinomial

import bayestre
from bayestre import bayes
from bayestre.bayes.coefficient_prior import CoefficientPrior
from bayestre.bayes.counts import poisson_terms
from bayestre.bayes.explicit import explicit_probabilities, moments

pytestmark = pytest.mark.filterwarnings("ignore::bayestre.BayestreWarning")

VALUES = bayestre.generate("h(4, 2, 5)", 3000, seed=1)


def data_for(form, order=3):
    return bayes.tail_data(VALUES, form, order=order, mlogq=3, correlation="none")


def coordinates(data):
    """From those that a sampler moves in, to the site's."""
    return biject_to(CoefficientPrior(data, None).support)


def point(data, seed, spread=1.0):
    rng = np.random.default_rng(seed)
    with jax.enable_x64(True):
        inside = coordinates(data)(spread * rng.normal(size=len(data.region.active)))
        return {"whitened": np.asarray(inside), "noise": np.zeros(2)}


def sites_at(data, values):
    with jax.enable_x64(True):
        trace = handlers.trace(handlers.substitute(bayes.model, values)).get_trace(data)
        return {k: np.asarray(s["value"]) for k, s in trace.items() if s["type"] == "deterministic"}


@pytest.mark.system
@pytest.mark.parametrize("seed", range(5))
def test_far_out_in_the_coordinates_the_density_is_still_positive_and_symmetric(seed):
    data = data_for("local-energy")
    sites = sites_at(data, point(data, seed, spread=8))
    c = sites["coefficients"]
    density = np.polynomial.polynomial.polyval(np.linspace(0, 1, 1001), (c / data.units).T)
    assert density.min() > -1e-9
    assert c[0, 0] == pytest.approx(c[1, 0], rel=1e-7, abs=1e-9)
    assert not c[:, 4:].any()
    assert sites["probability"].sum() == pytest.approx(1)


@pytest.mark.system
def test_general_constraints_hold_in_the_datas_units():
    form = bayestre.TailForm(4, centre=5, constraints=["l0 = 1.1*r0", "r1 = 0.3"])
    data = data_for(form)
    c = sites_at(data, point(data, 0))["coefficients"]
    assert c[0, 0] == pytest.approx(1.1 * c[1, 0])
    assert c[1, 1] == pytest.approx(0.3)
    assert data.free.sum() == 2 * 4 - 2


def test_constraints_that_force_a_negative_density_are_refused():
    with pytest.raises(bayestre.EstimationError, match="negative density"):
        data_for(bayestre.TailForm(4, constraints=["r0 = -1"]))


def test_the_likelihood_is_multinomial():
    data = data_for("local-energy")
    used = data.exposure > 0
    counts = np.round(data.counts[used])
    assert counts.sum() == len(VALUES)
    both = [sites_at(data, point(data, seed))["probability"] for seed in (0, 1)]
    ours = [poisson_terms(data, p).sum() for p in both]
    scipys = [multinomial.logpmf(counts, counts.sum(), p[used]) for p in both]
    assert ours[0] - ours[1] == pytest.approx(scipys[0] - scipys[1], abs=1e-6)


@pytest.mark.parametrize("mu_shift", [0.0, 0.3])
def test_probabilities_and_the_mean_are_integrals_of_the_density(mu_shift):
    data = data_for(bayestre.TailForm(4, sides="right"))
    c, threshold = data.region.origin, np.exp(data.log_threshold[0])

    def integral(power, start):
        def integrand(u):
            terms = c[0] * (u / threshold) ** -(data.exponents[0] + mu_shift)
            return u**power * data.share[0] / threshold * terms.sum()

        return quad(integrand, start, np.inf, epsabs=0)[0]

    beyond = explicit_probabilities(data, c, mu_shift)[:10].sum()
    assert beyond == pytest.approx(integral(0, threshold * np.exp(data.log_ratio[0, 9])), rel=1e-6)
    mean = integral(1, threshold) + (1 - integral(0, threshold)) * data.central_mean[0]
    found = moments(data, c, np.zeros(2), mu_shift)[0]
    assert found == pytest.approx(data.offset[0] + data.unit[0] * mean, abs=1e-7)


@pytest.mark.system
@pytest.mark.parametrize("spread", [0.1, 3, 4])
def test_the_coordinates_have_their_jacobian_and_their_inverse(spread):
    data = data_for("local-energy", order=2)
    z = spread * np.random.default_rng(0).normal(size=len(data.region.active))
    with jax.enable_x64(True):
        squeeze = coordinates(data)
        stated = float(squeeze.log_abs_det_jacobian(z, squeeze(z)))
        assert stated == pytest.approx(np.linalg.slogdet(jax.jacfwd(squeeze)(z))[1], abs=1e-6)
        np.testing.assert_allclose(squeeze.inv(squeeze(z)), z, rtol=1e-6)
        assert np.isfinite(np.asarray(squeeze.inv(1e6 * z))).all()  # a start beyond the walls


@pytest.mark.system
@pytest.mark.parametrize("width", [0.01, 10.0])
def test_prior_draws_follow_the_prior(width):
    data = data_for("local-energy")
    with jax.enable_x64(True):
        draw = jax.jit(Predictive(bayes.model, num_samples=2000))
        drawn = np.asarray(draw(jax.random.key(0), data, Normal(width, width))["coefficients"])
    np.testing.assert_allclose(drawn[:, 0, 0], drawn[:, 1, 0], atol=1e-6 * width)
    free = (drawn / data.units)[:, data.free] / width
    # Both tolerances are 4.5 standard errors.
    np.testing.assert_allclose(free.mean(axis=0), 1, atol=0.1)
    np.testing.assert_allclose(free.std(axis=0), 1, atol=0.071)


@pytest.mark.system
def test_a_prior_counts_a_shared_coefficient_once():
    data = data_for("local-energy", order=1)
    values = point(data, 0)
    c = sites_at(data, values)["coefficients"] / data.units
    with jax.enable_x64(True):
        wide, narrow = (
            float(log_density(bayes.model, (data, Normal(0, s)), {}, values)[0]) for s in (2, 1)
        )
    free = np.array([c[0, 0], c[0, 1], c[1, 1]])
    assert narrow - wide == pytest.approx(3 * np.log(2) - 3 / 8 * (free**2).sum())


@pytest.mark.system
def test_a_prior_excludes_what_lies_outside_its_support():
    data = data_for("local-energy", order=5)
    values = point(data, 0)
    assert sites_at(data, values)["coefficients"].min() < 0
    with jax.enable_x64(True):
        assert log_density(bayes.model, (data, HalfNormal(10)), {}, values)[0] == -np.inf


@pytest.mark.system
def test_misuse_of_the_model_is_explained():
    data = data_for("local-energy")
    with pytest.raises(bayestre.InputError, match="enable_x64"):
        handlers.seed(bayes.model, 0)(data)
    with jax.enable_x64(True), pytest.raises(bayestre.InputError, match="one coefficient"):
        handlers.seed(bayes.model, 0)(data, MultivariateNormal(np.zeros(2), np.eye(2)))
    with jax.enable_x64(True), pytest.raises(bayestre.InputError, match=r"\(9,\) or \(2, 9\)"):
        handlers.seed(bayes.model, 0)(data, Normal(np.arange(3.0)))


def test_the_default_prior_is_jeffreys_in_a_shared_c0():
    data = data_for("local-energy", order=1)
    values = [point(data, seed, spread=3) for seed in (0, 1)]
    leading = np.array([sites_at(data, v)["coefficients"][0, 0] for v in values]) / data.units[0, 0]
    with jax.enable_x64(True):
        default, flat = (
            np.array([log_density(bayes.model, (data, prior), {}, v)[0] for v in values])
            for prior in (None, Normal(0, 1e8))
        )
    assert np.diff(default - flat) == pytest.approx(-np.diff(np.log(leading / 3 + 0.03)) / 2)
