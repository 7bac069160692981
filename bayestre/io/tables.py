"""Parquet files, and what the rows and columns of any table mean for walkers and steps."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bayestre.exceptions import InputError
from bayestre.io.arrays import ArraySource, StoredArray
from bayestre.io.files import File
from bayestre.io.source import Rows, Source, Term, one_column, select
from bayestre.options import ReadOptions
from bayestre.support.remarks import Note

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

    def blocks(self, terms: list[Term], size: int | None) -> Iterator[Rows]:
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
            yield Rows(series, locate, done / self.count(terms[0]))

    def _locate(self, before: int, batch: Any, row: int, term: Term) -> str:
        name = self.columns[term.column]
        value = batch.column(name)[row].as_py()
        return f"row {before + row + 1}: {name} is {'empty' if value is None else value}"


@contextmanager
def open_parquet(file: File, options: ReadOptions) -> Iterator[Source]:
    import pyarrow.parquet

    with pyarrow.parquet.ParquetFile(file.path, buffer_size=1 << 20, pre_buffer=False) as table:
        yield _ParquetSource(table)


_STEP = re.compile(r"(mc_?)?(steps?|iter(ation)?|sweep|draw|time)", re.I)
_WALKER = re.compile(r"(walker|chain)(_?(id|index))?", re.I)


def structure_terms(source: Source, options: ReadOptions) -> tuple[Term | None, Term | None]:
    """The columns of the step and of the walker, as asked for or as their names suggest."""

    def find(request: str | None, pattern: re.Pattern[str]) -> Term | None:
        if request is not None:
            is_off = request.casefold() == "none"
            return None if is_off else Term(one_column(source, request))
        found = [name for name in source.flat_columns if pattern.fullmatch(name)]
        is_plain = source.energy is None and options.time_axis is None
        return Term(source.columns.index(found[0])) if is_plain and len(found) == 1 else None

    return find(options.step_column, _STEP), find(options.chain_column, _WALKER)


def structured_blocks(
    source: Source, terms: list[Term], size: int | None, options: ReadOptions
) -> Iterator[Rows]:
    """The source's blocks, put in order of walker and step where it has columns for those."""
    step, walker = structure_terms(source, options)
    is_stated = (options.step_column, options.chain_column) != (None, None)
    is_flat = all(source.columns[term.column] in source.flat_columns for term in terms)
    if not (step or walker) or not (is_flat or is_stated):
        yield from source.blocks(terms, size)
        return
    if not is_flat:
        raise InputError("step and chain columns go with a table, not with arrays that have axes.")
    counters = [term for term in (step, walker) if term]
    blocks = source.blocks(list(dict.fromkeys([*terms, *counters])), size)
    if size is not None:
        yield from _streamed(blocks, step if walker or is_stated else None)
        return
    whole = _joined(list(blocks))
    if whole is None:
        return
    steps, walkers = (whole.series[term].real if term else None for term in (step, walker))
    if steps is not None and walkers is None and not is_stated:
        rises = np.diff(steps)
        if not (np.all(rises >= 0) and np.mean(rises == 0) > 0.4):  # one row for each step
            yield whole
            return
    block = by_walker(whole, steps, walkers, counters)
    if not is_stated and block.lengths is not None and len(block.lengths) > 1:
        names = " and ".join(repr(source.columns[term.column]) for term in counters)
        source.notes.append(
            Note(f"its rows were sorted into {len(block.lengths)} chains by {names}.")
        )
    yield block


def by_walker(
    block: Rows,
    steps: np.ndarray | None,
    walkers: np.ndarray | None,
    counters: Iterable[Term] = (),
) -> Rows:
    """One walker after another, each row with the run's own step.

    Walkers born during DMC start late, so warm-up and the population's sum go by that step.
    """
    # A row without its step or walker is a bad row, and is reported or skipped as such.
    broken = np.zeros(len(next(iter(block.series.values()))), bool)
    for term in counters:
        broken |= ~np.isfinite(block.series[term])
    keys = [np.zeros(len(broken)) if key is None else key for key in (steps, walkers)]
    step, walker = (np.where(broken, np.nanmax(key[~broken], initial=0), key) for key in keys)
    order = np.lexsort((step, walker))
    if steps is not None:
        # Rows that share both are different walkers: the table has no ids, or reuses them.
        is_new = np.append(True, (np.diff(step[order]) != 0) | (np.diff(walker[order]) != 0))
        position = np.arange(len(order))
        copy = position - np.maximum.accumulate(position * is_new)
        regrouped = np.lexsort((step[order], copy, walker[order]))
        order, copy = order[regrouped], copy[regrouped]
    starts = np.append(True, np.diff(walker[order]) != 0)
    if steps is not None:
        starts[1:] |= np.diff(copy) != 0
    series = {term: values[order] for term, values in block.series.items()}
    if broken.any():
        series = {term: np.where(broken[order], np.nan, values) for term, values in series.items()}

    def locate(row: int, term: Term) -> str:
        cause = (one for one in counters if not np.isfinite(block.series[one][order[row]]))
        return block.locate(int(order[row]), next(cause, term))

    lengths = np.diff(np.flatnonzero(starts), append=len(order))
    ranks = None if steps is None else np.unique(step, return_inverse=True)[1][order]
    return Rows(series, locate, 1.0, lengths, steps=ranks)


def _joined(blocks: list[Rows]) -> Rows | None:
    if (
        not blocks
        or not (ends := np.cumsum([len(next(iter(b.series.values()))) for b in blocks]))[-1]
    ):
        return None

    def locate(row: int, term: Term) -> str:
        at = int(np.searchsorted(ends, row, side="right"))
        return blocks[at].locate(row - (int(ends[at - 1]) if at else 0), term)

    series = {term: np.concatenate([b.series[term] for b in blocks]) for term in blocks[0].series}
    return Rows(series, locate, 1.0)


def _streamed(blocks: Iterable[Rows], step: Term | None) -> Iterator[Rows]:
    """Leave the rows in the file's order, but give each its step, for cuts and for the digest."""
    first = stride = None
    for block in blocks:
        if step is None or not len(steps := np.nan_to_num(block.series[step].real)):
            yield block
            continue
        first = steps.min() if first is None else first
        if stride is None and np.any(steps > first):
            stride = steps[steps > first].min() - first
        yield replace(block, cut_steps=np.round((steps - first) / (stride or 1)).astype(np.int64))


def matrix_source(table: Source, options: ReadOptions) -> Source:
    """A table as one array, whose --time-axis is 0 for (step, walker) and 1 for (walker, step)."""
    names = table.candidates
    if options.columns:
        names = [one.label for one in select(table, options)]
    terms = [Term(table.columns.index(name)) for name in names]
    whole = _joined(list(table.blocks(terms, None)))
    if whole is None or len(terms) < 2:
        raise InputError("--time-axis needs a table with several columns of values. Drop it.")
    matrix = np.column_stack(list(whole.series.values()))
    arrays = {
        name: StoredArray(matrix.shape, matrix.__getitem__)
        for name in options.columns or ["matrix"]
    }
    source = ArraySource(table.format, [dict(list(arrays.items())[:1])], options)
    source.notes += table.notes
    return source
