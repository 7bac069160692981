"""Walkers, twists, ragged chains and tables: each is read as it was meant, or refused."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import bayestre
from bayestre import InputError
from bayestre.studies.running import carry_out
from benchmarks import situations

estimate = partial(bayestre.estimate, form="local-energy", errors="analytic")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="module")
def walkers():
    return situations.chains(np.random.default_rng(0), 2048, 25, 0.9)


@pytest.mark.parametrize("route", ["flat", "digest"])
def test_walkers_given_step_by_step_keep_their_error(walkers, route):
    given = walkers.T.ravel()
    if route == "digest":
        given = bayestre.Digest()
        for step in walkers.T:
            given.update(step)
    assert estimate(given).mean.error == pytest.approx(estimate(walkers).mean.error, rel=0.01)


@pytest.mark.study
def test_a_branching_population_is_covered():
    study = carry_out(situations.design("branching", 0, 40, 0), workers=1)
    pulls = study.data["pull"].loc["analytic", :, :, "mean"].values.ravel()
    assert np.sqrt(np.mean(pulls**2)) < 1 + 4 / np.sqrt(2 * len(pulls))


@pytest.mark.parametrize("names", [("step", "walker"), ("t", "id")])
def test_a_long_table_has_steps_and_walkers(walkers, tmp_path, names):
    step, walker = np.divmod(np.arange(walkers.size), len(walkers))
    rows = np.column_stack([step, walker, walkers.T.ravel()])
    np.savetxt(tmp_path / "run.dat", rows, "%d %d %.10f", header=" ".join([*names, "energy"]))
    named = {"step_column": "t", "chain_column": "id"} if "t" in names else {}
    found = estimate(bayestre.read(tmp_path / "run.dat", "energy", warmup=5, **named))
    expected = estimate(walkers[:, 5:])
    assert (found.count, found.warmup) == (expected.count, 5)
    assert found.mean.error == pytest.approx(expected.mean.error, rel=1e-3)


def test_a_text_matrix_of_steps_and_walkers(walkers, tmp_path):
    np.savetxt(tmp_path / "run.csv", walkers[:500].T, delimiter=",")
    with pytest.raises(InputError, match="time_axis=0"):
        bayestre.read(tmp_path / "run.csv")
    found = estimate(bayestre.read(tmp_path / "run.csv", time_axis=0))
    assert found.mean.error == pytest.approx(estimate(walkers[:500]).mean.error)


def test_chains_of_unequal_length_and_masks(rng):
    chains = [rng.standard_t(3, length) for length in (9000, 10_000, 11_000)]
    padded = np.array([np.pad(c, (0, 11_000 - len(c)), constant_values=np.nan) for c in chains])
    masked = np.ma.masked_invalid(padded)
    found = [estimate(given) for given in (chains, masked, list(masked))]
    assert {(one.count, one.mean) for one in found} == {(30_000, found[0].mean)}
    assert found[0].mean.value == pytest.approx(0, abs=4 * found[0].mean.error)
    with pytest.raises(InputError, match="mask"):
        estimate(padded)


def test_twists_differ_by_design(rng):
    values = rng.standard_t(3, (8, 10_000)) + np.linspace(-0.8, 0.8, 8)[:, None]
    assert "strata=True" in " ".join(estimate(values).warnings)
    found = estimate(values, strata=True).mean
    assert found.error == pytest.approx(np.sqrt(3 / values.size), rel=0.2)
    assert found.value == pytest.approx(0, abs=4 * found.error)


def test_a_table_of_observables_is_not_pooled(rng):
    frame = pd.DataFrame(rng.standard_t(3, (30_000, 2)) + np.array([3, -8]), columns=["t", "v"])
    with pytest.raises(InputError, match="estimate_many"):
        estimate(frame)
    forces = rng.standard_t(3, (20_000, 2, 3)) + np.array([[1.0], [-1.0]])
    assert "pooled" in " ".join(bayestre.estimate_many(forces, "light").warnings)


def test_a_second_header_in_another_order_is_followed(rng, tmp_path):
    x, y = rng.standard_t(3, (2, 200)).round(6)
    with open(tmp_path / "run.dat", "w") as file:
        np.savetxt(file, np.c_[x, y][:100], header="fx fy")
        np.savetxt(file, np.c_[y, x][100:], header="fy fx")
    np.testing.assert_array_equal(bayestre.read(tmp_path / "run.dat", "fx").values.ravel(), x)


def test_files_whose_columns_have_other_names_draw_a_warning(rng, tmp_path):
    paths = [tmp_path / f"{name}.dat" for name in ("energy", "force")]
    for path in paths:
        np.savetxt(path, rng.standard_t(3, 200), header=path.stem)
    assert "were pooled" in " ".join(bayestre.estimate(bayestre.read(paths), "light").warnings)


def test_a_constant_component_does_not_stop_the_others(rng):
    forces = {"x": np.zeros(20_000), "z": 1 + rng.standard_t(1.5, 20_000)}
    many = bayestre.estimate_many(forces, "hellmann-feynman", errors="analytic")
    assert many["x"].mean == bayestre.Quantity(0, 0)
    assert "constant" in many["x"].notes[0]
    assert many["z"].mean.value == pytest.approx(1, abs=4 * many["z"].mean.error)


def test_log_weights_may_be_of_any_size(heavy, rng):
    logs = rng.normal(0, 0.5, len(heavy))
    found = estimate(heavy, log_weights=logs + 5000).mean
    assert found.value == pytest.approx(estimate(heavy, weights=np.exp(logs)).mean.value)


def test_block_weights_of_qmcpack_count(rng, tmp_path):
    weight = rng.choice([12.0, 32.0], 2000)
    energy = -21.5 - 0.002 * weight + 0.02 * rng.normal(size=2000)
    rows = np.column_stack([np.arange(2000), energy, energy**2 + 1, weight, 0 * weight + 1])
    header = "index LocalEnergy LocalEnergy_sq BlockWeight BlockCPU"
    np.savetxt(tmp_path / "a.s000.scalar.dat", rows, header=header)
    found = bayestre.estimate(bayestre.read(tmp_path / "a.s000.scalar.dat"), "light")
    assert found.mean.value == pytest.approx(np.average(energy, weights=weight))
