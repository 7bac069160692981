"""A digest's file, of every format version. It is in the format of HDF5 1.10.

Root attributes:

- ``bayestre_format`` is "digest", and ``format_version`` 4. Earlier versions have "notes" in place
  of "remarks", and before version 3 no "breaks" or "period".
- ``checksum``: SHA-256 over the datasets in order of name. Each gives a line such as
  ``marks <u8 [2]``, and then its little-endian bytes.

Datasets:

- ``header``: JSON as bytes, with "weighted", "remarks", "count", the "key" that orders merged
  parts, and the scalars in quotes below.
- ``marks``: up to 65,536 numbers that identify the runs it holds.
- ``head``: the first 1024 values, if it is one run. With the header's "origin" they give its marks.
- ``values``, ``weights``, ``runs``, ``breaks``: those of a `Chunk`, while all samples are kept.
- ``group_*``: else the fields of `Points`. Weights are in units of 2 ** "weight_exponent".
- ``time_edges``, ``time_mass2``: the 73 upper edges of 74 bins of value, and each bin's sum of
  squared weights.
- ``time_in_order``: (stretch, bin) sums of weights, over up to "block_length" samples.
- ``time_by_chain``, ``time_by_step``: the same for each of the "chains", modulo 2048, and for each
  "stride" of the "steps".

"sorted_count" is the number of samples that came sorted, and so without a time order. "period" is
the number of walkers found in one long column.
"""

import hashlib
import json
from dataclasses import replace
from fractions import Fraction
from io import BytesIO
from typing import Any

import numpy as np

from bayestre.atomic import PathLike, write_whole
from bayestre.core.blocks import Grid
from bayestre.digest.groups import FIELDS
from bayestre.digest.reduction import Reduced
from bayestre.digest.state import DigestState, Origin, Part
from bayestre.exceptions import InputError
from bayestre.io.containers import stored_kind
from bayestre.io.outputs import require_replaceable
from bayestre.io.remarks import SKIPPED_ROWS
from bayestre.sample.points import Points
from bayestre.sample.run import AVERAGED_ROWS, Chunk
from bayestre.sample.tally import Tally
from bayestre.support.records import decode, encode, opening, require_readable, stamp
from bayestre.support.remarks import (
    NOTE,
    WARNING,
    Caller,
    Remark,
    statement,
    unclassified,
    with_fixed_words,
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
