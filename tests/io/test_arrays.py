import argparse
import gzip
import pickle
import subprocess
import sys
import tracemalloc

import h5py
import numpy as np
import pyarrow
import pyarrow.parquet
import pytest
import xarray
from chunks import read_chunks, read_many

from bayestre import InputError, read
from bayestre.cli.flags import read_options
from bayestre.cli.parser import add_input_arguments
from bayestre.io import containers
from bayestre.io.containers import stored_kind
from bayestre.io.source import AmbiguousColumn
from bayestre.options import ReadOptions
from bayestre.reader import describe, stream
from bayestre.sample.run import joined
from bayestre.support.remarks import Caller, worded

FORCES = np.random.default_rng(0).normal(size=(4, 9, 2, 3))
WEIGHTS = np.random.default_rng(1).uniform(size=(4, 9))


def save_hdf5(path, **arrays):
    with h5py.File(path, "w") as root:
        for name, array in arrays.items():
            root[f"run/{name}"] = array


def save_fortran_order(path, **arrays):
    np.savez(path, **{name: np.asfortranarray(a.astype(">f8")) for name, a in arrays.items()})


@pytest.fixture(params=[np.savez, np.savez_compressed, save_fortran_order, save_hdf5])
def save(request, tmp_path):
    def save(**arrays):
        request.param(tmp_path / "data.npz", **arrays)
        return tmp_path / "data.npz"

    return save


def test_extra_axes(save):
    path = save(force=FORCES, weight=WEIGHTS)
    sample = read(path, index=(1, -1), weights="weight")
    np.testing.assert_array_equal(sample.values, FORCES[:, :, 1, 2].ravel())
    np.testing.assert_array_equal(sample.weights, WEIGHTS.ravel())
    assert sample.chain_lengths.tolist() == [9] * 4
    with pytest.raises(AmbiguousColumn, match="--index 0,0"):
        read(path)
    with pytest.raises(InputError, match="outside an axis of length 2"):
        read(path, index=(2, 0))
    assert "looks like weights" in read(path, index=(0, 0)).notes[0]


@pytest.mark.parametrize(("index", "entries"), [("all", np.s_[:]), ("1,:", np.s_[3:])])
def test_every_entry(save, index, entries):
    found = read_many(save(force=FORCES), ReadOptions(index=index))
    np.testing.assert_array_equal([s.values for _, s in found], FORCES.reshape(36, 6).T[entries])
    assert found[-1][0].endswith("force[1,2]")


def test_an_index_for_all_other_axes_means_one_chain(save):
    sample = read(save(force=FORCES[0], w=WEIGHTS[0]), index=(1, 2), weights="w")
    np.testing.assert_array_equal(sample.values, FORCES[0, :, 1, 2])
    np.testing.assert_array_equal(sample.weights, WEIGHTS[0])


@pytest.mark.parametrize("size", [1, 4, 9, 20, 100])
@pytest.mark.parametrize("time_axis", [0, 1])
def test_chunks_keep_order_and_chains(save, monkeypatch, time_axis, size):
    monkeypatch.setattr(containers, "_SLAB_BYTES", 256)
    monkeypatch.setattr(containers, "_LONG_ROW_BYTES", 200)
    forces = FORCES.copy()
    forces[1, 1::2] = forces[2, 3] = np.nan
    path = save(force=forces if time_axis else forces.swapaxes(0, 1).copy())
    options = ReadOptions(index="1,1", time_axis=time_axis, warmup=1, thin=2, skip_bad_rows=True)
    parts = list(stream(path, options, size))
    chunks = [chunk for part in parts for chunk in part.chunks.values()]
    assert all(chunk.count <= size for chunk in chunks)
    sample = joined(chunks).sample()
    assert sample.steps.tolist() == [0, 1, 2, 3, 0, 2, 3, 0, 1, 2, 3]  # a lost row leaves a gap
    chains = [one.tolist() for one in np.split(sample.values, np.cumsum(sample.chain_lengths)[:-1])]
    expected = [row[np.isfinite(row)].tolist() for row in forces[[0, 2, 3], 1::2, 1, 1]]
    assert chains == expected
    assert "skipped 5 bad rows" in worded(parts[-1].remarks[0], Caller("read")).text
    assert parts[-1].progress == 1
    assert describe(path, options).count == 36


def test_bad_value_is_located(save):
    forces = FORCES.copy()
    forces[2, 5, 1, 0] = np.inf
    with pytest.raises(InputError, match=r"force\[2, 5, 1, 0\] is inf"):
        read(save(force=forces), index=(1, 0), time_axis=0)


def test_weights_of_another_shape(save):
    with pytest.raises(InputError, match="shapes do not match"):
        read(save(e=WEIGHTS, w=WEIGHTS.T), "e", weights="w")


