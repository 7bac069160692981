"""HDF5 and netCDF files."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from bayestre.atomic import PathLike
from bayestre.data.io import qmc_hdf5
from bayestre.data.io.arrays import Array, ArraySource, fields
from bayestre.data.io.files import File, kind_of, reported
from bayestre.data.io.options import ReadOptions
from bayestre.data.io.source import Source
from bayestre.exceptions import InputError

_PACKING = ("_FillValue", "missing_value", "scale_factor", "add_offset")


def stored_kind(path: PathLike) -> str | None:
    """Whether bayestre wrote the file as a "digest" or a "result". None for anything else."""
    if path == "-" or not os.path.isfile(path):
        return None
    with reported(path), open(path, "rb") as stream:
        if kind_of(stream) != "hdf5":
            return None
        with _open(os.fspath(path)) as root:
            return qmc_hdf5.text_attribute(root, "bayestre_format")


@contextmanager
def open_hdf5(file: File, options: ReadOptions) -> Iterator[Source]:
    with _open(file.path) as root:
        kind = qmc_hdf5.text_attribute(root, "bayestre_format")
        if kind is not None:
            use = (
                "on its own to estimate, posterior or compare" if kind == "digest" else "to report"
            )
            raise InputError(f"it is a {kind} that bayestre wrote, not samples. Give it {use}.")
        format = "netCDF" if "_NCProperties" in root.attrs else "HDF5"
        yield qmc_hdf5.recognised(root, _arrays, options) or ArraySource(
            format, [_arrays(root)], options
        )


@contextmanager
def open_netcdf3(file: File, options: ReadOptions) -> Iterator[Source]:
    from scipy.io import netcdf_file

    arrays: dict[str, Array] = {}
    with netcdf_file(file.stream, mmap=False) as root:
        for name, variable in root.variables.items():
            if name not in root.dimensions:
                packing = {
                    key: getattr(variable, key) for key in _PACKING if hasattr(variable, key)
                }
                read = partial(_unpacked, variable.data, packing)
                array = Array(variable.shape, read, variable.dimensions)
                arrays |= fields(name, array, variable.data.dtype)
        yield ArraySource("netCDF", [arrays], options)


def _open(path: str) -> Any:
    import h5py

    # A running job locks its file, and may have it open for one writer and many readers.
    for settings in ({}, {"locking": False}):
        try:
            return h5py.File(path, "r", **settings)
        except OSError as error:
            # The last resort below would take such damage for a write in progress, and wait.
            if "checksum" in str(error) or "truncated" in str(error):
                raise InputError(
                    "it is damaged: truncated or corrupt. Copy or write it again."
                ) from error
    try:
        return h5py.File(path, "r", locking=False, swmr=True)
    except OSError as error:
        if "SWMR" not in str(error):
            raise
        raise InputError(
            "a program has it open for writing, or stopped without closing it. "
            "Wait for the job, or run h5clear -s on a copy."
        ) from error


def _arrays(group: Any) -> dict[str, Array]:
    """Every numeric dataset below a group, by path, except netCDF's coordinates."""
    import h5py

    arrays: dict[str, Array] = {}

    def visit(name: str | bytes, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.shape and not item.is_scale:
            dims = tuple(
                axis.label or (len(axis) and axis[0].name.rpartition("/")[2]) or ""
                for axis in item.dims
            )
            packing = {key: item.attrs[key] for key in _PACKING if key in item.attrs}
            array = Array(item.shape, partial(_unpacked, item, packing), dims)
            path = name.decode(errors="replace") if isinstance(name, bytes) else name
            arrays.update(fields(path, array, item.dtype))

    group.visititems(visit)
    return arrays


def _unpacked(dataset: Any, packing: Mapping[str, Any], where: tuple[slice, ...]) -> np.ndarray:
    """Apply netCDF's conventions: a fill value must not pass for an extreme sample."""
    data = dataset[where]
    if data.dtype.names is not None:
        return data
    for key in ("_FillValue", "missing_value"):
        if key in packing and (missing := np.isin(data, packing[key])).any():
            data = np.where(missing, np.nan, data)
    if "scale_factor" in packing or "add_offset" in packing:
        scale, offset = packing.get("scale_factor", 1), packing.get("add_offset", 0)
        data = data * np.asarray(scale, np.float64) + offset
    return data
