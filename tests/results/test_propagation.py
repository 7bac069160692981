"""Whatever enters a function keeps its error and its correlations, by every way in."""

import copy
import math
import pickle
import statistics
import subprocess
import sys
import tempfile
from functools import cache

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline
from scipy.signal import lfilter

import bayestre
from bayestre import BayestreWarning, InputError, Quantity

COUNT, DRAWS = 4000, 40_000
FAST = {"errors": "analytic", "order": 2, "mlogq": 2}
FORMS = {"a": "local-energy", "b": "local-energy", "c": "light"}


@cache
def columns():
    """Three observables of one run, which share a part."""
    common, *own = np.random.default_rng(0).standard_t(3, (4, COUNT)) / 4
    return {"a": 2 + common + own[0], "b": 3 + common + own[1] / 2, "c": 1.5 - common + own[2]}


@cache
def one_call():
    return bayestre.estimate_many(columns(), FORMS, **FAST)


@cache
def other_call():
    return bayestre.estimate(2.5 + np.random.default_rng(1).normal(size=COUNT), "light")


def saved(result):
    with tempfile.TemporaryDirectory() as folder:
        result.save(path := f"{folder}/result.nc")
        return bayestre.load(path)


@cache
def reopened():
    return saved(one_call()), saved(other_call())


# Each of these keeps positive numbers positive, so any nesting of them is smooth.
SHAPES = ["({} + {})", "({} * {})", "({} / {})", "sqrt({} + {})", "log(1 + {} * {})"]
SHAPES += ["exp(-{} / 4) * {}", "(({} - {}) ** 2 + 1)"]


def functions_of(names):
    def join(parts):
        return st.builds(str.format, st.sampled_from(SHAPES), parts, parts)

    return join(st.recursive(st.sampled_from(["{" + n + "}" for n in names]), join, max_leaves=3))


def applied(text, values):
    scope = {"sqrt": np.sqrt, "log": np.log, "exp": np.exp, **values}
    return eval(text.format(**{name: name for name in values}), scope)


def assert_same(found, expected):
    # Derivatives are finite differences, with steps of a hundredth of an error.
    assert found.value == pytest.approx(expected.value, rel=1e-9)
    assert found.error == pytest.approx(expected.error, rel=1e-4, abs=1e-7)


def assert_simulated(found, text, means, covariance):
    """The scatter of DRAWS normal draws is known to 0.35%, and the tolerance is 5 times that.

    The draws are taken close to the means, where the function is linear.
    """
    centre = np.array([one.value for one in means.values()])
    moves = np.random.default_rng(2).multivariate_normal(0 * centre, covariance, DRAWS)
    values = applied(text, dict(zip(means, (centre + 1e-3 * moves).T, strict=True)))
    assert found.error == pytest.approx(1e3 * values.std(), rel=0.018, abs=1e-6)


@settings(max_examples=8, derandomize=True, deadline=None, database=None)
@given(functions_of("abc"))
def test_arithmetic_derive_and_evaluate_agree_within_one_call(text):
    many = one_call()
    means = {name: one.mean for name, one in many.items()}
    expected = applied(text, means)
    terms = {name: f"mean({name}, '{form}')" for name, form in FORMS.items()}
    # All three are named, so that the covariance is measured among the same means.
    expression = f"{text} + 0 * ({{a}} + {{b}} + {{c}})".format(**terms)
    evaluated = bayestre.evaluate(expression, columns(), **FAST)
    loaded, _ = reopened()
    for found in (
        many.derive(lambda mean: applied(text, mean)),
        evaluated.value,
        loaded.derive(lambda mean: applied(text, mean)),
        applied(text, {name: one.mean for name, one in loaded.items()}),
    ):
        assert_same(found, expected)
    assert_simulated(expected, text, means, many.covariance())

    again = saved(evaluated)
    of_terms = applied(text, {name: again.terms[term].mean for name, term in terms.items()})
    assert (again.value - of_terms).error <= 1e-4 * expected.error + 1e-7


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(functions_of("abcde"))
def test_arithmetic_and_derive_agree_across_calls(text):
    by_hand = Quantity(1.2, 0.02)
    covariance = np.diag([0, 0, 0, other_call().mean.error ** 2, by_hand.error**2])
    covariance[:3, :3] = one_call().covariance()
    results = []
    for many, other in ((one_call(), other_call()), reopened()):
        outside = {"d": other.mean, "e": pickle.loads(pickle.dumps(by_hand))}
        means = {name: one.mean for name, one in many.items()} | outside
        results.append(applied(text, means))
        results.append(many.derive(lambda mean, outside=outside: applied(text, mean | outside)))
    for found in results:
        assert_same(found, results[0])
        assert (found - results[0]).error <= 1e-4 * found.error + 1e-7
    assert_simulated(results[0], text, means, covariance)


