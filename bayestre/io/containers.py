"""Files of named arrays: .npy, .npz, HDF5 and netCDF. Nothing is ever unpickled."""

import math
import os
import tokenize
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import IO, Any

import numpy as np

from bayestre.atomic import PathLike
from bayestre.exceptions import InputError
from bayestre.io.arrays import ArraySource, fields
from bayestre.io.axes import COORDINATE_LENGTH, StoredArray
from bayestre.io.files import File, KeptPath, kind_of, reported
from bayestre.io.source import Source
from bayestre.options import ReadOptions

_SLAB_BYTES = 1 << 24
# Rows longer than this are worth a seek each; shorter ones are read together and then cut.
_LONG_ROW_BYTES = 1 << 15
_MAX_TABLE_COLUMNS = 100_000


class _Npy:
    """An array in .npy layout. Plain reads, since a memory map's pages count as memory in use."""

    def __init__(self, stream: IO[bytes], size: int) -> None:
        self.stream = stream
        old = np.lib.format.read_magic(stream) == (1, 0)
        header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        try:
            self.shape, self.fortran, self.dtype = header(stream)
        except (SyntaxError, tokenize.TokenError) as error:
            raise ValueError("the array's header cannot be parsed") from error
        self.start = stream.tell()
        needed = self.start + math.prod(self.shape) * self.dtype.itemsize
        if min(self.shape, default=0) < 0 or (needed > size and not self.dtype.hasobject):
            raise ValueError(f"shape {self.shape} needs {needed} bytes, but there are {size}")

    def arrays(self, name: str) -> dict[str, StoredArray]:
        if self.dtype.hasobject:
            return {}
        return fields(name, StoredArray(self.shape, self.read), self.dtype)

    def read(self, where: tuple[slice, ...]) -> np.ndarray:
        order = slice(None, None, -1 if self.fortran else 1)
        out = np.empty([span.stop - span.start for span in where[order]], self.dtype)
        self._fill(out, self.start, self.shape[order], where[order])
        return out.T if self.fortran else out

    def _fill(
        self, out: np.ndarray, offset: int, shape: tuple[int, ...], where: tuple[slice, ...]
    ) -> None:
        row_bytes = math.prod(shape[1:]) * self.dtype.itemsize
        offset += where[0].start * row_bytes
        if out.shape[1:] == shape[1:]:
            self._read_into(out, offset)
        elif row_bytes > _LONG_ROW_BYTES:
            for row in range(len(out)):
                self._fill(out[row], offset + row * row_bytes, shape[1:], where[1:])
        else:
            step = _SLAB_BYTES // row_bytes
            for row in range(0, len(out), step):
                slab = np.empty((min(step, len(out) - row), *shape[1:]), self.dtype)
                self._read_into(slab, offset + row * row_bytes)
                out[row : row + step] = slab[(slice(None), *where[1:])]

    def _read_into(self, out: np.ndarray, offset: int) -> None:
        self.stream.seek(offset)
        target = out.reshape(-1).view(np.uint8)
        for start in range(0, target.size, _SLAB_BYTES):
            part = target[start : start + _SLAB_BYTES]
            if self.stream.readinto(part) != part.size:  # type: ignore[attr-defined]
                raise EOFError("the array ends early")


def npy_source(file: File, options: ReadOptions) -> Source:
    npy = _Npy(file.stream, os.path.getsize(file.path))
    if npy.dtype.hasobject:
        raise InputError(
            "it holds pickled Python objects, which could run code if they were loaded. "
            "Save an array of floats instead."
        )
    arrays = npy.arrays("" if npy.dtype.names else "values")
    if options.column_numbers() and len(npy.shape) == 2 and "values" in arrays:
        arrays = _table_columns(npy, options)
    return ArraySource("npy", [arrays], options)


def _table_columns(npy: _Npy, options: ReadOptions) -> dict[str, StoredArray]:
    """Columns of a table. With the time axis last, as from numpy.array([a, b]), they are rows."""
    across = str(options.time_axis) in ("1", "-1")
    length, width = npy.shape[::-1] if across else npy.shape
    if width > _MAX_TABLE_COLUMNS:
        raise InputError(
            f"as a table, the shape {npy.shape} has over {_MAX_TABLE_COLUMNS} columns. "
            "Leave out --column to read chains, or give --time-axis 1 to choose a row."
        )

    def read(column: int, where: tuple[slice, ...]) -> np.ndarray:
        spans = (where[0], slice(column, column + 1))
        return npy.read(spans[::-1] if across else spans).reshape(-1)

    return {
        str(column + 1): StoredArray((length,), partial(read, column)) for column in range(width)
    }


