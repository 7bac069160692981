import re
from pathlib import Path

import h5py
import numpy as np
import pytest
from chunks import read_chunks, read_many
from reference_files import licensed_file

from bayestre import InputError, read
from bayestre.options import ReadOptions
from bayestre.reader import describe
from bayestre.sample.run import AVERAGED_ROWS


def is_averaged(sample):
    return any(remark.kind == AVERAGED_ROWS for remark in sample.remarks)


@pytest.mark.parametrize(
    ("name", "count", "mean", "form", "averaged"),
    [
        ("water_a.mc_configs", 800, -17.230780475, "local-energy", False),
        ("h2o.vmc.hist", 100, -75.68663689218637, "local-energy", True),
        ("h2o.dmc.hist", 2000, -76.311864440160, "local-energy-asymmetric", True),
        ("vmc.fast.s000.scalar.dat", 5, -15.3674962412, "local-energy", True),
        ("descent_ref.s008.scalar.dat", 2000, -2.02468539279485, "local-energy", True),
        ("gr4x4x1.ref.s001.dmc.dat", 500, -364.93540284747, "local-energy-asymmetric", True),
        ("he_dmc.hdf5", 2425, -2.904304225, "local-energy-asymmetric", True),
        ("Li.train_stats.csv", 5, 1.54558176, "local-energy", True),
    ],
)
def test_real_files(name, count, mean, form, averaged):
    path = licensed_file(name)
    sample, description = read(path), describe(path, ReadOptions())
    assert sample.count == count
    assert np.average(sample.values, weights=sample.weights) == pytest.approx(mean, rel=1e-10)
    assert (description.suggested_form, is_averaged(sample)) == (form, averaged)


@pytest.mark.parametrize(
    ("name", "points", "hill"), [("danish.csv", 109, 0.631), ("soa.csv", 486, 0.35927)]
)
def test_real_tables(name, points, hill):
    logs = np.log(np.sort(read(licensed_file(name)).values)[::-1])
    assert logs[:points].mean() - logs[points] == pytest.approx(hill, abs=5e-4)


def casino_hist(names, table, start_stats=None):
    lines = ["# Title", "# A test", "# Data items (in order)", *(f"# {name}" for name in names)]
    lines.append("# Raw QMC data")
    for step, row in enumerate(table.tolist()):
        if step == start_stats:
            lines.append("#### START STATS")
        tokens = [str(step + 1), *(f"{value:.16E}" for value in row)]
        lines += [" ".join(tokens[k : k + 25]) for k in range(0, len(tokens), 25)]
    return "\n".join(lines) + "\n"


@pytest.mark.parametrize("width", [5, 24, 25, 49, 60])
def test_casino_records_of_any_width(write, monkeypatch, width):
    monkeypatch.setattr("bayestre.io.text_lines.BLOCK_BYTES", 1001)
    table = np.random.default_rng(width).uniform(1, 2, (40, width))
    names = ["WEIGHT", "ETOT", *(f"FORAX{k}" for k in range(width - 4)), "FORIX1", "FORIY1"]
    text = casino_hist(names, table, start_stats=10)
    sample = read(write(text))
    np.testing.assert_array_equal(np.c_[sample.weights, sample.values], table[10:, :2])
    options = ReadOptions(columns=("fori*",), weights="none")
    forces = read_many(write(text), options)
    np.testing.assert_array_equal([force.values for _, force in forces], table[10:, -2:].T)
    assert forces[0][1].weights is None
    assert describe(write(text), options).suggested_form == "hellmann-feynman"
    cut = read(write(text[:-30]))
    assert cut.count == 29
    assert "cut short" in cut.notes[-1]


def test_casino_lost_line_spoils_only_its_record(write):
    table = np.random.default_rng(0).normal(size=(6, 30))
    lines = casino_hist(["ETOT", *(f"F{k}" for k in range(29))], table).splitlines(keepends=True)
    path = write("".join(lines[:37] + lines[38:]))
    with pytest.raises(InputError, match=r"line 37: .* 25 fields instead of 31"):
        read(path)
    np.testing.assert_array_equal(read(path, skip_bad_rows=True).values, np.delete(table[:, 0], 1))
    assert "cut short" in read(write("".join(lines[:-1]))).notes[-1]


