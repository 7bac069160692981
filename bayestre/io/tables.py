"""Parquet files, and any table as a matrix of steps and walkers."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from bayestre.exceptions import InputError
from bayestre.io.arrays import ArraySource
from bayestre.io.axes import StoredArray
from bayestre.io.columns import select
from bayestre.io.files import File
from bayestre.io.long_tables import joined_rows
from bayestre.io.roles import PANDAS_INDEX
from bayestre.io.source import Rows, Source, Term
from bayestre.options import ReadOptions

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
        super().__init__("Parquet", table.schema_arrow.names)
        self.words = {f.name for f in table.schema_arrow if not any(test(f.type) for test in tests)}
        if self.words == set(self.columns):
            raise InputError("it has no column of numbers. Store one value in each row.")
        self.shapes = dict.fromkeys(self.columns, (table.metadata.num_rows,))
        self.auxiliary = {name for name in self.columns if name.startswith(PANDAS_INDEX)}
        left_out = self.words | self.auxiliary
        self.candidates = [name for name in self.candidates if name not in left_out]

    def count(self, term: Term) -> int:
        return self.table.metadata.num_rows

    def blocks(self, terms: list[Term], size: int | None) -> Iterator[Rows]:
        names = [self.columns[term.column] for term in terms]
        for term, name in zip(terms, names, strict=True):
            if name in self.words and not term.is_label:
                raise InputError(f"the column {name!r} does not hold numbers. Choose another.")
        done = 0
        for batch in self.table.iter_batches(_BATCH_ROWS, columns=names, use_threads=False):
            series = {
                term: _as_series(batch.column(name), term.is_label)
                for term, name in zip(terms, names, strict=True)
            }
            locate = partial(self._locate, done, batch)
            done += batch.num_rows
            yield Rows(series, locate, done / self.count(terms[0]))

    def _locate(self, before: int, batch: Any, row: int, term: Term) -> str:
        name = self.columns[term.column]
        value = batch.column(name)[row].as_py()
        return f"row {before + row + 1}: {name} is {'empty' if value is None else value}"


def _as_series(array: Any, is_label: bool) -> np.ndarray:
    if is_label:
        return np.array(["" if one is None else str(one) for one in array.to_pylist()])
    return arrow_floats(array.cast("float64", safe=False)).copy()


def parquet_source(file: File, options: ReadOptions) -> Source:
    from pyarrow.parquet import ParquetFile

    opening = partial(ParquetFile, file.path, buffer_size=1 << 20, pre_buffer=False)
    return _ParquetSource(file.shared("parquet", opening))


def matrix_source(table: Source, options: ReadOptions) -> Source:
    """A table as one array, whose --time-axis is 0 for (step, walker) and 1 for (walker, step)."""
    names = table.candidates
    if options.columns:
        names = [one.label for one in select(table, options)]
    terms = [Term(table.columns.index(name)) for name in names]
    whole = joined_rows(list(table.blocks(terms, None)))
    if whole is None or len(terms) < 2:
        raise InputError("--time-axis needs a table with several columns of values. Drop it.")
    matrix = np.column_stack(list(whole.series.values()))
    arrays = {
        name: StoredArray(matrix.shape, matrix.__getitem__)
        for name in options.columns or ["matrix"]
    }
    source = ArraySource(table.format, [dict(list(arrays.items())[:1])], options)
    source.remarks += table.remarks
    return source
