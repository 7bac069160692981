"""What every verb does with its result on the way out."""

import platform
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module

from bayestre.exceptions import BayestreWarning
from bayestre.version import __version__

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
