"""Conditions on several means, and arithmetic with results. Tolerances are 4 errors."""

import pickle
from functools import partial

import numpy as np
import pytest

import bayestre
from bayestre import BayestreWarning, Quantity

many_of = partial(bayestre.estimate_many, errors="analytic")


@pytest.fixture(scope="module")
def pair():
    common, a, b = np.random.default_rng(0).normal(size=(3, 20_000))
    return {"a": 5 + common + a, "b": 5 + common + 2 * b}


def test_two_estimators_give_the_textbook_average(pair, tmp_path):
    many = many_of(pair, "light", correlation="none")
    found = many.given(lambda mean: mean["a"] - mean["b"])
    shares = np.linalg.inv(many.covariance()).sum(axis=1)
    expected = shares @ [one.mean.value for one in many.values()] / shares.sum()
    for one in found.values():
        assert one.mean.value == pytest.approx(expected)
        assert one.mean.error == pytest.approx(shares.sum() ** -0.5, rel=1e-3)
    assert not found.warnings
    found.save(tmp_path / "given.nc")
    np.testing.assert_allclose(
        bayestre.load(tmp_path / "given.nc").covariance(), found.covariance()
    )


def test_a_curved_or_repeated_condition_is_met(pair):
    found = many_of(pair, "light").given(lambda mean: [mean["a"] * mean["b"] - 25] * 2)
    assert found["a"].mean.value * found["b"].mean.value == pytest.approx(25, abs=1e-8)


def test_a_false_condition_draws_a_warning(pair):
    with pytest.warns(BayestreWarning, match="contradict"):
        many_of(pair, "light").given(lambda mean: mean["a"] - mean["b"] - 0.2)


def test_the_error_allows_for_a_covariance_from_few_samples():
    """Without that, the squared pulls would average 4. Their mean has an error of 0.2."""
    pulls = []
    for seed in range(60):
        columns = np.random.default_rng(seed).normal(size=(1, 24, 12))
        found = many_of(columns, "light", correlation="none").given(lambda m: [*m.values()][1:])
        pulls.append(found["0"].mean.value / found["0"].mean.error)
    assert np.mean(np.square(pulls)) == pytest.approx(1.1, abs=0.85)


def test_the_posterior_of_several_means(heavy, tmp_path):
    columns = {"a": heavy, "b": heavy + np.random.default_rng(0).normal(size=heavy.size) / 2}
    both = many_of(columns, "local-energy", estimator="both", draws=250)
    assert both.agree
    differences = [one.derive(lambda m: m["b"] - m["a"]) for one in (both, both.posterior)]
    assert differences[1].error == pytest.approx(differences[0].error, rel=0.3)
    known = both.given(lambda mean: mean["b"])
    known.save(tmp_path / "known.nc")
    loaded = bayestre.load(tmp_path / "known.nc")
    assert loaded.to_dict() == known.to_dict()
    assert loaded.posterior["a"].mean.interval() == known.posterior["a"].mean.interval()
    ratio = bayestre.evaluate(
        "mean(a) - mean(b)", columns, form="local-energy", estimator="posterior", draws=250
    )
    assert ratio.value.value == pytest.approx(-differences[1].value)


def test_arithmetic_keeps_correlations_within_a_call_alone(pair, tmp_path):
    many = many_of(pair, "light")
    a, b = many["a"].mean, many["b"].mean
    assert (b - a).error == pytest.approx(many.derive(lambda m: m["b"] - m["a"]).error)
    assert (a - a).error == 0 and (2 * a - a - a).error < 1e-9
    apart = bayestre.estimate(pair["b"], "light").mean
    assert ((apart - a) * 27.211).error == pytest.approx(27.211 * np.hypot(a.error, apart.error))
    many.save(tmp_path / "many.nc")
    for copy in (bayestre.load(tmp_path / "many.nc")["b"].mean, pickle.loads(pickle.dumps(b))):
        assert (copy - a).error == pytest.approx((b - a).error)


