"""The lines of a text file in any encoding, block by block."""

import codecs
import re
from collections.abc import Iterator
from itertools import islice
from typing import IO

from bayestre.exceptions import BadRow, InputError
from bayestre.io.files import File
from bayestre.io.text_layout import Dialect, decoded
from bayestre.options import ReadOptions

BLOCK_BYTES = 1 << 20
MAX_LINE_BYTES = 1 << 20
HEAD_BYTES = 1 << 16
_MAX_HEAD_BYTES = 1 << 21
_MAX_HEAD_LINES = 50_000

_MARKS = {  # UTF-32 first, because its little-endian mark starts with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19]")


def normalised(stream: IO[bytes], encoding: str | None) -> Iterator[bytes]:
    """The whole stream in pieces that may end inside a line."""
    stream.seek(0)
    data = stream.read(max(BLOCK_BYTES, 4096))
    encoding = _encoding(data[:4096], encoding)
    decoder = codecs.getincrementaldecoder(encoding)("replace") if encoding else None
    first, after_return = True, False
    while data:
        if decoder:
            data = decoder.decode(data).encode(errors="replace")
        if first:
            data, first = data.removeprefix(codecs.BOM_UTF8), False
            _require_text(data[:4096])
        if after_return:
            data = data.removeprefix(b"\n")
        after_return = data.endswith(b"\r")
        if b"\r" in data:
            data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        yield data
        data = stream.read(BLOCK_BYTES)


def whole_lines(pieces: Iterator[bytes], skip: int = 0) -> Iterator[tuple[int, bytes]]:
    """Blocks of lines after the first `skip`, each with the number of its first line.

    A last line without a newline comes in a block of its own.
    """
    number, rest = 1, b""
    for piece in pieces:
        end = piece.rfind(b"\n") + 1
        if len(rest) + (piece.find(b"\n") if end else len(piece)) > MAX_LINE_BYTES:
            raise too_long(number)
        if not end:
            rest += piece
            continue
        block, rest = b"".join((rest, memoryview(piece)[:end])), piece[end:]
        following = number + block.count(b"\n")
        if number <= skip < following - 1:
            yield skip + 1, block.split(b"\n", skip + 1 - number)[-1]
        elif number > skip:
            yield number, block
        number = following
    if rest and number > skip:
        yield number, rest


def too_long(number: int) -> InputError:
    return BadRow(
        f"line {number} is longer than the limit of {MAX_LINE_BYTES >> 20} MiB. "
        "Only a file whose values are all on one line may have a longer one."
    )


def _encoding(head: bytes, given: str | None) -> str | None:
    """The encoding to convert from, or None where ASCII characters stand for themselves."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    if given or head.startswith(codecs.BOM_UTF8) or b"\0" not in head:
        return given
    for encoding in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        text = head.decode(encoding, errors="replace")
        if sum(letter.isascii() and letter != "\0" for letter in text) > 0.6 * len(text):
            return encoding
    return None


def _require_text(head: bytes) -> None:
    if len(_CONTROL.findall(head)) > len(head) / 50:
        raise InputError(
            "it is binary, and not in a known format. "
            "Give text, .npy, .npz, HDF5, netCDF or Parquet."
        )


class Head:
    """The first lines of a text file: enough of them to hold some rows, if the file has any."""

    def __init__(self, file: File, options: ReadOptions) -> None:
        data, complete = b"", True
        for piece in normalised(file.stream, options.encoding):
            data += piece
            if len(data) > _MAX_HEAD_BYTES:
                complete = False
                break
        #: The file's size as text, from the share of it that these bytes took.
        self.file_bytes = len(data) / (1 if complete else file.progress())
        rows = islice(re.finditer(rb"^[ \t]*[-+.\d].*\n", data, re.M), 2, 3)
        end = data.find(b"\n", max(HEAD_BYTES, next((row.end() for row in rows), len(data))))
        if end >= 0:
            data = data[: end + 1]
        self.lines = [decoded(line) for line in data.split(b"\n")[:_MAX_HEAD_LINES]]
        if not complete and len(self.lines[-1]) <= HEAD_BYTES:
            self.lines.pop()  # it is cut off
        long = [k for k, line in enumerate(self.lines) if len(line) > HEAD_BYTES]
        if long:
            line, below = self.lines[long[0]], self.lines[long[0] + 1 :]
            if not any(map(Dialect().fields, below)):  # all on one line: its start is enough
                self.lines[long[0]] = re.sub(r"[ \t,;]{1,9}[^ \t;]{0,30}$", "", line[:HEAD_BYTES])
            elif len(line) > MAX_LINE_BYTES:
                raise too_long(long[0] + 1)
        self.size = sum(map(len, self.lines)) + len(self.lines)
