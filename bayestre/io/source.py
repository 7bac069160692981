"""What every file and container offers: named columns, block by block."""

import os
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayestre.exceptions import InputError
from bayestre.io.axes import ExtraAxis
from bayestre.io.roles import is_bookkeeping
from bayestre.support.remarks import Caller, Remark

# The preset that a column's name suggests. The first that matches holds.
_FORMS = {
    "total-force": r".*(pulay|total.?force|force.?total|force_ac_|force_pp).*",
    "hellmann-feynman": r"fori[xyz]\d+|.*(_hf|hf_force|hellmann).*|(.*/)?forces?(_?[xyz])?",
    "local-energy": r"(.*/)?(local.?energy|energy|e_?l(oc)?)",
}
# Skipping is advised for at most this share of the rows, or for this many.
_FEW_BAD_SHARE, _FEW_BAD_ROWS = 0.05, 2
_FIRST_VALUES = 100


@dataclass(frozen=True)
class Term:
    """One series of a source: a column's position, and positions along its extra axes."""

    column: int
    index: tuple[int, ...] = ()
    #: Whether the column holds words that name walkers or twists. They are read as text.
    is_label: bool = False


@dataclass(frozen=True)
class Rows:
    """Consecutive rows. What could not be read is NaN, and what is absent by design is masked."""

    series: dict[Term, np.ndarray]
    #: Where a row is and what it holds, for a message about that term.
    locate: Callable[[int, Term], str]
    progress: float
    #: As `Chunk.runs`. None means that the whole source is one chain, with a row for each step.
    runs: np.ndarray | None = None
    #: The label of each run's twist, where the source states them.
    twists: np.ndarray | None = None

    @property
    def count(self) -> int:
        return len(next(iter(self.series.values())))


@dataclass(frozen=True, kw_only=True, eq=False)
class Stated:
    """What a known format states of its columns, so that nothing of it has to be guessed."""

    energy: str | None = None
    weights: str | None = None
    #: The presets of columns whose names would mislead.
    forms: Mapping[str, str] = field(default_factory=dict)
    is_dmc: bool = False
    #: Whether the warm-up steps are in the file.
    has_warmup: bool = False
    #: Of arrays: the time axis, and the axes of chains.
    axes: tuple[int, tuple[int, ...]] | None = None
    #: For averaged energies: the column of their mean squares, or else of their variances.
    energy_squares: str | None = None
    energy_variances: str | None = None


class Source(ABC):
    """An open file or container."""

    def __init__(self, format: str, columns: list[str]) -> None:
        self.format = format
        self.columns = columns
        self.shapes: dict[str, tuple[int, ...]] = {}
        #: Columns that do not hold numbers.
        self.words: set[str] = set()
        #: Columns that only serve the others, such as a frame's index. No wildcard matches them.
        self.auxiliary: set[str] = set()
        #: Columns that could be the sample; the only one is chosen without asking.
        self.candidates = [name for name in columns if not is_bookkeeping(name)] or columns
        #: The column of the weights, unless the user names another.
        self.weights: str | None = None
        self.stated = Stated()
        self.remarks: list[Remark] = []

    def state(self, stated: Stated, format: str | None, remarks: Sequence[Remark]) -> None:
        """Take what a known format states. Weights that came with the source stay."""
        self.stated = stated
        self.format = format or self.format
        self.weights = self.weights or stated.weights
        self.remarks += remarks

    @property
    def is_flat(self) -> bool:
        """Whether every column has one axis, as in a table."""
        return all(len(shape) == 1 for shape in self.shapes.values())

    def form_of(self, name: str) -> str | None:
        if name == self.stated.energy:
            return "local-energy"
        forms = (form for form, pattern in _FORMS.items() if re.fullmatch(pattern, name, re.I))
        return self.stated.forms.get(name, next(forms, None))

    def first_values(self, name: str) -> np.ndarray:
        """Those of a column's values that are at hand without any real reading."""
        return self.first_rows([name], _FIRST_VALUES)[0]

    def first_rows(self, names: Sequence[str], count: int) -> np.ndarray:
        """(name, row): up to `count` of the first rows, with 0 for a bad value."""
        terms = [Term(self.columns.index(name)) for name in names]
        for block in self.blocks(terms, count):
            if block.count:
                rows = [np.ma.filled(block.series[term][:count], 0).real for term in terms]
                return np.nan_to_num(np.array(rows, float), posinf=0, neginf=0)
        return np.zeros((len(names), 0))

    def indices(self, column: int, index: str | None) -> list[tuple[int, ...]]:
        """The positions along a column's extra axes that `index` asks for, as --index does."""
        if index not in (None, "all"):
            raise InputError(f"the column {self.columns[column]} has no axes to index.")
        return [()]

    def extra_axes(self, term: Term) -> list[ExtraAxis]:
        """The axes along which the term has an index."""
        return []

    def has_extra_axes(self, column: int) -> bool:
        return False

    def are_axes_known(self, column: int) -> bool:
        """Whether names, the format or the user say which axes are the run's."""
        return True

    def label(self, name: str, index: tuple[int, ...]) -> str:
        """What an entry of a column is called in a result."""
        return f"{name}[{','.join(map(str, index))}]" if index else name

    def own_weights(self, name: str, label: str) -> str | None:
        """The column that weighs an observable, unless the user names another."""
        return self.weights

    def weight_index(self, column: int, values: Term) -> tuple[int, ...]:
        """Where a weight column holds the weights of `values`."""
        return ()

    def shape_of_run(self, term: Term) -> Hashable:
        """Equal for terms that can be read together, row by row."""
        return None

    def is_table(self, terms: list[Term]) -> bool:
        """Whether the terms hold one value for each row of the same table."""
        return True

    def unchosen_column(self, choices: str) -> str:
        """The message for several columns that could each be the sample."""
        option = Caller("read").option
        as_walkers = f" If each is a walker, give {option('time_axis', 0)}."
        return (
            f"more than one column could be the sample. Choose with {option('column')}: {choices}."
            + ("" if self.shapes else as_walkers)
        )

    def bad_rows(self, block: Rows, term: Term, bad: np.ndarray, rows_before: int) -> str:
        """The message for the first block with `bad` rows. The first of them is bad in `term`."""
        first = block.locate(int(bad.argmax()), term)
        count, rows = int(bad.sum()), rows_before + block.count
        if count <= max(_FEW_BAD_ROWS, _FEW_BAD_SHARE * rows):
            return (
                f"{first}. Mend it, or leave such rows out with --skip-bad-rows; a lost extreme "
                "value changes the answer."
            )
        return (
            f"{first}. That makes {count} bad rows among the first {rows}, too many to do without. "
            "Check that this is the right column, and that each row of the file is one sample."
        )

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


def listing(names: list[str], most: int = 40) -> str:
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(excerpt(name) for name in names[:most]) + rest


def excerpt(text: str, most: int = 100) -> str:
    """Text from a file, made safe and short enough for a terminal."""
    text = " ".join(text.split())
    shown = "".join(letter if letter.isprintable() else "?" for letter in text[:most])
    return shown + "..." * (len(text) > most)


class AmbiguousColumn(InputError):
    """The file holds several series, and the options do not say which one to read."""

    def __init__(self, message: str, **choice: Any) -> None:
        super().__init__(message)
        #: Changes of the read options that are a likely way on.
        self.choice = choice
