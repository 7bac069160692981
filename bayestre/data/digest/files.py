"""One digest from files of samples and saved digests."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bayestre.data import io
from bayestre.data.digest import accumulator, storage
from bayestre.data.digest.digest import Digest, from_state
from bayestre.data.digest.raw import Raw, placed
from bayestre.data.digest.state import State, as_one, kept_notes, merged
from bayestre.data.digest.tree import reduce_tree
from bayestre.data.io.files import display_name
from bayestre.support.progress import progress_bar


class Named(NamedTuple):
    """The digest of the files from `first` to `last` on the command line."""

    state: State
    first: str
    last: str
    #: The column that was read; empty for a saved digest.
    label: str = ""

    @property
    def name(self) -> str:
        return self.first if self.first == self.last else f"one of {self.first} to {self.last}"


def digest_files(paths: Sequence[str], options: io.ReadOptions) -> Digest:
    with progress_bar(len(paths), "digest") as advance:
        leaf = partial(file_digest, options=options, advance=advance)
        return from_state(reduce_tree(paths, leaf, joint_digest).state)


def file_digest(
    path: str, options: io.ReadOptions, advance: Callable[[float], object] = lambda share: None
) -> Named:
    name = display_name(path)
    if storage.is_digest(path):
        advance(1)
        return Named(storage.load(path), name, name)
    digest, done, label = Digest(), 0.0, ""
    for (raw,), chunk in raw_chunks(path, options, accumulator.BATCH):
        digest._add(raw, chunk.sample.notes)
        label = chunk.label
        if chunk.progress is not None:
            advance(chunk.progress - done)
            done = chunk.progress
    return Named(digest.__getstate__(), name, name, label)


def raw_chunks(
    path: str, options: io.ReadOptions, size: int, together: bool = False
) -> Iterator[tuple[list[Raw], io.Chunk]]:
    """Each observable's part of a chunk with its place in the run, and the first one's chunk."""
    chain, step = -1, 0
    for chunks in io.read_rows(path, options, size, together):
        sample, continues = chunks[0].sample, chunks[0].continues
        steps = np.zeros_like(sample.chain_lengths)
        steps[0] = step * continues
        first = placed(sample, chain + (not continues), steps if sample.steps is None else 0)
        chain, step = int(first.runs[-1, 0]), int(first.runs[-1, 1:].sum())
        yield [replace(first, values=chunk.sample.values) for chunk in chunks], chunks[0]


def joint_digest(parts: Sequence[Named]) -> Named:
    state = merged([part.state for part in parts], [part.name for part in parts])
    notes = kept_notes([*state.notes, *io.differing_names([(p.label, p.name) for p in parts])])
    state = replace(state, runs=as_one(state.runs), notes=notes)
    return Named(state, parts[0].first, parts[-1].last, parts[0].label)
