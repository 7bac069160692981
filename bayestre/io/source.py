"""What every file and container offers: named columns, block by block."""

import os
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayestre.exceptions import InputError
from bayestre.io.axes import ExtraAxis
from bayestre.io.roles import is_bookkeeping
from bayestre.support.remarks import Remark

# The preset that a column's name suggests. The first that matches holds.
_FORMS = {
    "total-force": r".*(pulay|total.?force|force.?total|force_ac_|force_pp).*",
    "hellmann-feynman": r"fori[xyz]\d+|.*(_hf|hf_force|hellmann).*|(.*/)?forces?(_?[xyz])?",
    "local-energy": r"(.*/)?(local.?energy|energy|e_?l(oc)?)",
}
# Skipping is advised for at most this share of the rows, or for this many.
_FEW_BAD_SHARE, _FEW_BAD_ROWS = 0.05, 2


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


class Source(ABC):
    """An open file or container. A recognised QMC format fills in the energy and the weights."""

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
        self.remarks: list[Remark] = []

    def form_of(self, name: str) -> str | None:
        forms = (form for form, pattern in _FORMS.items() if re.fullmatch(pattern, name, re.I))
        return "local-energy" if name == self.energy else self.forms.get(name, next(forms, None))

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
        walkers = " If each is a walker, give --time-axis 0." if not self.shapes else ""
        return (
            f"more than one column could be the sample. Choose with --column: {choices}.{walkers}"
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
