"""Text tables as sources of samples."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from bayestre.exceptions import BadRow, InputError
from bayestre.io import remarks
from bayestre.io.files import File
from bayestre.io.source import Rows, Source, Term, excerpt, listing, require_memory
from bayestre.io.text_engine import parse_with_engine
from bayestre.io.text_guess import find_layout
from bayestre.io.text_header import later_headers
from bayestre.io.text_layout import (
    Dialect,
    TextLayout,
    complex_number,
    counts_rows,
    decoded,
    fraction_length,
    split_rows,
)
from bayestre.io.text_lines import HEAD_BYTES, Head, normalised, too_long, whole_lines
from bayestre.options import ReadOptions

# A smaller block is parsed in less time than Arrow takes to import.
ENGINE_BYTES = 1 << 15


class TextSource(Source):
    """A table with one row on each line."""

    def __init__(self, file: File, head: Head, layout: TextLayout, options: ReadOptions) -> None:
        names = layout.header or [""] * layout.width
        super().__init__("text", [excerpt(name) or str(k) for k, name in enumerate(names, 1)])
        self.file, self.head, self.layout, self.options = file, head, layout, options
        self.remarks += layout.remarks
        numeric = [name for name, yes in zip(self.columns, layout.numeric, strict=True) if yes]
        self.words = set(self.columns) - set(numeric)
        if len(names) > 1 and not names[0] and all(names[1:]):  # the index that pandas writes
            self.auxiliary = {self.columns[0]}
        if layout.numeric[0] and (self.auxiliary or counts_rows(layout)):
            numeric = numeric[1:]
        plausible = set(self.candidates)
        self.candidates = [name for name in numeric if name in plausible] or numeric
        # Like Fortran, and TREAT, take numbered columns from rows of any length.
        self._lenient = layout.header is None and bool(options.column_numbers())
        self._ragged: list[int] = []

    def count(self, term: Term) -> int:
        rows = max(len(self.head.lines) - self.layout.skip, 1)
        return round(rows * self.head.file_bytes / self.head.size)

    def first_values(self, name: str) -> np.ndarray:
        column, number = self.columns.index(name), self.layout.dialect.number
        values = np.array([number(row[column]) for row in self.layout.rows], np.float64)
        return np.nan_to_num(values, posinf=0, neginf=0)

    def line_blocks(self) -> Iterator[tuple[int, bytes]]:
        """Blocks of rows, each with its first line's number. Only a cut row lacks a newline."""
        return whole_lines(normalised(self.file.stream, self.options.encoding), self.layout.skip)

    def blocks(self, terms: list[Term], size: int | None) -> Iterator[Rows]:
        if size is None:
            require_memory(8 * self.count(terms[0]) * len(terms))
        previous = b""
        for number, block, columns in self._headed_blocks([term.column for term in terms]):
            if not block.endswith(b"\n") and self._is_cut(block, number, previous):
                continue
            series = self._series(block, number, dict(zip(terms, columns, strict=True)))
            yield Rows(series, partial(self.locate, block, number), self.file.progress())
            previous = (previous + block[-HEAD_BYTES - 1 :])[-HEAD_BYTES - 1 :]
        if self._ragged:
            line, count = self._ragged
            self.remarks.append(
                remarks.RAGGED_ROWS(line=line, fields=self.layout.width, count=count)
            )

    def _series(self, block: bytes, first: int, columns: dict[Term, int]) -> dict[Term, np.ndarray]:
        """The terms' values in one block, where each is at this position of a row."""
        numeric = {term: column for term, column in columns.items() if not term.is_label}
        positions, parsed = list(numeric.values()), None
        if len(block) >= ENGINE_BYTES:
            parsed = parse_with_engine(block, self.layout, positions)
        series = dict(zip(numeric, parsed or self._parse(block, first, positions), strict=True))
        for term in columns.keys() - numeric.keys():
            rows = (fields for _, _, fields in split_rows(block, first, self.layout))
            at = columns[term]
            series[term] = np.array([row[at] if at < len(row) else "" for row in rows], str)
        return series

    def _headed_blocks(self, columns: list[int]) -> Iterator[tuple[int, bytes, list[int]]]:
        """Blocks with the positions of the wanted columns, which a later header may change."""
        header = self.layout.header or []
        wanted = [header[column] for column in columns] if header else []
        for number, block in self.line_blocks():
            start = 0
            for offset, names in later_headers(self.layout, block):
                if [names[column] for column in columns] == wanted:
                    continue
                if offset > start:
                    yield number, block[start:offset], columns
                number, start = number + block.count(b"\n", start, offset), offset
                if any(names.count(name) != 1 for name in wanted):
                    raise BadRow(
                        f"line {number} heads the table anew with {listing(names)}, which lack "
                        f"{listing([name for name in wanted if names.count(name) != 1])}. Split "
                        "the file there, or remove the line if it is only a comment."
                    )
                columns = [names.index(name) for name in wanted]
                self.remarks.append(remarks.REORDERED_COLUMNS(line=number))
            yield number, block[start:], columns

    def locate(self, block: bytes, first: int, row: int, term: Term) -> str:
        number, line, fields = next(islice(split_rows(block, first, self.layout), row, None))
        width, name = self.layout.width, self.columns[term.column]
        if term.column >= len(fields) or (len(fields) != width and not self._lenient):
            cause = f"it has {len(fields)} field{'s' * (len(fields) != 1)} instead of {width}"
        else:
            value = self.layout.dialect.number(fields[term.column])
            verdict = "" if value is not None and np.isfinite(value) else ", not a finite number"
            cause = f"column {name} is {excerpt(fields[term.column])!r}{verdict}"
        return f"line {number}: {excerpt(line)!r}: {cause}"

    def _parse(self, block: bytes, first: int, columns: list[int]) -> list[np.ndarray]:
        rows = []
        may_be_complex = b"j" in block or b"(" in block
        number_in = self._number_or_complex if may_be_complex else self.layout.dialect.number
        for number, line, fields in split_rows(block, first, self.layout):
            if len(fields) != self.layout.width:
                fields = self._irregular(number, line, fields, max(columns))
            rows.append([number_in(fields[k]) if fields else None for k in columns])
        table = np.array(rows, np.complex128 if may_be_complex else np.float64)
        series = table.reshape(-1, len(columns)).T.copy()
        return [one if np.any(np.nan_to_num(one.imag)) else one.real.copy() for one in series]

    def _number_or_complex(self, field: str) -> complex | None:
        value = complex_number(field)
        if value is None or self.options.part or self.stated.energy is None:
            return self.layout.dialect.number(field) if value is None else value
        if not remarks.REAL_PARTS.is_among(self.remarks):  # a code's energy is real, up to noise
            self.remarks.append(remarks.REAL_PARTS())
        return value.real

    def _irregular(self, number: int, line: str, fields: list[str], last: int) -> list[str]:
        """The fields to use from a row of unusual length, or none if it is a bad row."""
        width, dialect = self.layout.width, self.layout.dialect
        if dialect.separator is not None and not any(fields[width:]):
            # Some writers end rows with the separator, and others drop empty last cells.
            empty = [not any(row[k] for row in self.layout.rows) for k in range(len(fields), width)]
            if all(empty):
                return fields + [""] * len(empty)
        if not self._lenient:
            return []
        mixed = Dialect().fields(re.sub("[,;]", " ", line))
        if len(mixed) == width and dialect.decimal == ".":
            return mixed
        if len(fields) <= last:
            return []
        first, count = self._ragged or (number, 0)
        self._ragged = [first, count + 1]
        return fields

    def _is_cut(self, block: bytes, number: int, previous: bytes) -> bool:
        """Judge a last line without a newline. Editors leave it whole; running jobs cut it."""
        dialect, width = self.layout.dialect, self.layout.width
        fields = dialect.fields(decoded(block))
        if len(previous) > HEAD_BYTES:  # it may start inside a line
            previous = previous.partition(b"\n")[2]
        rows = [row for _, _, row in split_rows(previous, 0, self.layout) if len(row) == width]
        if not fields or not rows:
            return False
        cut, doubtful = len(fields) < width, False
        if len(fields) == width and self.layout.numeric[-1]:
            usual = [fraction_length(row[-1], dialect) for row in rows]
            missing = min(usual) - fraction_length(fields[-1], dialect)
            # A few free-format numbers can be equally long by chance.
            convincing = len(usual) >= 10 or missing > 2 or re.search("[edED]", rows[-1][-1])
            regular = len(set(usual)) == 1 and usual[0] > 3 and len(usual) > 1
            fixed = regular and bool(convincing)
            unfinished = re.fullmatch(r"[-+]?[\d.,]*([edq][-+]?)?", fields[-1], re.I)
            cut = bool(unfinished) and dialect.number(fields[-1]) is None
            if dialect.number(fields[-1]) is not None:
                cut = missing > 0 and (fixed or (missing > 3 and len(usual) >= 20))
                doubtful = missing > 0 and (regular or len(usual) >= 20)
        content = excerpt(decoded(block))
        if cut:
            self.remarks.append(remarks.CUT_LINE(line=number, content=content))
        elif doubtful:
            self.remarks.append(remarks.UNENDED_LINE(line=number, content=content))
        return cut


