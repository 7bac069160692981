"""Writing a file whole or not at all."""

import io
import os
import secrets
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from bayestre.exceptions import InputError

PathLike = str | os.PathLike[str]


def check_output(path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse, before any work is done, an output that cannot be written or is one of `inputs`."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"cannot write {target}: it is a folder. Give a file name.")
    if not target.parent.is_dir():
        raise InputError(f"cannot write {target}: there is no folder {target.parent}. Create it.")
    if target.exists() and not target.is_file():
        raise InputError(f"cannot write {target}: it is not a regular file. Give a file name.")
    if target.exists() and any(Path(name).exists() and target.samefile(name) for name in inputs):
        raise InputError(f"the output {target} is also an input. Choose another name for it.")


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only if the block ends without an error."""
    check_output(path)
    target = Path(path).resolve()
    scratch = target.with_name(f".partial-{secrets.token_hex(6)}{Path(path).suffix}")
    try:
        yield scratch
        with open(scratch, "rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(target)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        raise InputError(
            f"cannot write {path}: {reason}. Check the folder's permissions and free space."
        ) from error
    finally:
        scratch.unlink(missing_ok=True)


def write_whole(path: PathLike, write: Callable[[io.BytesIO], object]) -> None:
    """Let `write` fill a file in memory first. HDF5 cannot recover from a disk that runs full."""
    with atomic_path(path) as scratch:
        content = io.BytesIO()
        write(content)
        scratch.write_bytes(content.getbuffer())
