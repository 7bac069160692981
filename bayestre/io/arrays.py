"""Named arrays whose axes are chains, time and anything else."""

import itertools
import math
from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bayestre.exceptions import InputError
from bayestre.io.source import AmbiguousColumn, Rows, Source, Term, is_bookkeeping, require_memory
from bayestre.options import ReadOptions, column_number
from bayestre.sample.arrays import CHAIN_NAMES, TIME_NAMES
from bayestre.support.remarks import Note

NUMERIC_KINDS = "biufc"
MAX_OBSERVABLES = 100_000


@dataclass(frozen=True)
class StoredArray:
    """An array on disk. `read` takes one slice for each axis."""

    shape: tuple[int, ...]
    read: Callable[[tuple[slice, ...]], np.ndarray]
    dims: tuple[str, ...] = ()


class Axes(NamedTuple):
    chains: tuple[int, ...]
    time: int
    extra: tuple[int, ...]


def fields(name: str, array: StoredArray, dtype: np.dtype) -> dict[str, StoredArray]:
    """The array if it is numeric, or the numeric fields of a structured one."""
    if not array.shape:
        return {}
    if dtype.names is None:
        return {name: array} if dtype.kind in NUMERIC_KINDS else {}

    def read(field: str, where: tuple[slice, ...]) -> np.ndarray:
        return array.read(where)[field]

    return {
        f"{name}/{field}".lstrip("/"): StoredArray(array.shape, partial(read, field), array.dims)
        for field in dtype.names
        if dtype[field].kind in NUMERIC_KINDS
    }


