"""Marks by which a digest knows samples that it holds already."""

import hashlib
import secrets
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from bayestre.data.digest.raw import Raw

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

    def after(self, raw: Raw) -> "Origin":
        arrays = [array for array in (raw.values, raw.weights) if array is not None]
        total = self.total + sum(int(array.view(np.uint64).sum()) for array in arrays)
        head = self.head + raw.values[: _HEAD - len(self.head) // 8].astype("<f8").tobytes()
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
