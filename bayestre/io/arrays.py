"""Named arrays, in a file or in memory, as a source of series."""

import itertools
import math
from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bayestre.exceptions import InputError
from bayestre.io import remarks
from bayestre.io.axes import (
    Axes,
    ExtraAxis,
    StoredArray,
    axes_like,
    find_axes,
    has_named_walkers,
    repeated_like,
    run_rank_for,
    with_the_rest_extra,
)
from bayestre.io.columns import weight_columns
from bayestre.io.roles import is_bookkeeping, is_observable_axis
from bayestre.io.source import AmbiguousColumn, Rows, Source, Term, require_memory
from bayestre.io.tiles import runs_of, tiles
from bayestre.options import ReadOptions, index_entries

NUMERIC_KINDS = "biufc"
MAX_OBSERVABLES = 100_000
# So many times more chains than steps suggest that the axes were meant the other way round.
_ODD_SHAPE = 50
# The values that are rearranged at a time; and the steps that fill a line of the cache.
_IN_CACHE, _FEWEST_STEPS = 1 << 16, 8


def fields(name: str, array: StoredArray, dtype: np.dtype) -> dict[str, StoredArray]:
    """The array if it is numeric, or the numeric fields of a structured one."""
    if not array.shape:
        return {}
    if dtype.names is None:
        return {name: array} if dtype.kind in NUMERIC_KINDS else {}

    def read(field: str, where: tuple[slice, ...]) -> np.ndarray:
        return array.read(where)[field]

    return {
        f"{name}/{field}".lstrip("/"): replace(array, read=partial(read, field))
        for field in dtype.names
        if dtype[field].kind in NUMERIC_KINDS
    }


def is_odd_shape(shape: tuple[int, ...]) -> bool:
    """Whether the first two axes are unlikely to be (chain, step)."""
    return len(shape) > 1 and shape[0] > _ODD_SHAPE * shape[1]


