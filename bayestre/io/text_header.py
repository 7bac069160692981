"""Telling a text table's header from its titles, comments and bad rows."""

import re
from collections.abc import Iterator
from itertools import islice

from bayestre.io.remarks import DOUBTFUL_HEADING, NUMBERS_AS_HEADER
from bayestre.io.source import excerpt
from bayestre.io.text_layout import Dialect, TextLayout, counts_rows, decoded, is_broken
from bayestre.options import ReadOptions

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
