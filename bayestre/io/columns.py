"""Which columns a user's words mean. Every file and container is asked through here."""

import difflib
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, replace
from enum import Enum, auto
from fnmatch import fnmatchcase
from typing import NamedTuple

from bayestre.exceptions import InputError
from bayestre.io.remarks import TEXT_COLUMNS, UNUSED_WEIGHTS
from bayestre.io.roles import is_weight, weight_option
from bayestre.io.source import AmbiguousColumn, Source, Term, listing
from bayestre.options import ReadOptions, column_number
from bayestre.support.remarks import Remark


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

    @property
    def needed(self) -> tuple[Term, ...]:
        return self.terms + self.weights + self.second_moment


class Wanted(Enum):
    """How a verb takes the columns that the options name."""

    #: One observable. With no column named, it is the one that could be the sample.
    ONE = auto()
    #: Any number of them, and likewise one by default.
    SEVERAL = auto()
    #: Every column, if none is named.
    EVERY = auto()
    #: The columns of an expression: a name or ``$2``, with ``[0,2]`` or not. They share their rows.
    TOGETHER = auto()


class Selection(NamedTuple):
    wanted: Wanted = Wanted.ONE
    #: If given, only the observables of these labels are read.
    labels: frozenset[str] | None = None

    def of(self, source: Source, options: ReadOptions) -> list[Observable]:
        if self.wanted is Wanted.TOGETHER:
            chosen = _select_exactly(source, options)
        else:
            chosen = select(source, options, every=self.wanted is Wanted.EVERY)
        if len(chosen) > 1 and self.wanted is Wanted.ONE:
            raise AmbiguousColumn(
                f"{len(chosen)} observables were asked for, but only one can be used here. "
                f"Choose from {listing([observable.label for observable in chosen])}."
            )
        return [one for one in chosen if self.labels is None or one.label in self.labels]


class UnusableColumn(InputError):
    """A column of an expression is not there, or lacks the entry that is asked of it."""

    def __init__(self, message: str, request: str = "") -> None:
        super().__init__(message)
        self.request = request


def select(source: Source, options: ReadOptions, every: bool = False) -> list[Observable]:
    sums = [found for request in options.columns for found in matches(source, request)]
    if not sums:
        columns = _every_column(source, options) if every else [_default_column(source, options)]
        sums = [(column,) for column in columns]
    observables = list(dict.fromkeys(one for s in sums for one in _entries(source, options, s)))
    # Results go by their labels, so two columns of one name must not share one.
    uses = Counter(one.label for one in observables)
    return [
        replace(one, label=f"{one.terms[0].column + 1} ({one.label})")
        if uses[one.label] > 1
        else one
        for one in observables
    ]


def _entries(source: Source, options: ReadOptions, signed: tuple[int, ...]) -> list[Observable]:
    """The observables of one sum of columns: one for each entry that the index asks for."""
    name = sum_name(source, signed)
    columns = tuple(max(column, ~column) for column in signed)
    indices = source.indices(columns[0], options.index)
    if any(source.indices(column, options.index) != indices for column in columns[1:]):
        raise InputError(f"{name} adds arrays of different shapes.")
    subtracted = tuple(position for position, column in enumerate(signed) if column < 0)
    second = source.stated.energy_squares or source.stated.energy_variances
    second_moment = (
        (Term(source.columns.index(second)),) if second and name == source.stated.energy else ()
    )
    observables = []
    for index in indices:
        label = name if options.index is None else source.label(name, index)
        terms = tuple(Term(column, index) for column in columns)
        weights = _weight_terms(source, options, terms[0], label)
        observables.append(Observable(label, terms, weights, subtracted, second_moment))
    return observables


def _select_exactly(source: Source, options: ReadOptions) -> list[Observable]:
    observables = []
    for request in options.columns:
        try:
            term = exact_term(source, request, options.index)
        except InputError as error:
            raise UnusableColumn(str(error), request) from None
        weights = _weight_terms(source, options, term, request)
        observables.append(Observable(request, (term,), weights))
    if options.index not in (None, "all"):
        indexed = [one for one in observables if one.terms[0].index and "[" not in one.label]
        _require_one_meaning(source, indexed, str(options.index))
    return observables


def _require_one_meaning(source: Source, indexed: list[Observable], index: str) -> None:
    """An index that stands for those of an expression's columns must mean the same in each."""
    if not indexed:
        raise InputError(
            f"the index {index} has no use: each column of the expression has an index of its "
            "own, or no axes for one. Drop it."
        )
    orders = {tuple(axis.name for axis in source.extra_axes(one.terms[0])) for one in indexed}
    if len({frozenset(order) for order in orders}) < len(orders):
        raise InputError(
            f"the index {index} is ambiguous, since the columns store their axes in different "
            "orders. Give each column its own, in its own order, as in force[0,2]."
        )


def exact_term(source: Source, request: str, index: str | None = None) -> Term:
    """The series that an expression's column stands for.

    The `index` serves a column that has extra axes, and no index of its own.
    """
    name, own_index = request, None
    if not _named(source, request) and (found := re.fullmatch(r"(.*)\[([0-9, ]+)\]", request)):
        name, own_index = found.groups()
    if source.columns.count(name) == 1:
        column = source.columns.index(name)
    else:
        is_position = re.fullmatch(r"\$[0-9]+", name)
        column = _at_position(source, int(name[1:])) if is_position else one_column(source, name)
    if own_index is None and source.has_extra_axes(column):
        if index is None:
            raise InputError(
                f"{name} has shape {source.shapes[source.columns[column]]}, with axes besides "
                f"chain and time. Write one entry, as in {name}[0] or {name}[0,2]. If the axes are "
                "(twist, walker, step), give --strata; if they hold walkers, give --chain-axes."
            )
        own_index = index
    first, *others = source.indices(column, own_index)
    if others:
        raise InputError(
            f"the index takes {len(others) + 1} entries of {name}, and an expression is one "
            "number. Give one entry, such as 0,2."
        )
    return Term(column, first)


