"""Leaving no scratch file behind when a signal ends the process."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

#: The scratch files that exist now.
leftovers: set[str | os.PathLike[str]] = set()


def remove(path: str | os.PathLike[str]) -> None:
    with suppress(OSError):
        os.unlink(path)
    leftovers.discard(path)


def remove_leftovers() -> None:
    for path in list(leftovers):
        remove(path)


@contextmanager
def _in_place_of(usual: Any, number: int, handler: Callable[[int, Any], None]) -> Iterator[None]:
    """Handle a signal within the block, unless the program has a handler of its own for it."""
    if (
        threading.current_thread() is not threading.main_thread()
        or signal.getsignal(number) != usual
    ):
        yield
        return
    signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, usual)


@contextmanager
def scratch_file(path: str | os.PathLike[str]) -> Iterator[None]:
    """Remove the file when the block ends, be it by SIGTERM, which runs no ``finally``."""

    def terminate(number: int, _: Any) -> None:
        remove_leftovers()
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)

    with _in_place_of(signal.SIG_DFL, signal.SIGTERM, terminate):
        leftovers.add(path)
        try:
            yield
        finally:
            remove(path)


@contextmanager
def interrupt_held_back() -> Iterator[None]:
    """Raise a Ctrl-C after the block. Within it, a library's callback might swallow it."""
    caught: list[int] = []
    with _in_place_of(
        signal.default_int_handler, signal.SIGINT, lambda number, _: caught.append(number)
    ):
        yield
    if caught:
        raise KeyboardInterrupt
