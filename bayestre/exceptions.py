"""The package's errors and its warning."""

from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")


class BayestreError(Exception):
    """Base of every error that bayestre raises on purpose."""


class InputError(BayestreError, ValueError):
    """The input or an option is malformed. The command exits with status 2."""


class BadRow(InputError):
    """Its message starts with a line or a row, to which the file's name is joined by a comma."""


class EstimationError(BayestreError):
    """The input is well formed but cannot support an estimate. The command exits with status 3."""


class BayestreWarning(UserWarning):
    """A doubt about a result. The same text is kept in the result's ``warnings``."""


def attempt(work: Callable[..., T], *arguments: Any) -> T | BayestreError:
    """The outcome of one job among many, whose failure must not stop the others."""
    try:
        return work(*arguments)
    except BayestreError as error:
        return error


def checked(outcome: T | BayestreError) -> T:
    """The inverse of `attempt`."""
    if isinstance(outcome, BayestreError):
        raise outcome
    return outcome
