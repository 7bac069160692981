"""The default model in a NumPyro user's hands, and with an exponent that is not known."""

import json
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import arviz
import jax
import numpy as np
import pytest
from numpyro.infer import MCMC, NUTS, Predictive, log_likelihood
from numpyro.infer.inspect import get_model_relations

import bayestre
from bayestre import bayes
from bayestre.cli import main

FORM = bayestre.TailForm(2.6, sides="right")
VALUES = np.random.default_rng(0).pareto(1.6, 20_000)
MEAN = 1 / 0.6


@pytest.mark.system
def test_plain_nuts_agrees_with_laplace_and_moves_the_hyperparameters():
    model = bayes.posterior_model(VALUES, FORM)
    with jax.enable_x64(True):
        mcmc = MCMC(NUTS(model), num_warmup=300, num_samples=1000, progress_bar=False)
        mcmc.run(jax.random.key(0))
        draws = jax.device_get(mcmc.get_samples())
        scores = jax.jit(lambda sites: log_likelihood(model, sites))(draws)
        prior = jax.jit(Predictive(model, num_samples=50))(jax.random.key(1))
        predicted = jax.jit(partial(Predictive(model, draws), observed=False))(jax.random.key(2))
        relations = get_model_relations(model)  # what `render_model` draws
        converted = arviz.from_numpyro(mcmc, log_likelihood=False)
    # With 400 effective draws, the shift has an error of 0.05 and the ratio of 0.04.
    usual = bayestre.posterior(VALUES, FORM, method="laplace").mean
    assert abs(draws["mean"].mean() - usual.value) < 0.25 * usual.error
    assert draws["mean"].std() == pytest.approx(usual.error, rel=0.2)
    assert converted["posterior"]["mean"].shape == (1, 1000)
    assert np.ptp(draws["decay"]) > 0.1
    assert list(scores) == ["count"]
    assert np.isfinite(np.asarray(scores["count"])).all()
    assert np.ptp(np.asarray(scores["count"]), axis=0).all()  # no padding
    # The new counts of a full bin scatter by their root at least, about those that were seen.
    seen, new = np.asarray(prior["count"][0]), np.asarray(predicted["count"])
    assert new.shape == scores["count"].shape
    assert np.all(new.std(axis=0)[seen > 50] > 0.8 * np.sqrt(seen[seen > 50]))
    assert np.all(abs(new.mean(axis=0) - seen) < 5 * np.sqrt(seen + 1))
    assert np.ptp(np.asarray(prior["mean"])) > 10 * usual.error
    assert "decay" in relations["sample_sample"]["series"]


@pytest.mark.system
def test_nuts_runs_in_several_threads():
    def sample(seed):
        return bayestre.posterior(VALUES, FORM, order=1, mlogq=3, chains=2, draws=100, seed=seed)

    with ThreadPoolExecutor(3) as pool:
        found = [result.mean for result in pool.map(sample, [0, 1, 0])]
    assert found[0] == found[2] != found[1]


def test_the_test_of_fit_gives_figures():
    found = bayestre.posterior(VALUES, FORM, method="laplace").diagnostics
    assert 0 < found.p_loo < 20 and found.elpd_loo < 0 and np.isfinite(found.pareto_k)


@pytest.mark.parametrize("unit", [1e-90, 1e80])
def test_errors_scale_with_the_unit(heavy, unit):
    usual, scaled = (
        bayestre.posterior(factor * heavy, "local-energy", method="laplace", draws=100)
        for factor in (1, unit)
    )
    assert scaled.mean.error / unit == pytest.approx(usual.mean.error, rel=1e-4)
    assert scaled.variance.error / unit**2 == pytest.approx(usual.variance.error, rel=1e-4)


def test_a_self_consistent_centre_is_declared():
    form = bayestre.TailForm(4, symmetric=True, centre="self-consistent")
    found = bayestre.posterior(bayestre.generate("h(4)", 5000), form, method="laplace", draws=100)
    assert "the centre is the regression's" in " ".join(found.notes)


def test_an_unknown_mu_is_inferred_with_the_odds_of_each_moment(tmp_path):
    found = bayestre.posterior(VALUES, "unknown", method="laplace")
    mu = found.data["posterior"]["mu"]
    assert abs(mu.mean() - 2.6) < 4 * mu.std()
    assert abs(found.mean.value - MEAN) < 4 * found.mean.error
    assert found.exists["mean"] > 0.95 and found.exists["variance"] < 0.5
    assert found.variance is None
    found.save(tmp_path / "found.nc")
    assert bayestre.load(tmp_path / "found.nc").to_dict() == found.to_dict()
    with pytest.raises(bayestre.InputError, match="posterior"):
        bayestre.estimate(VALUES, "unknown")
    with pytest.raises(bayestre.InputError, match=r"bayestre\.posterior.* one observable"):
        bayestre.estimate_many({"x": VALUES}, "unknown", estimator="posterior")


def test_a_moment_that_the_start_denies_is_not_said_to_be_improbable():
    values = np.random.default_rng(0).pareto(4, 50_000)
    low, high = (bayestre.TailForm(mu, sides="right", mu_error=np.inf) for mu in (2.9, 4))
    found = bayestre.posterior(values, low, method="laplace")
    assert found.variance is None and found.exists["variance"] > 0.5
    assert "may exist" in found.undefined["variance"]
    variance = bayestre.posterior(values, high, method="laplace").variance
    assert abs(variance.value - 2 / 9) < 4 * variance.error


@pytest.mark.system
def test_nuts_follows_the_ridge_of_an_unknown_mu():
    values = np.random.default_rng(2).pareto(2.4, 100_000)
    found = bayestre.posterior(values, "unknown", chains=2).diagnostics
    # In straight coordinates, over 100 trajectories diverge, and the draws are worth about 50.
    assert found.divergences < 10 and found.ess_bulk > 400


def test_the_posterior_command_of_tail_index_runs(tmp_path, capsys):
    np.save(tmp_path / "x.npy", VALUES)
    assert main(["tail-index", str(tmp_path / "x.npy"), "--json"]) == 0
    command = json.loads(capsys.readouterr().out)["posterior_command"].split()[1:]
    assert main([*command, "--method", "laplace", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["exists"]["mean"] > 0.95
