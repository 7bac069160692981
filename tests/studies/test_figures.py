"""A study's figures and their Monte Carlo errors, against theory."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import bayestre
from bayestre import Quantity
from bayestre.results.quantity import posterior_quantity
from bayestre.studies.contenders import method_of
from bayestre.studies.design import Answer
from bayestre.studies.judging import pull_of
from bayestre.studies.running import carry_out
from benchmarks import harness

SETS, COUNT = 1000, 400
#: Of the mean of so many standard normal values.
SIGMA = COUNT**-0.5


def with_methods(methods, sets=SETS, seed=0):
    """A study of methods that take the values of standard normal sets."""

    def draw(place):
        values = np.random.default_rng([seed, *place]).standard_normal(place.size)
        return harness.of_anything(values, {"mean": 0}, values, "light")

    sizes = {"count": COUNT, "sets": sets, "seed": seed}
    return carry_out(harness.design("normals", draw, methods, moments=["mean"], **sizes), 1)


def mean_of(part=slice(None), factor=1.0):
    def method(trial):
        values = trial.samples[part]
        return Answer({"mean": Quantity(values.mean(), factor * stats.sem(values))})

    return method


def theory(sigma, error_noise, sets):
    """Each figure and its Monte Carlo error, for normal misses. The errors vary by a share."""
    quartile = stats.norm.ppf(0.75)
    width = 2 * stats.norm.ppf(0.975) * sigma
    return {
        "coverage": (0.95, np.sqrt(0.95 * 0.05 / sets)),
        "within_one_error": (0.6827, np.sqrt(0.6827 * 0.3173 / sets)),
        "bias": (0, sigma / np.sqrt(sets)),
        "rms_miss": (sigma, sigma / np.sqrt(2 * sets)),
        "median_miss": (quartile * sigma, sigma / (4 * stats.norm.pdf(quartile) * np.sqrt(sets))),
        "error_over_scatter": (1, np.sqrt((0.5 + error_noise**2) / sets)),
        "width": (width, width * error_noise * np.sqrt(np.pi / 2 / sets)),
    }


def assert_as_in_theory(row, expected):
    for name, (value, error) in expected.items():
        figure = getattr(row, name)
        assert figure.value == pytest.approx(value, abs=4 * error), name
        # The error of a median is itself known to 15% here, and the others to 7% or better.
        tolerance = 4 * (0.15 if name in ("median_miss", "width") else 0.07)
        assert abs(np.log(figure.error / error)) < tolerance, name


@pytest.mark.study
def test_the_plain_mean_of_gaussian_data_is_as_in_theory():
    count = 2000
    found = bayestre.study("gaussian(2, 5)", "light", count=count, sets=SETS, correlation="none")
    of_mean, of_variance = found.table
    assert_as_in_theory(of_mean, theory(2 / np.sqrt(count), np.sqrt(0.5 / count), SETS))
    # The error of a variance comes from a fourth moment.
    assert_as_in_theory(of_variance, theory(4 * np.sqrt(2 / count), np.sqrt(3.5 / count), SETS))
    for row in found.table:
        assert row.refused.value == 0 and row.warned.value < 0.02
        assert row.silent.value == pytest.approx(0.0027, abs=4 * np.sqrt(0.0027 / SETS))
    for level in (0.2, 0.5, 0.9, 0.99):
        error = np.sqrt(level * (1 - level) / SETS)
        assert found.coverage(level).values == pytest.approx(level, abs=4 * error)
    assert found.coverage_error(0.5).values == pytest.approx(0.5 / np.sqrt(SETS), rel=0.02)


@pytest.fixture(scope="module")
def three():
    halved, quarter = mean_of(factor=0.5), mean_of(slice(COUNT // 4))
    return with_methods({"honest": mean_of(), "halved": halved, "quarter": quarter})


def test_an_honest_method_is_as_in_theory(three):
    assert_as_in_theory(three.table[0], theory(SIGMA, np.sqrt(0.5 / COUNT), SETS))


def test_halved_errors_are_shown_to_fail(three):
    row = three.table[1]
    assert row.coverage.value == pytest.approx(0.673, abs=4 * row.coverage.error)
    assert row.error_over_scatter.value == pytest.approx(0.5, abs=4 * row.error_over_scatter.error)
    assert row.silent.value == pytest.approx(0.134, abs=4 * row.silent.error)
    assert "hold too seldom with halved" in str(three)
    assert "beside halved, honest has higher coverage and wider intervals;" in three.verdict


def test_differences_are_paired(three):
    same_values, fewer_values, _ = three.differences
    assert (same_values.rms_miss.value, same_values.rms_miss.error) == (1, 0)
    gain = 0.95 - 0.673  # the wider interval holds whenever the narrower one does
    assert same_values.coverage.error == pytest.approx(np.sqrt(gain * (1 - gain) / SETS), rel=0.1)
    # The two means are correlated by 1/2, which takes a quarter off the variance of the ratio.
    error = 0.5 * np.sqrt(0.75 / SETS)
    assert fewer_values.rms_miss.value == pytest.approx(0.5, abs=4 * error)
    assert fewer_values.rms_miss.error == pytest.approx(error, rel=4 * 0.06)
    assert "beside quarter, honest has smaller misses and narrower intervals" in three.verdict


@pytest.mark.study
def test_equal_methods_are_seldom_told_apart():
    halves = {"first": mean_of(slice(COUNT // 2)), "second": mean_of(slice(COUNT // 2, None))}
    studies = [with_methods(halves, 40, seed) for seed in range(200)]
    limit = 0.05 + 3.5 * np.sqrt(0.05 * 0.95 / len(studies))
    assert np.mean(["no difference" not in one.verdict for one in studies]) < limit
    assert np.mean(["hold too seldom with" in str(one) for one in studies]) < limit


def test_a_refusal_is_a_miss_and_is_explained():
    def sampler(rng, count):
        return rng.standard_t(3, count) * (rng.random() < 0.5)

    options = {"count": 1000, "sets": 12, "exact": 0, "methods": ["analytic", "plain"]}
    found = bayestre.study(sampler, "local-energy", **options)
    is_refused = found.data["value"].loc["analytic"].isnull()
    assert 0 < is_refused.sum() < 12
    assert found.coverage(1 - 1e-9).loc["analytic"].item() == pytest.approx(1 - is_refused.mean())
    assert found.table[0].refused.value == is_refused.mean()
    assert found.differences[0].answered == 12 - is_refused.sum()
    assert any("analytic gave no answer" in note and "constant" in note for note in found.notes)


def test_a_study_of_nothing_but_refusals_prints_and_is_json():
    found = bayestre.study("h(4)", "local-energy", count=20, sets=3)
    assert (found.coverage().loc[["bootstrap", "posterior"]] == 0).all()
    assert (
        "too few samples" in found.notes[0]
        and "bootstrap" in str(found)
        and "<table>" in found._repr_html_()
    )
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["table"][0]["bias"] is None


def test_a_warning_counts_only_for_the_moments_that_it_doubts():
    def drifting(rng, count):
        return rng.standard_normal(count) + 2 * (np.arange(count) < count / 10)

    found = bayestre.study(drifting, "light", count=2000, sets=4, exact=0)
    assert found.table[0].warned.value == 1 and found.table[0].silent.value == 0
    assert "early-drift (4)" in " ".join(found.notes)

    def doubts_the_variance(trial):
        answer = method_of("plain")(
            trial._replace(samples=drifting(np.random.default_rng(0), 2000))
        )
        return replace(answer, remarks=[replace(r, moments=("variance",)) for r in answer.remarks])

    (row,) = with_methods({"other": doubts_the_variance}, sets=2).table
    assert row.warned.value == 0


@pytest.mark.parametrize("probability", [0.3, 0.8, 0.99])
def test_a_posterior_is_judged_by_its_own_skewed_interval(probability):
    draws = np.random.default_rng(0).exponential(size=4000)
    found, limit = posterior_quantity(1, 1, draws), stats.norm.ppf(0.5 + probability / 2)
    low, high = found.interval(probability)
    assert pull_of(found, Quantity(low, 0)) == pytest.approx(limit)
    assert pull_of(found, Quantity(high, 0)) == pytest.approx(-limit)


def test_the_references_error_widens_either_kind_of_interval():
    draws = stats.norm.ppf(np.linspace(0, 1, 4002)[1:-1], 10, 3)
    for found in (Quantity(10, 3), posterior_quantity(10, 3, draws)):
        assert pull_of(found, Quantity(0, 4)) == pytest.approx(2, abs=0.01)


@pytest.mark.parametrize("sets", [2, 3, 5])
def test_few_sets_give_a_rough_ratio_and_no_nonsense(sets):
    for seed in range(5):
        (row,) = with_methods({"honest": mean_of()}, sets, seed).table
        assert 0.05 < row.error_over_scatter.error / row.error_over_scatter.value < 1


@pytest.mark.parametrize("unit", [1e-140, 1e140])
def test_the_figures_scale_with_the_units(unit):
    usual, scaled = (
        bayestre.study(f"gaussian({width})", "light", count=200, sets=8).table[1]
        for width in (1, unit)
    )
    assert scaled.rms_miss.error / unit**2 == pytest.approx(usual.rms_miss.error)
    assert scaled.error_over_scatter.value == pytest.approx(usual.error_over_scatter.value)
