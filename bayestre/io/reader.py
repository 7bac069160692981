"""The reader: from paths to checked samples, whole or as a stream of chunks."""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from bayestre.atomic import PathLike
from bayestre.exceptions import InputError
from bayestre.io.containers import open_hdf5, open_netcdf3, open_npy, open_npz
from bayestre.io.cutter import Cutter
from bayestre.io.files import File, display_name, forget_pipes, located, reported
from bayestre.io.qmc_text import open_text
from bayestre.io.source import (
    AmbiguousColumn,
    Observable,
    Source,
    Term,
    all_flat,
    label,
    listing,
    select,
    select_exactly,
    unused_weights,
    weight_columns,
)
from bayestre.io.tables import matrix_source, open_parquet
from bayestre.options import ReadOptions
from bayestre.sample.arrays import real_parts
from bayestre.sample.run import Chunk, Sample, as_sample, joined
from bayestre.support.remarks import LostRows, reworded

Paths = PathLike | Iterable[PathLike]

_OPENERS = {
    "npy": open_npy,
    "npz": open_npz,
    "hdf5": open_hdf5,
    "netcdf3": open_netcdf3,
    "parquet": open_parquet,
    "text": open_text,
}


@contextmanager
def opened(path: PathLike, options: ReadOptions) -> Iterator[Source]:
    with reported(path), File(path) as file:
        if file.kind == "pickle":
            raise InputError(
                "it is a Python pickle, which could run code if it were loaded. "
                "Save the values with numpy.save."
            )
        if file.kind not in _OPENERS:
            raise InputError("it is compressed twice. Unpack it first.")
        is_table = file.kind in ("text", "parquet")
        if is_table and (options.index, options.chain_axes) != (None, None):
            raise InputError("a table has no axes for --index or --chain-axes. Use --column.")
        with _OPENERS[file.kind](file, options) as source:
            is_matrix = is_table and options.time_axis is not None
            yield matrix_source(source, options) if is_matrix else source


def path_list(paths: Paths) -> list[PathLike]:
    several = isinstance(paths, Iterable) and not isinstance(paths, str)
    found: list = list(paths) if several else [paths]  # type: ignore[arg-type]
    if not found or not all(isinstance(path, str | os.PathLike) for path in found):
        raise InputError("there is no file to read. Give a path, or a list of paths.")
    return found


def selected(
    source: Source, options: ReadOptions, several: bool, together: bool
) -> list[Observable]:
    if together:
        return select_exactly(source, options)
    chosen = select(source, options)
    if len(chosen) > 1 and not several:
        raise AmbiguousColumn(
            f"{len(chosen)} observables were asked for, but only one can be used here. "
            f"Choose from {listing([observable.label for observable in chosen])}."
        )
    return chosen


@dataclass(frozen=True)
class Size:
    """About how many values each observable of a file has."""

    count: int
    observables: int
    weighted: bool


@dataclass(frozen=True)
class Description:
    """What a file holds, and what would be read from it."""

    format: str
    columns: list[str]
    #: The stored shape of each array. Empty for text, whose length is known only once read.
    shapes: dict[str, tuple[int, ...]]
    #: None if a column, or an index along its extra axes, has yet to be chosen.
    column: str | None
    weights: str | None
    suggested_form: str | None
    is_dmc: bool = False
    has_warmup: bool = False


def entries(
    path: PathLike, options: ReadOptions, request: str
) -> list[tuple[str, tuple[int, ...]]]:
    """The label and the index of every entry of the columns that match `request`."""
    options = replace(options, columns=(request,))
    with opened(path, options) as source:
        flat = all_flat(source, request)
    with opened(
        path, options if flat else replace(options, index=options.index or "all")
    ) as source:
        chosen = select(source, getattr(source, "options", options))
        return [(one.label, one.terms[0].index) for one in chosen]


def estimated_size(path: PathLike, options: ReadOptions, together: bool = False) -> Size:
    """Estimate a file's size before warm-up and thinning, without reading its values."""
    with opened(path, options) as source:
        chosen = selected(source, options, True, together)
        return Size(source.count(chosen[0].terms[0]), len(chosen), bool(chosen[0].weights))


