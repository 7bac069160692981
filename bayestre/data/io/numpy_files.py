"""NumPy's .npy and .npz files, read piece by piece and never unpickled."""

import math
import os
import tokenize
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import IO

import numpy as np

from bayestre.data.io.arrays import Array, ArraySource, fields
from bayestre.data.io.files import File
from bayestre.data.io.options import ReadOptions
from bayestre.data.io.source import Source
from bayestre.exceptions import InputError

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

    def arrays(self, name: str) -> dict[str, Array]:
        if self.dtype.hasobject:
            return {}
        return fields(name, Array(self.shape, self.read), self.dtype)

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


@contextmanager
def open_npy(file: File, options: ReadOptions) -> Iterator[Source]:
    npy = _Npy(file.stream, os.path.getsize(file.path))
    if npy.dtype.hasobject:
        raise InputError(
            "it holds pickled Python objects, which could run code if they were loaded. "
            "Save an array of floats instead."
        )
    arrays = npy.arrays("" if npy.dtype.names else "values")
    if options.column_numbers() and len(npy.shape) == 2 and "values" in arrays:
        arrays = _table_columns(npy, options)
    yield ArraySource("npy", [arrays], options)


def _table_columns(npy: _Npy, options: ReadOptions) -> dict[str, Array]:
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

    return {str(column + 1): Array((length,), partial(read, column)) for column in range(width)}


@contextmanager
def open_npz(file: File, options: ReadOptions) -> Iterator[Source]:
    with zipfile.ZipFile(file.stream) as archive, ExitStack() as members:
        arrays: dict[str, Array] = {}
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
        yield ArraySource("npz", [arrays], options)
