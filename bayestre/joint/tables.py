"""Columns that belong together row by row: in memory, in Dask arrays, or in files."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from operator import add
from typing import Any

import numpy as np

from bayestre.digest import dask_arrays
from bayestre.digest.digest import Digest, digest_summary, from_state
from bayestre.digest.files import on_cluster
from bayestre.digest.reduction import MOST_RAW
from bayestre.digest.state import DigestState, as_one, merged
from bayestre.io import reader
from bayestre.joint.expression import Node, compute, nodes_of
from bayestre.options import ReadOptions
from bayestre.sample.arrays import require_finite
from bayestre.sample.run import Chunk, Sample, as_chunk, as_sample
from bayestre.sample.summary import Summary, sample_summary
from bayestre.sample.twists import levelling, twist_offsets

Columns = Mapping[str, Any]
#: Takes a chunk's columns, and its places and weights. Its results add up with ``+``, and those
#: of separate files with their method ``beside``.
Visitor = Callable[[Columns, Chunk], Any]

# The values of all columns that one chunk holds.
_CHUNK_VALUES = 1 << 22
# Each digest of a stream buffers up to 64 MB, so only so many are filled in one pass.
_DIGESTS_PER_PASS = 8
# The column that holds each row's twist. No user's column has this name.
_TWIST = "\0twist"


@dataclass(frozen=True)
class MeanFormula:
    """How the values of one mean follow from the columns."""

    #: None stands for the sign of the weights.
    node: Node | None
    #: The means that the expression holds.
    means: Mapping[Node, float]
    #: With signed weights, the values are measured from here, and multiplied by the sign.
    origin: float | None = None
    #: With twists, by twist: what each inner mean has more there, and what levels the values.
    offsets: Mapping[Node, np.ndarray] = field(default_factory=dict)
    shifts: np.ndarray | None = None

    @property
    def columns(self) -> list[str]:
        found = nodes_of(self.node, "column", within_means=False) if self.node else ()
        return [column.value for column in found]

    def values(self, columns: Columns, weights: Any) -> Any:
        own = {
            mean: self.means[mean] + more[columns[_TWIST]] for mean, more in self.offsets.items()
        }
        values = (
            compute(self.node, columns, {**self.means, **own}) if self.node else np.sign(weights)
        )
        if self.origin is not None:
            values = (values - self.origin) * np.sign(weights)
        return values if self.shifts is None else values + self.shifts[columns[_TWIST]]


class ColumnTable(ABC):
    time_order = True
    #: The samples that the summary of one observable holds.
    held_samples = MOST_RAW
    twist_count = 0

    def by_twist(self, formula: MeanFormula, inner: Mapping[Node, MeanFormula]) -> MeanFormula:
        """The formula with each twist's own inner means, whose formulas are among `inner`."""
        return formula

    @abstractmethod
    def summaries(self, formulas: Sequence[MeanFormula]) -> Iterable[Callable[[], Summary]]:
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


def _unsigned(weights: Any) -> Any:
    return None if weights is None else abs(weights)


def _has_negative(_: Columns, chunk: Chunk) -> int:
    return int(chunk.weights is not None and chunk.weights.min() < 0)


class MemoryTable(ColumnTable):
    def __init__(self, samples: Mapping[str, Sample], time_order: bool) -> None:
        """The samples must be `alike`."""
        self.samples, self.time_order = samples, time_order
        self.columns = {name: sample.values for name, sample in samples.items()}
        self.layout = next(iter(samples.values()))
        self.held_samples = self.layout.count
        if (lengths := self.layout.twist_lengths) is not None:
            self.twist_count = len(lengths)
            self.columns[_TWIST] = np.repeat(np.arange(len(lengths), dtype=np.int32), lengths)

    def by_twist(self, formula: MeanFormula, inner: Mapping[Node, MeanFormula]) -> MeanFormula:
        weights, lengths = self.layout.weights, self.layout.twist_lengths
        if lengths is None:
            return formula
        bare = {mean: replace(inner[mean], origin=None, shifts=None) for mean in formula.means}
        offsets = {
            mean: twist_offsets(own.values(self.columns, weights), weights, lengths)
            for mean, own in bare.items()
        }
        values = replace(formula, offsets=offsets).values(self.columns, weights)
        require_finite(values, "values")
        return replace(
            formula, offsets=offsets, shifts=levelling(values, _unsigned(weights), lengths)
        )

    def summaries(self, formulas: Sequence[MeanFormula]) -> Iterable[Callable[[], Summary]]:
        return [partial(self._summary, formula) for formula in formulas]

    def _summary(self, formula: MeanFormula) -> Summary:
        values = replace(formula, shifts=None).values(self.columns, self.layout.weights)
        require_finite(values, "values")
        notes = tuple(note for name in formula.columns for note in self.samples[name].notes)
        weights = _unsigned(self.layout.weights) if self.is_signed() else self.layout.weights
        own = [self.samples[name] for name in formula.columns if self.columns[name] is values]
        spread = own[0].spread if own else None
        sample = replace(self.layout, values=values, weights=weights, notes=notes, spread=spread)
        return sample_summary(sample, time_order=self.time_order)

    def _chunks(self, names: Sequence[str]) -> Iterator[tuple[Columns, Chunk]]:
        whole, size = as_chunk(self.layout, 0, 0), _chunk_size(names)
        names = [*names, _TWIST] if self.twist_count else names
        for start in range(0, whole.count, size):
            columns = {name: self.columns[name][start : start + size] for name in names}
            yield columns, whole.cut(start, start + size)

    def total(self, visit: Visitor, names: Sequence[str]) -> Any:
        return reduce(add, (visit(*chunk) for chunk in self._chunks(names)))

    def first_chunk(self, names: Sequence[str]) -> tuple[Columns, Chunk]:
        return next(self._chunks(names))

    def is_signed(self) -> bool:
        return self.layout.is_signed


