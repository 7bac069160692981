"""Columns of a container that are not read as a file's are: samples, digests and Dask arrays."""

from dataclasses import fields
from typing import Any

import numpy as np

from bayestre.digest.digest import Digest
from bayestre.exceptions import InputError
from bayestre.io.columns import Observable, Wanted
from bayestre.io.held import VALUES, Held
from bayestre.io.held_source import HeldSource
from bayestre.io.long_tables import named_counters
from bayestre.options import ReadOptions, RunOptions
from bayestre.run.settling import without_warmup
from bayestre.run.tables import ColumnTable, DaskTable, Digesting
from bayestre.sample.run import Sample


def require_no_whole_run(options: RunOptions) -> None:
    if options.finds_warmup or options.strata:
        raise InputError(
            "warmup 'auto' and strata need the samples in memory, not a digest, a Dask array or a "
            "stream. If Dask's samples fit in memory, compute them first. Otherwise find the "
            "warm-up on a part of the run and give its steps, and estimate each twist by itself."
        )


def require_observables(held: Held) -> None:
    """Refuse a lone array without further axes: its columns would be taken for steps."""
    if not held.is_bare:
        return
    first, *others = held.arrays[VALUES]
    if others and len(first.shape) < 3:
        raise InputError(
            "the observables are not a rectangular array. Pass a dict from names to values."
        )
    if held.ready:
        raise InputError("samples and digests need names here. Pass a dict from names to them.")
    if VALUES in held.words or len(first.shape) > 2 or first.is_named:
        return
    # A complex one has two observables even so.
    if first.read((slice(0, 0),) * len(first.shape)).dtype.kind != "c":
        raise InputError(
            f"an array of observables needs the shape (chain, draw, ...), not {first.shape}. "
            "For a single chain, pass values[None]."
        )


def require_no_weights(given: Any, has_weights: bool) -> None:
    if has_weights:
        raise InputError(
            f"{_called(given)} has its own weights. Leave out `weights`, or name them when the "
            "samples are first read."
        )


def _called(given: Any) -> str:
    return "a sample from read" if isinstance(given, Sample) else "a digest"


def as_ready(given: Any, observable: Observable, options: RunOptions) -> Sample | Digest:
    """A sample from `read`, or digests, with the options that can still apply to them."""
    reading, is_sample = options.reading, isinstance(given, Sample)
    require_no_weights(given, bool(observable.weights) or reading.weights is not None)
    harmless = ("columns", "warmup", "has_twists", "leading_column", "index")
    for option in fields(ReadOptions):
        if option.name not in harmless and getattr(reading, option.name) != option.default:
            raise InputError(
                f"{_called(given)} has been read already, so {option.name} cannot apply. Give "
                "that when the samples are first read."
            )
    if is_sample:
        return without_warmup(given, reading.warmup) if reading.warmup else given
    require_no_whole_run(options)
    if reading.warmup:
        raise InputError(
            "dropping a warm-up needs the samples in memory, not a digest. Cut it off before "
            "digesting."
        )
    return given if isinstance(given, Digest) else given[0].merge(*given[1:])


def dask_tables(
    source: HeldSource, group: list[Observable], wanted: Wanted, digesting: Digesting
) -> list[ColumnTable]:
    """The observables as Dask arrays, with a table for each set of weights.

    The list is empty if rows have to be sorted or left out, which takes a stream.
    """
    options = source.options
    terms = list(dict.fromkeys(term for one in group for term in one.needed))
    if options.skip_bad_rows or named_counters(source, options, terms).terms:
        return []
    if (whole := source.whole(terms)) is None:
        return []
    steps = slice(options.warmup, options.stop, options.thin)
    arrays = {term: array[..., steps] for term, array in zip(terms, whole, strict=True)}
    if whole[0].size and not arrays[terms[0]].size:
        return []  # the stream will say that nothing is left
    tables: list[ColumnTable] = []
    for weight_terms in dict.fromkeys(one.weights for one in group):
        weights: Any = sum(arrays[term] for term in weight_terms) if weight_terms else None
        if options.log_weights:
            weights = np.exp(weights - np.maximum(weights.max(), -1e300))
        columns: dict[str, Any] = {}
        for one in group:
            if one.weights == weight_terms:
                columns |= _parts(one.label, arrays[one.terms[0]], options.part, wanted)
        tables.append(DaskTable(columns, weights, digesting))
    return tables


def _parts(label: str, array: Any, part: str | None, wanted: Wanted) -> dict[str, Any]:
    """Whether a lazy array's imaginary part is only noise is not known until it is computed."""
    if part is not None:
        return {label: getattr(array, part)}
    if array.dtype.kind != "c" or wanted in (Wanted.ONE, Wanted.TOGETHER):
        return {label: array}
    return {f"{label}.real": array.real, f"{label}.imag": array.imag}
