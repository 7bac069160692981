"""Digests in HDF5 files. docs/scale.md describes the format."""

import hashlib
import json
from dataclasses import fields
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from bayestre.atomic import PathLike, write_whole
from bayestre.data.digest.grouping import FIELDS
from bayestre.data.digest.origins import Origin
from bayestre.data.digest.raw import Raw
from bayestre.data.digest.reduced import Reduced
from bayestre.data.digest.state import Run, State
from bayestre.data.digest.timeline import Timeline
from bayestre.data.io import stored_kind
from bayestre.data.points import Points
from bayestre.exceptions import InputError
from bayestre.support.remarks import Averages, LostRows, Note

FORMAT_VERSION = 2
_REMARKS = {kind.__name__: kind for kind in (str, Note, LostRows, Averages)}
_TABLES = ("edges", "mass2", "in_order", "by_chain", "by_step")
_ROW_LENGTHS = ("block_length", "stride")
_COUNTS = tuple(f.name for f in fields(Reduced) if f.name not in ("points", "timeline"))

Arrays = dict[str, np.ndarray]


def save(state: State, path: PathLike) -> None:
    import h5py

    def write(file: BytesIO) -> None:
        arrays = _arrays(state)
        # From this version of HDF5 on, the file's own structure carries checksums too.
        with h5py.File(file, "w", libver=("v110", "v110")) as root:
            root.attrs["bayestre_format"] = np.bytes_("digest")
            root.attrs["format_version"] = FORMAT_VERSION
            root.attrs["checksum"] = np.bytes_(_checksum(arrays))
            for name, array in arrays.items():
                packing = {"compression": 1, "shuffle": True} if array.size > 1024 else {}
                root.create_dataset(name, data=array, **packing)

    write_whole(path, write)


def is_digest(path: PathLike) -> bool:
    return stored_kind(path) == "digest"


def load(path: PathLike) -> State:
    import h5py

    if not Path(path).is_file():
        raise InputError(f"cannot open {path}: there is no such file. Check the name.")
    if not is_digest(path):
        raise InputError(
            f"{path} is not a digest, or its start is damaged. "
            "If it holds samples, make one with bayestre digest."
        )
    try:
        with h5py.File(path, "r") as root:
            if (version := int(root.attrs["format_version"])) > FORMAT_VERSION:
                raise InputError(
                    f"{path} is a digest of the newer format version {version}, and this "
                    f"bayestre reads up to {FORMAT_VERSION}. Upgrade bayestre."
                )
            arrays = {name: np.asarray(root[name]) for name in root}
            if root.attrs["checksum"] != _checksum(arrays).encode():
                raise ValueError("its checksum does not match")
        return _state(arrays)
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, MemoryError) as error:
        raise InputError(
            f"the digest {path} is corrupt ({' '.join(str(error).split())[:200]}). "
            "Copy it again, or make it anew from the samples."
        ) from error


def _checksum(arrays: Arrays) -> str:
    total = hashlib.sha256()
    for name, array in sorted(arrays.items()):
        array = np.ascontiguousarray(array, array.dtype.newbyteorder("<"))
        total.update(f"{name} {array.dtype.str} {list(array.shape)}\n".encode())
        total.update(array.tobytes())
    return total.hexdigest()


def _arrays(state: State) -> Arrays:
    header: dict[str, Any] = {"weighted": state.weighted, "notes": state.notes}
    header["note_kinds"] = [type(note).__name__ for note in state.notes]
    arrays = {"marks": state.marks}
    if state.origin is not None:
        header["origin"] = {"token": state.origin.token, "total": state.origin.total}
        arrays["head"] = np.frombuffer(state.origin.head, "<f8")
    for key, content in state.runs:
        header |= {"key": key, "count": content.count}
        if isinstance(content, Raw):
            arrays |= {"values": content.values, "runs": content.runs}
            if content.weights is not None:
                arrays["weights"] = content.weights
        else:
            header |= {name: getattr(content, name) for name in _COUNTS}
            header |= {name: getattr(content.timeline, name) for name in _ROW_LENGTHS}
            arrays |= {f"group_{name}": getattr(content.points, name) for name in FIELDS}
            arrays |= {f"time_{name}": getattr(content.timeline, name) for name in _TABLES}
    return arrays | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)}


def _state(arrays: Arrays) -> State:
    header = json.loads(arrays["header"].tobytes())
    runs: tuple[Run, ...] = ()
    if "values" in arrays:
        runs = (Run(header["key"], Raw(arrays["values"], arrays.get("weights"), arrays["runs"])),)
    elif "key" in header:
        points = Points(*(arrays[f"group_{name}"] for name in FIELDS))
        layout: dict[str, Any] = {name: arrays[f"time_{name}"] for name in _TABLES}
        timeline = Timeline(**layout, **{name: header[name] for name in _ROW_LENGTHS})
        runs = (Run(header["key"], Reduced(points, timeline, *(header[n] for n in _COUNTS))),)
    origin = None
    if "origin" in header:
        origin = Origin(head=arrays["head"].tobytes(), **header["origin"])
    # Version 1 did not say what kind each note is, so its notes all stay warnings.
    kinds = header.get("note_kinds", ["str"] * len(header["notes"]))
    notes = tuple(_REMARKS[kind](text) for kind, text in zip(kinds, header["notes"], strict=True))
    return State(runs, header["weighted"], notes, arrays["marks"], origin)
