"""The ways to read: one sample, several observables, or a stream of chunks."""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from bayestre.atomic import PathLike
from bayestre.data.io import selection
from bayestre.data.io.files import display_name, forget_pipes, located
from bayestre.data.io.opening import Paths, opened, path_list, selected
from bayestre.data.io.options import ReadOptions
from bayestre.data.io.pieces import Cutter, Piece, concatenated, joined, joined_spread, regrouped
from bayestre.data.io.source import Term, listing
from bayestre.data.numbers import has_imaginary_part
from bayestre.data.sample import Sample
from bayestre.exceptions import InputError
from bayestre.support.remarks import LostRows, reworded


@dataclass(frozen=True)
class Chunk:
    """Part of a file. The last chunk carries the file's notes."""

    sample: Sample
    #: Whether the first chain goes on from the last chain of the chunk before.
    continues: bool
    progress: float | None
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
    others = {"weights": weights, "log_weights": log_weights}
    others |= {"step_column": step_column, "chain_column": chain_column}
    for name, request in {"column": column, **others}.items():
        if not isinstance(request, str | Integral | None):
            raise InputError(f"{name} must be one column's name or number, as in {name}=2.")
    options = ReadOptions(
        columns=() if column is None else (str(column),),
        part=part,
        index=_with_commas(index),
        chain_axes=_with_commas(chain_axes),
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


def read_rows(
    path: PathLike, options: ReadOptions, chunk_size: int, together: bool
) -> Iterator[list[Chunk]]:
    """What `read_sample` or `read_together` gives, in the same order, `chunk_size` at a time."""
    if chunk_size < 1:
        raise InputError(f"the chunk size cannot be {chunk_size}. Give at least 1.")
    with opened(path, options) as source:
        cutter = Cutter(source, selected(source, options, together, together), options, together)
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


def settled(paths: Paths, options: ReadOptions) -> ReadOptions:
    """The options with an origin for log-weights whose exponentials would leave float64."""
    if options.log_weights is None:
        return options
    with opened(path_list(paths)[0], options) as source:
        term = Term(selection.weight_columns(source, options)[0])
        logs = next((b.series[term].real for b in source.blocks([term], 1 << 16)), np.zeros(0))
    top = float(np.max(logs[np.isfinite(logs)], initial=-np.inf))
    return replace(options, log_weight_origin=top) if 100 < abs(top) < np.inf else options


def _notes(path: PathLike, cutter: Cutter, position: int) -> list[str]:
    unused = selection.unused_weights(cutter.source, cutter.options, cutter.observables)
    notes = cutter.notes(position) + unused + cutter.source.notes
    return [reworded(note, located(display_name(path), note)) for note in notes]


def _read(
    paths: list[PathLike], options: ReadOptions, several: bool, together: bool = False
) -> list[tuple[str, Sample]]:
    files: list[list[tuple[str, Sample]]] = []
    options = settled(paths, options)
    for path in paths:
        with opened(path, options) as source:
            cutter = Cutter(source, selected(source, options, several, together), options, together)
            rows, found = list(cutter.pieces(None)), []
            for k, one in enumerate(cutter.observables):
                notes, own = _notes(path, cutter, k), [pieces[k] for pieces in rows]
                parts = {one.label: own} if together else _real_parts(one.label, own)
                if len(parts) > 1 and not several:
                    raise selection.AmbiguousColumn(
                        f"{one.label} are complex. Take the real or the imaginary part (--part), "
                        "or give the file to bayestre estimate for both.",
                        part="real",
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
        joined_spread(samples),
    )
