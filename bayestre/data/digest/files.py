"""One digest from files of samples and saved digests."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bayestre.data import io
from bayestre.data.digest import accumulator, storage
from bayestre.data.digest.digest import Digest, from_state
from bayestre.data.digest.raw import placed
from bayestre.data.digest.state import State, as_one, merged
from bayestre.data.digest.tree import reduce_tree
from bayestre.data.io.files import display_name
from bayestre.support.progress import progress_bar


class Named(NamedTuple):
    """The digest of the files from `first` to `last` on the command line."""

    state: State
    first: str
    last: str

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
    digest, chain, step, done = Digest(), -1, 0, 0.0
    for chunk in io.read_chunks(path, options, accumulator.BATCH):
        steps = np.zeros_like(chunk.sample.chain_lengths)
        steps[0] = step * chunk.continues
        raw = placed(chunk.sample, chain + (not chunk.continues), steps)
        digest._add(raw, chunk.sample.notes)
        chain, step = int(raw.runs[-1, 0]), int(raw.runs[-1, 1:].sum())
        if chunk.progress is not None:
            advance(chunk.progress - done)
            done = chunk.progress
    return Named(digest.__getstate__(), name, name)


def joint_digest(parts: Sequence[Named]) -> Named:
    state = merged([part.state for part in parts], [part.name for part in parts])
    return Named(replace(state, runs=as_one(state.runs)), parts[0].first, parts[-1].last)
