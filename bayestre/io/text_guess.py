"""Working out a text table's layout from its first lines."""

import re
from collections import Counter
from itertools import pairwise

from bayestre.exceptions import BadRow, InputError
from bayestre.io.source import excerpt
from bayestre.io.text_header import read_preamble
from bayestre.io.text_layout import Dialect, TextLayout
from bayestre.options import ReadOptions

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
