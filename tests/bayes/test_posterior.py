"""What `posterior` and `compare` return. Tolerances are 4 standard errors unless stated."""

import json
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import arviz
import numpy as np
import pytest
import xarray as xr
from numpyro.distributions import Normal

import bayestre
from bayestre import bayes
from bayestre.bayes.doubts import doubts_of_sampler
from bayestre.bayes.tree import convergence
from bayestre.cli import main
from bayestre.support.remarks import Caller, worded
from benchmarks.calibration import explicit_ranks, series_ranks, uniformity
from benchmarks.families import FAMILIES, data_set

pytestmark = [
    pytest.mark.filterwarnings("ignore::bayestre.BayestreWarning"),
    pytest.mark.xdist_group("nuts"),  # one process compiles the sampler
]

FAMILY = FAMILIES["h3.1+h4.1"]
VALUES = data_set("h3.1+h4.1", 10**5, 0)[0]
SETTING = {"order": 3, "mlogq": 2.75}


def laplace(values=VALUES, form=FAMILY.form, weights=None, **options):
    return bayestre.posterior(values, form, weights, method="laplace", **options)


@pytest.fixture(scope="module")
def fixed():
    return bayestre.compare(VALUES, FAMILY.form, **SETTING)


@pytest.fixture(scope="module")
def default():
    return bayestre.posterior(VALUES, FAMILY.form)


@pytest.mark.system
def test_the_default_converges_on_the_truth(default):
    found = default.diagnostics
    assert found.r_hat < 1.01 and found.ess_bulk > 400 and found.divergences == 0
    for name, exact in FAMILY.exact.items():
        assert abs(getattr(default, name).value - exact) < 4 * getattr(default, name).error


