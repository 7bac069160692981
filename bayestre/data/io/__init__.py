"""Reading samples from files. Formats are recognised by content, never by file name."""

from bayestre.data.io.describing import Description, describe, entries, estimated_size
from bayestre.data.io.files import require_files
from bayestre.data.io.hdf5 import stored_kind
from bayestre.data.io.options import ReadOptions
from bayestre.data.io.reading import (
    Chunk,
    differing_names,
    read,
    read_many,
    read_rows,
    read_sample,
    read_together,
    settled,
)
from bayestre.data.io.selection import AmbiguousColumn

__all__ = [
    "AmbiguousColumn",
    "Chunk",
    "Description",
    "ReadOptions",
    "describe",
    "differing_names",
    "entries",
    "estimated_size",
    "read",
    "read_many",
    "read_rows",
    "read_sample",
    "read_together",
    "require_files",
    "settled",
    "stored_kind",
]
