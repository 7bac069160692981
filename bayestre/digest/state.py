"""All that a digest knows, in the form in which it is merged and pickled."""

import hashlib
import secrets
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from bayestre.digest.reduction import Content, side_by_side
from bayestre.exceptions import InputError
from bayestre.io.remarks import of_all_files
from bayestre.sample.run import Chunk
from bayestre.support.remarks import (
    WARNING,
    Kind,
    Remark,
)

#: The smallest this many marks are kept, so two digests of the same runs always share some.
_MOST_MARKS = 1 << 16
_HEAD = 1024
# With fewer distinct values than this, separate runs might agree by chance.
_FEWEST_DISTINCT = 32


@dataclass(frozen=True)
class Origin:
    """One run, as fed to one digest."""

    #: Shared by every copy and every checkpoint of the digest.
    token: int = field(default_factory=lambda: secrets.randbits(64))
    #: The first values, and the sum of all bit patterns: these do not depend on the batches' sizes.
    head: bytes = b""
    total: int = 0

    def after(self, chunk: Chunk) -> "Origin":
        arrays = [array for array in (chunk.values, chunk.weights) if array is not None]
        total = self.total + sum(int(array.view(np.uint64).sum()) for array in arrays)
        head = self.head + chunk.values[: _HEAD - len(self.head) // 8].astype("<f8").tobytes()
        return replace(self, head=head, total=total % (1 << 64))

    @property
    def fingerprint(self) -> int:
        """Equal for equal samples, whichever digest they were fed to."""
        data = self.head + self.total.to_bytes(8, "little")
        return int.from_bytes(hashlib.sha256(data).digest()[:8], "little")

    @property
    def marks(self) -> np.ndarray:
        varied = len(np.unique(np.frombuffer(self.head, "<f8"))) >= _FEWEST_DISTINCT
        return np.array([self.token, *[self.fingerprint] * varied], np.uint64)


def pooled(marks: Iterable[np.ndarray]) -> np.ndarray:
    return np.unique(np.concatenate([np.empty(0, np.uint64), *marks]))[:_MOST_MARKS]


def first_repeat(marks: list[np.ndarray]) -> tuple[int, int] | None:
    """The positions of two sets that share a mark, if there are such."""
    every = np.concatenate(marks)
    owner = np.repeat(np.arange(len(marks)), [len(one) for one in marks])
    order = np.argsort(every, kind="stable")
    same = np.flatnonzero(every[order[1:]] == every[order[:-1]])
    return (int(owner[order[same[0]]]), int(owner[order[same[0] + 1]])) if len(same) else None


_MOST_REMARKS = 16
MORE_REMARKS = Kind(
    "more-remarks",
    WARNING,
    "there were more doubts about the files than a digest keeps.",
    "Inspect them singly.",
)


class Part(NamedTuple):
    """Samples that are independent of a digest's others."""

    #: Runs are joined in order of this, so that the order of merging does not matter.
    key: int
    content: Content


@dataclass(frozen=True, eq=False)
class DigestState:
    runs: tuple[Part, ...]
    #: None until there are samples.
    weighted: bool | None
    remarks: tuple[Remark, ...]
    marks: np.ndarray
    #: Where the digest is one run that further updates continue.
    origin: Origin | None = None


def as_one(runs: Sequence[Part]) -> tuple[Part, ...]:
    if len(runs) < 2:
        return tuple(runs)
    ordered = sorted(runs, key=lambda run: run.key)
    return (Part(ordered[0].key, side_by_side(run.content for run in ordered)),)


def kept_remarks(remarks: Sequence[Remark]) -> tuple[Remark, ...]:
    """A bounded number of them, however many files there are."""
    distinct = of_all_files(MORE_REMARKS.left_out_of(remarks))
    has_more = len(distinct) > _MOST_REMARKS or MORE_REMARKS.is_among(remarks)
    return (*distinct[:_MOST_REMARKS], *([MORE_REMARKS()] if has_more else []))


def merged(states: Sequence[DigestState], names: Sequence[str]) -> DigestState:
    """The union of `states`, whose `names` serve the error messages."""
    kinds = {state.weighted: name for state, name in zip(states, names, strict=True)}
    if True in kinds and False in kinds:
        raise InputError(
            f"{kinds[True]} has weights, but {kinds[False]} has none. "
            "Give weights for all the samples or for none."
        )
    if repeat := first_repeat([state.marks for state in states]):
        raise InputError(
            f"the same samples are given twice, in {names[repeat[0]]} and in {names[repeat[1]]}, "
            "which would make the errors too small. Leave out the duplicate: a copy, an earlier "
            "checkpoint, a part that is merged already, or a run with the same seed."
        )
    return DigestState(
        tuple(run for state in states for run in state.runs),
        next((kind for kind in kinds if kind is not None), None),
        kept_remarks([remark for state in states for remark in state.remarks]),
        pooled(state.marks for state in states),
    )
