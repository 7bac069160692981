"""QMCPACK's walker logs."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bayestre.data.io.long_table import by_walker
from bayestre.data.io.options import ReadOptions
from bayestre.data.io.source import Block, Source, Term, require_memory
from bayestre.exceptions import InputError

_SLAB_ROWS = 1 << 10


class WalkerLog(Source):
    """One row for each walker at each step, in no fixed order."""

    def __init__(self, root: Any, options: ReadOptions) -> None:
        if (options.index, options.time_axis, options.chain_axes) != (None, None, None):
            raise InputError("a walker log has no axes to choose. Use --column.")
        self.real, self.integer = root["walker_property_real"], root["walker_property_int"]
        if "data" not in self.real or "data" not in self.integer:
            raise InputError("this walker log has no rows yet. Let the run finish a block.")
        names = sorted(self.real["data_layout"], key=lambda name: _position(self.real, name))
        super().__init__("QMCPACK walker log", names)
        real, integer = len(self.real["data"]), len(self.integer["data"])
        self.rows = min(real, integer)
        if real != integer:
            self.notes.append(f"the last {abs(real - integer)} rows are incomplete and left out.")
        self.shapes = dict.fromkeys(names, (self.rows,))
        self.energy, self.weights = "LocalEnergy", "weight"
        self.dmc = bool(
            np.any(self.real["data"][-_SLAB_ROWS:][:, _position(self.real, "weight")] != 1)
        )

    def count(self, term: Term) -> int:
        return self.rows

    def blocks(self, terms: list[Term], size: int | None) -> Iterator[Block]:
        """One block whatever the size: no walker's series is known before the last row."""
        require_memory(8 * self.rows * (len(terms) + 4))
        walker, step = self._read(self.integer, ["id", "step"])
        values = self._read(self.real, [self.columns[term.column] for term in terms])
        series = dict(zip(terms, values, strict=True))

        def locate(row: int, term: Term) -> str:
            where = f"row {row + 1} (walker {walker[row]}, step {step[row]})"
            return f"{where}: {self.columns[term.column]} is {series[term][row]}"

        if self.rows:
            yield by_walker(Block(series, locate, 1.0), step, walker)

    def _read(self, group: Any, names: list[str]) -> np.ndarray:
        data, positions = group["data"], [_position(group, name) for name in names]
        columns = np.empty((len(names), self.rows), data.dtype)
        for start, rows in _slabs(data, self.rows):
            columns[:, start : start + len(rows)] = rows[:, positions].T
        return columns


def _slabs(data: Any, count: int) -> Iterator[tuple[int, np.ndarray]]:
    """The first `count` rows. HDF5 takes long over each chunk, and QMCPACK makes one of each row,
    so such rows are taken from the file's bytes."""
    offsets = _row_offsets(data, count)
    if offsets is None:
        for start in range(0, count, _SLAB_ROWS):
            yield start, data[start : min(start + _SLAB_ROWS, count)]
        return
    row_bytes = np.arange(data.shape[1] * data.dtype.itemsize)
    content = np.memmap(data.file.filename, np.uint8, "r")
    for start in range(0, count, _SLAB_ROWS):
        rows = content[offsets[start : start + _SLAB_ROWS, None] + row_bytes]
        yield start, np.asarray(rows).view(data.dtype)


def _row_offsets(data: Any, count: int) -> np.ndarray | None:
    """Where each row lies in the file. None unless each is one chunk, stored as it is."""
    is_plain = data.id.get_create_plist().get_nfilters() == 0 and not data.file.userblock_size
    if data.chunks != (1, data.shape[1]) or not is_plain or not hasattr(data.id, "chunk_iter"):
        return None
    offsets = np.full(len(data), -1)

    def note(chunk: Any) -> None:
        offsets[chunk.chunk_offset[0]] = chunk.byte_offset

    data.id.chunk_iter(note)
    return offsets[:count] if np.all(offsets[:count] >= 0) else None


def _position(group: Any, name: str) -> int:
    return int(np.asarray(group[f"data_layout/{name}/index_start"]).item())
