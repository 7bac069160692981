"""Serial correlation, on series whose correlation time is known."""

from functools import partial

import numpy as np
import pytest
from scipy import signal, stats

import bayestre
from bayestre.core.correlation import correlation_time
from bayestre.sample.run import as_sample
from bayestre.sample.summary import sample_summary


def autoregressive(shape, memory, seed=0):
    """Stationary normal chains along the last axis. Their time is (1 + memory) / (1 - memory)."""
    noise = np.random.default_rng(seed).standard_normal(shape)
    noise[..., 1:] *= np.sqrt(1 - memory**2)
    return signal.lfilter([1], [1, -memory], noise)


def student(normals):
    """The same ranks, with tails of mu = 4."""
    grid = np.linspace(-6, 6, 2001)
    return np.interp(normals, grid, stats.t.ppf(stats.norm.cdf(grid), 3))


@pytest.fixture
def run(analytic):
    return partial(analytic, form="local-energy", order=3, mlogq=2)


def test_independent_samples_are_left_alone(run, heavy):
    result = run(heavy)
    assert result.correlation.time == 1
    assert result.correlation.effective_count == pytest.approx(len(heavy))
    assert result.mean == run(heavy, correlation="none").mean


@pytest.mark.parametrize("errors", ["analytic", "bootstrap"])
@pytest.mark.parametrize("setting", [{"order": 3, "mlogq": 2}, {}], ids=["fixed", "chosen"])
def test_repeating_every_sample_adds_no_information(heavy, errors, setting):
    run = partial(bayestre.estimate, form="local-energy", errors=errors, **setting)
    once, repeated = run(heavy), run(np.repeat(heavy, 8))
    # Ignoring the repeats would give 0.35. The upper limit is looser, since doubt leans wide.
    assert 0.8 < repeated.mean.error / once.mean.error < 1.5
    assert 0.8 < repeated.variance.error / once.variance.error < 1.5
    assert 0.45 < repeated.correlation.effective_count / len(heavy) < 1.2


def test_correlation_can_be_switched_off(run, heavy):
    ignored = run(np.repeat(heavy, 8), correlation="none")
    assert ignored.correlation.time == 1
    assert ignored.mean.error == pytest.approx(run(heavy).mean.error / np.sqrt(8), rel=0.05)


@pytest.mark.parametrize("memory", [0.5, 0.9, 0.98])
@pytest.mark.parametrize("shape", [(400_000,), (40, 10_000)])
def test_time_of_an_autoregressive_chain(memory, shape):
    summary = sample_summary(as_sample(autoregressive(shape, memory)))
    cells = summary.cells
    found = correlation_time(summary.blocks, cells.mass, cells.moments[:, 0])
    assert 0 < found.relative_error < 0.1
    exact = (1 + memory) / (1 - memory)
    assert found.value == pytest.approx(exact, rel=4 * found.relative_error)  # 4 standard errors


def test_walkers_written_step_by_step_keep_their_correlation(run):
    chains = student(autoregressive((50, 8000), 0.8))
    by_walker, by_step = run(chains), run(chains.T.ravel())
    # A time near 9, from about 200 independent stretches, has a standard error of 10%; allow 4.
    assert by_walker.correlation.time == pytest.approx(9, rel=0.15)
    assert by_step.correlation.time == pytest.approx(by_walker.correlation.time, rel=0.4)


def test_a_drift_of_the_whole_population_is_seen(run):
    common = autoregressive((1, 2000), 0.8, seed=1)
    population = student(0.2 * common + np.sqrt(0.96) * autoregressive((100, 2000), 0.0))
    # The walkers' sum has the time 0.96 + 100 * 0.04 * 9 = 37, known to 17%; each alone has 1.3.
    assert run(population).correlation.time == pytest.approx(37, rel=4 * 0.17)


@pytest.mark.parametrize("direction", [1, -1])
def test_sorted_input_is_called_so_and_taken_as_independent(run, heavy, direction):
    result = run(np.sort(heavy)[::direction])
    assert any("sorted" in text for text in result.warnings)
    assert result.mean == run(heavy, correlation="none").mean


def test_a_short_run_draws_a_warning(run):
    short, long = (run(student(autoregressive((n,), 0.99))) for n in (5000, 500_000))
    assert any("too short" in text for text in short.warnings)
    assert not any("too short" in text for text in long.warnings)
