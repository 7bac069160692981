"""What is said about a result. Plain text is a warning: the error may be wrong."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple


class Note(str):
    """A remark that does not put the error in doubt."""


class LostRows(str):
    """A warning that rows were left out. It is never merged with others, or dropped for room."""


class Averages(Note):
    """A note that the values are block averages, whose variance is not that of the samples."""


class Scope(NamedTuple):
    """What the remarks on one observable are for."""

    #: The observables that the same call checks. They share one rate of false alarms.
    among: int = 1
    #: False where only the mean enters the result.
    variance: bool = True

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
