"""QMCPACK's walker logs, and the traces of its legacy drivers."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bayestre.exceptions import InputError
from bayestre.io.row_order import Counters, in_order
from bayestre.io.source import Rows, Source, Term, require_memory
from bayestre.options import ReadOptions
from bayestre.support.remarks import WARNING, Kind

_SLAB_ROWS = 1 << 10

INCOMPLETE_ROWS = Kind(
    "incomplete-rows", WARNING, "the last {count} rows are incomplete and left out."
)


class _RowTable(NamedTuple):
    data: Any
    #: Each quantity's place in a row.
    positions: dict[str, int]


def _row_table(root: Any, kind: str) -> _RowTable:
    """The "real" or "int" table of a walker log, or of the legacy drivers' traces."""
    if f"walker_property_{kind}" in root:
        group = root[f"walker_property_{kind}"]
        data = "data"
        layout = "data_layout"
        start = "index_start"
    else:
        group, data, layout, start = root[f"{kind}_data"], "traces", "layout/scalars", "row_start"
    if data not in group or layout not in group:
        raise InputError("this walker log has no rows yet. Let the run finish a block.")
    positions = {name: int(np.asarray(one[start]).item()) for name, one in group[layout].items()}
    return _RowTable(group[data], positions)


class WalkerLog(Source):
    """One row for each walker at each step, in no fixed order."""

    def __init__(self, root: Any, options: ReadOptions) -> None:
        axes = (options.time_axis, options.chain_axes, options.step_column, options.chain_column)
        if options.index not in (None, "all") or any(one not in (None, "none") for one in axes):
            raise InputError(
                "a walker log states its steps and walkers itself, and has no axes to choose. "
                "Drop those options, and name its columns."
            )
        self.real, self.integer = _row_table(root, "real"), _row_table(root, "int")
        names = sorted(self.real.positions, key=self.real.positions.__getitem__)
        super().__init__("HDF5", names)
        real, integer = len(self.real.data), len(self.integer.data)
        self.rows = min(real, integer)
        if real != integer:
            self.remarks.append(INCOMPLETE_ROWS(count=abs(real - integer)))
        self.shapes = dict.fromkeys(names, (self.rows,))

    def last_values(self, name: str) -> np.ndarray:
        return self.real.data[-_SLAB_ROWS:][:, self.real.positions[name]]

    def count(self, term: Term) -> int:
        return self.rows

    def blocks(self, terms: list[Term], size: int | None) -> Iterator[Rows]:
        """One block whatever the size: no walker's series is known before the last row."""
        require_memory(8 * self.rows * (len(terms) + 4))
        walker, step = self._read(self.integer, ["id", "step"])
        values = self._read(self.real, [self.columns[term.column] for term in terms])
        series = dict(zip(terms, values, strict=True))

        def locate(row: int, term: Term) -> str:
            where = f"row {row + 1} (walker {walker[row]}, step {step[row]})"
            return f"{where}: {self.columns[term.column]} is {series[term][row]}"

        if self.rows:
            counters = Counters(step=Term(-1), walkers=(Term(-2),))  # not among the columns
            ordered = in_order(
                Rows(series | {Term(-1): step, Term(-2): walker}, locate, 1.0), counters
            )
            yield replace(ordered, series={term: ordered.series[term] for term in terms})

    def _read(self, table: _RowTable, names: list[str]) -> np.ndarray:
        data, positions = table.data, [table.positions[name] for name in names]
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
