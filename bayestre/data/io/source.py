"""What every format offers: named columns, and their values block by block."""

import os
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from bayestre.exceptions import InputError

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
class Block:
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
    def blocks(self, terms: list[Term], size: int | None) -> Iterator[Block]:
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
