"""What every format offers, named columns block by block, and which of them a user's words mean."""

import difflib
import os
import re
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from bayestre.exceptions import InputError
from bayestre.options import ReadOptions, column_number
from bayestre.support.remarks import Averages

_COUNTER = re.compile(
    r"(index|steps?|iter(ation)?|block|time|draw|(chain|walker)(_?(id|index))?|sweep|row|id|#)",
    re.I,
)
_WEIGHT = re.compile(r"(.*[/_ ])?(weights?|wt|w|w_l)", re.I)
# The preset that a column's name suggests. The first that matches holds.
_FORMS = {
    "total-force": r".*(pulay|total.?force|force.?total|force_ac_|force_pp).*",
    "hellmann-feynman": r"fori[xyz]\d+|.*(_hf|hf_force|hellmann).*|(.*/)?forces?(_?[xyz])?",
    "local-energy": r"(.*/)?(local.?energy|energy|e_?l(oc)?)",
}


@dataclass(frozen=True)
class Term:
    """One series in a file: a column's position, and positions along its extra axes."""

    column: int
    index: tuple[int, ...] = ()


@dataclass(frozen=True)
class Rows:
    """Consecutive rows in chain-major order. What could not be read is NaN."""

    series: dict[Term, np.ndarray]
    #: Where a row is and what it holds, for a message about that term.
    locate: Callable[[int, Term], str]
    progress: float
    #: The rows of each chain in the block. None means that the whole file is one chain.
    lengths: np.ndarray | None = None
    first_chain: int = 0
    #: Each row's step, where it is not simply the row's position in its chain.
    steps: np.ndarray | None = None
    #: The same where the rows stay in the file's order, so that it serves only to cut them.
    cut_steps: np.ndarray | None = None


class Source(ABC):
    """An open file. A recognised QMC format fills in the energy, the weights and the doubts."""

    def __init__(self, format: str, columns: list[str]) -> None:
        self.format = format
        self.columns = columns
        self.shapes: dict[str, tuple[int, ...]] = {}
        #: Columns that could be the sample; the only one is chosen without asking.
        self.candidates = [name for name in columns if not is_bookkeeping(name)] or columns
        self.energy: str | None = None
        self.weights: str | None = None
        #: The presets of columns whose names would mislead.
        self.forms: dict[str, str] = {}
        self.dmc = False
        self.averaged = False
        #: Whether the code writes its warm-up steps into this file.
        self.has_warmup = False
        #: For averaged energies: the column of their mean squares, or else of their variances.
        self.energy_squares: str | None = None
        self.energy_variances: str | None = None
        self.notes: list[str] = []

    @property
    def flat_columns(self) -> list[str]:
        """Those that hold one number for each row of a table."""
        return [name for name in self.columns if len(self.shapes.get(name, (0,))) == 1]

    def form_of(self, name: str) -> str | None:
        forms = (form for form, pattern in _FORMS.items() if re.fullmatch(pattern, name, re.I))
        return "local-energy" if name == self.energy else self.forms.get(name, next(forms, None))

    def entry(self, column: int, index: tuple[int, ...]) -> tuple[int, ...]:
        """The position along a column's extra axes that `index` names."""
        if index:
            raise InputError(f"the column {self.columns[column]} has no axes to index.")
        return ()

    def indices(self, column: int) -> list[tuple[int, ...]]:
        """The positions asked for along a column's extra axes."""
        return [()]

    def weight_index(self, column: int, values: Term) -> tuple[int, ...]:
        """Where a weight column holds the weights of `values`."""
        return ()

    @abstractmethod
    def count(self, term: Term) -> int:
        """The number of rows, or a cheap estimate of it."""

    @abstractmethod
    def blocks(self, terms: list[Term], size: int | None) -> Iterator[Rows]:
        """The terms' values, in blocks of about `size` rows, or as large as is convenient."""


def require_memory(size: int) -> None:
    """Refuse at once a read of `size` bytes that could only end by exhausting the machine."""
    if hasattr(os, "sysconf") and size > os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"):
        raise MemoryError


def is_weight(name: str) -> bool:
    return _WEIGHT.fullmatch(name) is not None


def is_bookkeeping(name: str) -> bool:
    return is_weight(name) or _COUNTER.fullmatch(name.rpartition("/")[2]) is not None


def listing(names: list[str], most: int = 40) -> str:
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(excerpt(name) for name in names[:most]) + rest


