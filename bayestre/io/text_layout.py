"""Working out a text table's separator, decimal mark and header from its first lines."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, pairwise

import numpy as np

from bayestre.exceptions import BadRow, InputError
from bayestre.io.remarks import DOUBTFUL_HEADING, NUMBERS_AS_HEADER
from bayestre.io.source import excerpt
from bayestre.options import ReadOptions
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


_SEARCHED_LINES = 200
# A comment that says that the names follow, as PLUMED's "#! FIELDS time phi" does.
_LABELLED = re.compile(
    r"[\s\ufeff]*[#!%]+\s*(?:fields|columns?|names|variables)\s*[\s:=](.*)", re.I
)
_RULE_OR_UNITS = re.compile(r"[-=_+|:]*|[(\[].*[)\]]")


def read_preamble(layout: TextLayout, lines: list[str], options: ReadOptions) -> None:
    """Set the layout's header, its first row, and a note if a line could have been a row."""
    dialect = layout.dialect
    rows = (k for k, line in enumerate(lines) if line and layout.is_clean(dialect.fields(line)))
    first, second = [*islice(rows, 2), 0, 0][:2]
    if second and _numbers_its_columns(layout, lines[first], lines[second]):
        layout.header, layout.skip = [""] * layout.width, first + 1
        layout.remarks = (NUMBERS_AS_HEADER(line=first + 1),)
        return
    above = [k for k in range(first) if lines[k].strip()]
    headers = {k: names for k in above[-_SEARCHED_LINES:] if (names := _names(layout, lines[k]))}

    def merit(k: int) -> tuple[bool, bool, bool, int]:
        is_plain, is_labelled = bool(dialect.fields(lines[k])), bool(_LABELLED.match(lines[k]))
        return options.asks_for_any(headers[k]), is_plain, is_labelled, k

    top = max(headers, key=merit, default=-1)
    layout.header, layout.header_line = headers.get(top), top + 1
    others = {k: fields for k in above if k != top and (fields := dialect.fields(lines[k]))}
    bad = (k for k, fields in others.items() if k > top and _is_bad_row(layout, fields))
    layout.skip = next(bad, first)
    for k, fields in others.items():
        if k < top:
            # Of two single words, either could be the name, and the second a bad value.
            doubtful = _is_bad_row(layout, fields, strictly=True) or (
                k + 1 == top and len(lines[k].split()) == len(lines[top].split()) == layout.width
            )
        else:
            doubtful = not all(map(_RULE_OR_UNITS.fullmatch, fields)) and (
                top >= 0 or re.search(r"\d", lines[k]) is not None
            )
        if doubtful and k < layout.skip:
            shown = top if k < top and not _is_bad_row(layout, fields, strictly=True) else k
            layout.remarks = (DOUBTFUL_HEADING(line=shown + 1, content=excerpt(lines[shown])),)


def later_headers(layout: TextLayout, block: bytes) -> Iterator[tuple[int, list[str]]]:
    """The offset and the names of each comment line that heads the table again, as `cat` leaves."""
    if not layout.header or not any(mark in block for mark in (b"#", b"!", b"%")):
        return
    known = set(filter(None, layout.header))
    for line in re.finditer(rb"^[ \t]*[#!%].*", block, re.M):
        names = _names(layout, decoded(line[0]))
        # A remark may mention a column, but seldom is half of it the names of columns.
        if names and 2 * len(known & set(names)) >= len(known) > 0:
            yield line.start(), names


def _numbers_its_columns(layout: TextLayout, line: str, following: str) -> bool:
    """Whether a row is the header 0, 1, 2 that pandas writes for columns without names."""
    fields, below = layout.dialect.fields(line), layout.dialect.fields(following)
    counted = fields == [str(k) for k in range(len(fields))]
    return counted and len(fields) > 1 and all(layout.dialect.decimal in text for text in below)


