"""Plain means, with errors that allow for correlation."""

import numpy as np
import pytest

import bayestre
from benchmarks.random_tails import autoregressive


@pytest.mark.parametrize("time", [1, 10, 100])
def test_the_error_is_the_exact_one_of_an_autoregressive_series(time):
    series = autoregressive(np.random.default_rng(0), (9, 200_000), (time - 1) / (time + 1))
    errors = [bayestre.estimate(row, "light").mean.error for row in series]
    # At the longest time, the median of nine has a standard error of 2%.
    assert np.median(errors) == pytest.approx(np.sqrt(time / 200_000), rel=0.08)


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: -20 + 2.0 * rng.binomial(20, 0.2, 30_000),
        lambda rng: rng.random(30_000),
        lambda rng: rng.normal(0.009, 0.05, 400),
    ],
    ids=["discrete", "bounded", "blocks"],
)
def test_independent_values_get_the_textbook_answer(draw):
    values = draw(np.random.default_rng(0))
    found = bayestre.estimate(values, "light")
    assert found.mean.value == pytest.approx(values.mean())
    assert found.variance.value == pytest.approx(values.var(ddof=1))
    assert found.mean.error == pytest.approx(values.std() / np.sqrt(values.size), rel=0.02)


def test_a_refusal_points_to_light():
    with pytest.raises(bayestre.EstimationError, match="light"):
        bayestre.estimate(np.random.default_rng(0).binomial(8, 0.2, 30_000), "local-energy")


def test_heavy_tails_are_not_taken_lightly():
    found = bayestre.estimate(bayestre.generate("hydrogen-force", 10**5), "light")
    assert "is heavy" in " ".join(found.warnings)


def test_reblocked_stands_only_beside_a_finite_variance(heavy):
    values = np.repeat(heavy, 4)
    energy, force = (
        bayestre.estimate(values, form, errors="analytic")
        for form in ("local-energy", "hellmann-feynman")
    )
    assert energy.reblocked.mean == bayestre.estimate(values, "light").mean
    assert force.reblocked.mean is None


def test_a_few_short_chains_get_an_error_and_a_warning():
    found = bayestre.estimate(np.array([[1.0, 4, 1], [2, 0, 4]]), "light")
    assert found.mean.value == pytest.approx(2)
    assert "few-values" in [one.kind for one in found.remarks]
