"""From a path to its source, and to the observables that are asked of it."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from bayestre.atomic import PathLike
from bayestre.data.io import selection
from bayestre.data.io.files import File, reported
from bayestre.data.io.hdf5 import open_hdf5, open_netcdf3
from bayestre.data.io.long_table import matrix_source
from bayestre.data.io.numpy_files import open_npy, open_npz
from bayestre.data.io.options import ReadOptions
from bayestre.data.io.parquet import open_parquet
from bayestre.data.io.qmc_text import open_text
from bayestre.data.io.source import Source, listing
from bayestre.exceptions import InputError

Paths = PathLike | Iterable[PathLike]

_OPENERS = {
    "npy": open_npy,
    "npz": open_npz,
    "hdf5": open_hdf5,
    "netcdf3": open_netcdf3,
    "parquet": open_parquet,
    "text": open_text,
}


@contextmanager
def opened(path: PathLike, options: ReadOptions) -> Iterator[Source]:
    with reported(path), File(path) as file:
        if file.kind == "pickle":
            raise InputError(
                "it is a Python pickle, which could run code if it were loaded. "
                "Save the values with numpy.save."
            )
        if file.kind not in _OPENERS:
            raise InputError("it is compressed twice. Unpack it first.")
        is_table = file.kind in ("text", "parquet")
        if is_table and (options.index, options.chain_axes) != (None, None):
            raise InputError("a table has no axes for --index or --chain-axes. Use --column.")
        with _OPENERS[file.kind](file, options) as source:
            is_matrix = is_table and options.time_axis is not None
            yield matrix_source(source, options) if is_matrix else source


def path_list(paths: Paths) -> list[PathLike]:
    several = isinstance(paths, Iterable) and not isinstance(paths, str)
    found: list = list(paths) if several else [paths]  # type: ignore[arg-type]
    if not found or not all(isinstance(path, str | os.PathLike) for path in found):
        raise InputError("there is no file to read. Give a path, or a list of paths.")
    return found


def selected(
    source: Source, options: ReadOptions, several: bool, together: bool
) -> list[selection.Observable]:
    if together:
        return selection.select_exactly(source, options)
    chosen = selection.select(source, options)
    if len(chosen) > 1 and not several:
        raise selection.AmbiguousColumn(
            f"{len(chosen)} observables were asked for, but only one can be used here. "
            f"Choose from {listing([observable.label for observable in chosen])}."
        )
    return chosen
