"""Writing a file whole or not at all, and leaving no scratch file behind."""

import io
import os
import secrets
import shutil
import signal
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from bayestre.exceptions import InputError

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


PathLike = str | os.PathLike[str]


def check_output(path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse, before any work is done, an output that cannot be written.

    Parameters
    ----------
    path
        The output.
    inputs
        Files that it must not be.

    Raises
    ------
    InputError
        With the cause.
    """
    target = Path(path)
    with _write_errors(path), suppress(FileNotFoundError, NotADirectoryError):
        target.stat()  # a name may be too long, or lie in a folder that cannot be entered
    if target.is_dir():
        raise InputError(f"cannot write {target}: it is a folder. Give a file name.")
    if not target.parent.is_dir():
        raise InputError(f"cannot write {target}: there is no folder {target.parent}. Create it.")
    if target.exists() and not target.is_file():
        raise InputError(f"cannot write {target}: it is not a regular file. Give a file name.")
    if target.exists() and any(Path(name).exists() and target.samefile(name) for name in inputs):
        raise InputError(f"the output {target} is also an input. Choose another name for it.")
    # Only a trial tells: permissions say nothing of a read-only mount or a quota.
    with _write_errors(path), tempfile.TemporaryFile(dir=target.resolve().parent):
        pass


@contextmanager
def _write_errors(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        raise InputError(
            f"cannot write {path}: {reason}. Check the folder's permissions and free space."
        ) from error


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Write a file whole or not at all.

    Parameters
    ----------
    path
        The file to write. One that is replaced passes on its permissions.

    Yields
    ------
    pathlib.Path
        A scratch file, which replaces `path` only if the block ends without an error.
    """
    check_output(path)
    target = Path(path).resolve()
    scratch = target.with_name(f".partial-{secrets.token_hex(6)}{Path(path).suffix}")
    with _write_errors(path), scratch_file(scratch):
        yield scratch
        with open(scratch, "rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            with suppress(OSError, AttributeError):  # only its members may give a file to a group
                os.chown(scratch, -1, target.stat().st_gid)
            shutil.copymode(target, scratch)
        scratch.replace(target)


def write_whole(path: PathLike, write: Callable[[io.BytesIO], object]) -> None:
    """Let `write` fill a file in memory first. Neither HDF5 nor PDF survives a full disk."""
    with atomic_path(path) as scratch:
        content = io.BytesIO()
        with interrupt_held_back():
            write(content)
        scratch.write_bytes(content.getbuffer())