def alike(first: Sample, second: Sample) -> bool:
    """Whether two samples can be of the same run: their places and weights are equal."""
    pairs = [(getattr(first, n), getattr(second, n)) for n in ("chain_lengths", "steps", "weights")]
    return all(a is b or np.array_equal(a, b) for a, b in pairs)


class DaskTable(ColumnTable):
    def __init__(self, columns: Columns, weights: Any, time_order: bool) -> None:
        *arrays, self.weights = dask_arrays.aligned([*columns.values()], weights)
        self.columns, self.time_order = dict(zip(columns, arrays, strict=True)), time_order

    def summaries(self, formulas: Sequence[MeanFormula]) -> Iterable[Callable[[], Summary]]:
        return [partial(self._summary, formula) for formula in formulas]

    def _summary(self, formula: MeanFormula) -> Summary:
        digest = Digest()
        digest.update(formula.values(self.columns, self.weights), _unsigned(self.weights))
        return digest_summary(digest, time_order=self.time_order)

    def _tasks(self, visit: Visitor, names: Sequence[str]) -> list[Any]:
        arrays = [self.columns[name] for name in names or list(self.columns)[:1]]
        return dask_arrays.block_tasks(partial(_visit_block, visit, names), arrays, self.weights)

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


class FileTable(ColumnTable):
    """Files that are read anew in each pass, here or by the workers of a Dask cluster."""

    def __init__(
        self, paths: Sequence[str], options: ReadOptions, time_order: bool, client: Any = None
    ) -> None:
        self.paths = [os.path.abspath(path) if client else path for path in paths]
        self.options, self.time_order, self.client = options, time_order, client

    def _each_file(self, work: Callable[[str], Any]) -> Iterable[Any]:
        return on_cluster(self.client, work, self.paths) if self.client else map(work, self.paths)

    def _reading(self, names: Sequence[str]) -> ReadOptions:
        # Every pass must skip the same bad rows, and so must see every column.
        if self.options.skip_bad_rows or not names:
            return self.options
        return replace(self.options, columns=tuple(dict.fromkeys(names)))

    def summaries(self, formulas: Sequence[MeanFormula]) -> Iterable[Callable[[], Summary]]:
        for start in range(0, len(formulas), _DIGESTS_PER_PASS):
            some = formulas[start : start + _DIGESTS_PER_PASS]
            options = self._reading([name for formula in some for name in formula.columns])
            states = reduce(_joined_states, self._each_file(partial(_file_states, some, options)))
            for state in states:
                yield partial(digest_summary, from_state(state), time_order=self.time_order)

    def total(self, visit: Visitor, names: Sequence[str]) -> Any:
        totals = self._each_file(partial(_file_total, visit, self._reading(names)))
        return reduce(lambda a, b: a.beside(b), totals)

    def first_chunk(self, names: Sequence[str]) -> tuple[Columns, Chunk]:
        return next(_file_chunks(self._reading(names), self.paths[0]))[:2]

    def is_signed(self) -> bool:
        return self.first_chunk([])[1].weights is not None and any(
            self._each_file(partial(_file_total, _has_negative, self.options))
        )


def _file_chunks(
    options: ReadOptions, path: str
) -> Iterator[tuple[Columns, Chunk, tuple[str, ...]]]:
    for part in reader.stream(path, options, _chunk_size(options.columns), together=True):
        columns = {name: one.values for name, one in zip(options.columns, part.chunks, strict=True)}
        yield columns, part.chunks[0], part.notes


def _file_total(visit: Visitor, options: ReadOptions, path: str) -> Any:
    return reduce(add, (visit(*chunk[:2]) for chunk in _file_chunks(options, path)))


def _file_states(
    formulas: Sequence[MeanFormula], options: ReadOptions, path: str
) -> list[DigestState]:
    digests = [Digest() for _ in formulas]
    for columns, chunk, notes in _file_chunks(options, path):
        for digest, formula in zip(digests, formulas, strict=True):
            values = np.ascontiguousarray(formula.values(columns, chunk.weights))
            require_finite(values, f"values from {path}")
            digest._add(replace(chunk, values=values, weights=_unsigned(chunk.weights)), notes)
    return [digest.__getstate__() for digest in digests]


def _joined_states(first: list[DigestState], second: list[DigestState]) -> list[DigestState]:
    names = ["an earlier file", "a later one"]
    states = [merged(pair, names) for pair in zip(first, second, strict=True)]
    return [replace(state, runs=as_one(state.runs)) for state in states]
