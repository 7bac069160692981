"""The ways to read: one sample, several observables, a stream of chunks, or a description."""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from bayestre.atomic import PathLike
from bayestre.data.io import selection
from bayestre.data.io.files import File, display_name, forget_pipes, located, reported
from bayestre.data.io.hdf5 import open_hdf5, open_netcdf3
from bayestre.data.io.numpy_files import open_npy, open_npz
from bayestre.data.io.options import ReadOptions
from bayestre.data.io.parquet import open_parquet
from bayestre.data.io.pieces import Cutter, concatenated, joined, regrouped
from bayestre.data.io.qmc_text import open_text
from bayestre.data.io.source import Source, listing
from bayestre.data.sample import Sample
from bayestre.exceptions import InputError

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
) -> Sample:
    """Read one observable from text, NumPy, HDF5, netCDF, Parquet or a QMC code's own files.

    Parameters
    ----------
    paths
        A file, or several that hold further chains. ``"-"`` is standard input.
    column
        A name in any letter case, a dataset's path, a number from 1, or a sum such as ``"2+3"``.
        Not needed for a recognised QMC format, or where only one column can be the sample.
    weights
        The weights, named like `column`. ``"none"`` switches off a QMC format's own weights.
    index
        Positions, from 0, along the axes besides chain and time, such as (atom, direction).
    time_axis
        The axis along which steps follow each other: its number from 0, or its netCDF name.
        By default two axes mean (chain, draw).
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
    for name, request in (("column", column), ("weights", weights)):
        if not isinstance(request, str | Integral | None):
            raise InputError(f"{name} must be one column's name or number, as in {name}=2.")
    if isinstance(index, Iterable) and not isinstance(index, str):
        index = ",".join(map(str, index))
    options = ReadOptions(
        columns=() if column is None else (str(column),),
        weights=None if weights is None else str(weights),
        index=None if index is None else str(index),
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


def read_sample(paths: Paths, options: ReadOptions) -> Sample:
    """One observable, with the files as further chains."""
    return _read(_path_list(paths), options, several=False)[0][1]


def read_many(paths: Paths, options: ReadOptions) -> list[tuple[str, Sample]]:
    """Every observable that the options ask for, with its label, in one pass over each file."""
    return _read(_path_list(paths), options, several=True)


def read_chunks(path: PathLike, options: ReadOptions, chunk_size: int) -> Iterator[Chunk]:
    """The values of `read_sample`, in the same order, `chunk_size` at a time."""
    if chunk_size < 1:
        raise InputError(f"the chunk size cannot be {chunk_size}. Give at least 1.")
    with _opened(path, options) as source:
        cutter = Cutter(source, _selected(source, options, several=False), options)
        pieces = (piece for (piece,) in cutter.pieces(chunk_size))
        chain = -1
        for group, last in regrouped(pieces, chunk_size):
            sample = joined(group, _notes(path, cutter, 0) if last else ())
            yield Chunk(
                sample, bool(group[0].chains[0] == chain), 1.0 if last else group[-1].progress
            )
            chain = group[-1].chains[-1]


def estimated_count(path: PathLike, options: ReadOptions) -> int | None:
    """About how many values each observable has before warm-up and thinning. None if ambiguous."""
    with _opened(path, options) as source:
        try:
            return source.count(selection.select(source, options)[0].terms[0])
        except selection.AmbiguousColumn:
            return None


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
            forms.pop() if len(forms) == 1 else None,
            source.averaged,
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
        if file.kind in ("text", "parquet") and (options.index, options.time_axis) != (None, None):
            raise InputError("a table has no axes for --index or --time-axis. Use --column.")
        with _OPENERS[file.kind](file, options) as source:
            yield source


def _path_list(paths: Paths) -> list[PathLike]:
    several = isinstance(paths, Iterable) and not isinstance(paths, str)
    found: list = list(paths) if several else [paths]  # type: ignore[arg-type]
    if not found or not all(isinstance(path, str | os.PathLike) for path in found):
        raise InputError("there is no file to read. Give a path, or a list of paths.")
    return found


def _selected(source: Source, options: ReadOptions, several: bool) -> list[selection.Observable]:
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
    return [located(display_name(path), note) for note in notes]


def _read(paths: list[PathLike], options: ReadOptions, several: bool) -> list[tuple[str, Sample]]:
    files: list[list[tuple[str, Sample]]] = []
    for path in paths:
        with _opened(path, options) as source:
            cutter = Cutter(source, _selected(source, options, several), options)
            pieces = list(cutter.pieces(None))
            files.append(
                [
                    (one.label, joined([block[k] for block in pieces], _notes(path, cutter, k)))
                    for k, one in enumerate(cutter.observables)
                ]
            )
            _require_alike(files[0], files[-1], display_name(paths[0]))
    repeated = len({os.path.realpath(path) for path in paths}) < len(paths)
    notes = ["a file is given more than once, which makes the errors too small."] * repeated
    return [
        (parts[0][0], _chained([sample for _, sample in parts], notes))
        for parts in zip(*files, strict=True)
    ]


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
        alike.setdefault(note if "skipped" in note else note.partition(": ")[2], []).append(note)
    for same in alike.values():
        notes = [*notes, same[0] + f" The same holds for {len(same) - 1} more." * (len(same) > 1)]
    return Sample(
        concatenated([sample.values for sample in samples]),
        concatenated(weights) if weights else None,
        np.concatenate([sample.chain_lengths for sample in samples]),
        tuple(notes),
    )
