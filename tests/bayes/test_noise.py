"""What the posterior allows for beyond the counts: the centre, the far tail and a cut-off."""

import jax
import numpy as np
import pytest
from numpyro import handlers
from scipy import stats
from scipy.integrate import quad

import bayestre
from bayestre.bayes.noise import with_noise
from bayestre.bayes.taper import tapered_powers
from benchmarks import odd_tails

QUICK = {"method": "laplace", "chains": 2, "draws": 500}


@pytest.mark.parametrize("setting", [{}, {"order": 1, "mlogq": 1.5}], ids=["series", "explicit"])
def test_the_mean_of_a_few_blocks_has_the_error_of_its_centre(setting):
    """No estimate of a Gaussian's mean can be sharper than the plain one."""
    sets = np.random.default_rng(0).normal(size=(8, 320))
    found = [bayestre.posterior(one, "local-energy", **QUICK, **setting) for one in sets]
    # One ratio scatters by 0.1, so this is four standard errors below 1. A fixed centre gives 0.6.
    assert np.mean([one.mean.error / one.standard.mean.error for one in found]) > 0.86


def test_samples_far_beyond_the_fitted_tail_count_in_the_variances_error():
    values = np.random.default_rng(0).standard_t(3, 50_000)
    values[::12_500] = [350, -420, 500, 570]
    found = bayestre.posterior(values, "local-energy", **QUICK).variance
    assert values.var() - found.value < 2 * found.error  # the series alone is 20 errors short


def test_a_lucky_sample_in_a_strong_tail_leaves_the_variance_sharp():
    values = bayestre.generate("h(3.1) + h(4.1)", 100_000)
    form = bayestre.TailForm(3.1, symmetric=True)
    usual = bayestre.posterior(values, form, **QUICK).variance
    values[0] = 500  # it doubles the plain variance, as happens in one run of ten
    assert bayestre.posterior(values, form, **QUICK).variance.error < 2 * usual.error


@pytest.mark.parametrize("error", [0.01, 1.0])
def test_noise_keeps_the_variance_positive_and_its_mean_where_it_was(error):
    count, root = 100_000, np.array([[0.5, 0], [0.6 * error, 0.8 * error]])
    variates = np.random.default_rng(0).normal(size=(count, 2))
    mean, variance = with_noise(np.array([3.0, 1.0]), root, variates).T
    assert variance.min() > 0
    assert variance.mean() == pytest.approx(1, abs=4 * error / np.sqrt(count))
    # Four standard errors, at the kurtosis of the wider one.
    assert (mean.std(), variance.std()) == pytest.approx((0.5, error), rel=0.04)


@pytest.mark.parametrize("distance", [1e-9, 1e-3, 1, 30])
def test_a_cut_off_gives_the_powers_of_the_lesser_of_two_distances(distance):
    exact = [quad(lambda u, p=p: p * u ** (p - 1) * np.exp(-u), 0, distance)[0] for p in (1, 2)]
    found = tapered_powers(np.log(np.array(distance))) * distance ** np.arange(3)
    assert found == pytest.approx([1, *exact], rel=1e-6, abs=0)


@pytest.mark.study
def test_an_unknown_form_allows_for_a_cut_off():
    held = []
    for seed in range(30):
        case = odd_tails.cut_off(2.2, stats.expon(scale=1000), np.random.default_rng(seed))
        low, high = bayestre.posterior(case.values, "unknown", **QUICK).mean.interval(0.95)
        held.append(low < case.exact["mean"] < high)
    # Four standard errors below 95%. Without the cut-off, fewer than half hold it.
    assert np.mean(held) > 0.79


@pytest.mark.system
def test_the_numpyro_model_of_an_unknown_form_has_the_cut_off_too():
    values = np.random.default_rng(0).pareto(1.5, 20_000)
    model = bayestre.bayes.posterior_model(values, "unknown")
    given = {"series": np.zeros((1, 16)), "mu_variate": np.zeros(1), "noise": np.zeros(3)}

    def mean(variate):
        sites = given | {"cut_off_variate": variate}
        return handlers.substitute(handlers.seed(model, 0), sites)()["mean"]

    with jax.enable_x64(True):
        nearest, none = jax.device_get(jax.jit(jax.vmap(mean))(np.array([[1e-3], [1 - 1e-12]])))
    assert 0 < nearest < none


@pytest.mark.system
def test_a_draw_of_the_numpyro_model_has_no_moment_that_its_mu_denies():
    values = np.random.default_rng(0).pareto(3, 20_000)
    form = bayestre.TailForm(4, sides="right", mu_error=np.inf)
    model = bayestre.bayes.posterior_model(values, form)

    def sites(variate):
        given = {"series": np.zeros((1, 16)), "mu_variate": variate}
        return handlers.substitute(handlers.seed(model, 0), given)()

    with jax.enable_x64(True):
        mu = np.array([[4], [2.5], [1.5]])
        found = jax.device_get(jax.jit(jax.vmap(sites))(np.log((mu - 1) / 3)))
    assert found["mu"] == pytest.approx(mu)
    assert np.isnan(found["mean"]).tolist() == [False, False, True]
    assert np.isnan(found["variance"]).tolist() == [False, True, True]
