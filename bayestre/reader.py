"""The reader: from files or containers to checked series, whole or as a stream of chunks."""

from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from bayestre import codes
from bayestre.atomic import PathLike
from bayestre.codes.candidate import Candidate
from bayestre.codes.description import Calculation, calculation_of
from bayestre.exceptions import InputError
from bayestre.io import containers, files
from bayestre.io.columns import (
    Observable,
    Selection,
    Wanted,
    sum_name,
    unused_columns,
    weight_columns,
)
from bayestre.io.cutter import Cutter
from bayestre.io.held import Held
from bayestre.io.held_source import HeldSource
from bayestre.io.remarks import COUNTER_COLUMN, IDLE_TEXT_OPTIONS
from bayestre.io.source import AmbiguousColumn, Source, Term
from bayestre.io.tables import matrix_source, parquet_source
from bayestre.io.text import plain_source
from bayestre.io.text_lines import Head
from bayestre.options import ReadOptions
from bayestre.sample.arrays import real_parts
from bayestre.sample.run import Chunk, joined
from bayestre.support.remarks import Remark

Input = PathLike | Held

ONE, SEVERAL = Selection(Wanted.ONE), Selection(Wanted.SEVERAL)
_SOURCES = {
    "npy": containers.npy_source,
    "npz": containers.npz_source,
    "netcdf3": containers.netcdf3_source,
    "parquet": parquet_source,
}
# Each read of a Dask array costs a task, so none is shorter than this.
_LEAST_LAZY_ROWS = 1 << 20


def name_of(one: Input) -> str:
    return one.name if isinstance(one, Held) else files.display_name(one)


@contextmanager
def opened(one: Input, options: ReadOptions) -> Iterator[Source]:
    """The input as a source. Whatever goes wrong within the block is reported with its name."""
    if isinstance(one, Held):
        with files.named(one.name):
            source = held_source(one, options)
            yield _as_asked(source, options, "table" if source.is_frame else "arrays")
        return
    with files.reported(one), files.opened_file(one) as file:
        candidate = _candidate(name_of(one), file, options)
        yield _as_asked(codes.source_of(candidate), options, file.kind)


def held_source(held: Held, options: ReadOptions) -> HeldSource:
    """A code's table is known by its columns, in memory as in a file."""
    source = HeldSource(held, options)
    if not held.ready:
        codes.source_of(Candidate(held.name, options, lambda: source))
    return source


def _candidate(name: str, file: files.File, options: ReadOptions) -> Candidate:
    if file.kind == "text":
        head = file.shared(("head", options.encoding), lambda: nullcontext(Head(file, options)))
        return Candidate(name, options, partial(plain_source, file, head, options), file, head)
    if file.kind == "hdf5":
        root = containers.hdf5_root(file)
        containers.require_samples(root)
        return Candidate(
            name, options, partial(containers.hdf5_source, root, options), file, root=root
        )
    if file.kind == "pickle":
        raise InputError(
            "it is a Python pickle, which could run code if it were loaded. "
            "Save the values with numpy.save."
        )
    if file.kind not in _SOURCES:
        raise InputError("it is compressed twice. Unpack it first.")
    return Candidate(name, options, partial(_SOURCES[file.kind], file, options), file)


def _as_asked(source: Source, options: ReadOptions, kind: str) -> Source:
    """Hold the options against the kind of source. A table with a time axis is one matrix."""
    if kind != "text" and (options.decimal, options.encoding) != (None, None):
        source.remarks.append(IDLE_TEXT_OPTIONS())
    if kind not in ("text", "parquet", "table"):
        return source
    if options.index not in (None, "all") or options.chain_axes is not None:
        raise InputError(
            "a table has no axes for --index or --chain-axes. Drop that, and name its columns."
        )
    return source if options.time_axis is None else matrix_source(source, options)


