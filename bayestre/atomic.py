"""Writing a file whole or not at all."""

import io
import os
import secrets
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bayestre.exceptions import InputError
from bayestre.support.interrupts import interrupt_held_back, scratch_file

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

    Examples
    --------
    >>> from bayestre.atomic import check_output
    >>> check_output("samples.npz")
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

    Examples
    --------
    >>> from bayestre.atomic import atomic_path
    >>> with atomic_path("note.txt") as scratch:
    ...     _ = scratch.write_text("whole")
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
