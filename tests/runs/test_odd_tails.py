"""Tails that are weak, late, cut off or badly weighted, and the remarks that they draw."""

from functools import partial

import numpy as np
import pytest

import bayestre
from bayestre.studies.running import carry_out
from benchmarks import harness, odd_tails
from benchmarks.situations import chains

estimate = partial(bayestre.estimate, errors="analytic")
laplace = partial(bayestre.posterior, method="laplace", draws=250)
SHAPES = [(kind, shape) for kind in odd_tails.KINDS for shape in range(3)]


@pytest.mark.study
@pytest.mark.parametrize(("kind", "shape"), SHAPES)
def test_a_large_miss_is_seldom_silent(kind, shape):
    study = carry_out(odd_tails.design(kind, shape, 12, 0, ["regression"]), workers=1)
    is_far = odd_tails.worst_pulls(study, "regression") > 3
    # At a rate of 5%, that is 3.2 standard errors above the expected 0.6.
    assert np.sum(is_far & ~harness.is_warned(study, "regression")) <= 3


@pytest.mark.parametrize("verb", [estimate, laplace], ids=["regression", "posterior"])
def test_a_cut_off_tail_is_named_and_its_remedy_works(verb):
    rng = np.random.default_rng(0)
    values = np.minimum(rng.pareto(1.2, 100_000), rng.exponential(1000, 100_000))
    found = verb(values, bayestre.TailForm(2.2, sides="right"))
    assert "cut off" in " ".join(found.warnings)
    light = bayestre.estimate(values, "light").mean
    assert light.value == pytest.approx(3.543, abs=4 * light.error)  # by quadrature


@pytest.mark.parametrize("mu", [2.05, 3.05])
def test_a_whole_tail_near_the_limit_of_a_moment_is_not_called_cut_off(mu):
    runs = np.random.default_rng(0).pareto(mu - 1, (40, 20_000))
    found = [estimate(run, bayestre.TailForm(mu, sides="right")) for run in runs]
    # At a rate of 2%, that is 3.6 standard errors above the expected 0.8.
    assert sum("cut off" in " ".join(one.warnings) for one in found) <= 4


@pytest.mark.parametrize(
    ("kind", "words"), [("heavy weights", "Pareto k"), ("rising weights", "weights rise")]
)
def test_bad_weights_are_named(kind, words):
    case = odd_tails.KINDS[kind][1](np.random.default_rng(0))
    assert words in " ".join(estimate(case.values, case.form, case.weights).warnings)


def test_uneven_weights_with_a_variance_pass(heavy):
    weights = np.random.default_rng(0).lognormal(0, 0.8, len(heavy))
    assert "weights" not in " ".join(estimate(heavy, "local-energy", weights).warnings)


def test_light_names_no_exponent():
    found = bayestre.estimate(np.random.default_rng(0).lognormal(0, 2, 10**5), "light")
    (warning,) = [text for text in found.warnings if "heavy" in text]
    assert "tail-index" in warning
    assert not any(letter.isdigit() for letter in warning)


def test_a_buried_tail_costs_little():
    runs = np.random.default_rng(0).standard_normal((15, 500))
    ratios = [estimate(run, "total-force").mean.error * np.sqrt(500) / run.std() for run in runs]
    assert np.median(ratios) == pytest.approx(1, abs=0.05)  # its standard error is 0.01


def test_a_shoulder_widens_the_variance_and_draws_no_warning():
    """One sample in 3000 is from a far wider distribution, as at a nucleus without a cusp."""
    rng, found = np.random.default_rng(0), []
    for _ in range(8):
        wide = (rng.random(50_000) < 3e-4) * -100 * rng.pareto(3, 50_000)
        found.append(estimate(rng.standard_t(3, 50_000) + wide, "local-energy-asymmetric"))
    noted = [one for one in found if any("allow for that" in text for text in one.notes)]
    assert len(noted) >= 4
    assert all(one.variance.error > one.standard.variance.error for one in noted)
    assert sum(bool(one.warnings) for one in found) <= 3  # 0.6 expected, and 3 standard errors


@pytest.mark.study
def test_many_observables_share_one_rate_of_false_alarms():
    runs = np.random.default_rng(0).standard_normal((4, 16, 250, 150))
    # Each alone warns of a drift on 2% of runs, so that 150 would on 95%.
    assert sum(bool(bayestre.estimate_many(run, "light").warnings) for run in runs) <= 1


def test_an_expression_says_nothing_of_a_variance_or_an_idle_mean(heavy):
    other = np.random.default_rng(0).standard_normal(len(heavy))
    columns = {"e": bayestre.generate("h(2.5)", len(heavy)), "o": other, "a": heavy}
    assert bayestre.estimate(columns["e"], "light").warnings
    found = bayestre.evaluate("mean(a) + mean(o - 1e-4 * mean(e))", columns, form="light")
    assert "heavy" not in " ".join(found.warnings + found.notes)


def stuck(seed):
    """Symmetric tails, and on the right a shoulder that walkers visit seldom and leave slowly."""
    rng = np.random.default_rng(seed)
    values = rng.standard_t(3, (16, 2000))
    for row in values:
        for start in rng.integers(2000, size=rng.poisson(1)):
            row[start : start + rng.geometric(1 / 10)] = rng.uniform(10, 14)
    return values


@pytest.mark.study
def test_correlation_widens_the_posterior_and_does_not_move_it():
    posterior = partial(bayestre.posterior, form="local-energy", method="laplace", draws=250)
    shifts, ratios = [], []
    for seed in range(8):
        auto, none = (posterior(stuck(seed), correlation=c).variance for c in ("auto", "none"))
        shifts.append((auto.value - none.value) / auto.error)
        ratios.append(auto.error / none.error)
    assert abs(np.mean(shifts)) < 1  # their scatter is 0.7, so that is 4 standard errors
    assert np.median(ratios) > 1.5


def test_an_error_that_rests_on_one_episode_is_widened():
    rng = np.random.default_rng(0)
    episode, steady = rng.standard_normal(20_000), chains(rng, 1, 20_000, 0.8).clip(-3, 3)
    episode[5000:5040] = 30

    def widening(values):
        found = bayestre.estimate(values, "light")
        return found.mean.error / found.standard.mean.error / np.sqrt(found.correlation.time)

    assert widening(episode) > 1.5  # Student's quantile for 2 degrees of freedom gives about 2
    assert widening(steady) == pytest.approx(1, abs=0.02)