def test_numpys_functions():
    x = Quantity(4.0, 0.01)
    assert np.sqrt(x).error == pytest.approx(0.0025)
    assert np.log(np.exp(x) ** 2).error == pytest.approx(0.02, rel=1e-4)
    assert np.mean([x, Quantity(2.0, 0.01)]).error == pytest.approx(0.01 / np.sqrt(2))
    assert [one.value for one in np.log(np.array([1.0, 2.0]) * x)] == pytest.approx(np.log([4, 8]))


@pytest.mark.parametrize("method", ["light", "regression", "posterior"])
def test_a_runs_mean_and_variance_are_correlated(method, tmp_path):
    """For an exponential distribution the correlation is 0.71. It scatters by 0.02 here."""
    values = np.random.default_rng(0).exponential(size=50_000)
    form = bayestre.TailForm(9, sides="right")
    found = {
        "light": partial(bayestre.estimate, values, "light"),
        "regression": partial(bayestre.estimate, values, form, errors="analytic"),
        "posterior": partial(bayestre.posterior, values, form, method="laplace", draws=100),
    }[method]()
    found.save(tmp_path / "one.nc")
    for one in (found, bayestre.load(tmp_path / "one.nc")):
        total = one.mean / one.mean.error + one.variance / one.variance.error
        assert total.error**2 / 2 - 1 == pytest.approx(0.71, abs=0.15)


def test_runs_with_their_own_weights_and_functions_in_expressions(pair):
    runs = {"a": pair["a"], "b": pair["b"][:5000]}
    weights = {name: 1 + np.arange(len(one)) % 3 for name, one in runs.items()}
    for name, one in many_of(runs, "light", weights).items():
        assert one.mean.value == pytest.approx(np.average(runs[name], weights=weights[name]))
    found = bayestre.evaluate("log(sqrt(mean(abs(-exp(a/9)))))", runs, form="light").value
    assert found.value == pytest.approx(np.log(np.exp(runs["a"] / 9).mean()) / 2)


def test_a_shared_error_of_mu_is_not_averaged_away():
    columns = {f"c{k}": np.abs(bayestre.generate("h(2.5)", 30_000, seed=k)) for k in range(6)}
    form = bayestre.TailForm(2.5, sides="right", mu_error=0.05)
    many = many_of(columns, form, order=1, mlogq=3.5)
    shared = np.mean([one.budget.mean.exponent for one in many.values()])
    assert shared < many.derive(lambda mean: sum(mean.values()) / 6).error < many["c0"].mean.error


def test_one_masked_value_leaves_two_columns_correlated(pair):
    masked = pair | {"b": np.ma.masked_array(pair["b"], np.arange(20_000) == 77)}
    np.testing.assert_allclose(
        *(many_of(one, "light", correlation="none").covariance() for one in (masked, pair)), 0.02
    )


@pytest.mark.parametrize("function", [abs, lambda z: 1 / z, np.square], ids=["abs", "1/z", "z^2"])
def test_a_function_that_is_far_from_linear_draws_a_warning(pair, function):
    columns = {"z": pair["a"] - pair["a"].mean() + 1e-9}
    many = many_of(columns, "light")
    for call in (lambda: many.derive(lambda m: function(m["z"])), lambda: function(many["z"].mean)):
        with pytest.warns(BayestreWarning, match="far from linear"):
            call()
    assert bayestre.evaluate("1 / mean(z)", columns, form="light").warnings
    assert not bayestre.evaluate("1 / mean(z + 1)", columns, form="light").warnings


def test_the_advice_on_complex_weights_gives_their_ratio():
    phase, noise = np.random.default_rng(0).normal(0, 0.7, (2, 30_000))
    weights, values = np.exp(1j * phase), -5 + noise + 0.5j * phase
    with pytest.raises(bayestre.InputError, match="evaluate") as refusal:
        many_of({"e": values}, "light", weights)
    advice = str(refusal.value).partition("it is ")[2].partition(". The real")[0]
    found = eval(advice, {"evaluate": bayestre.evaluate, "weights": weights, "values": values})
    assert abs(found.value.value + 5 + 0.5 * 0.7**2) < 4 * found.value.error