def describe(paths: Paths, options: ReadOptions) -> Description:
    """Describe the first of the files, without reading its values."""
    with opened(path_list(paths)[0], options) as source:
        try:
            chosen = select(source, options)
        except AmbiguousColumn:
            chosen = []
        weights = label(source, weight_columns(source, options)) or None
        names = [source.columns[term.column] for one in chosen for term in one.terms]
        forms = {_suggested_form(source, name, weights is not None) for name in names}
        return Description(
            source.format,
            source.columns,
            source.shapes,
            ", ".join(observable.label for observable in chosen) or None,
            weights,
            forms.pop() if len(forms) == 1 else None,
            source.dmc,
            source.has_warmup,
        )


def _suggested_form(source: Source, name: str, weighted: bool) -> str | None:
    form = source.form_of(name)
    # Weights in a file of unknown origin most often come from DMC.
    if form == "local-energy" and (source.dmc or (weighted and source.energy is None)):
        return "local-energy-asymmetric"
    return form


class Streamed(NamedTuple):
    """The same rows of each observable. The last part of a file carries its notes."""

    chunks: list[Chunk]
    notes: tuple[str, ...]
    progress: float
    label: str


def read(
    paths: Paths,
    column: str | int | None = None,
    *,
    weights: str | int | None = None,
    index: int | Sequence[int] | str | None = None,
    time_axis: int | str | None = None,
    warmup: int = 0,
    stop: int | None = None,
    thin: int = 1,
    skip_bad_rows: bool = False,
    decimal: str | None = None,
    encoding: str | None = None,
    step_column: str | int | None = None,
    chain_column: str | int | None = None,
    log_weights: str | int | None = None,
    part: str | None = None,
    chain_axes: int | str | Sequence[int | str] | None = None,
) -> Sample:
    """Read one observable from text, NumPy, HDF5, netCDF, Parquet or a QMC code's own files.

    Parameters
    ----------
    paths
        A file, or several that hold further chains. ``"-"`` is standard input.
    column
        A name in any letter case, a dataset's path, a number from 1, or a sum such as ``"2+3-1"``.
        Not needed for a recognised QMC format, or where only one column can be the sample.
    weights, log_weights
        The weights or their logarithms, named like `column`. ``"none"`` switches off a QMC
        format's own weights.
    step_column, chain_column
        In a table with one row for each walker at each step, the columns that number them. Names
        such as "step" and "walker" are found unasked, unless these are ``"none"``.
    part
        ``"real"`` or ``"imag"``, of complex values.
    index
        Positions, from 0, along the axes besides chain and time, such as (atom, direction).
    time_axis
        The axis along which steps follow each other: its number from 0, or its netCDF name.
        By default two axes mean (chain, draw). A table with one column for each walker takes 0.
    chain_axes
        The axes that hold further walkers, such as ``(1, 2)`` for (step, device, walker).
    warmup, stop, thin
        Keep the steps ``[warmup:stop:thin]`` of each chain.
    skip_bad_rows
        Leave out and count the rows that are not finite numbers, instead of raising an error.
    decimal
        ``"point"`` or ``"comma"``, for text that does not show which it uses.
    encoding
        The encoding of text that is not UTF-8, UTF-16, UTF-32 or Windows-1252.

    Returns
    -------
    Sample
        Pass it to `estimate` as the values. Its ``notes`` hold any doubts about the file.

    Examples
    --------
    >>> import bayestre
    >>> from pathlib import Path
    >>> _ = Path("run.csv").write_text("energy,weight\\n-1.5,1\\n-2.5,3\\n")
    >>> sample = bayestre.read("run.csv", "energy", weights="weight")
    >>> sample.values.tolist(), sample.weights.tolist()
    ([-1.5, -2.5], [1.0, 3.0])
    """
    if not isinstance(column, str | Integral | None):
        raise InputError("column must be one column's name or number, as in column=2.")
    options = read_options(
        columns=() if column is None else (str(column),),
        weights=weights,
        log_weights=log_weights,
        step_column=step_column,
        chain_column=chain_column,
        part=part,
        index=index,
        chain_axes=chain_axes,
        time_axis=time_axis,
        warmup=warmup,
        stop=stop,
        thin=thin,
        skip_bad_rows=skip_bad_rows,
        decimal=decimal,
        encoding=encoding,
    )
    try:
        return read_sample(paths, options)
    finally:
        forget_pipes()