@pytest.mark.system
def test_the_default_needs_nothing_of_the_regression():
    code = (
        "import sys, bayestre; values = bayestre.generate('hydrogen-force', 20_000); "
        "print(bayestre.posterior(values, 'hellmann-feynman', method='laplace').mean.error); "
        "print([name for name in sys.modules if name.startswith('bayestre.regression')])"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    error, modules = done.stdout.splitlines()
    assert float(error) > 0
    assert modules == "[]"


@pytest.mark.system
def test_nuts_runs_in_a_process_that_imported_arviz_first():
    code = (
        "import arviz, bayestre; values = bayestre.generate('hydrogen-force', 3000); "
        "print(bayestre.posterior(values, 'hellmann-feynman', chains=2, draws=50).mean.error)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert float(done.stdout) > 0


@pytest.mark.system
def test_the_summary_is_that_of_the_draws_as_they_were_sampled(default):
    draws = default.data["posterior"]["variance"].values
    found = default.variance.value, default.variance.error
    assert found == pytest.approx((draws.mean(), draws.std(ddof=1)), rel=1e-12)
    assert {"size", "decay", "warp", "asymmetry"} <= set(default.data["posterior"])


@pytest.mark.parametrize(("text", "tied"), [("h(3.1)", 1), ("h(1.1)", 1), ("h(1.4)", 2)])
def test_symmetry_is_exact_in_every_draw(text, tied):
    form = bayestre.TailForm(float(text[2:5]), 1 if tied == 1 else 0.5, symmetric=True)
    found = laplace(bayestre.generate(text, 20_000), form, draws=50)
    left, right = np.moveaxis(found.data["posterior"]["coefficients"].values, 2, 0)
    np.testing.assert_allclose(left[..., :tied], right[..., :tied], rtol=1e-9)
    assert not np.allclose(left[..., tied], right[..., tied])


def test_a_borrowed_setting_is_declared():
    found = laplace(order=3)
    assert found.run.model == "explicit"
    assert "the regression's leading setting gave the mlogq" in " ".join(found.notes)


def test_an_error_of_mu_becomes_its_prior():
    values = np.random.default_rng(0).pareto(1.5, 20_000)
    exact, rough = (
        laplace(values, bayestre.TailForm(2.5, sides="right", mu_error=error)) for error in (0, 0.1)
    )
    assert rough.mean.error > 1.2 * exact.mean.error
    assert float(rough.data["prior"]["mu"].std()) == pytest.approx(0.1, rel=0.15)


def test_threads_leave_the_warning_filters_alone():
    """Not for a moment either: other threads' warnings would be lost."""
    laplace(draws=50, **SETTING)
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        jobs = [pool.submit(laplace, VALUES[:20_000], draws=50, **SETTING) for _ in range(8)]
        while wait(jobs, timeout=0.001).not_done:
            assert ("ignore", None, Warning, None, 0) not in warnings.filters
    assert all(job.result().mean for job in jobs)
    assert warnings.filters == before


@pytest.mark.system
def test_the_tree_has_its_groups_and_named_dimensions(default):
    groups = "posterior sample_stats prior posterior_predictive log_likelihood observed_data"
    assert isinstance(default.data, xr.DataTree)
    assert set(groups.split()) <= set(default.data.children)
    posterior, prior = default.data["posterior"], default.data["prior"]
    assert posterior["coefficients"].dims == ("chain", "draw", "tail", "order")
    assert posterior["mean"].shape == (4, 1000)
    assert prior["variance"].std() > 5 * posterior["variance"].std()


@pytest.mark.system
def test_at_one_setting_the_posterior_is_about_as_wide_as_the_bootstrap(fixed):
    for name in ("mean", "variance"):
        ratio = getattr(fixed.posterior, name).error / getattr(fixed.bootstrap, name).error
        assert 0.7 < ratio < 1.2
    assert fixed.agree and "agree" in fixed.verdict
    assert [row.quantity for row in fixed.table[:3]] == ["mean", "variance", "left c_0"]
    for method in ("bootstrap", "posterior"):
        draws = fixed.data[method]["mean"].values
        low, high = getattr(fixed.table[0], method)
        assert np.mean((low <= draws) & (draws <= high)) == pytest.approx(0.95, abs=1e-3)
        assert high - low <= np.ptp(np.quantile(draws, [0.024, 0.976]))


@pytest.mark.system
def test_a_model_of_ones_own_is_built_from_the_explicit_parts():
    def model(data):
        bayes.observe(data, bayes.sample_coefficients(data), mu_shift=0.5)

    found = bayestre.posterior(VALUES, FAMILY.form, model=model, chains=2, draws=100, **SETTING)
    assert found.run.model == "custom"
    assert found.variance.value < laplace(**SETTING).variance.value  # the tails are steeper


@pytest.mark.system
def test_a_prior_that_contradicts_the_data_makes_the_methods_disagree():
    both = bayestre.compare(VALUES, FAMILY.form, order=1, mlogq=4, prior_scale=3e-10, replicas=256)
    assert not both.agree and "disagree" in both.verdict


@pytest.mark.system
@pytest.mark.parametrize("model", ["series", "explicit"])
def test_laplace_matches_nuts(fixed, default, model):
    approximate = laplace(**SETTING) if model == "explicit" else laplace()
    exact = fixed.posterior if model == "explicit" else default
    assert approximate.run.model == exact.run.model == model
    assert "Laplace" in str(approximate) and approximate.diagnostics.r_hat is None
    for name in ("mean", "variance"):
        ours, sampled = getattr(approximate, name), getattr(exact, name)
        # With 2000 effective draws each, the shift has an error of 0.03 and the ratio of 0.022.
        assert abs(ours.value - sampled.value) < 0.13 * sampled.error
        assert ours.error / sampled.error == pytest.approx(1, abs=0.09)


def test_a_tenfold_wider_explicit_prior_changes_nothing():
    usual, wide = laplace(**SETTING).mean, laplace(prior_scale=10, **SETTING).mean
    assert abs(usual.value - wide.value) < 0.2 * usual.error


def test_the_posterior_follows_origin_and_units():
    usual, moved = laplace(**SETTING), laplace(1e-6 * VALUES - 3, **SETTING)
    assert moved.mean.value == pytest.approx(
        1e-6 * usual.mean.value - 3, abs=0.1 * moved.mean.error
    )
    assert moved.variance.error == pytest.approx(1e-12 * usual.variance.error, rel=0.09, abs=0)


@pytest.mark.parametrize(
    "name", ["h1.1+h2.1", "one-tail", "reweighted", "correlated-chains", "unequal-tails"]
)
def test_every_kind_of_input_gives_the_truth_with_about_the_regressions_error(name):
    (values, weights, *_), form = data_set(name, 50_000, 0), FAMILIES[name].form
    found = laplace(values, form, weights)
    regression = bayestre.estimate(values, form, weights, errors="analytic")
    assert (found.variance is None) == ("variance" not in FAMILIES[name].exact)
    for moment, exact in FAMILIES[name].exact.items():
        quantity = getattr(found, moment)
        assert abs(quantity.value - exact) < 4 * quantity.error
        assert 0.3 < quantity.error / getattr(regression, moment).error < 2


def test_repeating_samples_adds_no_information():
    once, repeated = (laplace(np.repeat(VALUES[:20_000], n), **SETTING) for n in (1, 8))
    assert 0.8 < repeated.mean.error / once.mean.error < 1.5  # doubt leans wide


@pytest.mark.study
@pytest.mark.parametrize("symmetric", [True, False])
@pytest.mark.parametrize("ranks", [series_ranks, partial(explicit_ranks, order=1)])
def test_simulation_based_calibration(ranks, symmetric):
    found = ranks(symmetric, simulations=50)
    assert min(map(uniformity, found.values())) > 1e-4


def test_the_rank_test_rejects_a_posterior_that_is_too_narrow():
    truths = np.random.default_rng(0).normal(0, 3, 60)
    assert uniformity(np.asarray(Normal(0, 1).cdf(truths))) < 1e-4


@pytest.mark.system
def test_failed_diagnostics_come_with_remedies(fixed):
    apart = np.random.default_rng(0).normal(size=(4, 200)) + np.arange(4)[:, None]
    bad = replace(fixed.posterior.diagnostics, **convergence({"x": apart}), divergences=3, p_loo=99)
    sampled = SimpleNamespace(parameters=7, worth=np.inf)
    assert not list(doubts_of_sampler(sampled, fixed.posterior.diagnostics))
    doubts = [worded(one, Caller("posterior")).text for one in doubts_of_sampler(sampled, bad)]
    assert len(doubts) == 4 and "R-hat" in doubts[0] and "Raise" in doubts[1]


@pytest.mark.system
@pytest.mark.parametrize("part", ["comparison", "posterior"])
def test_a_saved_result_opens_in_bayestre_and_in_arviz(fixed, part, tmp_path):
    result = fixed if part == "comparison" else fixed.posterior
    result.save(tmp_path / "result.nc")
    loaded = bayestre.load(tmp_path / "result.nc")
    assert loaded.to_dict() == result.to_dict() and str(loaded) == str(result)
    sampled = loaded.posterior if part == "comparison" else loaded
    assert sampled.mean.interval(0.9) == fixed.posterior.mean.interval(0.9)
    opened = arviz.from_netcdf(tmp_path / "result.nc")
    assert float(arviz.rhat(opened, var_names=["mean"])["mean"]) < 1.01


def test_a_comparison_of_format_1_opens_whole():
    stored = bayestre.load(Path(__file__).parents[1] / "data" / "comparison_v1.nc")
    draws = stored.posterior.data["posterior"]["variance"]
    assert stored.bootstrap.count == 5000 and len(stored.bootstrap.mean.draws) == 64
    assert stored.posterior.variance.value == pytest.approx(float(draws.mean()))
    assert len(stored.table) == 6 and stored.posterior.run.draws == 50
    assert stored.verdict[:30] in str(stored)


@pytest.mark.system
@pytest.mark.parametrize("command", ["posterior", "compare"])
def test_the_commands_print_their_json_keys(command, tmp_path, capsys):
    np.save(tmp_path / "x.npy", VALUES)
    flags = ["--mu", "3.1", "--symmetric", "--order", "3", "--mlogq", "2.75", "--json"]
    assert main([command, str(tmp_path / "x.npy"), *flags]) == 0
    printed = json.loads(capsys.readouterr().out)
    if command == "compare":
        assert printed["bootstrap"]["order"] == 3
        printed = printed["posterior"]
    assert printed["count"] == len(VALUES) and set(printed["variance"]) == {"value", "error"}
    assert {"r_hat", "ess_bulk", "ess_tail", "divergences"} <= set(printed["diagnostics"])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "gibbs"}, "method"),
        ({"draws": 3}, "draws"),
        ({"prior": 1.0}, "NumPyro distribution"),
        ({"prior_scale": 0}, "positive"),
        ({"prior": Normal(), "prior_scale": 2}, "only one"),
        ({"prior": Normal(), "method": "laplace"}, "nuts"),
    ],
)
def test_bad_options_are_named(options, cause):
    with pytest.raises(bayestre.InputError, match=cause):
        bayestre.posterior(VALUES, FAMILY.form, **options)
