"""How a text table is written: its separator, its numbers and its columns."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bayestre.support.remarks import Remark

# A comment mark starts a line or follows a space. "1.#INF" and a spreadsheet's "#N/A" are bad
# values, and must not vanish as comments.
COMMENT = r"[#!%](?<![^ \t\n].)(?!N/A|DIV/0|NUM!|VALUE!|REF!|NAME\?|NULL!).*"

_COMMENT = re.compile(COMMENT)
# Fortran writes D or Q for E, and drops the letter from an exponent of three digits.
_NUMBER = re.compile(
    r"([+-]?(?:\d+(?:\.\d*)?|\.\d+))(?:[edq]([+-]?\d+)|([+-]\d{1,3}))?", re.I | re.A
)
# As Python prints them: (1.5-2e-05j), or 2j.
_COMPLEX = re.compile(r"\([-+.\de]+j\)|[-+.\de]+j", re.A)
# As Fortran prints them: ( 1.5E+00,-2.0D-05). A part that overflows is NaN, or asterisks.
_PART = r"\s*([-+]?(?:\d+\.\d*|\.\d+)(?:[edq]?[-+]\d+|[edq]\d+)?|[-+]?nan|[-+]?inf\w*|\*+)\s*"
_FORTRAN_COMPLEX = re.compile(rf"\({_PART},{_PART}\)", re.I | re.A)
_BROKEN = re.compile(r"[+-]?(nan\S*|inf(inity)?|1\.#\w+)|.*\*\*.*|\*|#\S+|n/?a|null|none", re.I)
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([,' ’]\d{3})+(\.\d*)?"),  # noqa: RUF001
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([.' ’]\d{3})+(,\d*)?"),  # noqa: RUF001
}
_REPEAT = re.compile(r"([1-9]\d{0,3})\*([^*]+)")
_QUOTED_OR_WORD = re.compile(r'"([^"]*)"|([^ \t]+)')
_TYPOGRAPHY = str.maketrans(
    {"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " "}
    | {chr(ord(sign) + 0xFEE0): sign for sign in "0123456789+-."}  # full-width forms
    | dict.fromkeys("\ufeff\u200b\u200e\u200f\x1a\x0c")
)


@dataclass(frozen=True)
class Dialect:
    #: None stands for runs of spaces and tabs.
    separator: str | None = None
    decimal: str = "."
    #: Whether thousands are marked, as in 1,234.5.
    grouped: bool = False

    def fields(self, line: str) -> list[str]:
        """The fields of a line; none for a comment or an empty row."""
        line = _COMMENT.sub("", line.translate(_TYPOGRAPHY))
        if "(" in line:
            line = _FORTRAN_COMPLEX.sub(_as_python_complex, line)
        if self.separator is None:
            if '"' in line:
                return [(quoted or word).strip() for quoted, word in _QUOTED_OR_WORD.findall(line)]
            return _expanded(line.split()) if "*" in line else line.split()
        if not line.replace(self.separator, "").strip():
            return []
        fields = line.split(self.separator)
        if '"' in line and len(line) < csv.field_size_limit() and "\0" not in line:
            fields = next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))
        fields = [field.strip() for field in fields]
        return fields if any(fields) or len(fields) == 1 else []

    def number(self, field: str) -> float | None:
        """The value of a field, or its real part. None if it is not a number."""
        if "j" in field:
            value = complex_number(field)
            return None if value is None else value.real
        if self.grouped and _GROUPED[self.decimal].fullmatch(field):
            field = re.sub(rf"[^-+\d{self.decimal}]", "", field)
        if self.decimal == ",":
            if "." in field or field.endswith(","):
                return None
            field = field.replace(",", ".")
        match = _NUMBER.fullmatch(field)
        if match is None or (match[3] and "." not in match[1]):  # 2024-05 is a date
            return None
        return float(f"{match[1]}e{match[2] or match[3] or 0}")


@dataclass
class TextLayout:
    dialect: Dialect
    #: The first rows' fields, of rows that have the usual number of them.
    rows: list[list[str]]
    #: Which columns hold numbers.
    numeric: list[bool]
    score: float
    header: list[str] | None = None
    #: The number of lines above the data.
    skip: int = 0
    remarks: tuple[Remark, ...] = ()
    header_line: int = 0

    @property
    def width(self) -> int:
        return len(self.numeric)

    def is_clean(self, fields: list[str]) -> bool:
        return len(fields) == self.width and all(
            self.dialect.number(text) is not None
            for text, numeric in zip(fields, self.numeric, strict=True)
            if numeric
        )


def decoded(line: bytes) -> str:
    """Digits are the same in every legacy code page, so a wrong guess can only garble a name."""
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", errors="replace")


def complex_number(field: str) -> complex | None:
    try:
        return complex(field) if _COMPLEX.fullmatch(field) else None
    except ValueError:
        return None


def _as_python_complex(pair: re.Match[str]) -> str:
    """Fortran's pair as one field. Its comma and its spaces would else be taken for separators."""
    real, imaginary = map(Dialect().number, pair.groups())
    is_sound = real is not None and imaginary is not None
    return f" ({real}{imaginary:+}j) " if is_sound else " NaN "


def is_broken(field: str) -> bool:
    """Whether a field is what programs print in place of a number."""
    return _BROKEN.fullmatch(field) is not None


def _expanded(fields: list[str]) -> list[str]:
    """Undo the repeat counts of Fortran's list-directed output: 3*0.5 is three values."""
    expanded: list[str] = []
    for field in fields:
        match = _REPEAT.fullmatch(field) if len(expanded) < 1 << 14 else None
        expanded += [match[2]] * int(match[1]) if match else [field]
    return expanded


def counts_rows(layout: TextLayout) -> bool:
    """Whether the first of several columns only counts the rows."""
    firsts = [row[0] for row in layout.rows[:50]]
    if layout.width == 1 or len(firsts) < 3:
        return False
    values = np.array([layout.dialect.number(text) for text in firsts], np.float64)
    with np.errstate(invalid="ignore", over="ignore"):
        steps = np.diff(values)
        return bool(steps[0] > 0 and np.all(steps == steps[0]) and np.all(values % 1 == 0))


def split_rows(
    block: bytes, first: int, layout: TextLayout
) -> Iterator[tuple[int, str, list[str]]]:
    """The number, text and fields of each row. A repeated header, as `cat` leaves, is no row."""
    for number, raw in enumerate(block.split(b"\n"), first):
        if raw:
            line = decoded(raw)
            fields = layout.dialect.fields(line)
            if fields and fields != layout.header:
                yield number, line, fields


def fraction_length(field: str, dialect: Dialect) -> int:
    """The characters from the decimal mark on, which a fixed format keeps the same in every row."""
    start = field.find(dialect.decimal)
    return 0 if start < 0 else len(field) - start
