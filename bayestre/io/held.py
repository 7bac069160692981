"""A user's containers as named arrays: lists, NumPy, JAX, PyTorch, frames, xarray and Dask.

Only their wrapping is taken off here. What the columns and axes mean is decided as for a file.
"""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from bayestre.exceptions import InputError
from bayestre.io.arrays import NUMERIC_KINDS
from bayestre.io.axes import COORDINATE_LENGTH, StoredArray
from bayestre.io.roles import LIST_AXIS, PANDAS_INDEX
from bayestre.support.arguments import is_traced

#: The columns that stand for a lone array, and for weights that came as an argument.
VALUES, WEIGHTS, LOG_WEIGHTS = "values", "given weights", "given log-weights"


@dataclass(eq=False)
class Held:
    """The columns of a container in memory."""

    #: The pieces of each column. Only a list of chains that differ in shape has several.
    arrays: dict[str, list[StoredArray]] = field(default_factory=dict)
    #: Columns that are samples or digests already, and so are not read again.
    ready: dict[str, Any] = field(default_factory=dict)
    #: Each column's index along each of its axes, where pandas or xarray give it one.
    labels: dict[str, dict[str, Any]] = field(default_factory=dict)
    #: As in `Source`.
    words: set[str] = field(default_factory=set)
    auxiliary: set[str] = field(default_factory=set)
    #: The column that weighs each observable, where they have weights of their own.
    weights_by_name: dict[str, str | None] | None = None
    #: Whether the container is a lone array, whose entries go by their indices alone.
    is_bare: bool = False
    #: What to call it in messages, where it is one of several.
    name: str = ""

    @property
    def is_lazy(self) -> bool:
        return any(piece.is_lazy for pieces in self.arrays.values() for piece in pieces)

    def require_one_order(self, names: list[str]) -> None:
        """Entries are paired by position. Labels in another order show that this would be wrong."""
        first: dict[str, tuple[str, Any]] = {}
        for name in names:
            for axis, labels in self.labels.get(name, {}).items():
                first_name, expected = first.setdefault(axis, (name, labels))
                if len(labels) != len(expected) or labels.equals(expected):
                    continue
                if labels.nlevels == expected.nlevels and labels.isin(expected).all():
                    along = f" along {axis}" if axis else ""
                    raise InputError(
                        f"{first_name} and {name} have the same labels{along} in different orders, "
                        "so their entries would not be paired as they belong. Bring one into the "
                        "order of the other, with reindex_like."
                    )


class _Table(NamedTuple):
    columns: dict[str, Any]
    #: A frame's named index, or an xarray's coordinates.
    auxiliary: dict[str, Any]


def held(
    container: Any,
    weights: Any = None,
    log_weights: Any = None,
    *,
    lists_are_twists: bool = False,
    is_ready: Callable[[Any], bool] = lambda column: False,
) -> Held:
    """`weights` and `log_weights` are arrays here. A column's name is an option of reading."""
    table = _as_table(container)
    found = Held(is_bare=table is None)
    if table is None:
        table = _Table({VALUES: container}, _auxiliary(container))
    if not table.columns:
        raise InputError("there are no columns. Give at least one.")
    auxiliary = {name: one for name, one in table.auxiliary.items() if name not in table.columns}
    if isinstance(weights, Mapping) and not (found.is_bare and len(weights) == 1):
        found.weights_by_name = {}
        for name, own in weights.items():
            is_array = not (own is None or isinstance(own, str))
            found.weights_by_name[str(name)] = f"{WEIGHTS} of {name}" if is_array else own
            if is_array:
                auxiliary[f"{WEIGHTS} of {name}"] = _lone_column(own, "weights")
    elif weights is not None:
        auxiliary[WEIGHTS] = _lone_column(weights, "weights")
    if log_weights is not None:
        auxiliary[LOG_WEIGHTS] = _lone_column(log_weights, "log-weights")
    found.auxiliary = set(auxiliary)
    for name, column in (table.columns | auxiliary).items():
        if is_table(column):
            inner = _as_table(column)
            if inner is not None and len(inner.columns) != 1:
                found.arrays[name] = [_unreadable(_nested_table(name, len(inner.columns)))]
                continue
            column = _lone_column(column, name)
        found.labels[name] = _row_labels(column)
        if is_ready(column) and name in table.columns:
            found.ready[name] = column
            found.arrays[name] = [_unreadable(f"{name} has been read already. Give it alone.")]
            continue
        found.arrays[name], holds_numbers = _pieces(column, name, lists_are_twists)
        if not holds_numbers:
            found.words.add(name)
    return found


