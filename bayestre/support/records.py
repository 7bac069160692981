"""Stored records: their fields to and from strict JSON, and the stamp that their files carry."""

import dataclasses
import math
import os
import types
import typing
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from bayestre.atomic import PathLike
from bayestre.exceptions import InputError

#: The version of each kind of file that is written. All earlier ones are read.
FORMAT_VERSIONS = {"result": 4, "digest": 4}
#: Field metadata: an array or a tree, which is stored beside the JSON and not in it.
BULK = {"bulk": True}


def stamp(kind: str) -> dict[str, Any]:
    """The root attributes by which a file of this kind is known."""
    return {"bayestre_format": kind, "format_version": FORMAT_VERSIONS[kind]}


def require_readable(path: PathLike, kind: str, attributes: Mapping[Any, Any]) -> None:
    if (version := int(attributes["format_version"])) > FORMAT_VERSIONS[kind]:
        raise InputError(
            f"{path} is a {kind} of the newer format version {version}, and this bayestre reads up "
            f"to {FORMAT_VERSIONS[kind]}. Upgrade bayestre."
        )


@contextmanager
def opening(path: PathLike, complaint: str) -> Iterator[None]:
    """Report a missing file, and any damage as the `complaint`, which may name path and cause."""
    if not os.path.isfile(path):
        raise InputError(f"cannot open {path}: there is no such file. Check the name.")
    try:
        yield
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, MemoryError) as error:
        cause = " ".join(str(error).split())[:200]
        raise InputError(complaint.format(path=path, cause=cause)) from error


def _json_fields(record: Any) -> list[dataclasses.Field[Any]]:
    return [f for f in dataclasses.fields(record) if "bulk" not in f.metadata]


def encode(item: Any) -> Any:
    if hasattr(item, "tolist"):  # NumPy's arrays and numbers; the command's --help must not load it
        item = item.tolist()
    if dataclasses.is_dataclass(item):
        return {field.name: encode(getattr(item, field.name)) for field in _json_fields(item)}
    if isinstance(item, dict):
        return {key: encode(value) for key, value in item.items()}
    if isinstance(item, tuple | list):
        return [encode(value) for value in item]
    return None if isinstance(item, float) and not math.isfinite(item) else item


def decode(kind: Any, data: Any, /, **bulk: Any) -> Any:
    """Rebuild an instance of the annotation `kind`; a record's `bulk` fields are passed in."""
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if data is None:
        return None
    if origin in (types.UnionType, typing.Union):
        records = [argument for argument in arguments if dataclasses.is_dataclass(argument)]
        if isinstance(data, list):
            lists = [one for one in arguments if typing.get_origin(one) in (tuple, list)]
            return decode(lists[0] if lists else Any, data)
        return decode(records[0] if records and isinstance(data, dict) else Any, data)
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        hints = typing.get_type_hints(kind)
        names = [
            field.name
            for field in _json_fields(kind)
            if field.name in data and field.name not in bulk
        ]
        return kind(**{name: decode(hints[name], data[name]) for name in names}, **bulk)
    if isinstance(data, dict):
        return {key: decode(arguments[1] if arguments else Any, v) for key, v in data.items()}
    if isinstance(data, list):
        return tuple(decode(arguments[0] if arguments else Any, value) for value in data)
    return data
