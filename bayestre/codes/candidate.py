"""An input that has been opened, before it is known which code wrote it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from bayestre.io.files import File
from bayestre.io.source import Source
from bayestre.io.text_lines import Head
from bayestre.options import ReadOptions


@dataclass(frozen=True)
class Candidate:
    #: The file's path as it was given. Empty for a container in memory.
    name: str
    options: ReadOptions
    open_source: Callable[[], Source]
    file: File | None = None
    #: Of a text file, the first lines; and of an HDF5 file, the root group.
    head: Head | None = None
    root: Any = None

    @cached_property
    def source(self) -> Source:
        """The columns as they are read from a file of no known code."""
        return self.open_source()
