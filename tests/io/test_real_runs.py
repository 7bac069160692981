"""Our own toy runs of real codes, against what each code itself reports of them."""

import shutil

import h5py
import numpy as np
import pytest
from chunks import read_chunks
from reference_files import CODES, JQMC_VMC

import bayestre
from bayestre import read
from bayestre.cli import main
from bayestre.options import ReadOptions
from bayestre.reader import describe


def plain_mean(sample):
    return np.average(sample.values, weights=sample.weights)


def test_deepqmc_energies_of_every_walker():
    sample = read(path := CODES / "deepqmc_energy.h5")
    assert sample.chain_lengths.tolist() == [60] * 16
    with h5py.File(path) as root:
        assert plain_mean(sample) == pytest.approx(root["local_energy/mean"][:].mean(), rel=1e-6)


def test_deepqmc_forces_of_every_walker(json_of):
    found = json_of("forces", path := CODES / "deepqmc_forces.h5", "--form", "light")
    assert {term["count"] for term in found["terms"].values()} == {40 * 16}
    with h5py.File(path) as root:
        whole, part = (
            root[f"hf_force_ac_{n}/mean"][:].mean(axis=0).ravel() for n in ("zvzbq", "zvq")
        )
    theirs = part + (whole - part) * 16 / 15  # its mean energy is that of 16 walkers
    assert "auxiliary function" in " ".join(found["warnings"])
    np.testing.assert_allclose([force["value"] for force in found["forces"]], theirs, atol=1e-6)


def test_jqmc_vmc_energy():
    assert plain_mean(read(JQMC_VMC, warmup=30)) == pytest.approx(-1.0937297, abs=1e-5)


def test_jqmc_vmc_forces(json_of):
    plain, default = (
        json_of("forces", JQMC_VMC, "--warmup", 30, *flags)["forces"][2]
        for flags in (["--form", "light"], [])
    )
    assert plain["value"] == pytest.approx(-0.1810074, abs=0.01 * plain["error"])
    assert default["value"] == pytest.approx(-0.106935, abs=3 * default["error"])  # PySCF's
    options = ReadOptions(columns=("force_HF",), index="0,2")
    assert describe(JQMC_VMC, options).suggested_form == "total-force"


def test_jqmc_lrdmc_weighs_a_step_by_the_steps_before():
    """jQMC counts its 30 steps of warm-up from the first that has 8 before it."""
    sample = read(path := CODES / "jqmc_lrdmc.h5", warmup=38)
    found = bayestre.estimate(sample, "light").mean
    assert found.value == pytest.approx(-1.1441339, abs=0.02 * found.error)
    with h5py.File(path) as root:
        stored = root["rank_0/observables/w_L"][:, 0]
    products = [stored[step - 8 : step].prod() for step in range(38, len(stored))]
    np.testing.assert_allclose(sample.weights, products)
    streamed = [chunk.weights for chunk in read_chunks(path, ReadOptions(warmup=38), 7)]
    np.testing.assert_allclose(np.concatenate(streamed), products)
    assert not read(path).weights[:8].any()
    assert any("first 8 steps have none" in note for note in read(path).notes)


def test_jqmc_lrdmc_of_several_ranks_and_with_a_negative_weight(tmp_path):
    path = shutil.copy(CODES / "jqmc_lrdmc.h5", tmp_path)
    with h5py.File(path, "r+") as root:
        root.create_group("rank_1/observables")  # as jQMC leaves the further ranks
        root["rank_0/observables/w_L"][100] *= -1
    sample = read(path, warmup=38)
    assert np.count_nonzero(sample.weights < 0) == 8
    assert bayestre.estimate(sample, "light").mean.value == pytest.approx(plain_mean(sample))
    assert main(["inspect", path]) == 0


def test_pyqmc_raw_and_averaged():
    raw, dmc = read(CODES / "pyqmc_vmc.h5"), read(CODES / "pyqmc_dmc.h5")
    assert (raw.chain_lengths.tolist(), raw.notes) == ([100] * 10, ())
    assert plain_mean(dmc) == pytest.approx(-2.741286249, rel=1e-6)
    assert "rows are averages" in dmc.notes[0]


@pytest.mark.parametrize(
    ("name", "mean", "error"), [("real", -10.080835905, 0.1880), ("complex", -9.944847816, 0.1820)]
)
def test_netkets_printed_mean_and_error(name, mean, error):
    """Its error comes from 16 chains, and so has a standard error of 18%."""
    found = bayestre.estimate(read(CODES / f"netket_{name}.npy", part="real"), "light")
    assert found.mean.value == pytest.approx(mean)
    if name == "real":  # its chains move together, which NetKet's error leaves out
        assert "move together" in " ".join(found.warnings)
        assert error < found.mean.error < 3 * error
    else:
        assert found.mean.error == pytest.approx(error, rel=3 * 0.18)
