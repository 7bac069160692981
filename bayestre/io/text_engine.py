"""Parsing a regular block of text with Arrow, which is many times faster than Python."""

import re

import numpy as np

from bayestre.io.tables import arrow_floats
from bayestre.io.text_layout import COMMENT, TextLayout

_COMMENT_BYTES = re.compile(COMMENT.encode())
_SPACE, _NEWLINE, _TAB, _SEMICOLON = b" \n\t;"
_MAX_PADDING = 256


def parse_with_engine(
    block: bytes, layout: TextLayout, columns: list[int]
) -> list[np.ndarray] | None:
    """The columns of a regular block, or None if some line needs a closer look."""
    import pyarrow
    import pyarrow.csv

    dialect = layout.dialect
    if any(mark in block for mark in (b"#", b"!", b"%")):
        block = _COMMENT_BYTES.sub(b"", block)
    if any(letter in block for letter in (b"D", b"d")):
        block = block.translate(bytes.maketrans(b"Dd", b"ee"))
    if dialect.separator is None and any(mark in block for mark in (b";", b'"', b"*")):
        return None
    # Arrow's threads may outlive the call, so they get memory that Python does not own.
    buffer = pyarrow.allocate_buffer(len(block))
    text = np.frombuffer(buffer, np.uint8)
    text[:] = np.frombuffer(block, np.uint8)
    if dialect.separator is None and layout.width > 1 and not _delimit(text, b"\t" in block):
        return None
    names = [str(column) for column in range(layout.width)]
    wanted = [names[column] for column in columns]
    try:
        table = pyarrow.csv.read_csv(
            pyarrow.BufferReader(buffer),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 24),
            pyarrow.csv.ParseOptions(delimiter=dialect.separator or ";"),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(wanted, pyarrow.float64()),
                include_columns=wanted,
                null_values=[],
                decimal_point=dialect.decimal,
            ),
        )
    except pyarrow.ArrowInvalid:
        return None
    # An unclosed quote would swallow the lines after it.
    if b'"' in block and table.num_rows != sum(map(bool, block.split(b"\n"))):
        return None
    return [
        np.concatenate([np.empty(0), *map(arrow_floats, table.column(name).chunks)])
        for name in wanted
    ]


def _delimit(text: np.ndarray, has_tabs: bool) -> bool:
    """Make the first blank after each field a semicolon. Arrow trims the other blanks itself."""
    if has_tabs:
        text[text == _TAB] = _SPACE
    blank = text == _SPACE
    trailing = np.flatnonzero(blank[:-1] & (text[1:] == _NEWLINE))
    for _ in range(_MAX_PADDING):
        if not trailing.size:
            after_field = blank[1:] & (text[:-1] > _SPACE)
            text[1:] += after_field.view(np.uint8) * np.uint8(_SEMICOLON - _SPACE)
            return True
        text[trailing], blank[trailing] = _NEWLINE, False  # Arrow skips empty lines
        trailing = trailing[trailing > 0] - 1
        trailing = trailing[blank[trailing]]
    return False
