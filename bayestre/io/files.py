"""Opening files, pipes and compressed streams, and naming the file in every failure."""

import bz2
import gzip
import io
import lzma
import os
import re
import stat
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import replace
from typing import IO, Any, TypeVar, cast

from bayestre.atomic import PathLike, leftovers, remove
from bayestre.exceptions import BadRow, InputError
from bayestre.support.remarks import Remark

#: Pipes and compressed binary files are copied to a temporary file, up to this size.
MAX_COPY_BYTES = 1 << 38

T = TypeVar("T")

_HDF5 = b"\x89HDF\r\n\x1a\n"
_SIGNATURES = {
    "npy": rb"\x93NUMPY",
    "npz": rb"PK(\x03\x04|\x05\x06)",
    "parquet": rb"PAR1[\x00-\x08\x15-\x1f]",
    "netcdf3": rb"CDF[\x01\x02\x05]",
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P)",
    "xz": rb"\xfd7zXZ\x00",
    "pickle": rb"\x80[\x02-\x05]",
}
_DECOMPRESSORS: dict[str, Any] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
# What the libraries that decode files raise when the bytes make no sense.
_DAMAGE = (
    OSError, EOFError, ValueError, LookupError, RuntimeError, TypeError, OverflowError,
    zlib.error, lzma.LZMAError, zipfile.BadZipFile,
)  # fmt: skip

# A pipe can be read only once, but one command may look at its input several times.
_pipe_copies: dict[object, str] = {}
_keepers: list[None] = []


def display_name(path: PathLike) -> str:
    return "standard input" if path == "-" else os.fspath(path)


@contextmanager
def named(name: str) -> Iterator[None]:
    """Start each InputError of the block with the name of the input, if it has one."""
    try:
        yield
    except InputError as error:
        if name:
            error.args = (f"{name}{',' if isinstance(error, BadRow) else ':'} {error}",)
        raise


@contextmanager
def reported(path: PathLike) -> Iterator[None]:
    """Turn whatever goes wrong with a file into an InputError that starts with its name."""
    name = display_name(path)
    try:
        with named(name):
            yield
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{name}: there is no such file. Check the path.") from None
    except MemoryError:
        raise InputError(
            f"{name}: the data do not fit in memory. Use bayestre digest, which reads in pieces."
        ) from None
    except _DAMAGE as error:
        if isinstance(error, OSError) and error.errno:
            cause = f"{os.strerror(error.errno)}. Check the path, its permissions and free space."
        else:
            detail = " ".join(str(error).split())[:200]
            cause = f"it is damaged or cut short ({detail}). Copy or write it again."
        raise InputError(f"{name}: cannot read the file: {cause}") from error


def require_files(paths: Iterable[PathLike]) -> None:
    for path in paths:
        if path != "-":
            with reported(path):
                os.stat(path)


def kind_of(stream: IO[bytes]) -> str:
    """The container format that the first bytes announce, or "text"."""
    head = stream.read(4096 + len(_HDF5))
    stream.seek(0)
    for kind, signature in _SIGNATURES.items():
        if re.match(signature, head):
            return kind
    # HDF5 allows a block of the user's own, as MATLAB writes, before its signature.
    if any(head.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048, 4096)):
        return "hdf5"
    return "text"


