"""Parquet tables."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from bayestre.data.io.files import File
from bayestre.data.io.options import ReadOptions
from bayestre.data.io.source import Block, Source, Term
from bayestre.exceptions import InputError

_BATCH_ROWS = 1 << 20


def arrow_floats(array: Any) -> np.ndarray:
    """An Arrow array of doubles, with NaN for null. Arrow's own conversion imports pandas."""
    if len(array) == 0:
        return np.empty(0)
    validity, data = array.buffers()
    span = slice(array.offset, array.offset + len(array))
    values = np.frombuffer(data, np.float64, span.stop)[span]
    if array.null_count:
        valid = np.unpackbits(np.frombuffer(validity, np.uint8), bitorder="little")[span]
        return np.where(valid, values, np.nan)
    return values


class _ParquetSource(Source):
    def __init__(self, table: Any) -> None:
        from pyarrow import types

        tests = (types.is_floating, types.is_integer, types.is_decimal, types.is_boolean)
        self.table = table
        self.numeric = {f.name for f in table.schema_arrow if any(test(f.type) for test in tests)}
        if not self.numeric:
            raise InputError("it has no column of numbers. Store one value in each row.")
        super().__init__("Parquet", table.schema_arrow.names)
        self.shapes = dict.fromkeys(self.columns, (table.metadata.num_rows,))
        self.candidates = [
            name
            for name in self.candidates
            if name in self.numeric and not name.startswith("__index_level_")  # pandas's index
        ]

    def count(self, term: Term) -> int:
        return self.table.metadata.num_rows

    def blocks(self, terms: list[Term], size: int | None) -> Iterator[Block]:
        names = [self.columns[term.column] for term in terms]
        for name in names:
            if name not in self.numeric:
                raise InputError(f"the column {name!r} does not hold numbers. Choose another.")
        done = 0
        for batch in self.table.iter_batches(_BATCH_ROWS, columns=names, use_threads=False):
            series = {
                term: arrow_floats(batch.column(name).cast("float64", safe=False)).copy()
                for term, name in zip(terms, names, strict=True)
            }
            locate = partial(self._locate, done, batch)
            done += batch.num_rows
            yield Block(series, locate, done / self.count(terms[0]))

    def _locate(self, before: int, batch: Any, row: int, term: Term) -> str:
        name = self.columns[term.column]
        value = batch.column(name)[row].as_py()
        return f"row {before + row + 1}: {name} is {'empty' if value is None else value}"


@contextmanager
def open_parquet(file: File, options: ReadOptions) -> Iterator[Source]:
    import pyarrow.parquet

    with pyarrow.parquet.ParquetFile(file.path, buffer_size=1 << 20, pre_buffer=False) as table:
        yield _ParquetSource(table)