def read_options(**keywords: Any) -> ReadOptions:
    """From the keywords of `read`, which take numbers and sequences where the flags take text."""
    for name in ("weights", "log_weights", "step_column", "chain_column"):
        if not isinstance(request := keywords.get(name), str | Integral | None):
            raise InputError(f"{name} must be one column's name or number, as in {name}=2.")
        keywords[name] = None if request is None else str(request)
    keywords |= {name: _with_commas(keywords.get(name)) for name in ("index", "chain_axes")}
    return ReadOptions(**keywords)


def _with_commas(entries: Any) -> str | None:
    if isinstance(entries, Iterable) and not isinstance(entries, str):
        return ",".join(map(str, entries))
    return None if entries is None else str(entries)


def read_sample(paths: Paths, options: ReadOptions) -> Sample:
    """One observable, with the files as further chains."""
    return _read(path_list(paths), options, several=False)[0][1]


def read_many(paths: Paths, options: ReadOptions) -> list[tuple[str, Sample]]:
    """Every observable that the options ask for, with its label, in one pass over each file."""
    return _read(path_list(paths), options, several=True)


def read_together(paths: Paths, options: ReadOptions) -> dict[str, Sample]:
    """The options' columns, each named exactly, with the same rows in all."""
    return dict(_read(path_list(paths), options, several=True, together=True))


def stream(
    path: PathLike, options: ReadOptions, size: int, together: bool = False
) -> Iterator[Streamed]:
    """What `read_sample` or `read_together` gives, in the file's order, `size` rows at a time."""
    with opened(path, options) as source:
        cutter = Cutter(source, selected(source, options, together, together), options, together)
        held: list[list[Chunk]] = []
        room = size

        def part(notes: Sequence[str], progress: float) -> Streamed:
            chunks = [_checked(joined(own)) for own in zip(*held, strict=True)]
            return Streamed(chunks, tuple(notes), progress, cutter.observables[0].label)

        for chunks in cutter.chunks(size):
            start = 0
            while start < chunks[0].count:
                if room == 0:
                    yield part((), cutter.progress)
                    held, room = [], size
                held.append([chunk.cut(start, start + room) for chunk in chunks])
                start, room = start + held[-1][0].count, room - held[-1][0].count
        yield part(_notes(path, cutter, 0), 1.0)


def _checked(chunk: Chunk) -> Chunk:
    checked = as_sample(chunk.values, chunk.weights)
    return replace(chunk, values=checked.values, weights=checked.weights)


def settled(paths: Paths, options: ReadOptions) -> ReadOptions:
    """The options with an origin for log-weights whose exponentials would leave float64."""
    if options.log_weights is None:
        return options
    with opened(path_list(paths)[0], options) as source:
        term = Term(weight_columns(source, options)[0])
        logs = next((b.series[term].real for b in source.blocks([term], 1 << 16)), np.zeros(0))
    top = float(np.max(logs[np.isfinite(logs)], initial=-np.inf))
    return replace(options, log_weight_origin=top) if 100 < abs(top) < np.inf else options


def _notes(path: PathLike, cutter: Cutter, position: int) -> list[str]:
    unused = unused_weights(cutter.source, cutter.options, cutter.observables)
    notes = cutter.notes(position) + unused + cutter.source.notes
    return [reworded(note, located(display_name(path), note)) for note in notes]


class _Column(NamedTuple):
    """One observable of one file."""

    label: str
    chunk: Chunk
    notes: list[str]


