"""The three kinds of error against each other, and what a bootstrap may depend on."""

from functools import partial

import numpy as np
import pytest

import bayestre
from bayestre import EstimationError, TailForm
from bayestre.regression.errors import sound_replicas

REPLICAS = 4096
#: The relative standard error of an error from that many normal replicas.
NOISE = 1 / np.sqrt(2 * REPLICAS)
FIXED = {"order": 3, "mlogq": 2.25, "correlation": "none"}


def ratios(first, second):
    pairs = [(first.mean, second.mean), (first.variance, second.variance)]
    return [one.error / other.error for one, other in pairs if one is not None]


@pytest.mark.study
@pytest.mark.parametrize(
    ("count", "weighted", "bound"),
    [(1000, False, 0.1), (10_000, False, 0.05), (3000, True, 0.1)],
)
def test_grouped_errors_equal_those_of_literal_resamples(count, weighted, bound):
    values = bayestre.generate("h(3.1) + h(4.1)", count)
    weights = np.random.default_rng(1).lognormal(0, 0.5, count) if weighted else None
    run = partial(bayestre.estimate, values, TailForm(3.1, symmetric=True), weights, **FIXED)
    grouped, exact = run(), run(errors="exact-bootstrap")
    assert grouped.mean.value == exact.mean.value
    # The promised bound, and 3 standard errors of the ratio of two bootstraps.
    assert ratios(grouped, exact) == pytest.approx([1, 1], abs=bound + 3 * np.sqrt(2) * NOISE)


@pytest.mark.study
@pytest.mark.parametrize(
    ("model", "form"),
    [
        ("h(3.1) + h(4.1)", TailForm(3.1, symmetric=True)),
        ("hydrogen-force", TailForm(2.5, 0.5)),
        ("h(1.1) + h(2.1)", TailForm(1.1, symmetric=True)),
        ("hydrogen-energy(0.8)", TailForm(4, sides="left")),
    ],
)
def test_closed_form_equals_the_bootstrap(model, form):
    run = partial(bayestre.estimate, bayestre.generate(model, 100_000), form, **FIXED)
    closed, resampled = run(errors="analytic"), run()
    found = ratios(closed, resampled)
    found.append(closed.coefficients["left"][0].error / resampled.coefficients["left"][0].error)
    # The promised 5%, and 3 standard errors of the bootstrap.
    assert found == pytest.approx([1] * len(found), abs=0.05 + 3 * NOISE)


@pytest.mark.study
def test_error_is_the_scatter_of_independent_repeats(analytic):
    repeats = 64
    samples = bayestre.generate("hydrogen-force", repeats * 3000).reshape(repeats, -1)
    means = [analytic(row, "hellmann-feynman", **FIXED).mean for row in samples]
    pulls = np.array([mean.value / mean.error for mean in means])
    assert pulls.std() == pytest.approx(1, abs=4 / np.sqrt(2 * repeats))  # 4 standard errors


@pytest.mark.parametrize("errors", ["analytic", "bootstrap"])
def test_scatter_of_weights_enters_the_error(errors):
    count = 200_000
    values = bayestre.generate("h(4)", count)
    weights = np.random.default_rng(2).lognormal(0, 1, count)
    run = partial(bayestre.estimate, values, "local-energy", errors=errors, **FIXED)
    # Kish's factor is sqrt(e) = 1.65. The tolerance is 4 standard errors of the ratio.
    assert run(weights).mean.error / run().mean.error == pytest.approx(np.exp(0.5), rel=0.08)


@pytest.mark.system
@pytest.mark.parametrize("errors", ["bootstrap", "exact-bootstrap"])
def test_the_seed_alone_fixes_the_replicas(errors):
    values = bayestre.generate("h(4)", 1000)
    run = partial(bayestre.estimate, values, "local-energy", errors=errors, **FIXED)
    first, again, other = (run(seed=seed, replicas=300) for seed in (5, 5, 6))
    assert first == again
    assert other.mean.value == first.mean.value
    assert other.mean.error != first.mean.error
    assert (first.run.seed, first.run.replicas, len(first.mean.draws)) == (5, 300, 300)
    assert first.mean.draws.std(ddof=1) == pytest.approx(first.mean.error)

    batched = run(seed=5, replicas=300, batch_size=37)
    assert batched.mean.draws == pytest.approx(first.mean.draws, abs=1e-8 * first.mean.error)


def test_draws_include_correlation_and_replicas_do_not(heavy):
    mean = bayestre.estimate(np.repeat(heavy, 9), "local-energy", order=3, mlogq=2).mean
    assert mean.draws.std(ddof=1) == pytest.approx(mean.error)
    assert 2.4 < mean.error / mean.replicas.std() < 4.5  # 3, with a standard error of 0.15


def test_failed_replicas_are_counted_and_reported():
    # The threshold lies 1.4 standard errors of a quantile from the median, which replicas cross.
    values = bayestre.generate("h(4)", 2000)
    mlogq = -np.log(0.5 - 1.4 * 0.5 / np.sqrt(2000))
    result = bayestre.estimate(values, TailForm(4, sides="left"), order=1, mlogq=mlogq)
    failed = result.run.failed_replicas
    assert failed > 0
    assert len(result.mean.draws) == 1024 - failed
    assert any(f"{failed} of 1024 bootstrap replicas" in text for text in result.warnings)


def test_the_default_outlives_replicas_on_which_a_fit_fails():
    """On so few values, a wide tail's threshold often passes the centre in a replica."""
    for seed in range(20):
        values = np.random.default_rng(seed).standard_t(1.5, 150)
        drawn = bayestre.estimate(values, "hellmann-feynman")
        closed = bayestre.estimate(values, "hellmann-feynman", errors="analytic")
        assert drawn.run.failed_replicas == 0
        assert drawn.mean.error == pytest.approx(closed.mean.error, rel=0.5)


def test_too_many_failed_replicas_give_no_estimate():
    moments = np.random.default_rng(0).normal(size=(100, 3))
    moments[:, 2] = np.nan  # an undefined moment is no failure
    moments[:10, 1] = np.inf
    defined = np.array([True, True, False])
    np.testing.assert_array_equal(sound_replicas(moments, defined), np.arange(100) >= 10)
    moments[:50, 0] = np.nan
    with pytest.raises(EstimationError, match="50 of 100 bootstrap replicas"):
        sound_replicas(moments, defined)


def test_a_replica_does_not_depend_on_how_many_there_are(heavy):
    few, many = (bayestre.estimate(heavy, "local-energy", replicas=n).variance for n in (300, 1500))
    assert set(few.replicas.round(9)) < set(many.replicas.round(9))