def sum_name(source: Source, columns: tuple[int, ...]) -> str:
    names = (f"-{source.columns[~k]}" if k < 0 else f"+{source.columns[k]}" for k in columns)
    return "".join(names).removeprefix("+")


def weight_columns(source: Source, options: ReadOptions) -> tuple[int, ...]:
    """The columns whose sum is the weight, or its logarithm."""
    return _weight_columns(source, options.log_weights or options.weights or source.weights)


def _weight_terms(
    source: Source, options: ReadOptions, values: Term, label: str
) -> tuple[Term, ...]:
    stated = options.log_weights or options.weights
    columns = _weight_columns(
        source, stated or source.own_weights(source.columns[values.column], label)
    )
    return tuple(Term(column, source.weight_index(column, values)) for column in columns)


def _weight_columns(source: Source, request: str | None) -> tuple[int, ...]:
    if request is None or request.casefold() == "none":
        return ()
    found = matches(source, request)
    if len(found) > 1 or min(found[0]) < 0:
        raise InputError(f"several columns match the weights {request!r}. Name one.")
    return found[0]


def unused_columns(source: Source, options: ReadOptions, selection: Selection) -> list[Remark]:
    """Remarks on what the source holds, and the user may have expected to count."""
    is_every = selection.wanted is Wanted.EVERY and not options.columns
    remarks: list[Remark] = []
    if is_every and (words := sorted(source.words - source.auxiliary)):
        remarks.append(TEXT_COLUMNS(columns=listing(words)))
    if options.weights is not None or options.log_weights or source.stated.energy is not None:
        return remarks
    suspects = [name for name in source.columns if is_weight(name) and name not in source.words]
    if not suspects:
        return remarks
    chosen = Selection(selection.wanted).of(source, options)
    if any(one.weights for one in chosen):
        return remarks
    used = {source.columns[term.column] for one in chosen for term in one.terms}
    # To be one of all the columns is no sign that the user has thought of it.
    suspects = [name for name in suspects if name not in used or (is_every and len(used) > 1)]
    for name in suspects[:1]:
        remarks.append(UNUSED_WEIGHTS(column=name, keyword=weight_option(name)))
    return remarks


def _taken(source: Source, options: ReadOptions) -> set[str]:
    """The columns that the options give another role than the sample's."""
    stated = (options.step_column, options.chain_column)
    counters = [one_column(source, one) for one in stated if one and one.casefold() != "none"]
    return {source.columns[column] for column in (*weight_columns(source, options), *counters)}


def _every_column(source: Source, options: ReadOptions) -> list[int]:
    left_out = _taken(source, options) | source.words | source.auxiliary
    columns = [column for column, name in enumerate(source.columns) if name not in left_out]
    if not columns:
        raise InputError("there is no column of samples. Give at least one that holds numbers.")
    return columns


def _default_column(source: Source, options: ReadOptions) -> int:
    if source.stated.energy is not None:
        return source.columns.index(source.stated.energy)
    taken = _taken(source, options)
    candidates = [name for name in source.candidates if name not in taken]
    if len(candidates) != 1 and len(source.columns) > 1:
        likely = max(candidates or source.columns, key=lambda name: bool(source.form_of(name)))
        raise AmbiguousColumn(
            source.unchosen_column(_choices(source)),
            columns=(_request_for(source, source.columns.index(likely)),),
        )
    return source.columns.index((candidates or source.columns)[0])


def _request_for(source: Source, column: int) -> str:
    name = source.columns[column]
    is_plain = column_number(name) is None and _named(source, name) == [column]
    return name if is_plain else str(column + 1)


def matches(source: Source, request: str) -> list[tuple[int, ...]]:
    """The sums of columns that a name, number, sum or wildcard stands for."""
    if column_number(request) is not None or _named(source, request):
        return [(one_column(source, request),)]
    if "*" in request or "?" in request:
        pattern = _folded(request).replace("[", "[[]")
        found: list[tuple[int, ...]] = [
            (column,)
            for column, name in enumerate(source.columns)
            if fnmatchcase(_folded(name), pattern) and name not in source.auxiliary
        ]
        # As for a name, other letter cases count only where the given one finds nothing.
        as_given = request.replace("[", "[[]")
        exact = [one for one in found if fnmatchcase(source.columns[one[0]], as_given)]
        if found:
            return exact or found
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
        name = str(number)
        if name in source.columns and source.columns.index(name) != number - 1:
            raise InputError(
                f"column {number} could be the one of that name, or the one at that position from "
                "1. Give the columns names that are not numbers."
            )
        return _at_position(source, number)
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


def _at_position(source: Source, number: int) -> int:
    if not 1 <= number <= len(source.columns):
        raise InputError(
            f"there is no column {number}. Columns count from 1, "
            f"and there are {len(source.columns)}: {_choices(source)}."
        )
    return number - 1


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
