"""One run, put into every container and file format that can hold it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import dask.array as da
import dask.dataframe as dd
import h5py
import numpy as np
import pandas as pd
import polars
import pyarrow
import xarray as xr

import bayestre
from benchmarks.random_tails import autoregressive

RUN_AXES = ("twist", "walker", "step")
COMPONENTS = [(atom, axis) for atom in range(2) for axis in range(3)]


@dataclass(frozen=True)
class Run:
    """A run of two atoms. Its arrays are (twist, walker, step), and masked where no walker is."""

    seed: int
    #: 1 for a run without strata.
    twists: int
    #: "even", "ragged" for chains of unequal length, or "branching" for walkers born late.
    walkers: str
    #: None, "weight" or "log_weight".
    weights: str | None
    warmup: int | str
    #: Whether the twists have multiplicities.
    is_uneven: bool = False

    @cached_property
    def arrays(self):
        rng, shape = np.random.default_rng(self.seed), (self.twists, 12, 160 // self.twists)
        step = np.arange(shape[2])
        energy = autoregressive(rng, shape, 0.6) + 0.5 * rng.standard_t(3, shape)
        energy += np.arange(self.twists)[:, None, None] + 4 * np.exp(-step / 3)
        force, slope = rng.standard_t(3, (2, *shape, 2, 3))
        found = {"energy": energy, "force": force, "dlogpsi": slope + energy[..., None, None] / 9}
        if self.weights:
            logs = rng.normal(0, 0.3, shape)
            found[self.weights] = np.exp(logs) if self.weights == "weight" else logs + 800
        births = rng.integers(1, shape[2] // 2, (*shape[:2], 1)) * (self.walkers == "branching")
        deaths = shape[2] - rng.integers(1, 15, births.shape) * (self.walkers != "even")
        births[:, [0, -1]] = 0  # so that the file of either rank starts at the first step
        absent = (step < births) | (step >= deaths)
        return {name: np.ma.masked_array(one, _spread(absent, one)) for name, one in found.items()}

    @property
    def options(self):
        strata = [1, 3, 2][: self.twists] if self.is_uneven else True
        return {"warmup": self.warmup, "strata": self.twists > 1 and strata}

    def plain(self):
        """The arrays without an axis of twists if there are none, and without needless masks."""
        arrays = self.arrays if self.twists > 1 else {k: v[0] for k, v in self.arrays.items()}
        return {k: v.data for k, v in arrays.items()} if self.walkers == "even" else arrays

    def named(self):
        """A dataset, each of whose variables has its axes in an order of its own."""
        rng, run = np.random.default_rng(self.seed), RUN_AXES[self.twists == 1 :]
        arrays = {
            name: xr.DataArray(one, dims=(*run, "atom", "xyz")[: one.ndim])
            for name, one in self.plain().items()
        }
        return xr.Dataset(
            {name: one.transpose(*rng.permutation(one.dims)) for name, one in arrays.items()}
        )

    def table(self, shuffled=True):
        """A row for each walker at each step. Steps count in tens, and ids have gaps."""
        present = ~self.arrays["energy"].mask
        twist, walker, step = (one[present] for one in np.indices(present.shape))
        columns = {"step": 10 * step + 500, "walker": 3 * walker + 1}
        columns |= {"twist": twist} if self.twists > 1 else {}
        for name, array in self.arrays.items():
            if array.ndim == 3:
                columns[name] = array.data[present]
            for atom, axis in COMPONENTS if array.ndim > 3 else ():
                columns[f"{name}_{atom}_{axis}"] = array.data[..., atom, axis][present]
        table = pd.DataFrame(columns)
        if shuffled:
            return table.sample(frac=1, random_state=self.seed % 2**32, ignore_index=True)
        return table.sort_values("step", kind="stable", ignore_index=True)


def _spread(absent, array):
    return np.broadcast_to(absent.reshape(absent.shape + (1,) * (array.ndim - 3)), array.shape)


class Route(NamedTuple):
    #: The run's source, from the run, a function that picks its columns, and a file name.
    build: Callable[[Run, Callable[[Any], Any], Path], Any]
    holds: Callable[[Run], bool] = lambda run: True
    is_table: bool = False
    is_file: bool = False
    #: Whether the samples are never all at hand, so that no warm-up is found and no strata formed.
    is_stream: bool = False


def _is_even(run):
    return run.walkers == "even"


def _lists(run, pick, _):
    """A list of chains, or of twists that each have their own number of walkers."""
    return pick({name: list(array) for name, array in run.plain().items()})


def _ragged_chains(run, pick, _):
    lengths = run.arrays["energy"][0].count(axis=-1)
    arrays = run.arrays.items()
    return pick({k: [c.data[:n] for c, n in zip(v[0], lengths, strict=True)] for k, v in arrays})


def _with_words(table):
    """Walkers and twists that go by names, in which 10 must come after 4."""
    named = [name for name in ("walker", "twist") if name in table]
    return table.assign(**{name: name[0] + table[name].astype(str) for name in named})


def _indexed(table):
    return table.set_index([name for name in RUN_AXES if name in table])


def _table(convert, shuffled=True, **fields):
    return Route(lambda run, pick, _: convert(pick(run.table(shuffled))), is_table=True, **fields)


def _file(write, content, **fields):
    def build(run, pick, path):
        write(pick(content(run)), path)
        return str(path)

    return Route(build, is_file=True, **fields)


def _write_npz(arrays, path):
    with open(path, "wb") as file:
        np.savez(file, **arrays)


def _write_npy(table, path):
    with open(path, "wb") as file:
        np.save(file, table.to_records(index=False))


def _write_hdf5(arrays, path):
    with h5py.File(path, "w") as file:
        file.update(arrays)


def _by_twist(run, pick):
    return [pick(own.drop(columns="twist")) for _, own in run.table().groupby("twist")]


def _by_rank(run, pick):
    """Two parts, each with half of the walkers of every twist."""
    table = run.table()
    return [pick(own) for _, own in table.groupby(table["walker"] > 18)]


def _files(split):
    def build(run, pick, path):
        paths = []
        for number, table in enumerate(split(run, pick)):
            table.to_parquet(name := f"{path}.{number}", index=False)
            paths.append(name)
        return paths

    return build


def _dask_arrays(run, pick, _):
    return pick(
        {name: da.from_array(one, (5, 70, *one.shape[2:])) for name, one in run.plain().items()}
    )


def _samples(run, pick, _):
    """Each column of a table, read apart and with its own weights."""
    table = pick(run.table())
    columns = [name for name in table if name not in (*RUN_AXES, run.weights)]
    return {name: bayestre.read(table, name, **weight_option(run)) for name in columns}


def weight_option(run):
    return {f"{run.weights}s": run.weights} if run.weights else {}


def _has_twists(run):
    return run.twists > 1


ROUTES = {
    "arrays": Route(lambda run, pick, _: pick(run.plain())),
    "lists": Route(_lists),
    "ragged lists": Route(_ragged_chains, lambda r: r.twists == 1 and r.walkers == "ragged"),
    "xarray": Route(lambda run, pick, _: pick(run.named()), _is_even),
    "pandas": _table(lambda table: table),
    "pandas with an index": _table(_indexed),
    "pandas with names": _table(_with_words),
    "Polars": _table(lambda table: polars.DataFrame(table.to_dict("list"))),
    "Arrow": _table(pyarrow.Table.from_pandas, shuffled=False),
    "records": _table(lambda table: table.to_records(index=False)),
    "xarray of a table": _table(lambda table: table.to_xarray().set_coords(["step", "walker"])),
    "a frame for each twist": Route(lambda r, pick, _: _by_twist(r, pick), _has_twists, True),
    "samples": Route(_samples, is_table=True),
    "Dask arrays": Route(_dask_arrays, _is_even, is_stream=True),
    "Dask xarray": Route(lambda r, pick, _: pick(r.named()).chunk(), _is_even, is_stream=True),
    "Dask frame": _table(lambda table: dd.from_pandas(table, npartitions=2), is_stream=True),
    "CSV": _file(lambda t, path: _with_words(t).to_csv(path), Run.table, is_table=True),
    "compressed text": _file(
        lambda t, path: t.to_csv(path, sep=" ", index=False, compression="gzip"),
        lambda run: run.table(shuffled=False),
        is_table=True,
    ),
    "Parquet": _file(lambda t, p: _indexed(_with_words(t)).to_parquet(p), Run.table, is_table=True),
    "npy of records": _file(_write_npy, Run.table, is_table=True),
    "npz": _file(_write_npz, Run.plain, holds=_is_even),
    "HDF5": _file(_write_hdf5, Run.plain, holds=_is_even),
    "netCDF": _file(lambda d, p: d.to_netcdf(p, engine="h5netcdf"), Run.named, holds=_is_even),
    "netCDF-3": _file(lambda d, p: d.to_netcdf(p, engine="scipy"), Run.named, holds=_is_even),
    "a file for each twist": Route(_files(_by_twist), _has_twists, True, True),
    "a file for each rank": Route(_files(_by_rank), _has_twists, True, True),
}
