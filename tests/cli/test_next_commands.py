"""Following the advice of `inspect` and `tail-index` leads to an estimate, of every sample."""

import shlex
from pathlib import Path

import numpy as np
import pytest
from reference_files import CODES, JQMC_VMC

import bayestre


def followed(command, path, *flags):
    """The JSON of the command at which the advice ends."""
    words = ["inspect", *flags, "--", path]
    for _ in range(5):
        found = command(f"{words[0]} --json", *words[1:]).json
        if "next_command" not in found:
            return found
        words = shlex.split(found["next_command"])[1:]
    pytest.fail("the advice goes in circles")


def counts(found):
    return [
        one["count"]
        for one in (found.get("observables") or found.get("terms") or {"": found}).values()
    ]


@pytest.mark.system
@pytest.mark.parametrize(
    ("path", "count"),
    [
        (JQMC_VMC, 10_300),
        (CODES / "jqmc_lrdmc.h5", 438),
        (CODES / "deepqmc_energy.h5", 960),
        (CODES / "deepqmc_forces.h5", 640),
        (CODES / "pyqmc_vmc.h5", 1000),
        (CODES / "pyqmc_dmc.h5", 40),
        (CODES / "netket_real.npy", 1024),
        (CODES / "netket_complex.npy", 1024),
        (CODES / "c2_vmc.npz", 40_000),
    ],
    ids=lambda item: getattr(item, "name", ""),
)
def test_real_runs(command, path, count):
    found = followed(command, path)
    fit = next(iter(found.get("terms", {"": found}).values()))
    walkers = command("inspect --json", path).json["chains"] or 0
    assert set(counts(found)) == {count - fit.get("warmup", 0) * walkers}


@pytest.mark.system
@pytest.mark.parametrize(
    ("path", "warmup", "count"),
    [(JQMC_VMC, 1027, 30), (JQMC_VMC, 1018, 120), (CODES / "deepqmc_forces.h5", 36, 64)],
    ids=["too-few", "barely-enough", "no-default-column"],
)
def test_a_short_run_of_forces(command, path, warmup, count):
    found = followed(command, path, "--warmup", warmup)
    assert set(counts(found)) == {count}
    said = command("inspect --json --warmup", warmup, path).json
    assert found["formula"].endswith("'light')") == ("too short" in " ".join(said["warnings"]))


@pytest.mark.parametrize("path", [JQMC_VMC, CODES / "deepqmc_forces.h5"], ids=["jQMC", "DeepQMC"])
def test_a_file_of_forces_leads_to_their_total(command, path):
    words = shlex.split(command("inspect --json", path).json["next_command"])
    assert words[:3] == ["bayestre", "forces", str(path)] and "--sum-rules" in words
    assert ("--warmup" in words) == (path == JQMC_VMC)


def test_forces_are_advised_for_strata_too(command):
    assert set(counts(followed(command, JQMC_VMC, "--strata", "--warmup", 30))) == {10_000}


def test_no_fit_is_advised_whose_bootstrap_fails(command, monkeypatch, heavy):
    def fail(*_):
        raise bayestre.EstimationError("too many replicas failed")

    np.savetxt("a.dat", heavy[:500], header="energy")
    assert "--form local-energy" in command("inspect a.dat").out
    monkeypatch.setattr("bayestre.regression.errors.sound_replicas", fail)
    assert counts(followed(command, "a.dat")) == [500]


@pytest.mark.parametrize("shape", [(300, 1, 64), (150, 2, 64), (4, 800, 2, 3), (8, 800, 3)])
def test_no_axis_is_dropped(command, heavy, shape):
    np.save("a.npy", heavy[:19_200].reshape(shape))
    assert sum(counts(followed(command, "a.npy"))) == 19_200


def test_several_axes_are_chains(command, heavy):
    np.save("a.npy", steps := heavy[:19_200].reshape(150, 2, 64))
    sample = bayestre.read("a.npy", chain_axes=(1, 2))
    np.testing.assert_array_equal(sample.values, steps.reshape(150, -1).T.ravel())
    assert sample.chain_lengths.tolist() == [150] * 128
    assert "--time-axis 0 --chain-axes 1,2" in command("estimate a.npy --mu 4").err
    assert "1 of the 64" in " ".join(bayestre.read("a.npy", time_axis=0, index=0).notes)
    for axes, words in (("0,1,2", "needed for the steps"), ("7", "no chain axis 7")):
        assert words in command("inspect a.npy --chain-axes", axes).err


@pytest.mark.parametrize(
    "values",
    [[1.0, 4, 2], [3.0] * 500, [0.0, 1] * 500, np.random.default_rng(0).uniform(size=5000)],
    ids=["few", "constant", "coin", "bounded"],
)
@pytest.mark.parametrize("name", ["energy", "force", "x"])
def test_values_that_have_no_tail(command, values, name):
    np.savetxt("a.dat", values, header=name)
    assert counts(followed(command, "a.dat")) == [len(values)]


def test_names_that_look_like_flags(command, heavy):
    np.savetxt(Path("-run.dat"), np.c_[heavy, heavy[::-1] + 1], header="-dE/dx other")
    found = followed(command, "-run.dat", "--column=-dE/dx")
    assert found["standard"]["mean"]["value"] == pytest.approx(heavy.mean())
    assert counts(followed(command, "-run.dat")) == [len(heavy)]