class File:
    """A regular file that holds the input's bytes, and the means to read it more than once."""

    def __init__(self, path: PathLike) -> None:
        self.path = _regular_path(path)
        self.size = os.path.getsize(self.path)
        self._raw = open(self.path, "rb")  # noqa: SIM115
        self._copy: str | None = None
        self.stream: IO[bytes] = self._raw
        self.kind = "text"
        self._shared: dict[Hashable, Any] = {}
        self._resources = ExitStack()

    @property
    def is_compressed(self) -> bool:
        return self.stream is not self._raw

    def shared(self, key: Hashable, opening: Callable[[], AbstractContextManager[T]]) -> T:
        """What a library makes of the file. It is made once, and closed with the file."""
        if key not in self._shared:
            self._shared[key] = self._resources.enter_context(opening())
        return self._shared[key]

    def __enter__(self) -> "File":
        try:
            self.kind = kind_of(self.stream)
            if self.kind in _DECOMPRESSORS:
                self.stream = _DECOMPRESSORS[self.kind](self._raw)
                self.kind = kind_of(self.stream)
                if self.kind != "text":  # binary formats need to seek
                    self.path = self._copy = _copied(self.stream)
                    self.stream = open(self.path, "rb")
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()
        self.stream.close()
        self._raw.close()
        if self._copy is not None:
            remove(self._copy)

    def progress(self) -> float:
        return min(1.0, self._raw.tell() / max(self.size, 1))


class KeptPath(os.PathLike[str]):
    """A path whose file is opened at its first use, and then serves every look and every pass."""

    def __init__(self, path: PathLike, resources: ExitStack) -> None:
        self._path = os.fspath(path)
        self._resources = resources
        self._file: File | None = None

    def __fspath__(self) -> str:
        return self._path

    def __str__(self) -> str:
        return self._path

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return str, (self._path,)  # a worker opens the file for itself

    def file(self) -> File:
        if self._file is None:
            self._file = self._resources.enter_context(File(self._path))
            self._resources.callback(setattr, self, "_file", None)
        self._file.stream.seek(0)
        return self._file


def opened_file(path: PathLike) -> AbstractContextManager[File]:
    return nullcontext(path.file()) if isinstance(path, KeptPath) else File(path)


def of_file(name: str, remarks: Iterable[Remark]) -> list[Remark]:
    """The remarks, each once, as ones on the file of this name. A container may have none."""
    return [replace(one, files=(name,) if name else ()) for one in dict.fromkeys(remarks)]


@contextmanager
def keeping_pipes() -> Iterator[None]:
    """Keep the copies of pipes until the last of these blocks ends."""
    _keepers.append(None)
    try:
        yield
    finally:
        _keepers.pop()
        while _pipe_copies and not _keepers:
            remove(_pipe_copies.popitem()[1])


def _regular_path(path: PathLike) -> str:
    if path == "-":
        if sys.stdin is None:
            raise InputError("it is closed. Pipe the data in, or give a file name.")
        if sys.stdin not in _pipe_copies:
            binary = getattr(sys.stdin, "buffer", None) or io.BytesIO(sys.stdin.read().encode())
            _pipe_copies[sys.stdin] = _copied(cast(IO[bytes], binary))
        return _pipe_copies[sys.stdin]
    name = os.fspath(path)
    if name not in _pipe_copies:
        mode = os.stat(name).st_mode
        if stat.S_ISDIR(mode):
            raise InputError("it is a folder. Name the files in it.")
        if stat.S_ISREG(mode):
            return name
        if stat.S_ISCHR(mode) or stat.S_ISBLK(mode):
            raise InputError("it is a device. Give a file, or - for standard input.")
        with open(name, "rb") as pipe:
            _pipe_copies[name] = _copied(pipe)
    return _pipe_copies[name]


def _copied(stream: IO[bytes]) -> str:
    """The name of a temporary copy. It is closed, since Windows opens no such file twice."""
    handle, name = tempfile.mkstemp(prefix="bayestre-")
    leftovers.add(name)
    try:
        with open(handle, "wb") as copy:
            while data := stream.read(1 << 20):
                if copy.tell() == 0 and not data.strip(b"\0"):
                    raise InputError("it holds only zero bytes. Check the program that writes it.")
                copy.write(data)
                if copy.tell() > MAX_COPY_BYTES:
                    raise InputError(
                        f"it is longer than the limit of {MAX_COPY_BYTES >> 30} GiB for pipes and "
                        "compressed binary files. Give it as a plain file."
                    )
    except BaseException:
        remove(name)
        raise
    return name