def is_table(container: Any) -> bool:
    """Whether this has named columns: a mapping, a frame, a dataset or an array of records."""
    if isinstance(container, np.ndarray):
        return container.dtype.names is not None
    has_columns = hasattr(type(container), "columns") or hasattr(type(container), "data_vars")
    is_series = getattr(type(container), "ndim", None) is not None and container.ndim == 1
    return (has_columns or hasattr(type(container), "items")) and not is_series


def is_lazy(data: Any) -> bool:
    """Whether this is a Dask collection, or an xarray that holds one. Dask is not imported."""
    graph = getattr(data, "__dask_graph__", None)
    return callable(graph) and graph() is not None


def _as_table(data: Any) -> _Table | None:
    if not is_table(data):
        return None
    if isinstance(data, np.ndarray):
        return _Table({name: data[name] for name in data.dtype.names or ()}, {})
    if is_table(getattr(data, "posterior", None)):  # an ArviZ object
        data = data.posterior
    if hasattr(type(data), "data_vars"):
        return _Table(_by_text(data.data_vars), _auxiliary(data))
    if isinstance(data, Mapping) or not hasattr(type(data), "columns"):
        return _Table(columns := _by_text(data), _shared_index(columns))
    return _lazy_frame(data) if is_lazy(data) else _frame(data)


def _by_text(columns: Any) -> dict[str, Any]:
    return {str(name): column for name, column in columns.items()}


def _frame(data: Any) -> _Table | None:
    import narwhals

    try:
        frame = narwhals.from_native(data, pass_through=True)
    except narwhals.exceptions.DuplicateError:
        raise InputError("two columns of the table have the same name. Rename one.") from None
    frame = frame.collect() if isinstance(frame, narwhals.LazyFrame) else frame
    if isinstance(frame, narwhals.DataFrame):
        columns = {str(column.name): column.to_numpy() for column in frame.iter_columns()}
        # Arrow keeps the unnamed index of a pandas frame under such a name.
        index = {name: columns.pop(name) for name in [*columns] if name.startswith(PANDAS_INDEX)}
        return _Table(columns, index | _auxiliary(data))
    return _Table(_by_text(data), {}) if hasattr(data, "items") else None


def _lazy_frame(frame: Any) -> _Table:
    lengths = tuple(frame.map_partitions(len).compute())
    columns = {str(name): column.to_dask_array(lengths=lengths) for name, column in frame.items()}
    if frame.index.name is None:
        return _Table(columns, {})
    return _Table(columns, {str(frame.index.name): frame.index.to_dask_array(lengths=lengths)})


def _auxiliary(data: Any) -> dict[str, Any]:
    """What pandas and xarray keep beside the columns, and would write to a file with them."""
    if hasattr(type(data), "coords"):
        coordinates = _by_text(data.coords).items()
        return {name: one for name, one in coordinates if one.ndim and name not in data.dims}
    index: Any = getattr(data, "index", None)
    if hasattr(index, "get_level_values"):
        levels = [(level, name) for level, name in enumerate(index.names) if name is not None]
        return {str(name): index.get_level_values(level) for level, name in levels}
    return {}


def _shared_index(columns: dict[str, Any]) -> dict[str, Any]:
    """The named index of a mapping's pandas series, if all its columns have the same."""
    first, *others = [_row_labels(column).get("") for column in columns.values()] or [None]
    if first is None or not all(first.equals(other) for other in others):
        return {}
    return _auxiliary(next(iter(columns.values())))


def _row_labels(column: Any) -> dict[str, Any]:
    """The index of each axis of an xarray, by its name; or that of a pandas series."""
    if hasattr(type(column), "indexes"):
        return {str(dim): column.indexes[dim] for dim in column.dims if dim in column.indexes}
    is_series = hasattr(type(column), "to_frame") and not is_lazy(column)
    index = getattr(column, "index", None) if is_series else None
    return {"": index} if hasattr(index, "get_level_values") else {}


def _nested_table(name: str, columns: int) -> str:
    return (
        f"{name} is a table of {columns} columns, which would be pooled into one number. Choose "
        "one with bayestre.read(table, column), or give each column an entry of its own."
    )


def _lone_column(data: Any, what: str) -> Any:
    if (table := _as_table(data)) is None:
        return data
    if len(table.columns) != 1:
        raise InputError(
            f"the {what} are a table of {len(table.columns)} columns. Give one array, or the name "
            "of a column of the samples."
        )
    (column,) = table.columns.values()
    return column


