"""Strata. Tolerances are 4 errors."""

import numpy as np
import pytest

import bayestre
from benchmarks.random_tails import autoregressive

SHARES, LEVELS = [1, 6, 8, 12], np.array([-1, -0.3, 0.1, 0.5])
VALUES = np.random.default_rng(0).standard_t(3, (4, 4, 2000)) + LEVELS[:, None, None]
FLAT = VALUES.reshape(4, -1)


@pytest.mark.parametrize(
    "given",
    [
        {"values": FLAT, "strata": SHARES},
        {"values": VALUES, "strata": SHARES},
        {"values": [VALUES[0, :2], *VALUES[1:]], "strata": np.array(SHARES)},
        {"values": FLAT, "strata": True, "weights": np.outer(SHARES, np.ones(8000))},
    ],
    ids=["chains", "walkers", "list", "weights"],
)
def test_multiplicities(given):
    found = bayestre.estimate(form="local-energy", errors="analytic", **given)
    assert abs(found.mean.value - np.average(LEVELS, weights=SHARES)) < 4 * found.mean.error < 0.06
    assert abs(found.variance.value - 3) < 4 * found.variance.error


def test_the_flag(tmp_path, json_of):
    paths = [tmp_path / f"t{k}.npy" for k in range(4)]
    list(map(np.save, paths, VALUES))
    found = json_of("estimate", *paths, "--form", "light", "--strata-weights", "1,6,8,12")
    assert found["mean"]["value"] == pytest.approx(np.average(FLAT.mean(axis=1), weights=SHARES))


@pytest.mark.parametrize("strata", [[1, 2, 3], [1, 0, 1, 1], "yes"])
def test_weights_that_do_not_fit_are_refused(strata):
    with pytest.raises(bayestre.InputError, match="strata"):
        bayestre.estimate(FLAT, "light", strata=strata)


def test_short_twists_keep_their_variance():
    """Without the noise of their levels it would be 5% or ten errors too small."""
    noise = autoregressive(np.random.default_rng(1), (4000, 20), 0.0)
    found = bayestre.estimate(noise + np.linspace(-3, 3, 4000)[:, None], "light", strata=True)
    assert abs(found.variance.value - 1) < 4 * found.variance.error < 0.03


def test_strata_are_not_advised_twice():
    noise = autoregressive(np.random.default_rng(0), (4, 200), 0.9)
    found = bayestre.estimate(noise + np.arange(4)[:, None], "light", strata=True)
    assert found.warnings and "strata=" not in " ".join(found.warnings)


def test_each_twist_has_its_own_mean_energy():
    rng, pull = np.random.default_rng(2), np.array([[1.0], [-1.0]]) * np.ones(3)
    level = LEVELS[:, None, None, None, None]
    force, slope = rng.normal(size=(2, *VALUES.shape, 2, 3))
    run = {"energy": VALUES, "force": level * pull + force, "dlogpsi": level * pull + slope / 3}
    found = bayestre.forces(run, form="light", strata=SHARES)
    exact = np.average(LEVELS, weights=SHARES) * pull
    assert np.all(np.abs(found.value - exact) < 4 * found.error) and found.error.max() < 0.03
