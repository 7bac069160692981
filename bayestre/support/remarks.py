"""What is said about a result, and how it reaches the user. Plain text is a warning."""

import math
import platform
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from typing import Any, NamedTuple

from bayestre.exceptions import BayestreWarning
from bayestre.version import __version__


class Note(str):
    """A remark that does not put the error in doubt."""


class LostRows(str):
    """A warning that rows were left out. It is never merged with others, or dropped for room."""


class Averages(Note):
    """A note that the values are block averages, whose variance is not that of the samples."""


class WarmupHint(Note):
    """A note that a file holds its warm-up steps. It is void once those have been sought."""


class TwistHint(str):
    """A warning that twists were pooled. It is void once they are strata."""


class Scope(NamedTuple):
    """What the remarks on one observable are for."""

    #: The observables that the same call checks. They share one rate of false alarms.
    among: int = 1
    #: False where only the mean enters the result.
    variance: bool = True
    #: True where the bulk of the values is bounded by nature, so that a tail may end abruptly.
    is_bounded: bool = False

    def needed(self, significance: float) -> float:
        """The standard errors that any observable exceeds as seldom as one does `significance`."""
        return math.sqrt(significance**2 + 2 * math.log(self.among))

    def asks(self, moment: str) -> bool:
        return self.variance or moment != "variance"


def reworded(remark: str, text: str) -> str:
    """A remark of the same kind with another text."""
    return type(remark)(text)


def result_fields(remarks: Iterable[str]) -> dict[str, Any]:
    """The `warnings` and `notes` of a result, without repeats."""
    distinct = list(dict.fromkeys(remarks))
    return {
        "warnings": tuple(str(text) for text in distinct if not isinstance(text, Note)),
        "notes": tuple(str(text) for text in distinct if isinstance(text, Note)),
    }


def listed(names: Iterable[str]) -> str:
    """For example "the mean and the variance"."""
    return " and ".join(f"the {name}" for name in names)


_quiet = ContextVar("quiet", default=False)


@contextmanager
def quietly() -> Iterator[None]:
    """Verbs in this block keep their doubts on the result. Python's filters, which all threads
    share, stay as they are."""
    token = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(token)


def warn(doubts: Iterable[str]) -> None:
    """Raise each doubt as a warning, attributed to the line that called the verb."""
    for doubt in () if _quiet.get() else doubts:
        warnings.warn(doubt, BayestreWarning, stacklevel=3)


def versions(*libraries: str) -> dict[str, str]:
    """The versions of bayestre, Python, and those `libraries` that are loaded."""
    loaded = {name: import_module(name).__version__ for name in libraries if name in sys.modules}
    return {"bayestre": __version__, "python": platform.python_version(), **loaded}
