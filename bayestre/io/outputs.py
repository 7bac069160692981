"""What a writer may replace: a file that it could have written itself, and never an input."""

import os
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice
from typing import IO

import numpy as np

from bayestre.atomic import PathLike, check_output
from bayestre.exceptions import InputError
from bayestre.io.containers import stored_kind
from bayestre.io.files import kind_of
from bayestre.support.switches import switched

#: Our extended XYZ has this in its second line.
XYZ_STAMP = "written_by=bayestre"
# Each kind of file is known by so many of its first or last bytes.
_ENDS = 1 << 14
_DIGEST_DATASETS = r"header|marks|head|values|weights|runs|breaks|(group|time)_\w+"

_is_forced = ContextVar("is_forced", default=False)


class InTheWay(InputError):
    """A file that may hold a user's work stands where an output is to go."""

    def __init__(self, path: PathLike, why: str) -> None:
        self.reason = f"{path} exists and {why}, so replacing it could lose your work."
        super().__init__(f"{self.reason} Choose another name, or delete it first.")


@contextmanager
def forcing(is_on: bool) -> Iterator[None]:
    """If it `is_on`, writers in this block replace any file but an input."""
    with switched(_is_forced, is_on):
        yield


def is_forced() -> bool:
    return _is_forced.get()


def require_replaceable(path: PathLike, kind: str, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse an output that cannot be written, is an input, or would replace another kind."""
    # Standard input may be a file, which the shell has opened.
    check_output(path, ["/dev/stdin" if one == "-" else one for one in inputs])
    if is_forced() or not os.path.exists(path) or os.path.getsize(path) == 0:
        return
    try:
        with open(path, "rb") as file:
            is_ours = _TESTS[kind](file)
    except (OSError, ValueError, zipfile.BadZipFile) as error:
        raise InTheWay(path, "cannot be read") from error
    if not is_ours:
        raise InTheWay(path, f"is no {kind} as bayestre writes it")


def _is_stored(file: IO[bytes], kind: str, datasets: str) -> bool:
    """Whether it is our file of this kind, and nobody has added `datasets` of other names to it."""
    if stored_kind(file.name) != kind:
        return False
    import h5py

    with h5py.File(file.name, "r") as root:
        names = [name for name, item in root.items() if isinstance(item, h5py.Dataset)]
    return all(re.fullmatch(datasets, name) for name in names)


def _is_one_frame(file: IO[bytes]) -> bool:
    """Outputs that were joined into a trajectory or a training set have our stamp too."""
    atoms, comment = file.readline(_ENDS).strip(), file.readline(_ENDS)
    if not atoms.isdigit() or XYZ_STAMP.encode() not in comment:
        return False
    return not any(line.strip() for line in islice(file, int(atoms), None))


def _is_report(file: IO[bytes]) -> bool:
    start = file.read(_ENDS)
    return start.startswith(b"<!DOCTYPE html>") and " – bayestre</title>".encode() in start


def _is_picture(file: IO[bytes]) -> bool:
    """Matplotlib names itself at the start of a PNG or an SVG, and at the end of a PDF."""
    start = file.read(_ENDS)
    if not re.match(rb"\x89PNG|%PDF|<\?xml", start):
        return False
    return b"Matplotlib" in start or (start.startswith(b"%PDF") and b"Matplotlib" in file.read())


def _is_draws(file: IO[bytes]) -> bool:
    """Whether this is a lone series of float64, in one of the three formats of `generate`."""
    kind = kind_of(file)
    if kind == "npz":
        with zipfile.ZipFile(file) as archive:
            return archive.namelist() == ["values.npy"] and _is_draws(archive.open("values.npy"))
    if kind == "npy":
        np.lib.format.read_magic(file)
        shape, _, dtype = np.lib.format.read_array_header_1_0(file)
        return len(shape) == 1 and dtype == np.float64
    lines = file.read(_ENDS).split(b"\n")[:-1]
    is_numbers = bool(lines) and all(re.fullmatch(rb"-?\d[\d.]*(e[-+]\d+)?", one) for one in lines)
    return is_numbers and all(repr(float(line)).encode() == line for line in lines)


_TESTS: dict[str, Callable[[IO[bytes]], bool]] = {
    "result": lambda file: _is_stored(file, "result", datasets=""),
    "digest": lambda file: _is_stored(file, "digest", _DIGEST_DATASETS),
    "frame of extended XYZ": _is_one_frame,
    "report": _is_report,
    "picture": _is_picture,
    "series of draws": _is_draws,
}
