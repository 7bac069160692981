"""Working out a table's separator, decimal mark, header and first row from its first lines."""

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import islice, pairwise

from bayestre.exceptions import InputError
from bayestre.io.options import ReadOptions
from bayestre.io.source import excerpt
from bayestre.io.text_fields import Dialect, is_broken

_SAMPLE_LINES = 300
_SAMPLE_CHARACTERS = 60_000
# In order of preference, where several read the lines equally well.
_DIALECTS = [
    Dialect(separator, decimal, grouped)
    for grouped in (False, True)
    for decimal in ".,"
    for separator in (None, "\t", ",", ";", "|")
]
_RULE_OR_UNITS = re.compile(r"[-=_+|:]*|[(\[].*[)\]]")


@dataclass
class Layout:
    dialect: Dialect
    #: The first rows' fields, of rows that have the usual number of them.
    rows: list[list[str]]
    #: Which columns hold numbers.
    numeric: list[bool]
    score: float
    header: list[str] | None = None
    #: The number of lines above the data.
    skip: int = 0
    notes: list[str] = field(default_factory=list)

    @property
    def width(self) -> int:
        return len(self.numeric)

    def is_clean(self, fields: list[str]) -> bool:
        return len(fields) == self.width and all(
            self.dialect.number(text) is not None
            for text, numeric in zip(fields, self.numeric, strict=True)
            if numeric
        )


def find_layout(lines: list[str], options: ReadOptions) -> Layout:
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
                "it is empty, or holds only comments. Check that the run wrote values."
            )
        raise InputError(
            f"line {first[0]} reads {excerpt(first[1])!r}, and no row of numbers follows. "
            "Give numbers separated by spaces, tabs, commas or semicolons."
        )
    best = max(layout.score for layout in fits)
    tied = [layout for layout in fits if layout.score > best - 1e-9]
    for layout in tied:
        _read_preamble(layout, lines)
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


def _fit(sample: list[str], dialect: Dialect) -> Layout | None:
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
    return Layout(dialect, [row[0] for row in usual], numeric, score)


def _read_preamble(layout: Layout, lines: list[str]) -> None:
    """Tell the header and titles from bad rows, among the lines above the first good row."""
    dialect = layout.dialect
    rows = (k for k, line in enumerate(lines) if layout.is_clean(dialect.fields(line)))
    first, second = [*islice(rows, 2), None, None][:2]
    first = first or 0
    if second is not None and _numbers_its_columns(layout, lines[first], lines[second]):
        layout.header, layout.skip = [""] * layout.width, first + 1
        layout.notes.append(f"line {first + 1} numbers the columns, and was taken as the header.")
        return
    top = -1
    for k in range(first):
        names = _names(layout, lines[k])
        # Names in the open outrank those in a comment below them.
        if names and (top < 0 or dialect.fields(lines[k]) or not dialect.fields(lines[top])):
            top, layout.header = k, names
    below = (k for k in range(top + 1, first) if _is_bad_row(layout, dialect.fields(lines[k])))
    layout.skip = next(below, first)
    for k in range(layout.skip):
        fields = dialect.fields(lines[k])
        if k != top and fields and _is_bad_row(layout, fields, strictly=k < top):
            layout.notes = [f"line {k + 1}, {excerpt(lines[k])!r}, was taken as a title."]


def _numbers_its_columns(layout: Layout, line: str, following: str) -> bool:
    """Whether a row is the header 0, 1, 2 that pandas writes for columns without names."""
    fields, below = layout.dialect.fields(line), layout.dialect.fields(following)
    counted = fields == [str(k) for k in range(len(fields))]
    return counted and len(fields) > 1 and all(layout.dialect.decimal in text for text in below)


def _names(layout: Layout, line: str) -> list[str] | None:
    dialect, width = layout.dialect, layout.width
    text = re.sub(r"^[\s\ufeff]*[#!%]+", "", line)
    commented = not dialect.fields(line)
    text = text.replace("#", "\0")  # a name may hold a comment mark
    splits = [dialect.fields(text)]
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
    for split in splits:
        names = [name.replace("\0", "#").strip("\"' ") for name in split]
        if len(names) != width or all(map(_RULE_OR_UNITS.fullmatch, names)):
            continue
        if names == ["", *map(str, range(width - 1))]:  # pandas, with an index and no names
            return ["index", *[""] * (width - 1)]
        words = [name for name, numeric in zip(names, layout.numeric, strict=True) if numeric]
        if not any(_is_numeric_like(name) for name in words):
            return names
    return None


def _is_numeric_like(text: str) -> bool:
    return (
        is_broken(text)
        or re.fullmatch(r"[-+.,]*\d[-+.,\d]*([edq][-+\d]*)?", text, re.I) is not None
    )


def _is_bad_row(layout: Layout, fields: list[str], strictly: bool = False) -> bool:
    """Whether a line above the data was meant as a row, rather than as a title."""
    filled = [text for text in fields if text]
    if any(set(text) == {"*"} for text in filled) and re.search(r"[a-z]{2}", "".join(fields), re.I):
        return False  # a title between stars
    numeric = sum(map(_is_numeric_like, filled))
    if strictly or len(fields) != layout.width:
        return 2 * numeric > len(filled)
    return numeric > 0 and 2 * numeric >= min(len(filled), sum(layout.numeric))


def _chosen(tied: list[Layout], lines: list[str], options: ReadOptions) -> Layout:
    """Break a tie between dialects with what else is known, or ask."""
    needed = max(options.column_numbers(), default=0)

    def is_headed(layout: Layout) -> bool:
        # Any line at all would pass as the name of a single column.
        names = layout.header or [""]
        return layout.header is not None and (layout.width > 1 or not re.search("[,;]", names[0]))

    def splits_no_fraction(layout: Layout) -> bool:
        return layout.dialect.separator != "," or not any(
            re.fullmatch(r"[+-]?\d+", before) and (before == "-0" or re.match(r"0\d", after))
            for row in layout.rows
            for before, after in pairwise(row)
        )

    for test in (is_headed, splits_no_fraction, lambda layout: layout.width >= needed):
        tied = [layout for layout in tied if test(layout)] or tied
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
            raise InputError(
                f"line {best.skip + 1} reads {excerpt(lines[best.skip])!r}, and the file does not "
                "show whether its commas are decimal marks. Give --decimal comma or point."
            )
    return best


def _values(layout: Layout) -> list[list[float | None]]:
    return [list(map(layout.dialect.number, row)) for row in layout.rows]
