"""One digest from files of samples and saved digests."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from bayestre import reader
from bayestre.digest import reduction
from bayestre.digest.digest import Digest, from_state
from bayestre.digest.reduction import reduce_tree
from bayestre.digest.state import DigestState, as_one, merged
from bayestre.digest.storing import is_digest, load_state
from bayestre.io.columns import Selection
from bayestre.io.held import Held
from bayestre.options import ReadOptions
from bayestre.reader import ONE, Input
from bayestre.support.threads import progress_bar


class FileDigest(NamedTuple):
    """The digest of the files from `first` to `last` on the command line."""

    state: DigestState
    first: str
    last: str

    @property
    def name(self) -> str:
        return self.first if self.first == self.last else f"one of {self.first} to {self.last}"


def digest_inputs(
    inputs: Sequence[Input], options: ReadOptions, selection: Selection = ONE
) -> Digest:
    with progress_bar(len(inputs), "digest") as advance:
        leaf = partial(file_digest, options=options, selection=selection, advance=advance)
        return from_state(reduce_tree(inputs, leaf, joint_digest).state)


def file_digest(
    one: Input,
    options: ReadOptions,
    selection: Selection,
    advance: Callable[[float], object] = lambda share: None,
) -> FileDigest:
    name = reader.name_of(one)
    if not isinstance(one, Held) and is_digest(one):
        advance(1)
        return FileDigest(load_state(one), name, name)
    digest, done = Digest(), 0.0
    for part in reader.stream(one, options, reduction.BATCH, selection):
        (chunk,) = part.chunks.values()
        digest._add(chunk, part.remarks)
        advance(part.progress - done)
        done = part.progress
    return FileDigest(digest.__getstate__(), name, name)


def joint_digest(parts: Sequence[FileDigest]) -> FileDigest:
    state = merged([part.state for part in parts], [part.name for part in parts])
    return FileDigest(replace(state, runs=as_one(state.runs)), parts[0].first, parts[-1].last)