class OneLineSource(TextSource):
    """A file whose values are all on one line, which may be of any length."""

    def __init__(self, file: File, head: Head, layout: TextLayout, options: ReadOptions) -> None:
        self._separator, self._per_head = layout.dialect.separator, layout.width
        above = [line for line in head.lines[: layout.skip] if Dialect().fields(line)]
        column = replace(
            layout,
            dialect=replace(layout.dialect, separator=None),
            rows=[[text] for text in layout.rows[0]],
            numeric=[True],
            header=[above[-1].strip()] if above else None,
        )
        super().__init__(file, head, column, options)
        self._lenient = False

    def count(self, term: Term) -> int:
        return round(self._per_head * self.head.file_bytes / self.head.size)

    def line_blocks(self) -> Iterator[tuple[int, bytes]]:
        return whole_lines(self._values_as_lines())

    def locate(self, block: bytes, first: int, row: int, term: Term) -> str:
        _, line, _ = next(islice(split_rows(block, first, self.layout), row, None))
        return f"line {self.layout.skip + 1} has the value {excerpt(line)!r}"

    def _values_as_lines(self) -> Iterator[bytes]:
        marks = (self._separator or " \t").encode()
        to_lines = bytes.maketrans(marks, b"\n" * len(marks))
        skip, ended = self.layout.skip, False
        for piece in normalised(self.file.stream, self.options.encoding):
            *above, piece = piece.split(b"\n", skip)
            skip -= len(above)
            if skip:
                continue
            line, newline, rest = (b"", b"", piece) if ended else piece.partition(b"\n")
            if any(Dialect().fields(decoded(text)) for text in rest.split(b"\n")):
                raise too_long(self.layout.skip + 1)
            if comment := re.search(rb"[ \t][#!%]", line):
                line = line[: comment.start()]
            ended = ended or bool(newline)
            yield line.translate(to_lines)
        yield b"\n"


