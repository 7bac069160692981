"""The ways to read: one sample, several observables, a stream of chunks, or a description."""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from bayestre.atomic import PathLike
from bayestre.data.io import selection
from bayestre.data.io.files import File, display_name, forget_pipes, located, reported
from bayestre.data.io.hdf5 import open_hdf5, open_netcdf3
from bayestre.data.io.long_table import matrix_source
from bayestre.data.io.numpy_files import open_npy, open_npz
from bayestre.data.io.options import ReadOptions
from bayestre.data.io.parquet import open_parquet
from bayestre.data.io.pieces import Cutter, Piece, concatenated, joined, regrouped
from bayestre.data.io.qmc_text import open_text
from bayestre.data.io.source import Source, Term, listing
from bayestre.data.numbers import has_imaginary_part
from bayestre.data.sample import Sample
from bayestre.exceptions import InputError
from bayestre.form.presets import LIGHT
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
_FORMS = {
    "total-force": r".*(pulay|total.?force|force.?total|force_ac_|force_pp).*",
    "hellmann-feynman": r"fori[xyz]\d+|.*(_hf|hf_force|hellmann).*|(.*/)?forces?(_?[xyz])?",
    "local-energy": r"(.*/)?(local.?energy|energy|e_?l(oc)?)",
}


@dataclass(frozen=True)
class Chunk:
    """Part of a file. The last chunk carries the file's notes."""

    sample: Sample
    #: Whether the first chain goes on from the last chain of the chunk before.
    continues: bool
    progress: float | None
    label: str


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
    averaged: bool
    is_dmc: bool = False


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
    """
    others = {"weights": weights, "log_weights": log_weights}
    others |= {"step_column": step_column, "chain_column": chain_column}
    for name, request in {"column": column, **others}.items():
        if not isinstance(request, str | Integral | None):
            raise InputError(f"{name} must be one column's name or number, as in {name}=2.")
    if isinstance(index, Iterable) and not isinstance(index, str):
        index = ",".join(map(str, index))
    options = ReadOptions(
        columns=() if column is None else (str(column),),
        part=part,
        index=None if index is None else str(index),
        time_axis=time_axis,
        warmup=warmup,
        stop=stop,
        thin=thin,
        skip_bad_rows=skip_bad_rows,
        decimal=decimal,
        encoding=encoding,
    )
    named: dict[str, Any] = {name: str(one) for name, one in others.items() if one is not None}
    options = replace(options, **named)
    try:
        return read_sample(paths, options)
    finally:
        forget_pipes()


def read_sample(paths: Paths, options: ReadOptions) -> Sample:
    """One observable, with the files as further chains."""
    return _read(_path_list(paths), options, several=False)[0][1]


def read_many(paths: Paths, options: ReadOptions) -> list[tuple[str, Sample]]:
    """Every observable that the options ask for, with its label, in one pass over each file."""
    return _read(_path_list(paths), options, several=True)


def read_together(paths: Paths, options: ReadOptions) -> dict[str, Sample]:
    """The options' columns, each named exactly, with the same rows in all."""
    return dict(_read(_path_list(paths), options, several=True, together=True))


def read_chunks(path: PathLike, options: ReadOptions, chunk_size: int) -> Iterator[Chunk]:
    """The values of `read_sample`, in the same order, `chunk_size` at a time."""
    return (chunks[0] for chunks in read_rows(path, options, chunk_size, together=False))


def read_rows(
    path: PathLike, options: ReadOptions, chunk_size: int, together: bool
) -> Iterator[list[Chunk]]:
    """The same for the one observable, or for each of those that `read_together` gives."""
    if chunk_size < 1:
        raise InputError(f"the chunk size cannot be {chunk_size}. Give at least 1.")
    with _opened(path, options) as source:
        cutter = Cutter(source, _selected(source, options, together, together), options, together)
        chain = -1
        for rows, last in regrouped(cutter.pieces(chunk_size), chunk_size):
            continues, chain = bool(rows[0][0].chains[0] == chain), rows[-1][0].chains[-1]
            yield [
                Chunk(
                    joined(list(pieces), _notes(path, cutter, k) if last else ()),
                    continues,
                    1.0 if last else pieces[-1].progress,
                    cutter.observables[k].label,
                )
                for k, pieces in enumerate(zip(*rows, strict=True))
            ]