class Arranged(NamedTuple):
    """An array with the role of each axis."""

    array: StoredArray
    axes: Axes

    @property
    def grid(self) -> tuple[int, ...]:
        """The lengths of the chain axes, then of the time axis."""
        return tuple(self.array.shape[axis] for axis in self.axes.of_run)

    def read(self, entries: tuple[slice, ...], tile: tuple[slice, ...]) -> Any:
        """A box of the array, with the extra axes first and the time axis last."""
        order = (*self.axes.extra, *self.axes.of_run)
        spans = dict(zip(order, (*entries, *tile), strict=True))
        return self.array.read(tuple(spans[axis] for axis in sorted(spans))).transpose(order)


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
        # An array that runs over atoms or directions alone, such as their positions, is no series.
        self.auxiliary = {
            name
            for name, array in parts[0].items()
            if array.dims and all(map(is_observable_axis, array.dims))
        }
        filled = [name for name, shape in self.shapes.items() if math.prod(shape) > 1]
        filled = [name for name in filled if name not in self.auxiliary]
        self.candidates = [name for name in filled if not is_bookkeeping(name)] or self.columns

    def indices(self, column: int, index: str | None) -> list[tuple[int, ...]]:
        name, array = self.columns[column], self._array(column)
        sizes = [array.shape[axis] for axis in self._axes_for(column, index).extra]
        entries = [None] * len(sizes) if index == "all" else self._entries(name, sizes, index)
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

    def extra_axes(self, term: Term) -> list[ExtraAxis]:
        array, axes = self._arranged(self.parts[0], term)
        found = []
        for axis in axes.extra:
            name = array.dims[axis] if array.dims else ""
            labels = array.coordinate(name)
            texts = () if labels is None else tuple(labels.astype(str).tolist())
            found.append(ExtraAxis(name, array.shape[axis], texts))
        return found

    def has_extra_axes(self, column: int) -> bool:
        shape = self._array(column).shape
        return any(shape[axis] > 1 for axis in self._axes_for(column, None).extra)

    def are_axes_known(self, column: int) -> bool:
        stated = (self.stated.axes, self.options.time_axis, self.options.chain_axes)
        return any(one is not None for one in stated) or any(self._array(column).dims)

    def weight_index(self, column: int, values: Term) -> tuple[int, ...]:
        own, theirs = self._array(column), self._array(values.column)
        is_alike = own.shape == theirs.shape and (own.dims == theirs.dims or not own.is_named)
        return values.index if is_alike else ()

    def shape_of_run(self, term: Term) -> Hashable:
        return tuple(self._arranged(part, term).grid for part in self._parts_of(term))

    def is_table(self, terms: list[Term]) -> bool:
        layouts: set[Any] = {self.shape_of_run(term) for term in terms}
        return len(layouts) == 1 and [len(grid) for grid in layouts.pop()] == [1]

    def count(self, term: Term) -> int:
        return sum(math.prod(self._arranged(part, term).grid) for part in self._parts_of(term))

    def blocks(self, terms: list[Term], size: int | None) -> Iterator[Rows]:
        total, done, chains, twists = self.count(terms[0]), 0, 0, 0
        if size is None:
            self._require_room(total, terms)
        for term in terms:
            if len(self._parts_of(term)) != len(self._parts_of(terms[0])):
                raise self._mismatch(terms[0], term)
        self._note_guesses(terms)
        self._note_disorder(self._arranged(self.parts[0], terms[0]))
        for part in self._parts_of(terms[0]):
            arranged = self.arranged_together(part, terms)
            grid, has_twists = arranged[terms[0]].grid, arranged[terms[0]].axes.has_twists
            for tile in tiles(grid, size or total):
                runs = runs_of(grid, tile)
                done += int(runs[:, 2].sum())
                series = self._read(arranged, tile)
                yield Rows(
                    series,
                    partial(self._locate, arranged, tile, series),
                    done / total,
                    runs + np.array([chains, 0, 0]),
                    twists + runs[:, 0] // math.prod(grid[1:-1]) if has_twists else None,
                )
            chains += math.prod(grid[:-1])
            twists += grid[0]

    def arranged_together(
        self, part: dict[str, StoredArray], terms: list[Term]
    ) -> dict[Term, Arranged]:
        """The array of each term, with the same chains and steps as the first."""
        first = self._arranged(part, terms[0])
        found = {term: self._arranged(part, term, first) for term in terms}
        for term, one in found.items():
            if one.grid != first.grid or len(one.axes.extra) != len(term.index):
                raise self._mismatch(terms[0], term)
        return found

    def _array(self, column: int) -> StoredArray:
        return self.parts[0][self.columns[column]]

    def _parts_of(self, term: Term) -> list[dict[str, StoredArray]]:
        return [part for part in self.parts if self.columns[term.column] in part]

    def _axes(self, array: StoredArray, run_rank: int) -> Axes:
        stated = (self.options.time_axis, self.options.chain_axes)
        if self.stated.axes is None or stated != (None, None):
            return find_axes(array, self.options, run_rank)
        time, chains = self.stated.axes
        rank = len(array.shape)
        return with_the_rest_extra(rank, tuple(axis for axis in chains if axis < rank), time)

    def _leader(self, part: dict[str, StoredArray]) -> Arranged | None:
        """The column whose chains and steps all others have, if the options name one."""
        array = part.get(self.options.leading_column or "")
        if array is None or self.stated.axes is not None:
            return None
        return Arranged(array, self._axes(array, run_rank_for(array, self.options, None)))

    def _axes_for(self, column: int, index: str | None) -> Axes:
        """The axes of a column from which `index` is to choose."""
        array, leader = self._array(column), self._leader(self.parts[0])
        if leader is None:
            stated = self._rank_from_others(array) if index == "all" else None
            return self._axes(array, stated or run_rank_for(array, self.options, index))
        array = repeated_like(array, *leader)
        axes = axes_like(array, *leader) or self._axes(array, len(leader.grid))
        if Arranged(array, axes).grid != leader.grid:
            raise InputError(
                f"{self.columns[column]} has the shape {array.shape}, which does not start with "
                f"that of {self.options.leading_column}, {leader.array.shape}. Give the energy as "
                "(chain, step), and the others as (chain, step, atom, 3)."
            )
        return axes

    def _rank_from_others(self, array: StoredArray) -> int | None:
        """The run's axes, if the weights or another column that the array starts like tell them."""
        if any(array.dims):
            return None
        for column in weight_columns(self, self.options):
            shape = self._array(column).shape
            if array.shape[: len(shape)] == shape and len(shape) <= 2 + self.options.has_twists:
                return len(shape)
        return 2 if self.options.has_twists and array.shape[:2] in self.shapes.values() else None

    def _arranged(
        self, part: dict[str, StoredArray], term: Term, like: Arranged | None = None
    ) -> Arranged:
        """A term's index has an entry for each extra axis, and so tells the run's axes too."""
        array, leader = part[self.columns[term.column]], self._leader(part) or like
        if leader is not None:
            array = repeated_like(array, *leader)
            axes = axes_like(array, *leader)
            if axes is not None and len(axes.extra) == len(term.index):
                return Arranged(array, axes)
        return Arranged(array, self._axes(array, len(array.shape) - len(term.index)))

    def _entries(self, name: str, sizes: list[int], index: str | None) -> list[int | None]:
        given = list(index_entries(index))
        long = [size for size in sizes if size != 1]
        if len(given) == len(sizes):
            return given
        if len(given) == len(long):
            return [0 if size == 1 else given.pop(0) for size in sizes]
        if not long:
            raise InputError(f"{name}, of shape {self.shapes[name]}, has no axis for that index.")
        raise self._unchosen(name, long, bool(given))

    def _unchosen(self, name: str, long: list[int], is_wrong: bool) -> InputError:
        """The error for axes that nobody has assigned. Its first remedy loses no sample."""
        array = self.parts[0][name]
        shape, entry = array.shape, ",".join("0" * len(long))
        found = (
            f"{name} has shape {shape}, with axes of length {tuple(long)} besides chain and time."
        )
        observables = (
            "If they hold observables, take every entry with --index all; "
            f"--index {entry}, say, takes only one of the {math.prod(long)}."
        )
        if is_wrong:
            return InputError(f"{found} {observables}")
        if self._are_walkers_stated(array):
            return AmbiguousColumn(f"{found} {observables}", index="all")
        # Walkers come last, after a few devices; a short last axis is more likely a direction.
        by_device = len(shape) == 3 and shape[2] >= max(shape[1], 4)
        time = self._axes_for(self.columns.index(name), None).time
        time = 0 if by_device and self.options.time_axis is None else time
        chains = ",".join(str(axis) for axis in range(len(shape)) if axis != time)
        walkers = f"If they hold walkers, give --time-axis {time} --chain-axes {chains}."
        if len(shape) == 3:
            walkers += " If the axes are (twist, walker, step), give --strata."
        if by_device:
            message = f"{found} {walkers} {observables}"
            return AmbiguousColumn(message, time_axis=time, chain_axes=chains)
        return AmbiguousColumn(f"{found} {observables} {walkers}", index="all")

    def _are_walkers_stated(self, array: StoredArray) -> bool:
        """Whether the format, the file or the user says which axes hold walkers."""
        is_stated = self.stated.axes is not None or self.options.chain_axes is not None
        return is_stated or has_named_walkers(array)

    def _require_room(self, count: int, terms: list[Term]) -> None:
        require_memory(8 * count * len(terms))

    def _read(self, arranged: dict[Term, Arranged], tile: tuple[slice, ...]) -> dict[Term, Any]:
        """Each array is read once, for all the entries that are wanted of it."""
        by_column: dict[tuple[int, int], list[Term]] = {}
        for term in arranged:
            by_column.setdefault((term.column, len(term.index)), []).append(term)
        series = {}
        for wanted in by_column.values():
            indices = np.array([term.index for term in wanted], np.int64)
            low, high = indices.min(axis=0), indices.max(axis=0) + 1
            entries = tuple(map(slice, low.tolist(), high.tolist()))
            data = arranged[wanted[0]].read(entries, tile)
            data = data.compute() if arranged[wanted[0]].array.is_lazy else data
            data = self._unwoven(data, len(entries))
            for term, index in zip(wanted, indices - low, strict=True):
                series[term] = data[tuple(index)].reshape(-1)
        return series

    def _unwoven(self, data: np.ndarray, extra_axes: int) -> np.ndarray:
        """The data with each entry's values side by side in memory."""
        if data[(0,) * extra_axes].flags.c_contiguous:
            return data
        # Entry by entry, the whole array would be fetched from memory many times over.
        copy, steps = np.empty(data.shape, data.dtype), data.shape[-1]
        slab = max(_IN_CACHE * steps // data.size, _FEWEST_STEPS)
        for start in range(0, steps, slab):
            copy[..., start : start + slab] = data[..., start : start + slab]
        return copy

    def _locate(
        self,
        arranged: dict[Term, Arranged],
        tile: tuple[slice, ...],
        series: dict[Term, np.ndarray],
        row: int,
        term: Term,
    ) -> str:
        axes = arranged[term].axes
        inside = np.unravel_index(row, [span.stop - span.start for span in tile])
        position = [*term.index, *(span.start + k for span, k in zip(tile, inside, strict=True))]
        where = ", ".join(str(position[k]) for k in np.argsort((*axes.extra, *axes.of_run)))
        return self._entry_at(self.columns[term.column], where, series[term][row])

    def _entry_at(self, name: str, where: str, value: Any) -> str:
        return f"{name}[{where}] is {value}"

    def _mismatch(self, first: Term, other: Term) -> InputError:
        names = [self.columns[term.column] for term in (first, other)]
        shapes = " and ".join(self._shape_in_words(term) for term in (first, other))
        return InputError(
            f"{names[0]} and {names[1]} differ: their shapes do not match, being {shapes}. "
            "Columns and weights of one run need the same chains and steps. For separate runs, "
            "estimate each, and do arithmetic with the results."
        )

    def _shape_in_words(self, term: Term) -> str:
        parts = len(self._parts_of(term))
        return f"{parts} parts" if parts > 1 else str(self._array(term.column).shape)

    def _note_guesses(self, terms: list[Term]) -> None:
        """Say where axes that nobody named may have been taken for what they are not."""
        first, name = self._arranged(self.parts[0], terms[0]), self.columns[terms[0].column]
        shape, grid = first.array.shape, first.grid
        entries = math.prod(shape[axis] for axis in first.axes.extra)
        taken = len({term.index for term in terms if term.column == terms[0].column})
        if self.options.index and taken < entries and not self._are_walkers_stated(first.array):
            self.remarks.append(
                remarks.UNREAD_ENTRIES(taken=taken, entries=entries, array=name, shape=shape)
            )
        if self.are_axes_known(terms[0].column):
            return
        if self.options.has_twists and self.options.index == "all" and len(shape) > 2:
            read_as = ("twist, walker, step" if len(grid) == 3 else "twist, step") + (
                ", observables" if first.axes.extra else ""
            )
            extra = len(shape) - (2 if len(grid) == 3 else 3)
            index = ",".join(":" * extra)
            self.remarks.append(
                remarks.AXES_WITH_TWISTS(array=name, shape=shape, axes=read_as, index=index)
            )
        if len(grid) == 2 and is_odd_shape(grid):
            self._note_odd_shape(shape, grid)

    def _note_disorder(self, arranged: Arranged) -> None:
        """Steps go by their positions. A coordinate that starts anew, as at restarts, is sound."""
        name = arranged.array.dims[arranged.axes.time] if arranged.array.dims else ""
        steps = arranged.array.coordinate(name)
        if steps is None or steps.dtype.kind not in "iuf" or np.all(steps[1:] >= steps[:-1]):
            return
        if len(np.unique(steps)) == len(steps):
            self.remarks.append(remarks.UNSORTED_COORDINATE(name=name))

    def _note_odd_shape(self, shape: tuple[int, ...], grid: tuple[int, ...]) -> None:
        chains, steps = grid
        may_be_table = self.format == "npy"
        self.remarks.append(
            remarks.ODD_SHAPE(shape=shape, chains=chains, steps=steps, may_be_table=may_be_table)
        )
