"""Warm-up, drift, repeats and spikes are found, in samples and in digests."""

import re
from functools import partial

import numpy as np
import pytest

import bayestre
from benchmarks.situations import chains

estimate = partial(bayestre.estimate, form="local-energy", errors="analytic")
STEPS = np.arange(1000)


@pytest.fixture(scope="module")
def clean():
    return chains(np.random.default_rng(0), 64, 1000, 0.5)


def digested(values):
    digest = bayestre.Digest()
    digest.update(values)
    return digest


@pytest.mark.parametrize("route", [np.asarray, digested])
@pytest.mark.parametrize(
    ("shift", "words", "steps"),
    [
        (0.6 * np.exp(-STEPS / 100), "warm-up", (30, 300)),
        (0.4 * (STEPS > 850), "late in the run", (800, 900)),
        (0.5 * STEPS / 1000, "drifts", (150, 850)),
    ],
)
def test_a_drift_is_reported_with_its_step(clean, route, shift, words, steps):
    (warning,) = [text for text in estimate(route(clean + shift)).warnings if "drifts" in text]
    assert words in warning
    assert steps[0] < int(re.search(r"after step (\d+)", warning)[1]) < steps[1]


def test_automatic_warmup_drops_the_transient_and_says_so(clean):
    found = estimate(clean + 0.6 * np.exp(-STEPS / 60), warmup="auto")
    assert 60 < found.warmup <= 500
    assert found.count == 64 * (1000 - found.warmup)
    assert found.mean.value == pytest.approx(0, abs=4 * found.mean.error)
    assert str(found.warmup) in str(found)


def test_clean_runs_seldom_lose_steps_or_draw_warnings():
    runs = [chains(np.random.default_rng(seed), 32, 1000, 0.5) for seed in range(20)]
    found = [estimate(run, warmup="auto") for run in runs]
    assert np.median([one.warmup for one in found]) < 50
    assert sum(bool(one.warnings) for one in found) <= 4  # 0.6 expected, and 4 standard errors


def test_a_repeated_stretch_is_reported(clean):
    assert "repeat" in " ".join(estimate(np.hstack([clean, clean[:, -200:]])).warnings)
    assert "repeat" in " ".join(estimate(np.vstack([clean, clean[:3]])).warnings)


@pytest.mark.parametrize("spike", [1e3, 1e6])
def test_a_corrupt_value_is_listed_and_mu_is_not_blamed(clean, spike):
    values = clean.copy()
    values[5, 777] = spike * 10
    found = estimate(values)
    assert found.to_dict()["outliers"] == [{"value": spike * 10, "chain": 5, "step": 777}]
    assert "move the mean" in " ".join(found.warnings)
    assert "stated mu" not in " ".join(found.warnings)


def test_a_stuck_walker_is_named(clean):
    values = clean.copy()
    values[9, 300:340] = -2000
    assert re.search(r"chain 9 .*stuck|stuck.*chain 9", " ".join(estimate(values).warnings))