def _read(
    paths: list[PathLike], options: ReadOptions, several: bool, together: bool = False
) -> list[tuple[str, Sample]]:
    files: list[list[_Column]] = []
    kinds: set[bool | None] = set()
    options = settled(paths, options)
    pooled = require_one_calculation(paths, options)
    for path in paths:
        with opened(path, options) as source:
            cutter = Cutter(source, selected(source, options, several, together), options, together)
            files.append([])
            for k, chunks in enumerate(zip(*cutter.chunks(None), strict=True)):
                name, whole = cutter.observables[k].label, joined(chunks)
                parts = {name: whole.values} if together else real_parts(name, whole.values)
                if len(parts) > 1 and not several:
                    raise AmbiguousColumn(
                        f"{name} are complex. Take the real or the imaginary part (--part), "
                        "or give the file to bayestre estimate for both.",
                        part="real",
                    )
                files[-1] += [
                    _Column(own, _checked(replace(whole, values=values)), _notes(path, cutter, k))
                    for own, values in parts.items()
                ]
            _require_alike(files[0], files[-1], display_name(paths[0]))
            kinds.add(source.dmc if source.energy else None)
            if {True, False} <= kinds:
                raise InputError(
                    f"only one of it and {display_name(paths[0])} is from DMC, whose mean differs "
                    "from VMC's. Give the files of one calculation."
                )
    notes = pooled + differing_names(
        [(file[0].label, display_name(p)) for file, p in zip(files, paths, strict=True)]
    )
    if len({os.path.realpath(path) for path in paths}) < len(paths):
        notes.append("a file is given more than once, which makes the errors too small.")
    return [
        (columns[0].label, replace(_chained(columns, notes), warmup=options.warmup))
        for columns in zip(*files, strict=True)
    ]


def require_one_calculation(paths: Sequence[PathLike], options: ReadOptions) -> list[str]:
    """Refuse to pool QMCPACK's VMC with its DMC, and warn of pooling any two of its series."""
    series = {}
    for path in paths:
        if found := re.search(r"\.(s\d{3})\.", os.path.basename(path)):
            series[found[1]] = path
    if len(series) < 2:
        return []
    if len({describe(path, options).is_dmc for path in series.values()}) > 1:
        raise InputError(
            f"the series {listing(sorted(series))} hold both VMC and DMC, which have different "
            f"means. Give the files of one series, such as *.{max(series)}.*."
        )
    return [
        f"the series {listing(sorted(series))} were pooled, though each is a calculation of its "
        "own. Unless they have the same wave function and time step, give one."
    ]


def differing_names(columns: Sequence[tuple[str, str]]) -> list[str]:
    """A warning if these (column, file) pairs have other names. A bare number is no name."""
    named = {
        label.casefold(): (label, file) for label, file in columns if re.search("[^0-9+-]", label)
    }
    if len(named) < 2:
        return []
    (first, first_file), (second, second_file), *_ = named.values()
    return [
        f"the column is {first!r} in {first_file}, but {second!r} in {second_file}. If those are "
        "different observables, they were pooled; name the one that you want with --column."
    ]


def _require_alike(first: list[_Column], new: list[_Column], name: str) -> None:
    labels = [[column.label for column in file] for file in (first, new)]
    if len(first) != len(new) or (len(first) > 1 and labels[0] != labels[1]):
        raise InputError(
            f"it has {listing(labels[1])}, but {name} has {listing(labels[0])}. "
            "Give files with the same columns."
        )
    if (first[0].chunk.weights is None) != (new[0].chunk.weights is None):
        raise InputError(
            f"only one of it and {name} has weights. Read them apart, or give --weights none."
        )


def _chained(columns: Sequence[_Column], notes: list[str]) -> Sample:
    """One sample, in which each file holds further chains."""
    # The same doubt about each of a thousand files is said once.
    alike: dict[str, list[str]] = {}
    for note in (note for column in columns for note in column.notes):
        key = note if isinstance(note, LostRows) else note.partition(": ")[2]
        alike.setdefault(key, []).append(note)
    for first, *others in alike.values():
        more = f" The same holds for {len(others)} more." if others else ""
        notes = [*notes, reworded(first, first + more)]
    chunks = [column.chunk for column in columns]
    firsts = np.cumsum([0, *(chunk.chains for chunk in chunks[:-1])])
    sample = joined(list(map(Chunk.shifted, chunks, firsts))).sample(notes)
    lengths = np.array([chunk.count for chunk in chunks])
    return replace(sample, file_lengths=lengths if len(chunks) > 1 else None)
