"""The folder in which the command keeps traced and compiled kernels between runs.

A run that is killed, or a full disk, can leave a damaged entry, which JAX would warn of at every
later run and never replace. So each entry gets a checksum when its run ends, and one that lacks or
fails its checksum is removed at the next start.
"""

import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bayestre.atomic import atomic_path
from bayestre.exceptions import InputError

#: None unless the command has turned the cache on. The library never writes unasked.
folder: Path | None = None

_SEAL = ".crc"


@contextmanager
def enabled() -> Iterator[None]:
    """Use the cache within this block, which must start before JAX is imported."""
    global folder
    folder = _writable_folder()
    if folder is None:
        yield
        return
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:  # the user's own cache stays theirs
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    remove_damaged(folder)
    try:
        yield
    finally:
        seal(folder)


def store(path: Path, content: bytes | bytearray) -> None:
    with suppress(InputError), atomic_path(path) as scratch:  # a full cache only costs time
        scratch.write_bytes(content)


def remove_damaged(place: Path) -> None:
    for entry in _entries(place):
        stamp = entry.with_name(entry.name + _SEAL)
        with suppress(OSError):
            if not stamp.exists() or stamp.read_bytes() != _checksum(entry):
                entry.unlink()
                stamp.unlink()


def seal(place: Path) -> None:
    for entry in _entries(place):
        stamp = entry.with_name(entry.name + _SEAL)
        with suppress(OSError):
            if not stamp.exists():
                stamp.write_bytes(_checksum(entry))


def _entries(place: Path) -> list[Path]:
    return [*place.glob("trace-" + "?" * 32), *place.glob("*-cache")]


def _checksum(entry: Path) -> bytes:
    return zlib.crc32(entry.read_bytes()).to_bytes(4, "little")


def _writable_folder() -> Path | None:
    try:
        place = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "bayestre"
        place.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return place if os.access(place, os.W_OK) else None