def excerpt(text: str, most: int = 100) -> str:
    """Text from a file, made safe and short enough for a terminal."""
    text = " ".join(text.split())
    shown = "".join(letter if letter.isprintable() else "?" for letter in text[:most])
    return shown + "..." * (len(text) > most)


_RAW_VALUES = {
    "QMCPACK": "add <walkerlogs/> to the input (version 4.0 or later) and read the .wlogs.h5 files",
    "CASINO": "run VMC on one process with vmc_method 1, vmc_ave_period 1 and popstats T, "
    "and read vmc.hist",
    "PyQMC": "run VMC with the accumulator in docs/input.md, which keeps every walker's value",
    "FermiNet": "save local_energy from the loss function's auxiliary data at each step",
    "jQMC": "read the restart.h5 of a VMC (MCMC) run",
}


def mark_averaged(source: Source, code: str, certain: bool = True) -> None:
    source.averaged = True
    source.notes.append(
        Averages(
            f"its rows are {'' if certain else 'probably '}averages over walkers or steps, which "
            "serve for a mean. Raw rows would give an energy the same error, and a bare force one "
            f"often several times smaller. For raw rows from {code}, {_RAW_VALUES[code]}."
        )
    )


class AmbiguousColumn(InputError):
    """The file holds several series, and the options do not say which one to read."""

    def __init__(self, message: str, **choice: Any) -> None:
        super().__init__(message)
        #: Changes of the read options that are a likely way on.
        self.choice = choice


@dataclass(frozen=True)
class Observable:
    """A sum of terms, with a sum of weight terms or none."""

    label: str
    terms: tuple[Term, ...]
    weights: tuple[Term, ...]
    #: The positions of the terms that are subtracted.
    subtracted: tuple[int, ...] = ()
    #: For a block average, the term that gives the variance within each block, if there is one.
    second_moment: tuple[Term, ...] = ()


def select(source: Source, options: ReadOptions) -> list[Observable]:
    weights = weight_columns(source, options)
    sums = [found for request in options.columns for found in _matches(source, request)]
    observables = []
    for signed in sums or [(_default_column(source, weights, options),)]:
        columns = tuple(max(column, ~column) for column in signed)
        indices = source.indices(columns[0])
        if any(source.indices(column) != indices for column in columns[1:]):
            raise InputError(f"{label(source, columns)} adds arrays of different shapes.")
        second = source.energy_squares or source.energy_variances
        if label(source, signed) != source.energy:
            second = None
        for index in indices:
            suffix = "" if options.index is None else f"[{','.join(map(str, index))}]"
            terms = tuple(Term(column, index) for column in columns)
            observables.append(
                Observable(
                    label(source, signed) + (suffix if index else ""),
                    terms,
                    tuple(Term(k, source.weight_index(k, terms[0])) for k in weights),
                    tuple(k for k, column in enumerate(signed) if column < 0),
                    (Term(source.columns.index(second)),) if second else (),
                )
            )
    return list(dict.fromkeys(observables))


def select_exactly(source: Source, options: ReadOptions) -> list[Observable]:
    """One observable for each of the options' columns: a name or ``$2``, with ``[0,2]`` or not."""
    weights, observables = weight_columns(source, options), []
    for request in options.columns:
        name, index = request, ""
        if not _named(source, request) and (found := re.fullmatch(r"(.*)\[([0-9, ]+)\]", request)):
            name, index = found.groups()
        column = one_column(source, name[1:] if re.fullmatch(r"\$[0-9]+", name) else name)
        term = Term(column, source.entry(column, tuple(map(int, re.findall("[0-9]+", index)))))
        own = tuple(Term(k, source.weight_index(k, term)) for k in weights)
        observables.append(Observable(request, (term,), own))
    return observables


def all_flat(source: Source, request: str) -> bool:
    """Whether the columns that match have no axes besides chain and time."""
    names = [source.columns[max(k, ~k)] for columns in _matches(source, request) for k in columns]
    return all(len(source.shapes.get(name, ())) <= 2 for name in names)


def label(source: Source, columns: tuple[int, ...]) -> str:
    names = (f"-{source.columns[~k]}" if k < 0 else f"+{source.columns[k]}" for k in columns)
    return "".join(names).removeprefix("+")


def weight_columns(source: Source, options: ReadOptions) -> tuple[int, ...]:
    request = options.log_weights or (
        source.weights if options.weights is None else options.weights
    )
    if request is None or request.casefold() == "none":
        return ()
    found = _matches(source, request)
    if len(found) > 1 or min(found[0]) < 0:
        raise InputError(f"several columns match the weights {request!r}. Name one.")
    return found[0]