def _names(layout: TextLayout, line: str) -> list[str] | None:
    dialect, width = layout.dialect, layout.width
    commented = not dialect.fields(line)
    text = re.sub(r"^[\s\ufeff]*[#!%]+", "", line) if commented else line
    if width > 1 and dialect.fields(line) == ["", *map(str, range(width - 1))]:
        return ["index", *[""] * (width - 1)]  # pandas, with an index and no names
    if not commented and _is_bad_row(layout, dialect.fields(line)):
        return None
    text = text.replace("#", "\0")  # a name may hold a comment mark
    splits = [dialect.fields(text)]
    if all(map(_RULE_OR_UNITS.fullmatch, splits[0])):
        return None
    if commented or dialect.separator in (None, "\t"):
        units_attached = re.findall(r"[^\s(\[]+(?: ?[(\[][^()\[\]]*[)\]])?", text)
        splits += [Dialect(mark).fields(text) for mark in "\t,;"] * (width > 1)
        splits += [text.split(), re.split(r"\s{2,}", text.strip()), units_attached]
    if width == 1 and not commented:
        splits.append([text.strip()])
    if line.startswith('"') and layout.rows[0][0].isdigit():  # R gives its row names no name
        splits.append(["", *splits[0]])
    if all(row[-1] == "" for row in layout.rows):  # rows end with the separator
        splits.append([*splits[0], ""])
    if not commented and line.startswith(" ") and dialect.separator is None:
        splits.append(["index", *splits[0]] if counts_rows(layout) else [])  # pandas with sep=" "
    if labelled := _LABELLED.match(line):
        splits[:0] = [Dialect(mark).fields(labelled[1]) for mark in (None, ",")]
    if commented and (label := re.match(r"\s*[\w ]+[:=]\s", text)):  # as in "columns: a b"
        splits += [text[label.end() :].split(), Dialect(",").fields(text[label.end() :])] * (
            width > 1
        )
    for split in splits:
        names = [name.replace("\0", "#").strip("\"' ") for name in split]
        if len(names) != width:
            continue
        words = [name for name, numeric in zip(names, layout.numeric, strict=True) if numeric]
        if not any(_is_numeric_like(name) for name in words):
            return names
    return None


def _is_numeric_like(text: str) -> bool:
    return (
        is_broken(text)
        or re.fullmatch(r"[-+.,]*\d[-+.,\d]*([edq][-+\d]*)?", text, re.I) is not None
    )


def _is_bad_row(layout: TextLayout, fields: list[str], strictly: bool = False) -> bool:
    """Whether a line above the data was meant as a row, rather than as a title."""
    filled = [text for text in fields if text]
    if not filled:  # "", as pandas writes NaN in a single column
        return True
    if layout.width == 1 and not strictly and len(words := " ".join(filled).split()) == 2:
        return any(_is_numeric_like(word) and re.search(r"\d[.,]\d", word) for word in words)
    if any(set(text) == {"*"} for text in filled) and re.search(r"[a-z]{2}", "".join(fields), re.I):
        return False  # a title between stars
    numeric = sum(map(_is_numeric_like, filled))
    if strictly or len(fields) != layout.width:
        return 2 * numeric > len(filled)
    return numeric > 0 and 2 * numeric >= min(len(filled), sum(layout.numeric))


_SAMPLE_LINES = 300
_SAMPLE_CHARACTERS = 60_000
# In order of preference, where several read the lines equally well.
_DIALECTS = [
    Dialect(separator, decimal, grouped)
    for grouped in (False, True)
    for decimal in ".,"
    for separator in (None, "\t", ",", ";", "|")
]


def find_layout(lines: list[str], options: ReadOptions) -> TextLayout:
    sample = _sample(lines)
    text = "\n".join(sample)
    fits = [
        layout
        for dialect in _DIALECTS
        if options.decimal_mark in (None, dialect.decimal)
        and (dialect.separator or "") in text
        and (dialect.decimal == "." or "," in text or options.decimal_mark)
        and (not dialect.grouped or re.search(r"\d\D\d{3}", text))
        and (layout := _fit(sample, dialect))
    ]
    if not fits:
        first = next(((k, line) for k, line in enumerate(lines, 1) if Dialect().fields(line)), None)
        if first is None:
            raise InputError(
                "it is empty, or holds only comments as far as a header may reach (2 MiB or "
                "50,000 lines). Check that the run wrote values."
            )
        raise BadRow(
            f"line {first[0]} reads {excerpt(first[1])!r}, and no row of numbers follows. "
            "Give numbers separated by spaces, tabs, commas or semicolons."
        )
    best = max(layout.score for layout in fits)
    tied = [layout for layout in fits if layout.score > best - 1e-9]
    for layout in tied:
        read_preamble(layout, lines, options)
    return _chosen(tied, lines, options)


