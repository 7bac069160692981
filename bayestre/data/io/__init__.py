"""Reading samples from files. Formats are recognised by content, never by file name."""

from bayestre.data.io.hdf5 import stored_kind
from bayestre.data.io.options import ReadOptions
from bayestre.data.io.reading import (
    Chunk,
    Description,
    describe,
    estimated_count,
    read,
    read_chunks,
    read_many,
    read_sample,
)
from bayestre.data.io.selection import AmbiguousColumn

__all__ = [
    "AmbiguousColumn",
    "Chunk",
    "Description",
    "ReadOptions",
    "describe",
    "estimated_count",
    "read",
    "read_chunks",
    "read_many",
    "read_sample",
    "stored_kind",
]