@pytest.mark.parametrize(("spread", "averaged"), [(0, False), (0.3, True)])
def test_casino_squares_tell_raw_from_averaged(write, spread, averaged):
    energy = np.random.default_rng(0).normal(-76, 1, 20)
    path = write(casino_hist(["ETOT", "ESQR"], np.c_[energy, energy**2 + spread]))
    assert is_averaged(read(path)) == averaged


@pytest.mark.parametrize(("walkers", "averaged"), [(1, False), (12, True)])
def test_qmcpack_scalars_are_raw_with_one_walker(write, walkers, averaged):
    path = write(f"# index LocalEnergy BlockWeight\n0 -1.5 {walkers}\n1 -2.5 {walkers}\n")
    sample = read(path)
    assert (sample.values.tolist(), bool(sample.notes)) == ([-1.5, -2.5], averaged)


def test_qmcpack_blocks_count_by_their_weights_even_if_only_the_last_differs(write):
    rows = [f"{k} -1.5 12\n" for k in range(20_000)] + ["20000 -2.5 240000\n"]
    sample = read(write("# index LocalEnergy BlockWeight\n" + "".join(rows)))
    assert np.average(sample.values, weights=sample.weights) == pytest.approx(-2)


@pytest.mark.parametrize("width", [1, 40])
@pytest.mark.parametrize(("walkers", "averaged"), [(1, False), (200, True)])
def test_casino_rows_without_squares_are_judged_by_their_tails(write, width, walkers, averaged):
    energy = np.random.default_rng(0).standard_t(4, (1500, walkers)).mean(axis=1) - 76
    names = ["ETOT", *(f"F{k}" for k in range(width - 1))]
    path = write(casino_hist(names, np.tile(energy[:, None], width)))
    assert is_averaged(read(path)) == averaged
    assert "popstats T" in read(path).notes[0]


def test_ferminets_complex_energies(write):
    energy = np.array([-7.4 + 1e-5j, -7.5 - 0.002j, 3j, -7.25 + 0j])
    rows = [f"{k},{value},{value},0.0,0.95\n" for k, value in enumerate(energy.tolist())]
    path = write("step,energy,ewmean,ewvar,pmove\n" + "".join(rows))
    np.testing.assert_array_equal(read(path).values, energy.real)
    assert any("real parts" in note for note in read(path).notes)
    np.testing.assert_array_equal(read(path, part="imag").values, energy.imag)


def test_complex_text_of_no_known_code_is_not_cut_to_its_real_part(tmp_path):
    np.savetxt(path := tmp_path / "a", values := np.arange(5.0) + 2j)
    with pytest.raises(InputError, match="--part"):
        read(path)
    np.testing.assert_array_equal(read(path, part="real").values, values.real)


def test_champ_energies_that_fill_their_field(write):
    start = f"{0.5:18.8E}" * 6 + " -1 -0.7588D+01"
    rows = "".join(f"{start}{energy:12.5f}\n" for energy in (-12345.678, -17.25))
    assert read(write(rows)).values.tolist() == [-12345.678, -17.25]
    assert "writes no weights" in read(write(rows)).notes[0]
    with pytest.raises(InputError, match=r"line 3: .*column energy is '\*+'"):
        read(write(rows + start + "*" * 12 + "\n"))


@pytest.mark.parametrize(
    "storage", [{}, {"chunks": 1}, {"chunks": 1, "compression": "gzip"}, {"chunks": 4}], ids=str
)
def test_qmcpack_walker_log_is_regrouped_by_walker(tmp_path, storage):
    # Walker 9 is born at step 2.
    rows = [(0, 7), (0, 3), (1, 3), (1, 7), (2, 9), (2, 3), (2, 7)]
    groups = {
        "int": (["step", "id"], rows),
        "real": (["weight", "logpsi", "LocalEnergy"], [(s + 1, 0, 10.0 * w + s) for s, w in rows]),
    }
    with h5py.File(path := tmp_path / "a", "w") as root:
        for kind, (names, data) in groups.items():
            chunks = {"chunks": (storage["chunks"], len(names))} if storage else {}
            root.create_dataset(f"walker_property_{kind}/data", data=data, **storage | chunks)
            for position, name in enumerate(names):
                root[f"walker_property_{kind}/data_layout/{name}/index_start"] = position
    sample = read(path, warmup=1)
    assert sample.values.tolist() == [31, 32, 71, 72, 92]
    assert (sample.weights.tolist(), sample.chain_lengths.tolist()) == ([2, 3, 2, 3, 3], [2, 2, 1])
    chunks = read_chunks(path, ReadOptions(), 2)
    assert [chunk.runs[0, :2].tolist() for chunk in chunks] == [[0, 0], [0, 2], [1, 1], [2, 2]]