def entries(
    path: PathLike, options: ReadOptions, request: str
) -> list[tuple[str, tuple[int, ...]]]:
    """The label and the index of every entry of the columns that match `request`."""
    options = replace(options, columns=(request,))
    with _opened(path, options) as source:
        flat = selection.all_flat(source, request)
    with _opened(
        path, options if flat else replace(options, index=options.index or "all")
    ) as source:
        chosen = selection.select(source, getattr(source, "options", options))
        return [(one.label, one.terms[0].index) for one in chosen]


def settled(paths: Paths, options: ReadOptions) -> ReadOptions:
    """The options with an origin for log-weights whose exponentials would leave float64."""
    if options.log_weights is None:
        return options
    with _opened(_path_list(paths)[0], options) as source:
        term = Term(selection.weight_columns(source, options)[0])
        logs = next((b.series[term].real for b in source.blocks([term], 1 << 16)), np.zeros(0))
    top = float(np.max(logs[np.isfinite(logs)], initial=-np.inf))
    return replace(options, log_weight_origin=top) if 100 < abs(top) < np.inf else options


def estimated_size(path: PathLike, options: ReadOptions, together: bool = False) -> Size:
    """Before warm-up and thinning, and without reading the values."""
    with _opened(path, options) as source:
        chosen = _selected(source, options, True, together)
        return Size(source.count(chosen[0].terms[0]), len(chosen), bool(chosen[0].weights))


def describe(paths: Paths, options: ReadOptions) -> Description:
    """Describe the first of the files, without reading its values."""
    with _opened(_path_list(paths)[0], options) as source:
        try:
            chosen = selection.select(source, options)
        except selection.AmbiguousColumn:
            chosen = []
        weights = selection.label(source, selection.weight_columns(source, options)) or None
        names = [source.columns[term.column] for one in chosen for term in one.terms]
        forms = {_suggested_form(source, name, weights is not None) for name in names}
        return Description(
            source.format,
            source.columns,
            source.shapes,
            ", ".join(observable.label for observable in chosen) or None,
            weights,
            LIGHT if source.averaged else forms.pop() if len(forms) == 1 else None,
            source.averaged,
            source.dmc,
        )


def _suggested_form(source: Source, name: str, weighted: bool) -> str | None:
    forms = (form for form, pattern in _FORMS.items() if re.fullmatch(pattern, name, re.I))
    form = "local-energy" if name == source.energy else next(forms, None)
    # Weights in a file of unknown origin most often come from DMC.
    if form == "local-energy" and (source.dmc or (weighted and source.energy is None)):
        return "local-energy-asymmetric"
    return form


@contextmanager
def _opened(path: PathLike, options: ReadOptions) -> Iterator[Source]:
    with reported(path), File(path) as file:
        if file.kind == "pickle":
            raise InputError(
                "it is a Python pickle, which could run code if it were loaded. "
                "Save the values with numpy.save."
            )
        if file.kind not in _OPENERS:
            raise InputError("it is compressed twice. Unpack it first.")
        is_table = file.kind in ("text", "parquet")
        if is_table and options.index is not None:
            raise InputError("a table has no axes for --index. Use --column.")
        with _OPENERS[file.kind](file, options) as source:
            is_matrix = is_table and options.time_axis is not None
            yield matrix_source(source, options) if is_matrix else source


def _path_list(paths: Paths) -> list[PathLike]:
    several = isinstance(paths, Iterable) and not isinstance(paths, str)
    found: list = list(paths) if several else [paths]  # type: ignore[arg-type]
    if not found or not all(isinstance(path, str | os.PathLike) for path in found):
        raise InputError("there is no file to read. Give a path, or a list of paths.")
    return found