def npz_source(file: File, options: ReadOptions) -> Source:
    return ArraySource("npz", [dict(file.shared("npz", partial(_npz_arrays, file)))], options)


@contextmanager
def _npz_arrays(file: File) -> Iterator[dict[str, StoredArray]]:
    with zipfile.ZipFile(file.stream) as archive, ExitStack() as members:
        arrays: dict[str, StoredArray] = {}
        pickled = False
        for member in archive.infolist():
            if member.filename.endswith(".npy"):
                npy = _Npy(members.enter_context(archive.open(member)), member.file_size)
                arrays |= npy.arrays(member.filename.removesuffix(".npy"))
                pickled |= npy.dtype.hasobject
        if not arrays:
            raise InputError(
                "it holds pickled Python objects, which are never loaded. Save arrays of floats."
                if pickled
                else "it is a zip archive or a spreadsheet, with no NumPy array of numbers. "
                "Unpack it, or save the sheet as CSV."
            )
        yield arrays


_PACKING = ("_FillValue", "missing_value", "scale_factor", "add_offset")


def stored_kind(path: PathLike) -> str | None:
    """Whether bayestre wrote the file as a "digest" or a "result". None for anything else."""
    if path == "-" or not os.path.isfile(path):
        return None
    with reported(path):
        if isinstance(path, KeptPath):
            file = path.file()
            is_hdf5 = file.kind == "hdf5" and not file.is_compressed
            return text_attribute(hdf5_root(file), "bayestre_format") if is_hdf5 else None
        with open(path, "rb") as stream:
            if kind_of(stream) != "hdf5":
                return None
        with _open(os.fspath(path)) as root:
            return text_attribute(root, "bayestre_format")


def text_attribute(item: Any, name: str) -> str | None:
    value = item.attrs.get(name)
    if value is None:
        return None
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def hdf5_root(file: File) -> Any:
    return file.shared("hdf5", partial(_open, file.path))


def require_samples(root: Any) -> None:
    kind = text_attribute(root, "bayestre_format")
    if kind is not None:
        use = "on its own to estimate, posterior or compare" if kind == "digest" else "to report"
        if text_attribute(root, "kind") == "study":
            use = "to bayestre.load, or to its own bayestre study command as --save"
        raise InputError(f"it is a {kind} that bayestre wrote, not samples. Give it {use}.")


def hdf5_source(root: Any, options: ReadOptions) -> Source:
    format = "netCDF" if "_NCProperties" in root.attrs else "HDF5"
    return ArraySource(format, [hdf5_arrays(root)], options)


def netcdf3_source(file: File, options: ReadOptions) -> Source:
    from scipy.io import netcdf_file

    arrays: dict[str, StoredArray] = {}
    root = file.shared("netcdf3", lambda: netcdf_file(file.stream, mmap=False))

    def coordinate(name: str) -> np.ndarray | None:
        if name not in root.variables:
            return None
        labels = root.variables[name].data[:COORDINATE_LENGTH]
        # This format stores words as rows of letters.
        return labels if labels.ndim == 1 else np.array([b"".join(row) for row in labels])

    for name, variable in root.variables.items():
        if name not in root.dimensions:
            packing = {key: getattr(variable, key) for key in _PACKING if hasattr(variable, key)}
            read = partial(_unpacked, variable.data, packing)
            array = StoredArray(variable.shape, read, variable.dimensions, coordinate=coordinate)
            arrays |= fields(name, array, variable.data.dtype)
    return ArraySource("netCDF", [arrays], options)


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


def hdf5_arrays(group: Any) -> dict[str, StoredArray]:
    """Every numeric dataset below a group, by path, except netCDF's coordinates."""
    import h5py

    arrays: dict[str, StoredArray] = {}

    def visit(name: str | bytes, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.shape and not item.is_scale:
            dims = tuple(
                axis.label or (len(axis) and axis[0].name.rpartition("/")[2]) or ""
                for axis in item.dims
            )
            packing = {key: item.attrs[key] for key in _PACKING if key in item.attrs}
            array = StoredArray(
                item.shape,
                partial(_unpacked, item, packing),
                dims,
                coordinate=partial(_coordinate, item, dims),
            )
            path = name.decode(errors="replace") if isinstance(name, bytes) else name
            arrays.update(fields(path, array, item.dtype))

    group.visititems(visit)
    return arrays


def _coordinate(dataset: Any, dims: tuple[str, ...], name: str) -> np.ndarray | None:
    if not name or name not in dims or not len(scales := dataset.dims[dims.index(name)]):
        return None
    scale = scales[0].asstr() if scales[0].dtype.kind in "OS" else scales[0]
    return scale[:COORDINATE_LENGTH]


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