class ArraySource(Source):
    """Arrays by name. Several `parts`, such as MPI ranks, hold further chains of the same names."""

    def __init__(
        self, format: str, parts: list[dict[str, StoredArray]], options: ReadOptions
    ) -> None:
        if not parts[0]:
            raise InputError("it holds no array of numbers. Check that it is the right file.")
        super().__init__(format, list(parts[0]))
        self.parts, self.options = parts, options
        self.shapes = {name: array.shape for name, array in parts[0].items()}
        filled = [name for name, shape in self.shapes.items() if math.prod(shape) > 1]
        self.candidates = [name for name in filled if not is_bookkeeping(name)] or self.columns
        #: The time axis and the chain axes, where the format fixes them.
        self.known_axes: tuple[int, tuple[int, ...]] | None = None

    def indices(self, column: int) -> list[tuple[int, ...]]:
        name, array = self.columns[column], self._array(column)
        sizes = [array.shape[axis] for axis in self._axes(array).extra]
        entries = [None] * len(sizes) if self.options.index == "all" else self._entries(name, sizes)
        ranges = []
        for entry, size in zip(entries, sizes, strict=True):
            if size == 0 or (entry is not None and not -size <= entry < size):
                raise InputError(
                    f"the index {entry or 0} is outside an axis of length {size} of {name}, "
                    f"of shape {array.shape}. Positions count from 0."
                )
            ranges.append(range(size) if entry is None else range(entry % size, entry % size + 1))
        if math.prod(map(len, ranges)) > MAX_OBSERVABLES:
            raise InputError(
                f"{name}, of shape {array.shape}, would give more than the limit of "
                f"{MAX_OBSERVABLES} observables. Check --time-axis, or narrow --index."
            )
        return list(itertools.product(*ranges))

    def entry(self, column: int, index: tuple[int, ...]) -> tuple[int, ...]:
        own = copy(self)
        own.options = replace(self.options, index=",".join(map(str, index)) or None)
        return own.indices(column)[0]

    def weight_index(self, column: int, values: Term) -> tuple[int, ...]:
        array = self._array(column)
        if array.shape == self._array(values.column).shape:
            return values.index
        if self._axes(array, indexed=False).extra:
            raise self._mismatch([values.column, column])
        return ()

    def count(self, term: Term) -> int:
        return sum(math.prod(self._grid(part, term)) for part in self.parts)

    def blocks(self, terms: list[Term], size: int | None) -> Iterator[Rows]:
        total, done, chain = self.count(terms[0]), 0, 0
        if size is None:
            require_memory(8 * total * len(terms))
        for part in self.parts:
            grid = self._grid(part, terms[0])
            if any(self._grid(part, term) != grid for term in terms):
                raise self._mismatch([term.column for term in terms])
            self._note_odd_shape(terms[0], grid)
            self._note_unread(terms)
            for tile in _tiles(grid, size or total):
                counts = [span.stop - span.start for span in tile]
                done += math.prod(counts)
                first = np.ravel_multi_index([span.start for span in tile], grid) // grid[-1]
                series = self._read(part, terms, tile)
                yield Rows(
                    series,
                    partial(self._locate, part, tile, series),
                    done / total,
                    np.full(math.prod(counts[:-1]), counts[-1]),
                    chain + int(first),
                )
            chain += math.prod(grid[:-1])

    def _array(self, column: int) -> StoredArray:
        return self.parts[0][self.columns[column]]

    def _entries(self, name: str, sizes: list[int]) -> list[int | None]:
        given = list(self.options.index_entries())
        long = [size for size in sizes if size != 1]
        if len(given) == len(sizes):
            return given
        if len(given) == len(long):
            return [0 if size == 1 else given.pop(0) for size in sizes]
        if not long:
            raise InputError(f"{name}, of shape {self.shapes[name]}, has no axis for that --index.")
        raise self._unchosen(name, long, bool(given))

    def _unchosen(self, name: str, long: list[int], is_wrong: bool) -> InputError:
        """The error for axes that nobody has assigned. Its first remedy loses no sample."""
        shape, entry = self.shapes[name], ",".join("0" * len(long))
        found = (
            f"{name} has shape {shape}, with axes of length {tuple(long)} besides chain and time."
        )
        observables = (
            "If they hold observables, take every entry with --index all; "
            f"--index {entry}, say, takes only one of the {math.prod(long)}."
        )
        if is_wrong:
            return InputError(f"{found} {observables}")
        if self._are_axes_stated(self.parts[0][name]):
            return AmbiguousColumn(f"{found} {observables}", index="all")
        # Walkers come last, after a few devices; a short last axis is more likely a direction.
        by_device = len(shape) == 3 and shape[2] >= max(shape[1], 4)
        time = self._axes(self.parts[0][name]).time
        time = 0 if by_device and self.options.time_axis is None else time
        chains = ",".join(str(axis) for axis in range(len(shape)) if axis != time)
        walkers = f"If they hold walkers, give --time-axis {time} --chain-axes {chains}."
        if by_device:
            message = f"{found} {walkers} {observables}"
            return AmbiguousColumn(message, time_axis=time, chain_axes=chains)
        return AmbiguousColumn(f"{found} {observables} {walkers}", index="all")

    def _are_axes_stated(self, array: StoredArray) -> bool:
        """Whether the format, the file or the user says which axes hold walkers."""
        is_named = any(name.casefold() in CHAIN_NAMES for name in array.dims)
        return bool(self.known_axes or self.options.chain_axes is not None or is_named)

    def _axes(self, array: StoredArray, indexed: bool = True) -> Axes:
        """Which axis is which. An index for all axes but one means that there is one chain."""
        rank, dims = len(array.shape), [name.casefold() for name in array.dims]
        given = 0 if self.options.index == "all" else len(self.options.index_entries())
        if self.options.chain_axes is not None and rank > 1:
            requests = self.options.chain_axes.strip("[]() ").split(",")
            chains = tuple(sorted({_axis(array, request, "chain") for request in requests}))
            others = [axis for axis in range(rank) if axis not in chains]
            named = [axis for axis in others if dims and dims[axis] in TIME_NAMES]
            time = self._time_axis(array, (named or others or chains)[0])
            if time in chains:
                raise InputError(
                    f"--chain-axes takes axis {time} of the shape {array.shape}, which is needed "
                    "for the steps. Leave it out."
                )
        elif self.known_axes is not None and self.options.time_axis is None:
            time, chains = self.known_axes[0], tuple(a for a in self.known_axes[1] if a < rank)
        elif rank == 1:
            time, chains = 0, ()
        else:
            one_chain = indexed and given == rank - 1
            named = [axis for axis, name in enumerate(dims) if name in TIME_NAMES]
            time = self._time_axis(array, named[0] if named else 0 if one_chain else 1)
            others = [axis for axis in range(rank) if axis != time]
            walkers = [axis for axis in others if dims and dims[axis] in CHAIN_NAMES]
            chains = () if one_chain else tuple(walkers or others[:1])
        return Axes(chains, time, tuple(a for a in range(rank) if a != time and a not in chains))

    def _time_axis(self, array: StoredArray, default: int) -> int:
        request = self.options.time_axis
        return default if request is None else _axis(array, str(request), "time")

    def _grid(self, part: dict[str, StoredArray], term: Term) -> tuple[int, ...]:
        """The lengths of the chain axes, then of the time axis."""
        array = part[self.columns[term.column]]
        axes = self._axes(array, bool(term.index))
        return tuple(array.shape[axis] for axis in (*axes.chains, axes.time))

    def _read(
        self, part: dict[str, StoredArray], terms: list[Term], tile: tuple[slice, ...]
    ) -> dict[Term, np.ndarray]:
        by_column: dict[int, list[Term]] = {}
        for term in terms:
            by_column.setdefault(term.column, []).append(term)
        series = {}
        for column, wanted in by_column.items():
            array = part[self.columns[column]]
            axes = self._axes(array, bool(wanted[0].index))
            order = (*axes.extra, *axes.chains, axes.time)
            indices = np.array([term.index for term in wanted], np.int64)
            low, high = indices.min(axis=0), indices.max(axis=0) + 1
            spans = (*map(slice, low.tolist(), high.tolist()), *tile)
            data = array.read(tuple(spans[k] for k in np.argsort(order))).transpose(order)
            for term, index in zip(wanted, indices - low, strict=True):
                series[term] = np.ascontiguousarray(data[tuple(index)]).reshape(-1)
        return series

    def _locate(
        self,
        part: dict[str, StoredArray],
        tile: tuple[slice, ...],
        series: dict[Term, np.ndarray],
        row: int,
        term: Term,
    ) -> str:
        name = self.columns[term.column]
        axes = self._axes(part[name], bool(term.index))
        inside = np.unravel_index(row, [span.stop - span.start for span in tile])
        position = [*term.index, *(span.start + k for span, k in zip(tile, inside, strict=True))]
        order = np.argsort((*axes.extra, *axes.chains, axes.time))
        return f"{name}[{', '.join(str(position[k]) for k in order)}] is {series[term][row]}"

    def _mismatch(self, columns: list[int]) -> InputError:
        shapes = {f"{self.columns[k]} {self._array(k).shape}": None for k in columns}
        return InputError(
            f"the shapes do not match: {', '.join(shapes)}. "
            "Values and weights need the same chains and steps."
        )

    def _note_unread(self, terms: list[Term]) -> None:
        """Note an index along an unnamed axis, since it may have left out most of the walkers."""
        array, name = self._array(terms[0].column), self.columns[terms[0].column]
        entries = math.prod(array.shape[axis] for axis in self._axes(array).extra)
        taken = len({term.index for term in terms if term.column == terms[0].column})
        if self.options.index and taken < entries and not self._are_axes_stated(array):
            self.notes.append(
                Note(
                    f"--index took {taken} of the {entries} entries of {name}, of shape "
                    f"{array.shape}. If the others are walkers, name their axes with --chain-axes."
                )
            )

    def _note_odd_shape(self, term: Term, grid: tuple[int, ...]) -> None:
        array = self._array(term.column)
        if self._are_axes_stated(array) or self.options.time_axis is not None or any(array.dims):
            return
        if len(grid) == 2 and grid[0] > 50 * grid[1]:
            table = " --column N if it is a table," * (self.format == "npy")
            self.notes.append(
                f"the shape {array.shape} was read as {grid[0]} chains of {grid[1]} steps. Give"
                f"{table} --time-axis 0 if the steps run along the first axis, or 1 to confirm."
            )


def _axis(array: StoredArray, request: str, kind: str) -> int:
    rank, dims = len(array.shape), [name.casefold() for name in array.dims]
    number = column_number(request)
    if number is not None and -rank <= number < rank:
        return number % rank
    if request.strip().casefold() in filter(None, dims):
        return dims.index(request.strip().casefold())
    names = f", or one of {', '.join(array.dims)}" if any(dims) else ""
    raise InputError(
        f"an array of shape {array.shape} has no {kind} axis {request}. "
        f"Give a number from 0 to {rank - 1}{names}."
    )


def _tiles(grid: tuple[int, ...], size: int) -> Iterator[tuple[slice, ...]]:
    """Boxes of at most `size` entries that cover `grid` in row-major order."""
    if 0 in grid:
        return
    inner = math.prod(grid[1:])
    if inner <= size:
        whole = tuple(slice(0, length) for length in grid[1:])
        for start in range(0, grid[0], size // inner):
            yield (slice(start, min(start + size // inner, grid[0])), *whole)
    else:
        for start in range(grid[0]):
            for rest in _tiles(grid[1:], size):
                yield (slice(start, start + 1), *rest)