def _selected(
    source: Source, options: ReadOptions, several: bool, together: bool
) -> list[selection.Observable]:
    if together:
        return selection.select_exactly(source, options)
    chosen = selection.select(source, options)
    if len(chosen) > 1 and not several:
        raise selection.AmbiguousColumn(
            f"{len(chosen)} observables were asked for, but only one can be used here. "
            f"Choose from {listing([observable.label for observable in chosen])}."
        )
    return chosen


def _notes(path: PathLike, cutter: Cutter, position: int) -> list[str]:
    unused = selection.unused_weights(cutter.source, cutter.options, cutter.observables)
    notes = cutter.source.notes + unused + cutter.notes(position)
    return [reworded(note, located(display_name(path), note)) for note in notes]


def _read(
    paths: list[PathLike], options: ReadOptions, several: bool, together: bool = False
) -> list[tuple[str, Sample]]:
    files: list[list[tuple[str, Sample]]] = []
    options = settled(paths, options)
    for path in paths:
        with _opened(path, options) as source:
            cutter = Cutter(
                source, _selected(source, options, several, together), options, together
            )
            rows, found = list(cutter.pieces(None)), []
            for k, one in enumerate(cutter.observables):
                notes, own = _notes(path, cutter, k), [pieces[k] for pieces in rows]
                parts = (
                    _real_parts(one.label, own) if several and not together else {one.label: own}
                )
                found += [
                    (name, joined(part, notes, options.warmup)) for name, part in parts.items()
                ]
            files.append(found)
            _require_alike(files[0], files[-1], display_name(paths[0]))
    notes = differing_names(
        [(file[0][0], display_name(p)) for file, p in zip(files, paths, strict=True)]
    )
    if len({os.path.realpath(path) for path in paths}) < len(paths):
        notes.append("a file is given more than once, which makes the errors too small.")
    return [
        (parts[0][0], _chained([sample for _, sample in parts], notes))
        for parts in zip(*files, strict=True)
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


def _real_parts(label: str, pieces: list[Piece]) -> dict[str, list[Piece]]:
    if not any(has_imaginary_part(piece.values) for piece in pieces):
        return {label: pieces}
    return {
        f"{label}.{part}": [replace(one, values=getattr(one.values, part)) for one in pieces]
        for part in ("real", "imag")
    }


def _require_alike(
    first: list[tuple[str, Sample]], new: list[tuple[str, Sample]], name: str
) -> None:
    labels = [[label for label, _ in file] for file in (first, new)]
    if len(first) != len(new) or (len(first) > 1 and labels[0] != labels[1]):
        raise InputError(
            f"it has {listing(labels[1])}, but {name} has {listing(labels[0])}. "
            "Give files with the same columns."
        )
    if (first[0][1].weights is None) != (new[0][1].weights is None):
        raise InputError(
            f"only one of it and {name} has weights. Read them apart, or give --weights none."
        )


def _chained(samples: list[Sample], notes: list[str]) -> Sample:
    weights = [sample.weights for sample in samples if sample.weights is not None]
    # The same doubt about each of a thousand files is said once.
    alike: dict[str, list[str]] = {}
    for note in (note for sample in samples for note in sample.notes):
        key = note if isinstance(note, LostRows) else note.partition(": ")[2]
        alike.setdefault(key, []).append(note)
    for first, *others in alike.values():
        more = f" The same holds for {len(others)} more." if others else ""
        notes = [*notes, reworded(first, first + more)]
    steps = None
    if any(sample.steps is not None for sample in samples):
        steps = concatenated([sample.places(np.arange(sample.count))[1] for sample in samples])
    return Sample(
        concatenated([sample.values for sample in samples]),
        concatenated(weights) if weights else None,
        np.concatenate([sample.chain_lengths for sample in samples]),
        tuple(notes),
        steps,
        samples[0].warmup,
        np.array([sample.count for sample in samples]) if len(samples) > 1 else None,
    )