def _is_json(text: str) -> bool:
    """Whether the head of a file is nothing but JSON's objects or arrays, the last cut or not."""
    decoder, text = json.JSONDecoder(), text.strip()
    position = 0
    while position < len(text):
        if text[position] not in "{[":
            return False
        try:
            position = decoder.raw_decode(text, position)[1]
        except json.JSONDecodeError as error:
            rest = text[error.pos :]
            is_cut = error.msg.startswith("Unterminated") or re.fullmatch(r"[^\s,]*", rest)
            return bool(is_cut)
        while text[position : position + 1].isspace():
            position += 1
    return bool(text)


def plain_source(file: File, head: Head, options: ReadOptions) -> TextSource:
    if _is_json("\n".join(head.lines)):
        raise InputError(
            "it is JSON, which is not read. Load it in Python with json.load, and pass the list "
            "that holds the samples; or save that list with numpy.save."
        )
    layout = find_layout(head.lines, options)
    rows = (line for line in head.lines[layout.skip :] if layout.dialect.fields(line))
    alone = len(list(islice(rows, 2))) == 1 and layout.width > 1 and layout.header is None
    if alone and max(options.column_numbers(), default=1) == 1:
        return OneLineSource(file, head, layout, options)
    return TextSource(file, head, layout, options)