def _sample(lines: list[str]) -> list[str]:
    """Lines that could be data: the first ones, and some spread over the rest."""
    picked = lines[:_SAMPLE_LINES] + lines[_SAMPLE_LINES :: len(lines) // _SAMPLE_LINES + 1]
    sample: list[str] = []
    size = 0
    for line in picked if any(map(_may_be_data, picked)) else lines:
        if _may_be_data(line):
            sample.append(line)
            size += len(line)
            if size > _SAMPLE_CHARACTERS:
                break
    return sample


def _may_be_data(line: str) -> bool:
    return not line.lstrip().startswith(("#", "!", "%")) and re.search(r"\d", line) is not None


def _fit(sample: list[str], dialect: Dialect) -> TextLayout | None:
    """The layout under one dialect, scored by the share of fields that it reads as numbers."""
    rows = []
    for fields in map(dialect.fields, sample):
        found = [dialect.number(text) is not None for text in fields]
        if any(found):
            rows.append((fields, found, sum(found) / sum(map(bool, fields))))
    if not rows:
        return None
    votes: Counter[int] = Counter()
    for fields, _, share in rows:
        votes[len(fields)] += share  # type: ignore[assignment]
    width, score = votes.most_common(1)[0]
    usual = [row for row in rows if len(row[0]) == width]
    numeric = [2 * sum(row[1][k] for row in usual) > len(usual) for k in range(width)]
    return TextLayout(dialect, [row[0] for row in usual], numeric, score)


def _chosen(tied: list[TextLayout], lines: list[str], options: ReadOptions) -> TextLayout:
    """Break a tie between dialects with what else is known, or ask."""
    needed = max(options.column_numbers(), default=0)

    def is_headed(layout: TextLayout) -> bool:
        # Any line at all would pass as the name of a single column.
        names = layout.header or [""]
        return layout.header is not None and (layout.width > 1 or not re.search("[,;]", names[0]))

    def splits_no_fraction(layout: TextLayout) -> bool:
        return layout.dialect.separator != "," or not any(
            re.fullmatch(r"[+-]?\d+", before) and (before == "-0" or re.match(r"0\d", after))
            for row in layout.rows
            for before, after in pairwise(row)
        )

    def has_the_columns(layout: TextLayout) -> bool:
        return options.asks_for_any(layout.header or []) or 0 < needed <= layout.width

    for test in (is_headed, splits_no_fraction, has_the_columns):
        tied = [layout for layout in tied if test(layout)] or tied
    if all(map(is_headed, tied)):  # a remark further up can pass for a header by chance
        nearest = max(layout.header_line for layout in tied)
        tied = [layout for layout in tied if layout.header_line == nearest]
    # Tabs keep an empty cell in its place, unless they only pad the columns.
    tabs = [layout for layout in tied if layout.dialect.separator == "\t" and all(layout.rows[0])]
    best = (tabs or tied)[0]
    for other in tied:
        rival = other.dialect.decimal != best.dialect.decimal
        # Three decimals are far more common in samples than marked thousands.
        if (
            rival
            and other.dialect.grouped <= best.dialect.grouped
            and _values(other) != _values(best)
        ):
            raise BadRow(
                f"line {best.skip + 1} reads {excerpt(lines[best.skip])!r}, and the file does not "
                "show whether its commas are decimal marks. Give --decimal comma or point."
            )
    return best


def _values(layout: TextLayout) -> list[list[float | None]]:
    return [list(map(layout.dialect.number, row)) for row in layout.rows]


def counts_rows(layout: TextLayout) -> bool:
    """Whether the first of several columns only counts the rows."""
    firsts = [row[0] for row in layout.rows[:50]]
    if layout.width == 1 or len(firsts) < 3:
        return False
    values = np.array([layout.dialect.number(text) for text in firsts], np.float64)
    with np.errstate(invalid="ignore", over="ignore"):
        steps = np.diff(values)
        return bool(steps[0] > 0 and np.all(steps == steps[0]) and np.all(values % 1 == 0))