def test_damaged_files_give_input_errors(save, write):
    content = save(e=WEIGHTS).read_bytes()
    for length in range(20, len(content), len(content) // 20):
        with pytest.raises(InputError):
            read(write(content[:length]))


def test_npy_as_chains_or_table(tmp_path):
    table = np.arange(600.0).reshape(300, 2)
    np.save(path := tmp_path / "a.npy", table)
    assert "column=N) if it is a table" in read(path).notes[0]
    assert read(path, time_axis=0).chain_lengths.tolist() == [300, 300]
    sample = read(path, 2, weights=1)
    np.testing.assert_array_equal(np.c_[sample.weights, sample.values], table)
    assert sample.notes == ()


def test_npy_variants(tmp_path, write):
    path = tmp_path / "a.npy"
    np.save(path, np.array([(1.5, 2, "a")], dtype=[("e", "f4"), ("n", "i2"), ("s", "U1")]))
    assert read(path, "E+n").values.tolist() == [3.5]
    np.save(path, np.array([1 + 0j, 2]))
    assert read(write(gzip.compress(path.read_bytes()))).values.tolist() == [1, 2]
    np.save(path, np.array([1 + 1j, 2]))
    with pytest.raises(InputError, match=r"a\.npy: values are complex"):
        read(path)
    np.save(path, np.empty((0, 3)))
    with pytest.raises(InputError, match="no values"):
        read(path)


def test_a_header_that_promises_too_much_is_refused_before_any_allocation(tmp_path):
    with open(path := tmp_path / "a.npy", "wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**13,)}
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(InputError, match="cut short"):
        read(path)


def test_an_array_larger_than_memory_is_refused(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as root:
        root.create_dataset("e", (10**14,), "f8", chunks=(1000,))
    with pytest.raises(InputError, match="digest"):
        read(path)


@pytest.mark.parametrize(("saver", "name"), [(np.save, "a.npy"), (np.savez, "a.npz")])
def test_pickles_are_refused(tmp_path, saver, name):
    saver(tmp_path / name, np.array([1.0, None]))
    with pytest.raises(InputError, match="pickled"):
        read(tmp_path / name)


def test_memory_of_whole_and_chunked_reads(tmp_path):
    np.save(path := tmp_path / "a.npy", np.ones((4, 250_000)))
    tracemalloc.start()
    try:
        assert sum(chunk.count for chunk in read_chunks(path, ReadOptions(), 10**4)) == 10**6
        chunked = tracemalloc.get_traced_memory()[1]
        read(path)
        whole = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert chunked < 1e6
    assert whole < 1.3 * 8e6


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_netcdf_dimensions_and_fill_values(tmp_path, engine):
    values = WEIGHTS.T.copy()
    values[3, 1] = np.nan
    data = xarray.Dataset({"e": (("draw", "chain"), values)}, coords={"draw": np.arange(9.0)})
    data.to_netcdf(path := tmp_path / "a.nc", engine=engine, encoding={"e": {"_FillValue": 1e36}})
    with pytest.raises(InputError, match=r"e\[3, 1\] is nan"):
        read(path)
    assert read(path, skip_bad_rows=True).chain_lengths.tolist() == [9, 8, 9, 9]
    assert read(path, skip_bad_rows=True, time_axis="chain").chain_lengths.size == 9
    assert describe(path, ReadOptions()).format == "netCDF"


def test_parquet(tmp_path):
    table = pyarrow.table({"tag": ["a", "b", "c"], "E": [1.5, None, 3.5], "weight": [1, 2, 3]})
    pyarrow.parquet.write_table(table, path := tmp_path / "a", row_group_size=2)
    with pytest.raises(InputError, match="row 2: E is empty"):
        read(path)
    sample = read(path, weights="weight", skip_bad_rows=True)
    assert (sample.values.tolist(), sample.weights.tolist()) == ([1.5, 3.5], [1, 3])
    with pytest.raises(InputError, match="does not hold numbers"):
        read(path, "tag")


def test_own_files_are_recognised_and_refused(tmp_path, write):
    with h5py.File(path := tmp_path / "a", "w") as root:
        root.attrs["bayestre_format"] = np.bytes_("digest")
    assert [stored_kind(p) for p in (path, write("1\n"), "-")] == ["digest", None, None]
    with pytest.raises(InputError, match="a digest that bayestre wrote"):
        read(path)


def test_flags_become_options():
    parser = argparse.ArgumentParser()
    add_input_arguments(parser)
    options = read_options(parser.parse_args(["a", "--column=x", "--column=2", "--thin=3"]))
    assert pickle.loads(pickle.dumps(options)) == ReadOptions(columns=("x", "2"), thin=3)


@pytest.mark.parametrize(
    "option",
    [
        {"thin": 0},
        {"warmup": -1},
        {"stop": 0},
        {"index": "x"},
        {"decimal": ";"},
        {"encoding": "hex"},
    ],
)
def test_bad_options(option):
    with pytest.raises(InputError):
        ReadOptions(**option)


def test_numpy_files_load_no_heavy_library(tmp_path):
    np.savez(path := tmp_path / "a.npz", e=WEIGHTS)
    code = (
        f"import sys, bayestre; bayestre.read({str(path)!r}); "
        "print(*{'pyarrow', 'h5py', 'jax', 'scipy', 'pandas'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


@pytest.mark.parametrize(("shared", "printed"), [(True, "[1. 2.]"), (False, "open for writing")])
def test_a_file_that_a_job_is_writing(tmp_path, shared, printed):
    code = f"import bayestre; print(bayestre.read({str(tmp_path / 'a.h5')!r}).values)"
    with h5py.File(tmp_path / "a.h5", "w", libver="v110") as root:
        root["e"] = [1.0, 2.0]
        if shared:
            root.swmr_mode = True
        root.flush()
        reader = subprocess.run([sys.executable, "-c", code], text=True, capture_output=True)
    assert printed in reader.stdout + reader.stderr