@dataclass(frozen=True)
class Description:
    """What an input holds, and what would be read from it."""

    format: str
    columns: list[str]
    #: The stored shape of each array. Empty for text, whose length is known only once read.
    shapes: dict[str, tuple[int, ...]]
    #: Those of the observables. Empty if a column, or an entry of one, has yet to be chosen.
    labels: tuple[str, ...] = ()
    weights: str | None = None
    suggested_form: str | None = None
    is_dmc: bool = False
    has_warmup: bool = False
    #: What its code's module says of it, if it is of a known code.
    calculation: Calculation | None = None
    #: About how many values each observable has, before warm-up and thinning.
    count: int = 0

    @property
    def column(self) -> str | None:
        return ", ".join(self.labels) or None


def describe(one: Input, options: ReadOptions, selection: Selection = SEVERAL) -> Description:
    """Describe an input without reading its values."""
    with opened(one, options) as source:
        try:
            chosen = selection.of(source, options)
        except AmbiguousColumn:
            chosen = []
        weights = sum_name(source, weight_columns(source, options)) or None
        names = {source.columns[term.column] for one in chosen for term in one.terms}
        forms = {_suggested_form(source, name, weights is not None) for name in names}
        return Description(
            format=source.format,
            columns=source.columns,
            shapes=source.shapes,
            labels=tuple(observable.label for observable in chosen),
            weights=weights,
            suggested_form=forms.pop() if len(forms) == 1 else None,
            is_dmc=source.stated.is_dmc,
            has_warmup=source.stated.has_warmup,
            calculation=calculation_of(source),
            count=source.count(chosen[0].terms[0]) if chosen else 0,
        )


def _suggested_form(source: Source, name: str, weighted: bool) -> str | None:
    form = source.form_of(name)
    # Weights in a file of unknown origin most often come from DMC.
    if form == "local-energy" and (
        source.stated.is_dmc or (weighted and source.stated.energy is None)
    ):
        return "local-energy-asymmetric"
    return form


def by_layout(source: Source, chosen: list[Observable], wanted: Wanted) -> list[list[Observable]]:
    """The observables in groups that can be read row by row. A container may hold several runs."""
    if wanted is Wanted.TOGETHER:
        return [chosen]
    groups: dict[Hashable, list[Observable]] = {}
    for one in chosen:
        groups.setdefault(source.shape_of_run(one.terms[0]), []).append(one)
    return list(groups.values())


class Series(NamedTuple):
    """One observable of one input, or of several that are joined."""

    label: str
    chunk: Chunk
    remarks: list[Remark]
    #: The number of chains, those that lost all their rows included.
    chain_count: int
    #: The label of each chain's twist, where they are stated.
    twists: list[Any] | None
    #: Equal for observables that come from the same rows, whichever of those each has lost.
    layout: Hashable


def read_whole(one: Input, options: ReadOptions, selection: Selection = ONE) -> list[Series]:
    """Every observable that is asked for, in one pass. A complex one gives its two parts."""
    with opened(one, options) as source:
        chosen = selection.of(source, options)
        unused = unused_columns(source, options, selection)
        found: dict[Observable, list[Series]] = {}
        for group in by_layout(source, chosen, selection.wanted):
            cutter = Cutter(source, group, options, selection.wanted is Wanted.TOGETHER)
            pieces = list(zip(*cutter.chunks(None), strict=True))
            twists, counters = cutter.twists(), cutter.table.counters.terms
            left_out = [one for one in group if is_counter(one, counters, options, selection)]
            left_out = left_out if len(left_out) < len(group) else []
            if left_out and cutter.chain_count == 1:  # otherwise a note tells of the sorting
                unused.append(COUNTER_COLUMN(column=left_out[0].label))
            for position, observable in enumerate(group):
                if observable in left_out:
                    continue
                whole, pieces[position] = joined(pieces[position]), ()
                remarks = files.of_file(
                    name_of(one), [*cutter.remarks(position), *unused, *source.remarks]
                )
                layout = source.shape_of_run(observable.terms[0]), observable.weights
                found[observable] = [
                    Series(label, part.checked(), remarks, cutter.chain_count, twists, layout)
                    for label, part in _real_parts(observable.label, whole, selection.wanted)
                ]
        return [series for observable in chosen for series in found.get(observable, ())]


