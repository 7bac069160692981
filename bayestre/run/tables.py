"""Columns that belong together row by row: in memory, in Dask arrays, or in a stream."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add
from typing import Any, NamedTuple, Protocol

import numpy as np

from bayestre import reader
from bayestre.digest import dask_arrays
from bayestre.digest.cluster import on_cluster
from bayestre.digest.digest import Digest, digest_summary, from_state
from bayestre.digest.reduction import MOST_RAW
from bayestre.digest.state import DigestState, as_one, merged
from bayestre.io.columns import Selection, Wanted
from bayestre.options import ReadOptions
from bayestre.reader import Input
from bayestre.sample.arrays import require_finite
from bayestre.sample.run import Chunk, Sample, as_chunk, as_sample
from bayestre.sample.summary import Summary, sample_summary
from bayestre.sample.twists import twist_labels
from bayestre.support.remarks import Remark
from bayestre.support.threads import in_threads

Columns = Mapping[str, Any]
#: Takes a chunk's columns, and its places and weights. Its results add up with ``+``, and those
#: of separate files with their method ``beside``.
Visitor = Callable[[Columns, Chunk], Any]

# The values of all columns that one chunk holds.
_CHUNK_VALUES = 1 << 22
# Each digest of a stream buffers up to 64 MB, so only so many are filled in one pass.
_DIGESTS_PER_PASS = 8
#: The columns that hold each row's twist, and its `twist_labels`. No user's column has these names.
TWIST, HALF = "\0twist", "\0half"


class Formula(Protocol):
    """How the values of one mean follow from the columns."""

    @property
    def columns(self) -> list[str]: ...

    def values(self, columns: Columns, weights: Any) -> Any:
        """The value of each row, before twists are levelled."""


@dataclass(frozen=True)
class Digesting:
    """What the summary of a digest takes from the run, since the digest does not hold it."""

    time_order: bool
    remarks: tuple[Remark, ...]
    reading: ReadOptions

    def summary(self, digest: Digest) -> Summary:
        found = digest_summary(digest, time_order=self.time_order)
        return replace(
            found,
            remarks=(*self.remarks, *found.remarks),
            warmup=self.reading.warmup,
            thin=self.reading.thin,
            is_streamed=True,
        )


class ColumnTable(ABC):
    #: The labels of the columns.
    names: list[str]
    time_order = True
    #: The samples that the summary of one observable holds.
    held_samples = MOST_RAW
    twist_count = 0

    @abstractmethod
    def summaries(self, formulas: Sequence[Formula]) -> Iterable[Callable[[], Summary]]:
        """For each formula, a function that gives the summary of its values."""

    @abstractmethod
    def total(self, visit: Visitor, names: Sequence[str]) -> Any:
        """The sum of `visit` over the chunks, which hold the columns of these `names`."""

    @abstractmethod
    def first_chunk(self, names: Sequence[str]) -> tuple[Columns, Chunk]: ...

    @abstractmethod
    def is_signed(self) -> bool: ...


def _chunk_size(names: Sequence[str]) -> int:
    return max(_CHUNK_VALUES // (len(names) + 4), 1 << 14)


def _added_up(visit: Visitor, chunks: Iterable[tuple[Columns, Chunk]]) -> Any:
    return reduce(add, in_threads(lambda chunk: visit(*chunk), chunks))


def _unsigned(weights: Any) -> Any:
    return None if weights is None else abs(weights)


def _has_negative(_: Columns, chunk: Chunk) -> int:
    return int(chunk.weights is not None and chunk.weights.min() < 0)


class MemoryTable(ColumnTable):
    def __init__(self, samples: Mapping[str, Sample], time_order: bool) -> None:
        """The samples must have the same places and weights."""
        self.names, self.samples, self.time_order = list(samples), samples, time_order
        self.columns = {name: sample.values for name, sample in samples.items()}
        self.layout = next(iter(samples.values()))
        self.held_samples = self.layout.count
        if (lengths := self.layout.twist_lengths) is not None:
            self.twist_count = len(lengths)
            self.columns[HALF] = twist_labels(lengths)
            self.columns[TWIST] = self.columns[HALF] // 2

    def summaries(self, formulas: Sequence[Formula]) -> Iterable[Callable[[], Summary]]:
        return [partial(self._summary, formula) for formula in formulas]

    def _summary(self, formula: Formula) -> Summary:
        values = formula.values(self.columns, self.layout.weights)
        own = [self.samples[name] for name in formula.columns if self.columns[name] is values]
        # One component of an array has gaps, and would be read from all over the memory many times.
        values = np.ascontiguousarray(values)
        require_finite(values, "values")
        remarks = tuple(one for name in formula.columns for one in self.samples[name].remarks)
        weights = _unsigned(self.layout.weights) if self.is_signed() else self.layout.weights
        spread = own[0].spread if own else None
        sample = replace(
            self.layout, values=values, weights=weights, remarks=remarks, spread=spread
        )
        return sample_summary(sample, time_order=self.time_order)

    def _chunks(self, names: Sequence[str]) -> Iterator[tuple[Columns, Chunk]]:
        whole, size = as_chunk(self.layout, 0, 0), _chunk_size(names)
        names = [*names, TWIST, HALF] if self.twist_count else names
        for start in range(0, whole.count, size):
            columns = {name: self.columns[name][start : start + size] for name in names}
            yield columns, whole.cut(start, start + size)

    def total(self, visit: Visitor, names: Sequence[str]) -> Any:
        return _added_up(visit, self._chunks(names))

    def first_chunk(self, names: Sequence[str]) -> tuple[Columns, Chunk]:
        return next(self._chunks(names))

    def is_signed(self) -> bool:
        return self.layout.is_signed


class DaskTable(ColumnTable):
    def __init__(self, columns: Columns, weights: Any, digesting: Digesting) -> None:
        *arrays, self.weights = dask_arrays.aligned([*columns.values()], weights)
        self.names, self.columns = list(columns), dict(zip(columns, arrays, strict=True))
        self.digesting, self.time_order = digesting, digesting.time_order

    def digest(self, name: str) -> Digest:
        return from_state(dask_arrays.digested(self.columns[name], self.weights))

    def summaries(self, formulas: Sequence[Formula]) -> Iterable[Callable[[], Summary]]:
        return [partial(self._summary, formula) for formula in formulas]

    def _summary(self, formula: Formula) -> Summary:
        values = formula.values(self.columns, self.weights)
        state = dask_arrays.digested(values, _unsigned(self.weights))
        return self.digesting.summary(from_state(state))

    def _tasks(self, visit: Visitor, names: Sequence[str]) -> list[Any]:
        arrays = [self.columns[name] for name in names or list(self.columns)[:1]]
        weights = self.weights
        # The digest of so few samples puts them in order, so this pass must meet them in order too.
        if arrays[0].size <= MOST_RAW:
            arrays[0] = dask_arrays.chain_after_chain(arrays[0], _chunk_size(names))
            *arrays, weights = dask_arrays.aligned(arrays, weights)
        return dask_arrays.block_tasks(partial(_visit_block, visit, names), arrays, weights)

    def total(self, visit: Visitor, names: Sequence[str]) -> Any:
        return reduce(add, self._tasks(visit, names)).compute()

    def first_chunk(self, names: Sequence[str]) -> tuple[Columns, Chunk]:
        return self._tasks(lambda *chunk: chunk, names)[0].compute()

    def is_signed(self) -> bool:
        return self.weights is not None and bool(self.total(_has_negative, []))


def _visit_block(
    visit: Visitor, names: Sequence[str], corner: tuple[int, ...], weights: Any, *blocks: Any
) -> Any:
    chunk = dask_arrays.block_chunk(corner, blocks[0], weights)
    return visit({n: as_sample(b).values for n, b in zip(names, blocks, strict=False)}, chunk)


class _Pass(NamedTuple):
    """One reading of some columns, which a worker can be sent."""

    options: ReadOptions
    selection: Selection
    size: int

    def chunks(self, one: Input) -> Iterator[tuple[Columns, Chunk, tuple[Remark, ...]]]:
        for part in reader.stream(one, self.options, self.size, self.selection):
            columns = {name: chunk.values for name, chunk in part.chunks.items()}
            yield columns, next(iter(part.chunks.values())), part.remarks


class StreamTable(ColumnTable):
    """Inputs that are read anew in each pass, here or by the workers of a Dask cluster."""

    def __init__(
        self,
        names: list[str],
        digesting: Digesting,
        *,
        inputs: Sequence[Any],
        options: ReadOptions,
        wanted: Wanted,
        client: Any = None,
    ) -> None:
        self.names, self.digesting, self.time_order = names, digesting, digesting.time_order
        self.inputs = [os.path.abspath(one) if client else one for one in inputs]
        self.options, self.wanted, self.client = options, wanted, client

    def _each_input(self, work: Callable[[Any], Any]) -> Iterable[Any]:
        return on_cluster(self.client, work, self.inputs) if self.client else map(work, self.inputs)

    def _pass(self, names: Sequence[str]) -> _Pass:
        # Every pass must skip the same bad rows, and so must see every column.
        if self.options.skip_bad_rows:
            names = self.names
        labels = frozenset(names or self.names[:1])
        return _Pass(self.options, Selection(self.wanted, labels), _chunk_size(list(labels)))

    def summaries(self, formulas: Sequence[Formula]) -> Iterable[Callable[[], Summary]]:
        for start in range(0, len(formulas), _DIGESTS_PER_PASS):
            some = formulas[start : start + _DIGESTS_PER_PASS]
            reading = self._pass([name for formula in some for name in formula.columns])
            states = reduce(_joined_states, self._each_input(partial(_states, some, reading)))
            for state in states:
                yield partial(self.digesting.summary, from_state(state))

    def total(self, visit: Visitor, names: Sequence[str]) -> Any:
        totals = self._each_input(partial(_total, visit, self._pass(names)))
        return reduce(lambda a, b: a.beside(b), totals)

    def first_chunk(self, names: Sequence[str]) -> tuple[Columns, Chunk]:
        return next(self._pass(names).chunks(self.inputs[0]))[:2]

    def is_signed(self) -> bool:
        return self.first_chunk([])[1].weights is not None and any(
            self._each_input(partial(_total, _has_negative, self._pass([])))
        )


def _total(visit: Visitor, reading: _Pass, one: Input) -> Any:
    return _added_up(visit, ((columns, chunk) for columns, chunk, _ in reading.chunks(one)))


def _states(formulas: Sequence[Formula], reading: _Pass, one: Input) -> list[DigestState]:
    digests = [Digest() for _ in formulas]
    for columns, chunk, remarks in reading.chunks(one):
        for digest, formula in zip(digests, formulas, strict=True):
            values = np.ascontiguousarray(formula.values(columns, chunk.weights))
            require_finite(values, f"values from {reader.name_of(one) or 'the table'}")
            digest._add(replace(chunk, values=values, weights=_unsigned(chunk.weights)), remarks)
    return [digest.__getstate__() for digest in digests]


def _joined_states(first: list[DigestState], second: list[DigestState]) -> list[DigestState]:
    names = ["an earlier file", "a later one"]
    states = [merged(pair, names) for pair in zip(first, second, strict=True)]
    return [replace(state, runs=as_one(state.runs)) for state in states]