def _pieces(data: Any, name: str, lists_are_twists: bool) -> tuple[list[StoredArray], bool]:
    """A column's arrays, and whether they hold numbers.

    A column that is no array fails only when it is read, since a mapping may hold anything.
    """
    what = name.removeprefix("given ")
    if isinstance(data, str | bytes | os.PathLike):
        reason = f"{what} must be numbers, not a file name. Use bayestre.read(path)."
        return [_unreadable(reason)], False
    try:
        if isinstance(data, list | tuple) and data and _is_sequence(data[0]):
            chains = [_unwrapped(chain, what) for chain in data]
            return _of_chains(chains, lists_are_twists), _holds_numbers(chains[0])
        array = _unwrapped(data, what)
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError) as error:
        return [_unreadable(not_numbers(what, error))], False
    if not array.shape:
        reason = f"{what} have shape (), but must have one axis, or two for (chain, draw)."
        return [_unreadable(reason)], False
    return [_stored(array)], _holds_numbers(array)


def not_numbers(what: str, cause: object) -> str:
    return (
        f"{what} are not a rectangular array of numbers ({cause}). "
        "Pass an array, or a list of chains."
    )


def _unreadable(reason: str) -> StoredArray:
    def read(_: tuple[slice, ...]) -> Any:
        raise InputError(reason)

    return StoredArray((1,), read)


def _is_sequence(item: Any) -> bool:
    is_sized = hasattr(item, "__len__") and not isinstance(item, str | bytes)
    return is_sized and getattr(item, "ndim", 1) > 0


def _unwrapped(data: Any, what: str) -> Any:
    """Anything with a shape and a NumPy type. What may be costly to convert stays as it is."""
    if type(data) is np.ndarray:
        return data
    if is_traced(data):
        raise InputError(
            f"{what} are being traced by jax.jit, vmap or grad, but the checks need "
            "their numbers. Use bayestre.core.estimate there."
        )
    if type(data).__name__.startswith("LocalEstimators"):  # NetKet's wrapper
        return _unwrapped(data.data, what)
    if hasattr(data, "requires_grad"):  # PyTorch, on any device and with any gradient
        tensor = data.detach().cpu()
        return (tensor.resolve_conj() if tensor.is_complex() else tensor.double()).numpy()
    if is_lazy(data) and hasattr(type(data), "to_dask_array"):
        return data.to_dask_array(lengths=True)
    if is_lazy(data):
        return data.copy().compute_chunk_sizes() if np.isnan(data.size) else data
    has_type = isinstance(getattr(data, "dtype", None), np.dtype) and hasattr(data, "shape")
    return data if has_type and data.dtype.kind in NUMERIC_KINDS else _with_names(data)


def _with_names(data: Any) -> Any:
    return data if _dims(data) else _numpy(data)


def _numpy(data: Any) -> np.ndarray:
    return data if np.ma.is_masked(data) else np.asarray(data)


def _dims(data: Any) -> tuple[str, ...]:
    dims = getattr(data, "dims", None)
    return tuple(map(str, dims)) if isinstance(dims, tuple) else ()


def _holds_numbers(array: Any) -> bool:
    if array.dtype.kind != "O" or is_lazy(array):
        return array.dtype.kind in NUMERIC_KINDS
    # One bad cell makes pandas keep a whole column as text. That must be an error, not a label.
    first = [item for item in np.ravel(array)[:100] if item is not None]
    return 2 * sum(map(_is_number, first)) >= len(first) > 0


def _is_number(item: Any) -> bool:
    try:
        complex(item)
    except (TypeError, ValueError):
        return False
    return True


def _stored(array: Any) -> StoredArray:
    shape, dims = tuple(map(int, array.shape)), _dims(array)

    def coordinate(name: str) -> np.ndarray | None:
        labels = _row_labels(array).get(name) if name else None
        return None if labels is None else np.asarray(labels[:COORDINATE_LENGTH])

    if is_lazy(array):
        return StoredArray(
            shape, (array.data if dims else array).__getitem__, dims, True, coordinate
        )
    converted = cache(lambda: _numpy(array))
    return StoredArray(shape, lambda where: converted()[where], dims, False, coordinate)


def _of_chains(chains: list[Any], are_twists: bool) -> list[StoredArray]:
    """A list of arrays as one with a further first axis; in pieces if their shapes differ."""
    dims = _dims(chains[0])
    if dims and all({*_dims(chain)} == {*dims} for chain in chains):
        chains = [chain.transpose(*chains[0].dims) for chain in chains]
    arrays = [_numpy(chain) for chain in chains]
    rank = arrays[0].ndim
    if any(array.ndim != rank for array in arrays):
        raise ValueError("its chains differ in their number of axes")
    is_even = all(array.shape == arrays[0].shape for array in arrays)
    if are_twists and rank > 1:
        dims = ("twist", *(dims or [""] * rank))
    elif dims or not is_even:
        dims = (LIST_AXIS, *(dims or [""] * rank))
    if is_even:
        stack = np.ma.stack if any(map(np.ma.is_masked, arrays)) else np.array
        return [replace(_stored(stack(arrays)), dims=dims)]
    return [replace(_stored(array[None]), dims=dims) for array in arrays]
