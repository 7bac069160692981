"""`open_run`: from whatever a verb or a command is given, to a `Run`."""

import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from numbers import Integral
from typing import Any

from bayestre.digest.digest import Digest
from bayestre.exceptions import InputError
from bayestre.io.files import keeping_pipes
from bayestre.io.held import LOG_WEIGHTS, Held, held, is_table
from bayestre.options import ReadOptions, RunOptions, option_names
from bayestre.reader import Input
from bayestre.run.run import Run
from bayestre.sample.run import Sample

_COLUMN_KEYWORDS = ("weights", "log_weights", "step_column", "chain_column")


@contextmanager
def open_run(source: Any, weights: Any = None, **keywords: Any) -> Iterator[Run]:
    """Open files, arrays, a table, xarray, Dask, a sample or a digest. Nothing is read yet.

    The keywords are those of `ReadOptions` and `RunOptions`, as Python spells them. `weights` and
    `log_weights` are arrays, or name a column. A run that is open already is passed on as it is.
    """
    if isinstance(source, Run):
        yield source
        return
    keywords["weights"] = weights
    if weights is not None and keywords.get("log_weights") is not None:
        raise InputError("give either weights or log_weights, not both.")
    arrays = {
        name: keywords.pop(name)
        for name in ("weights", "log_weights")
        if not _names_a_column(keywords.get(name))
    }
    options = run_options(keywords)
    inputs: list[Input] = [*(_paths(source) or ())]
    if inputs and arrays:
        name = next(iter(arrays))
        raise InputError(f"for a file, {name} must be one column's name or number, as in {name}=2.")
    if not inputs:
        inputs = [*_containers(source, arrays, bool(options.strata))]
        if options.on_cluster:
            raise InputError(
                "workers and scheduler share out files. For samples in memory drop them, or pass "
                "Dask arrays."
            )
    if "log_weights" in arrays:
        options = replace(options, reading=replace(options.reading, log_weights=LOG_WEIGHTS))
    with keeping_pipes(), ExitStack() as resources:
        yield Run(inputs, options, resources)


def _names_a_column(given: Any) -> bool:
    return isinstance(given, str | Integral | None) and not isinstance(given, bool)


def run_options(keywords: dict[str, Any]) -> RunOptions:
    """Python takes numbers and sequences where the flags take text."""
    for name in _COLUMN_KEYWORDS:
        if not _names_a_column(request := keywords.get(name)):
            raise InputError(f"{name} must be one column's name or number, as in {name}=2.")
        keywords[name] = None if request is None else str(request)
    for name in ("index", "chain_axes"):
        keywords[name] = _with_commas(keywords.get(name))
    keywords["columns"] = tuple(keywords.get("columns", ()))
    finds_warmup = isinstance(keywords.get("warmup"), str) and keywords["warmup"] == "auto"
    if finds_warmup:
        del keywords["warmup"]
    own = {name: keywords.pop(name) for name in option_names(RunOptions) & set(keywords)}
    return RunOptions(ReadOptions(**keywords), finds_warmup=finds_warmup, **own)


def _with_commas(entries: Any) -> str | None:
    if isinstance(entries, Iterable) and not isinstance(entries, str):
        return ",".join(map(str, entries))
    return None if entries is None else str(entries)


def _paths(source: Any) -> list[str | os.PathLike[str]] | None:
    """The files that the source names, or None if it holds samples itself."""
    if isinstance(source, str | os.PathLike):
        return [source]
    is_text_array = getattr(getattr(source, "dtype", None), "kind", None) == "U"
    is_listing = isinstance(source, Iterator | set) or is_text_array
    names = list(source) if is_listing else source
    if isinstance(names, list | tuple) and names and isinstance(names[0], str | os.PathLike):
        if not all(isinstance(name, str | os.PathLike) for name in names):
            raise InputError("file names and samples are mixed. Give a list of one or the other.")
        return list(names)
    if is_listing or (isinstance(source, list | tuple) and not source):
        raise InputError("there are no values, and no file to read. Give an array, or paths.")
    return None


def _containers(source: Any, arrays: dict[str, Any], has_twists: bool) -> list[Held]:
    """A list of tables is taken like a list of files. Anything else is one container."""
    if not (isinstance(source, list | tuple) and source and all(map(is_table, source))):
        return [held(source, **arrays, lists_are_twists=has_twists, is_ready=_is_ready)]
    for name, given in arrays.items():
        if not hasattr(given, "__len__") or len(given) != len(source):
            raise InputError(f"for a list of tables, {name} must name a column, or be a list too.")
    tables = []
    for number, table in enumerate(source):
        own = {name: given[number] for name, given in arrays.items()}
        tables.append(replace(held(table, **own), name=f"table {number + 1}"))
    return tables


def _is_ready(column: Any) -> bool:
    is_list = isinstance(column, list | tuple) and column
    if is_list and isinstance(column[0], Sample):
        raise InputError("samples from read cannot be joined. Give all their files to one read.")
    return isinstance(column[0], Digest) if is_list else isinstance(column, Sample | Digest)