@pytest.mark.parametrize(
    "use",
    [
        lambda x: x,
        float,
        np.float64,
        lambda x: math.exp(math.log(x)),
        lambda x: jnp.array(float(x)),
    ],
    ids=["as it is", "float", "np.float64", "math", "jax"],
)
def test_another_result_inside_derive_keeps_its_error(use):
    many, other = one_call(), other_call().mean
    found = many.derive(lambda mean: mean["a"] - use(other))
    assert found.error == pytest.approx(np.hypot(many["a"].mean.error, other.error), rel=1e-4)
    assert (found + other).error == pytest.approx(many["a"].mean.error, rel=1e-4)


def test_another_result_inside_given_keeps_its_error():
    rng = np.random.default_rng(0)
    many = bayestre.estimate_many({"b": 5 + rng.normal(size=600)}, "light", correlation="none")
    other = Quantity(5.02, 0.05)
    found = many.given(lambda mean: mean["b"] - other)["b"].mean
    precisions = np.array([many["b"].mean.error, other.error]) ** -2
    expected = np.average([many["b"].mean.value, other.value], weights=precisions)
    assert found.value == pytest.approx(expected)
    assert found.error == pytest.approx(precisions.sum() ** -0.5, rel=0.01)


@pytest.mark.parametrize(
    "copied", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_a_copy_of_an_unused_quantity_is_the_same_quantity(copied):
    reference = Quantity(1.0, 0.1)
    first, second = copied(reference), copied(reference)
    assert (2 * first + 2 * second).error == pytest.approx(0.4)
    assert (first - reference).error == 0
    assert (Quantity(1.0, 0.1) - reference).error == pytest.approx(0.1 * np.sqrt(2))


@pytest.mark.system
def test_quantities_that_are_made_in_forked_processes_are_independent():
    program = """
import multiprocessing, bayestre
bayestre.Quantity(0, 1)
with multiprocessing.get_context("fork").Pool(2, maxtasksperchild=1) as pool:
    print(sum(pool.starmap(bayestre.Quantity, [(0, 1)] * 4, chunksize=1)).error)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert float(done.stdout) == pytest.approx(2)


def correlation(first, second):
    return (first / first.error + second / second.error).error ** 2 / 2 - 1


@pytest.mark.parametrize("is_saved", [False, True])
@pytest.mark.parametrize("kind", ["standard", "reblocked"])
def test_plain_means_keep_their_correlations(kind, is_saved):
    many = reopened()[0] if is_saved else one_call()
    a, b = (getattr(many[name], kind).mean for name in "ab")
    expected = np.corrcoef(columns()["a"], columns()["b"])[0, 1]
    assert correlation(a, b) == pytest.approx(expected, abs=0.02)
    assert correlation(a, many["a"].mean) > 0.8
    assert correlation(many["a"].standard.mean, many["a"].reblocked.mean) == pytest.approx(1)


def test_columns_with_signs_and_different_masks_stay_correlated():
    rng = np.random.default_rng(3)
    signs = np.where(rng.random(COUNT) < 0.8, 1.0, -1.0)
    whole = {name: columns()[name] for name in "ab"}
    masked = whole | {"b": np.ma.masked_array(whole["b"], np.arange(COUNT) == 77)}
    found, expected = (
        bayestre.estimate_many(one, "light", signs, correlation="none").covariance()
        for one in (masked, whole)
    )
    np.testing.assert_allclose(found, expected, rtol=0.02)


@pytest.fixture(scope="module")
def lopsided():
    values = np.random.default_rng(0).pareto(1 / 0.7, 3000)
    return bayestre.posterior(values, "unknown", method="laplace")


@pytest.mark.parametrize("is_saved", [False, True])
def test_a_lopsided_interval_survives_arithmetic(lopsided, is_saved):
    mean = (saved(lopsided) if is_saved else lopsided).mean
    low, high = mean.interval(0.95)
    assert high - mean.value > 3 * (mean.value - low)
    assert (mean * 1).interval(0.95) == pytest.approx((low, high))
    assert (3 - 2 * mean).interval(0.95) == pytest.approx((3 - 2 * high, 3 - 2 * low))
    assert np.log(mean).interval(0.95) == pytest.approx(np.log([low, high]), rel=1e-3)
    assert (2 * mean - mean).interval(0.95) == pytest.approx((low, high))
    assert (mean + Quantity(0, 1e-3)).interval(0.95) == pytest.approx((low, high), abs=0.01)


def test_the_intervals_of_a_posterior_are_the_same_by_every_route():
    options = {"estimator": "posterior", "draws": 250}
    pair = {name: columns()[name] for name in "ab"}
    many = bayestre.estimate_many(pair, "local-energy", **options)
    evaluated = bayestre.evaluate("mean(a) / mean(b)", pair, form="local-energy", **options)
    expected = many["a"].mean / many["b"].mean
    assert many.derive(lambda m: m["a"] / m["b"]).interval() == pytest.approx(expected.interval())
    assert saved(evaluated).value.interval() == evaluated.value.interval()
    # Their joint draws differ. An end of the interval is known to 0.09 errors from 1000 of them.
    assert evaluated.value.interval() == pytest.approx(
        expected.interval(), abs=0.5 * expected.error
    )
    assert expected.draws.std() == pytest.approx(expected.error, rel=0.15)


@pytest.fixture
def vector():
    return one_call().derive(lambda mean: [mean["a"], mean["b"]])


def test_a_vector_does_arithmetic_entry_by_entry(vector):
    assert isinstance(vector, tuple)
    for found in (vector * 2, 2 * vector, vector / 0.5, vector - -vector, vector * [2, 2]):
        np.testing.assert_allclose(found.value, 2 * vector.value)
        np.testing.assert_allclose(found.covariance(), 4 * vector.covariance(), rtol=1e-6)
    assert [one.error for one in np.add(vector, vector)] == pytest.approx(2 * vector.error)
    assert (vector + 1).value == pytest.approx(vector.value + 1)
    with pytest.raises(InputError, match="2 and 3 entries"):
        vector * [1, 2, 3]


def test_two_vectors_are_joined_with_a_warning(vector):
    with pytest.warns(BayestreWarning, match=r"np\.add"):
        assert vector + vector == (*vector, *vector)


def test_a_fit_through_a_vector_has_errors(vector):
    slope, _ = np.polyfit([1, 3], vector, 1)
    assert_same(slope, (vector[1] - vector[0]) / 2)


@pytest.mark.parametrize(
    "mean",
    [
        lambda v: pd.Series(list(v)).mean(),
        statistics.fmean,
        lambda v: xr.DataArray(np.array(v)).mean(),
        lambda v: CubicSpline([0, 1], v),
    ],
)
def test_a_library_that_drops_the_error_is_named(vector, mean):
    with pytest.warns(BayestreWarning, match="drops its error"):
        mean(vector)
    assert_same(np.mean(list(vector)), (vector[0] + vector[1]) / 2)


@pytest.mark.parametrize(
    "condition",
    [
        lambda d: d == 0,
        lambda d: d > 0,
        lambda d: [d, d == 0],
        lambda d: float(d == 0),
        abs,
        np.square,
        np.sign,
        lambda d: max(d, 0),
    ],
    ids=["==", ">", "== in a list", "== as a number", "abs", "square", "sign", "max"],
)
def test_a_condition_that_is_not_smooth_is_refused(condition):
    with pytest.raises(InputError, match="a - b"):
        one_call().given(lambda mean: condition(mean["b"] - mean["a"] - 1))


@pytest.mark.parametrize(
    "form", [lambda d: d - 1.3, lambda d: 1 / d - 1 / 1.3, lambda d: np.log(d / 1.3)]
)
def test_a_false_condition_is_as_false_however_it_is_written(form):
    values = np.random.default_rng(0).normal(size=400)
    many = bayestre.estimate_many({"d": 1 + values - values.mean()}, "light", correlation="none")
    (doubt,) = many.given(lambda mean: form(mean["d"])).remarks
    assert doubt.figures["errors"] == pytest.approx(0.3 / many["d"].mean.error, rel=1e-3)


@pytest.mark.parametrize("second", [lambda d: d - 0.01, lambda d: 1.0])
def test_entries_that_cannot_all_be_zero_draw_a_warning(second):
    found = one_call().given(lambda mean: [mean["a"] - 2, second(mean["a"] - 2)])
    assert "impossible-condition" in [remark.kind for remark in found.remarks]


def test_numpys_functions_of_numbers_keep_the_errors(vector):
    slope = vector[1] - vector[0]
    assert_same(np.gradient(vector)[0], slope)
    assert_same(np.interp(vector[0], [0, 10], [0, 1]), vector[0] / 10)
    assert_same(np.roots(vector)[0], -vector[1] / vector[0])
    assert_same(np.linalg.lstsq(np.array([[0.0, 1], [1, 1]]), vector)[0][0], slope)
    three = one_call().derive(lambda mean: [mean["a"], (mean["a"] + mean["b"]) / 2, mean["b"]])
    fit, covariance = np.polyfit([0, 0.5, 1], three, 1, cov="unscaled")
    assert_same(fit[0], slope)
    assert covariance.dtype == float


def test_samples_that_hold_a_result_draw_a_warning():
    found = bayestre.estimate(columns()["a"][:200] - other_call().mean, "light")
    assert "uncertain-samples" in [remark.kind for remark in found.remarks]


def test_the_advice_on_a_result_inside_jax_can_be_followed():
    many, other = one_call(), other_call().mean
    with pytest.raises(InputError, match=r"float\(result\)"):
        many.derive(lambda mean: jnp.exp(mean["a"] * other))
    found = many.derive(lambda mean: jnp.exp(mean["a"] * float(other)))
    assert_same(found, np.exp(many["a"].mean * other))


def test_no_error_prints_as_if_it_were_zero():
    assert str(Quantity(1.0, np.nan)) == "1(nan)"
    with pytest.raises(InputError, match="negative"):
        Quantity(1.0, -0.5)


@pytest.mark.parametrize("form", ["light", "local-energy"])
@pytest.mark.parametrize("options", [{}, {"warmup": "auto", "thin": 3}], ids=["whole", "cut"])
def test_columns_on_alternate_steps_of_a_slow_run_are_correlated(form, options):
    """They have no row in common. The true correlation is over 0.98, and ours scatters by 0.01."""
    noise = np.random.default_rng(0).standard_t(3, size=(8, 3000))
    values = 5 + lfilter([0.2], [1, -0.97], noise)
    is_even = np.broadcast_to(np.arange(3000) % 2 == 0, values.shape)
    pair = {"a": np.ma.array(values, mask=is_even), "b": np.ma.array(values, mask=~is_even)}
    many = bayestre.estimate_many(pair, form, errors="analytic", **options)
    assert correlation(many["a"].mean, many["b"].mean) > 0.93
    assert correlation(many["a"].standard.mean, many["b"].standard.mean) > 0.93
