"""Containers in memory as a source. It is read like a file of arrays, and speaks of Python."""

from typing import Any

import numpy as np

from bayestre.exceptions import InputError
from bayestre.io.arrays import NUMERIC_KINDS, Arranged, ArraySource
from bayestre.io.axes import StoredArray
from bayestre.io.held import LOG_WEIGHTS, WEIGHTS, Held, not_numbers
from bayestre.io.remarks import UNCERTAIN_SAMPLES
from bayestre.io.roles import is_bookkeeping
from bayestre.io.source import AmbiguousColumn, Rows, Term
from bayestre.options import ReadOptions


class HeldSource(ArraySource):
    def __init__(self, held: Held, options: ReadOptions) -> None:
        parts: list[dict[str, StoredArray]] = []
        for name, pieces in held.arrays.items():
            parts += [{} for _ in range(len(pieces) - len(parts))]
            for part, piece in zip(parts, pieces, strict=False):
                part[name] = piece
        super().__init__("arrays", parts, options)
        self.held, self.words = held, held.words
        self.auxiliary |= held.auxiliary
        self.weights = WEIGHTS if WEIGHTS in held.arrays else None
        own = [name for name in self.columns if name not in self.auxiliary] or self.columns
        numeric = [name for name in own if name not in held.words] or own
        self.candidates = [name for name in numeric if not is_bookkeeping(name)] or numeric

    @property
    def is_frame(self) -> bool:
        return not self.held.is_bare and self.is_flat

    def is_lazy(self, term: Term) -> bool:
        return self._array(term.column).is_lazy

    def whole(self, terms: list[Term]) -> list[Any] | None:
        """Each term as an array of (chain, draw) or of one axis, lazy if its column is.

        None if such arrays could not tell all: with chains of unequal length, twists or masks.
        """
        if any(len(self._parts_of(term)) > 1 for term in terms):
            return None
        arranged = self.arranged_together(self.parts[0], terms)
        grid = arranged[terms[0]].grid
        if arranged[terms[0]].axes.has_twists:
            return None
        tile = tuple(slice(0, length) for length in grid)
        found = []
        for term in terms:
            entries = tuple(slice(position, position + 1) for position in term.index)
            array = arranged[term].read(entries, tile)[(0,) * len(entries)]
            found.append(array.reshape(-1, grid[-1]) if len(grid) > 2 else array)
        # A Dask array shows what its chunks are like in `_meta`.
        is_masked = any(np.ma.isMaskedArray(getattr(array, "_meta", array)) for array in found)
        return None if is_masked else found

    def arranged_together(
        self, part: dict[str, StoredArray], terms: list[Term]
    ) -> dict[Term, Arranged]:
        if part is self.parts[0]:
            self.held.require_one_order(list(dict.fromkeys(self.columns[t.column] for t in terms)))
        return super().arranged_together(part, terms)

    def label(self, name: str, index: tuple[int, ...]) -> str:
        is_entry = self.held.is_bare and index
        return ",".join(map(str, index)) if is_entry else super().label(name, index)

    def own_weights(self, name: str, label: str) -> str | None:
        if (by_name := self.held.weights_by_name) is None:
            return self.weights
        for key in (label, f"{label}.real", name):
            if key in by_name:
                return by_name[key]
        raise InputError(
            f"there is no entry of the weights for {name}. Give one for each observable."
        )

    def unchosen_column(self, choices: str) -> str:
        return (
            f"the values are a table, and more than one of its columns could be the sample: "
            f"{choices}. Choose one with bayestre.read(table, column), or use estimate_many. If "
            "each is a walker, pass bayestre.read(table, time_axis=0)."
        )

    def bad_rows(self, block: Rows, term: Term, bad: np.ndarray, rows_before: int) -> str:
        name, row = self.columns[term.column], int(bad.argmax())
        is_lone = self.held.is_bare or name.startswith((WEIGHTS, LOG_WEIGHTS))
        column, what = ("", name.removeprefix("given ")) if is_lone else (f"{name}: ", "values")
        value = block.series[term][row]
        fault = "too large" if np.isfinite(value) else "infinite" if np.isinf(value) else "NaN"
        text = (
            f"{column}{bad.sum()} of the {rows_before + block.count} {what} are {fault}, the first "
            f"at {block.locate(row, term)}. Find their cause before removing them: a lost extreme "
            "value changes the answer."
        )
        if fault != "NaN" or not _is_at_ends_of_chains(bad, block.runs):
            return text
        is_named = self._array(term.column).is_named
        remedy = "data.to_dataframe().dropna()" if is_named else "numpy.ma.masked_invalid(values)"
        return f"{text} If they only pad short chains, pass {remedy}."

    def _require_room(self, count: int, terms: list[Term]) -> None:
        if any(map(self.is_lazy, terms)):
            super()._require_room(count, terms)

    def _read(self, arranged: dict[Term, Arranged], tile: tuple[slice, ...]) -> dict[Term, Any]:
        series = super()._read(arranged, tile)
        return {term: self._typed(term, values) for term, values in series.items()}

    def _unwoven(self, data: np.ndarray, extra_axes: int) -> np.ndarray:
        """A view where one will do: the user's array stays in memory anyway."""
        return data

    def _typed(self, term: Term, values: np.ndarray) -> np.ndarray:
        if term.is_label:
            texts = values.astype(str)
            return np.where(np.isin(texts, ("None", "nan", "<NA>")), "", texts)
        if values.dtype.kind in NUMERIC_KINDS:
            return values
        try:
            if values.dtype.kind != "O":
                raise TypeError(f"found {values.dtype}")
            if values.size and getattr(values[0], "error", 0):
                self.remarks.append(UNCERTAIN_SAMPLES())
            return values.astype(np.float64)
        except (TypeError, ValueError, OverflowError) as error:
            what = self.columns[term.column].removeprefix("given ")
            what = what if self.held.is_bare else f"the entries of {what}"
            raise InputError(not_numbers(what, error)) from error

    def _entry_at(self, name: str, where: str, value: Any) -> str:
        return f"index {where}, where {name} is {value}"

    def _unchosen(self, name: str, long: list[int], is_wrong: bool) -> InputError:
        if is_wrong:
            return super()._unchosen(name, long, is_wrong)
        shape = self.shapes[name]
        twists = " If they are (twist, walker, step), estimate from them with strata=True." * (
            len(shape) == 3
        )
        return AmbiguousColumn(
            f"{'values have' if self.held.is_bare else f'{name} has'} shape {shape}, but must have "
            "one axis, or two for (chain, draw). Index the other axes, or use estimate_many for "
            f"several observables.{twists}"
        )

    def _mismatch(self, first: Term, other: Term) -> InputError:
        for term in (first, other):  # a column that is no array says so itself
            if self._array(term.column).shape == (1,):
                self._array(term.column).read((slice(0, 1),))
        return super()._mismatch(first, other)

    def _note_odd_shape(self, shape: tuple[int, ...], grid: tuple[int, ...]) -> None:
        """Whoever passes an array has its shape in hand, and the manual's (chain, draw)."""


def _is_at_ends_of_chains(bad: np.ndarray, runs: np.ndarray | None) -> bool:
    if runs is None or len(runs) < 2:
        return False
    ends = np.cumsum(runs[:, 2])
    return bool(bad[ends - 1].any() or bad[ends - runs[:, 2]].any())
