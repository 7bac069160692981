"""What is said about a result. Plain text is a warning: the error may be wrong."""

from collections.abc import Iterable
from typing import Any


class Note(str):
    """A remark that does not put the error in doubt."""


class LostRows(str):
    """A warning that rows were left out. It is never merged with others, or dropped for room."""


class Averages(str):
    """A warning that the values are averages. It does not apply where no tail is fitted."""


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