def test_deepqmc_joins_devices_and_keeps_states_apart(tmp_path):
    samples = np.random.default_rng(0).normal(size=(6, 2, 1, 2, 3)).astype(np.float32)
    (tmp_path / "training").mkdir()
    with h5py.File(path := tmp_path / "training" / "result.h5", "w") as root:
        root["local_energy/samples"] = samples
        root["local_energy/mean"] = samples.mean(axis=(1, 4))
    with pytest.raises(InputError, match="--index all"):
        read(path)
    sample = read(path, index=1)
    expected = samples[:, :, 0, 1].reshape(6, 6).T.ravel()
    np.testing.assert_array_equal(sample.values, expected)
    assert sample.chain_lengths.tolist() == [6] * 6
    assert "training" in sample.notes[0]
    chunks = read_chunks(path, ReadOptions(index="0,1"), 13)
    np.testing.assert_array_equal(np.concatenate([c.values for c in chunks]), expected)


@pytest.mark.parametrize("driver", ["MCMC", "GFMC_t"])
def test_jqmc_ranks_weights_and_forces(tmp_path, driver):
    rng = np.random.default_rng(0)
    energy, weight = rng.uniform(size=(2, 11, 5, 2))
    force = rng.normal(size=(11, 5, 2, 2, 3))
    with h5py.File(path := tmp_path / "a", "w") as root:
        root.create_group("_meta").attrs["driver_type"] = driver
        for rank in range(11):
            for name, data in {"e_L": energy, "w_L": weight, "force_HF": force}.items():
                root[f"rank_{rank}/observables/{name}"] = data[rank]
    sample = read(path, warmup=1)
    np.testing.assert_array_equal(sample.values, energy[:, 1:].swapaxes(1, 2).ravel())
    assert sample.chain_lengths.tolist() == [4] * 22
    assert bool(sample.notes) == (driver != "MCMC")
    sample = read(path, "force_hf", index=(1, 2))
    np.testing.assert_array_equal(sample.values, force[..., 1, 2].swapaxes(1, 2).ravel())
    np.testing.assert_array_equal(sample.weights, weight.swapaxes(1, 2).ravel())
    assert any("warmup=" in note for note in sample.notes)


def test_netket_local_estimators():
    class LocalEstimators:
        data = np.arange(6.0).reshape(2, 3) + 0j

    assert read(LocalEstimators()).chain_lengths.tolist() == [3, 3]


@pytest.mark.system
def test_the_documented_pyqmc_recipe(tmp_path):
    pyq = pytest.importorskip("pyqmc.api")
    pyscf = pytest.importorskip("pyscf")
    page = (Path(__file__).parents[2] / "docs" / "input.md").read_text(encoding="utf-8")
    recipe = {}
    exec(re.search(r"```py\n(import pyqmc.*?)```", page, re.S)[1], recipe)
    mol = pyscf.M(atom="He 0 0 0", basis="sto-3g", verbose=0)
    wf, configs = pyq.generate_slater(mol, mol.RHF().run())[0], pyq.initial_guess(mol, 7)
    recipe["run_vmc"](mol, wf, configs, 5, path := str(tmp_path / "raw.h5"))
    sample = read(path)
    assert (sample.chain_lengths.tolist(), sample.notes) == ([5] * 7, ())
    latest = pyq.EnergyAccumulator(mol)(configs, wf)["total"]
    np.testing.assert_allclose(sample.values[4::5], latest)
    usual = {"energy": pyq.EnergyAccumulator(mol)}
    pyq.vmc(wf, configs, nblocks=2, accumulators=usual, hdf_file=(path := str(tmp_path / "a.h5")))
    assert "rows are averages" in read(path).notes[0]
