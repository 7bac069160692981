"""All that a digest knows, in the form in which it is merged, pickled and saved."""

import hashlib
import json
import secrets
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from io import BytesIO
from typing import Any, NamedTuple

import numpy as np

from bayestre.atomic import PathLike, write_whole
from bayestre.core.blocks import Grid
from bayestre.digest.groups import FIELDS
from bayestre.digest.reduction import Content, Reduced, side_by_side
from bayestre.exceptions import InputError
from bayestre.io.containers import stored_kind
from bayestre.io.outputs import require_replaceable
from bayestre.io.remarks import SKIPPED_ROWS, of_all_files
from bayestre.sample.points import Points
from bayestre.sample.run import AVERAGED_ROWS, Chunk
from bayestre.sample.tally import Tally
from bayestre.support.records import decode, encode, opening, require_readable, stamp
from bayestre.support.remarks import (
    NOTE,
    WARNING,
    Caller,
    Kind,
    Remark,
    statement,
    unclassified,
    with_fixed_words,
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


# Versions 2 and 3 told four kinds of remarks apart: each one's kind and level now.
_EARLIER_KINDS = {
    "str": (None, WARNING),
    "Note": (None, NOTE),
    "LostRows": (SKIPPED_ROWS.name, WARNING),
    "Averages": (AVERAGED_ROWS, NOTE),
}
_TABLES = ("in_order", "by_chain", "by_step")
_COUNTS = ("count", "chains", "steps", "weight_exponent", "sorted_count")

Arrays = dict[str, np.ndarray]


def save_state(state: DigestState, path: PathLike) -> None:
    """Write an HDF5 file. docs/scale.md describes the format."""
    import h5py

    def write(file: BytesIO) -> None:
        arrays = _arrays(state)
        # From this version of HDF5 on, the file's own structure carries checksums too.
        with h5py.File(file, "w", libver=("v110", "v110")) as root:
            for name, value in (stamp("digest") | {"checksum": _checksum(arrays)}).items():
                root.attrs[name] = np.bytes_(value) if isinstance(value, str) else value
            for name, array in arrays.items():
                packing = {"compression": 1, "shuffle": True} if array.size > 1024 else {}
                root.create_dataset(name, data=array, **packing)

    require_replaceable(path, "digest")
    write_whole(path, write)


def is_digest(path: PathLike) -> bool:
    return stored_kind(path) == "digest"


def load_state(path: PathLike) -> DigestState:
    import h5py

    with opening(
        path,
        "the digest {path} is corrupt ({cause}). Copy it again, or make it anew from the samples.",
    ):
        if not is_digest(path):
            raise InputError(
                f"{path} is not a digest, or its start is damaged. "
                "If it holds samples, make one with bayestre digest."
            )
        with h5py.File(path, "r") as root:
            require_readable(path, "digest", root.attrs)
            arrays = {name: np.asarray(root[name]) for name in root}
            if root.attrs["checksum"] != _checksum(arrays).encode():
                raise ValueError("its checksum does not match")
        return _state(arrays)


def _checksum(arrays: Arrays) -> str:
    total = hashlib.sha256()
    for name, array in sorted(arrays.items()):
        array = np.ascontiguousarray(array, array.dtype.newbyteorder("<"))
        total.update(f"{name} {array.dtype.str} {list(array.shape)}\n".encode())
        total.update(array.tobytes())
    return total.hexdigest()


def _stored(remark: Remark) -> dict[str, Any]:
    """A remark's record, with the words that a later version may no longer have for its kind."""
    return encode(remark) | {"text": statement(remark, Caller("digest", is_read=True))}


def _stored_remarks(header: dict[str, Any]) -> tuple[Remark, ...]:
    if "remarks" in header:
        found = [decode(Remark, stored) for stored in header["remarks"]]
    else:
        # Version 1 did not say what kind each is, so its remarks all stay warnings.
        kinds = header.get("note_kinds", ["str"] * len(header["notes"]))
        found = []
        for earlier, text in zip(kinds, header["notes"], strict=True):
            kind, level = _EARLIER_KINDS[earlier]
            remark = unclassified(text, level)
            found.append(replace(remark, kind=kind or remark.kind))
    return tuple(with_fixed_words(remark, remark.text) for remark in found)


def _arrays(state: DigestState) -> Arrays:
    header: dict[str, Any] = {"weighted": state.weighted, "remarks": [*map(_stored, state.remarks)]}
    arrays = {"marks": state.marks}
    if state.origin is not None:
        header["origin"] = {"token": state.origin.token, "total": state.origin.total}
        arrays["head"] = np.frombuffer(state.origin.head, "<f8")
    for key, content in state.runs:
        header |= {"key": key, "count": content.count}
        if isinstance(content, Chunk):
            arrays |= {"values": content.values, "runs": content.runs, "breaks": content.breaks}
            if content.weights is not None:
                arrays["weights"] = content.weights
        else:
            header |= {name: getattr(content, name) for name in _COUNTS}
            grid = content.tally.grid
            header |= {"block_length": grid.block_length, "stride": grid.steps_per_row}
            header["period"] = grid.period
            arrays |= {"time_edges": content.edges, "time_mass2": content.tally.squares}
            arrays |= {f"group_{name}": getattr(content.points, name) for name in FIELDS}
            arrays |= {f"time_{name}": getattr(content.tally, name) for name in _TABLES}
    return arrays | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)}


def _state(arrays: Arrays) -> DigestState:
    header = json.loads(arrays["header"].tobytes())
    runs: tuple[Part, ...] = ()
    if "values" in arrays:
        breaks = arrays.get("breaks", np.zeros(0, np.int64))
        chunk = Chunk(arrays["values"], arrays.get("weights"), arrays["runs"], breaks)
        runs = (Part(header["key"], chunk),)
    elif "key" in header:
        in_order, by_chain, by_step = (arrays[f"time_{name}"] for name in _TABLES)
        # Before version 3, walkers that came flat showed only as several rows of a single chain.
        walkers = len(by_chain) if header["chains"] == 1 < len(by_chain) else 0
        period = header.get("period", walkers)
        grid = Grid(header["block_length"], Fraction(1), header["stride"], period)
        content = Reduced(
            Points(*(arrays[f"group_{name}"] for name in FIELDS)),
            Tally(grid, in_order, by_chain, by_step, arrays["time_mass2"]),
            arrays["time_edges"],
            *(header[name] for name in _COUNTS),
        )
        runs = (Part(header["key"], content),)
    origin = None
    if "origin" in header:
        origin = Origin(head=arrays["head"].tobytes(), **header["origin"])
    return DigestState(runs, header["weighted"], _stored_remarks(header), arrays["marks"], origin)