def unused_weights(source: Source, options: ReadOptions, chosen: list[Observable]) -> list[str]:
    """A note if the file seems to hold weights about which the user said nothing."""
    if options.weights is not None or options.log_weights or source.energy is not None:
        return []
    used = {term.column for observable in chosen for term in observable.terms}
    return [
        f"{name!r} looks like weights, but was not used. "
        f"Give --weights {name} to use it, or --weights none to confirm."
        for column, name in enumerate(source.columns)
        if is_weight(name) and column not in used
    ][:1]


def _default_column(source: Source, weights: tuple[int, ...], options: ReadOptions) -> int:
    if source.energy is not None:
        return source.columns.index(source.energy)
    counters = [one for one in (options.step_column, options.chain_column) if one and one != "none"]
    taken = {source.columns[k] for k in (*weights, *(one_column(source, one) for one in counters))}
    candidates = [name for name in source.candidates if name not in taken]
    if len(candidates) != 1 and len(source.columns) > 1:
        likely = max(candidates or source.columns, key=lambda name: bool(source.form_of(name)))
        raise AmbiguousColumn(
            f"more than one column could be the sample. Choose with --column: {_choices(source)}."
            + (" If each is a walker, give --time-axis 0." if not source.shapes else ""),
            columns=(_request_for(source, source.columns.index(likely)),),
        )
    return source.columns.index((candidates or source.columns)[0])


def _request_for(source: Source, column: int) -> str:
    name = source.columns[column]
    is_plain = column_number(name) is None and _named(source, name) == [column]
    return name if is_plain else str(column + 1)


def _matches(source: Source, request: str) -> list[tuple[int, ...]]:
    """The sums of columns that a name, number, sum or wildcard stands for."""
    if column_number(request) is not None or _named(source, request):
        return [(one_column(source, request),)]
    if "*" in request or "?" in request:
        pattern = _folded(request).replace("[", "[[]")
        found: list[tuple[int, ...]] = [
            (column,)
            for column, name in enumerate(source.columns)
            if fnmatchcase(_folded(name), pattern)
        ]
        if found:
            return found
    return [tuple(column for part in request.split("+") for column in _difference(source, part))]


def _difference(source: Source, request: str) -> list[int]:
    """The columns of ``a-b-c``. One that is subtracted comes as ``~column``, which is negative."""
    first, *others = request.split("-")
    if _named(source, request) or not all(part.strip() for part in (first, *others)):
        return [one_column(source, request)]
    try:
        return [one_column(source, first), *(~one_column(source, part) for part in others)]
    except InputError:
        if all(column_number(part) is not None for part in (first, *others)):
            raise
        return [one_column(source, request)]  # more likely a name with a hyphen, mistyped


def one_column(source: Source, request: str) -> int:
    number = column_number(request)
    if number is not None:
        if not 1 <= number <= len(source.columns):
            raise InputError(
                f"there is no column {number}. Columns count from 1, "
                f"and the file has {len(source.columns)}: {_choices(source)}."
            )
        return number - 1
    found = _named(source, request)
    if len(found) > 1:
        names = [f"{column + 1} ({source.columns[column]})" for column in found]
        raise AmbiguousColumn(
            f"several columns match {request!r}. Choose from {listing(names)}.",
            columns=(str(found[0] + 1),),
        )
    if not found:
        close = difflib.get_close_matches(request, source.columns, 1)
        hint = f" Did you mean {close[0]!r}?" if close else ""
        raise InputError(f"there is no column {request!r}.{hint} Choose from: {_choices(source)}.")
    return found[0]


def _named(source: Source, request: str) -> list[int]:
    """Columns of that name: exactly, else in any case, else without their unit or group."""
    exact = [column for column, name in enumerate(source.columns) if name == request]
    wanted, names = _folded(request), [_folded(name) for name in source.columns]
    return (
        exact
        or [column for column, name in enumerate(names) if name == wanted]
        or [
            column
            for column, name in enumerate(names)
            if re.sub(r"[(\[].*", "", name).strip() == wanted
            or name.endswith(f"/{wanted}")
            or name == f"{wanted}/samples"
        ]
    )


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split()).strip("/")


def _choices(source: Source) -> str:
    return listing(
        [
            name if name == str(number) else f"{number} ({name})"
            for number, name in enumerate(source.columns, 1)
        ]
    )