def is_counter(
    observable: Observable, counters: list[Term], options: ReadOptions, selection: Selection
) -> bool:
    """Whether this is a column of steps or walkers that was taken only as one of all columns."""
    is_every = selection.wanted is Wanted.EVERY and not options.columns
    return is_every and observable.terms[0] in counters


def _real_parts(label: str, chunk: Chunk, wanted: Wanted) -> list[tuple[str, Chunk]]:
    parts = real_parts(label, chunk.values)
    if len(parts) == 1:
        return [(label, chunk)]
    if wanted in (Wanted.ONE, Wanted.TOGETHER):
        raise complex_values(label)
    return [(name, replace(chunk, values=values)) for name, values in parts.items()]


def complex_values(label: str) -> AmbiguousColumn:
    values = label if label == "values" else f"the values of column {label}"
    return AmbiguousColumn(
        f"{values} are complex. Take the real or the imaginary part (--part), or "
        "give them to estimate_many or to the command bayestre estimate for both.",
        part="real",
    )


class Streamed(NamedTuple):
    """The same rows of each observable, by its label. The last part of an input has its remarks."""

    chunks: dict[str, Chunk]
    remarks: tuple[Remark, ...]
    progress: float


def stream(
    one: Input, options: ReadOptions, size: int, selection: Selection = ONE
) -> Iterator[Streamed]:
    """What `read_whole` gives, `size` rows at a time. No observable may lose rows of its own."""
    with opened(one, options) as source:
        chosen = selection.of(source, options)
        cutter = Cutter(source, chosen, options, selection.wanted is Wanted.TOGETHER)
        held: list[list[Chunk]] = []
        room = size

        def part(remarks: Sequence[Remark], progress: float) -> Streamed:
            chunks = {}
            for observable, pieces in zip(chosen, zip(*held, strict=True), strict=True):
                ((label, real),) = _real_parts(observable.label, joined(pieces), Wanted.ONE)
                chunks[label] = real.checked()
            return Streamed(chunks, tuple(remarks), progress)

        for chunks in cutter.chunks(max(size, _LEAST_LAZY_ROWS) if isinstance(one, Held) else size):
            if not all(np.array_equal(chunk.runs, chunks[0].runs) for chunk in chunks[1:]):
                raise InputError(
                    "the columns have different masks, which a stream cannot follow. Compute them "
                    "first, or estimate each by itself."
                )
            start = 0
            while start < chunks[0].count:
                if room == 0:
                    yield part((), cutter.progress)
                    held, room = [], size
                held.append([chunk.cut(start, start + room) for chunk in chunks])
                start, room = start + held[-1][0].count, room - held[-1][0].count
        unused = unused_columns(source, options, selection)
        yield part(files.of_file(name_of(one), [*cutter.remarks(0), *unused, *source.remarks]), 1.0)


def with_log_weight_origin(
    inputs: Sequence[Input], options: ReadOptions, is_streamed: bool
) -> ReadOptions:
    """The options with an origin for log-weights whose exponentials would leave float64.

    A stream is too long to be read for this, so there its first rows must serve.
    """
    if options.log_weights is None:
        return options
    top = -np.inf
    for one in inputs[:1] if is_streamed else inputs:
        with opened(one, options) as source:
            term = Term(weight_columns(source, options)[0])
            for block in islice(source.blocks([term], 1 << 20), 1 if is_streamed else None):
                logs = np.ma.compressed(block.series[term]).real.astype(np.float64)
                top = float(np.max(logs[np.isfinite(logs)], initial=top))
    return replace(options, log_weight_origin=top) if 100 < abs(top) < np.inf else options
