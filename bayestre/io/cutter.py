"""From a source's blocks of rows to chunks: cut by warm-up and thinning, and without bad rows."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from bayestre.exceptions import BadRow, InputError
from bayestre.io.columns import Observable
from bayestre.io.long_tables import LongTable
from bayestre.io.remarks import NO_IMAGINARY_PART, POOLED_TWISTS, SKIPPED_ROWS
from bayestre.io.source import Rows, Source, Term
from bayestre.options import ReadOptions
from bayestre.sample.run import Chunk, steps_of
from bayestre.support.remarks import Remark


class _Cut(NamedTuple):
    """What warm-up, stop and thinning leave of a block."""

    #: None for all rows.
    wanted: np.ndarray | None
    #: As `Chunk.runs`, with the steps numbered anew.
    runs: np.ndarray

    def of(self, series: np.ndarray) -> np.ndarray:
        return series if self.wanted is None else series[self.wanted]


class Cutter:
    """Turns the blocks of one source into chunks, and counts what it leaves out."""

    def __init__(
        self,
        source: Source,
        observables: list[Observable],
        options: ReadOptions,
        together: bool = False,
    ) -> None:
        """Observables that are read `together` lose a row if any of them has a bad value in it."""
        self.source, self.observables, self.options = source, observables, options
        self.together, self.progress = together, 0.0
        terms = list(dict.fromkeys(term for one in observables for term in one.needed))
        self.table = LongTable(source, terms, options)
        #: The chains so far, those that lost all their rows included.
        self.chain_count = 0
        self._twists: dict[int, Any] = {}
        self._twist_labels: set[Any] = set()
        self._complex: set[Observable] = set()
        self._rows = 0
        self._skipped = [0] * len(observables)
        self._first_skipped = [""] * len(observables)

    def chunks(self, size: int | None) -> Iterator[list[Chunk]]:
        """One chunk of each observable for each block. Its values may still be complex."""
        kept, steps = np.zeros(len(self.observables), np.int64), 0
        for block in self.table.blocks(size):
            if not block.count:
                continue
            runs = np.array([[0, self._rows, block.count]]) if block.runs is None else block.runs
            self._count_chains(runs, block.twists, is_whole=size is None)
            chunks = self._chunks(block, self._cut(runs))
            kept += [chunk.count for chunk in chunks]
            steps = max(steps, int((runs[:, 1] + runs[:, 2]).max()))
            self._rows, self.progress = self._rows + block.count, block.progress
            yield chunks
        if not kept.all():
            raise self._nothing_left(int(kept.argmin()), steps)

    def twists(self) -> list[Any] | None:
        """The label of each chain's twist, after reading whole. None if the source states none."""
        return [self._twists[chain] for chain in range(self.chain_count)] if self._twists else None

    def remarks(self, position: int) -> Iterator[Remark]:
        """Those on the observable at this position, once all its rows are read."""
        if count := self._skipped[position]:
            yield SKIPPED_ROWS(count=count, total=self._rows, first=self._first_skipped[position])
        judged = self.observables if self.together else [self.observables[position]]
        if self.options.part == "imag" and self._complex.isdisjoint(judged):
            yield NO_IMAGINARY_PART()
        if len(self._twist_labels) > 1:
            yield POOLED_TWISTS(count=len(self._twist_labels))

    def _count_chains(self, runs: np.ndarray, twists: np.ndarray | None, is_whole: bool) -> None:
        self.chain_count = max(self.chain_count, int(runs[:, 0].max()) + 1)
        if twists is not None:
            self._twist_labels.update(np.unique(twists).tolist())
            if is_whole:
                self._twists.update(zip(runs[:, 0].tolist(), twists.tolist(), strict=True))

    def _nothing_left(self, position: int, steps: int) -> InputError:
        if first := self._first_skipped[position]:
            return InputError(
                f"none of the {self._rows} values is left. No row can be read; "
                f"the first is {first}."
            )
        if self._rows and self.options.warmup:
            return InputError(
                f"a warm-up of {self.options.warmup} steps leaves nothing of the run's {steps}. "
                "Lower it."
            )
        return InputError("there are no values. Check that the run wrote some.")

    def _cut(self, runs: np.ndarray) -> _Cut:
        warmup, stop, thin = self.options.warmup, self.options.stop, self.options.thin
        if (warmup, stop, thin) == (0, None, 1):
            return _Cut(None, runs)
        steps = steps_of(runs)
        wanted = steps >= warmup
        if stop is not None:
            wanted &= steps < stop
        if thin > 1:
            wanted &= steps % thin == warmup % thin

        def kept_before(step: np.ndarray) -> np.ndarray:
            return -((warmup - np.clip(step, warmup, stop)) // thin)

        chain, start, length = runs.T
        first, end = kept_before(start), kept_before(start + length)
        return _Cut(wanted, np.column_stack([chain, first, end - first])[end > first])

    def _chunks(self, block: Rows, cut: _Cut) -> list[Chunk]:
        # Observables with the same weights share one copy of them.
        stated = {one.weights for one in self.observables if one.weights}
        weights = {terms: cut.of(self._weights(block, terms)) for terms in stated}
        is_sound: dict[Any, Any] = {terms: np.isfinite(own) for terms, own in weights.items()}
        if self.together and self.options.skip_bad_rows:
            finite = [np.isfinite(np.ma.filled(one, 0)) for one in block.series.values()]
            in_all = cut.of(np.all(finite, axis=0))
            is_sound = {terms: own & in_all for terms, own in is_sound.items()} | {(): in_all}
        chunks = []
        for position, one in enumerate(self.observables):
            chunk = self._chunk(one, block, cut, weights.get(one.weights))
            good = np.isfinite(chunk.values)
            if one.weights in is_sound:
                good &= is_sound[one.weights]
            if not good.all():
                self._note_bad_rows(position, block, cut, good)
                chunk = chunk.taken(good)
            chunks.append(chunk)
        return chunks

    def _weights(self, block: Rows, terms: tuple[Term, ...]) -> np.ndarray:
        total = _total(block, terms)
        if not self.options.log_weights:
            return total
        with np.errstate(over="ignore"):  # reported as a bad row
            return np.exp(total - self.options.log_weight_origin)

    def _chunk(self, one: Observable, block: Rows, cut: _Cut, weights: Any) -> Chunk:
        values = cut.of(_total(block, one.terms, one.subtracted))
        if values.dtype.kind == "c":
            self._complex.add(one)
        if self.options.part is not None:
            values = np.where(np.isfinite(values), getattr(values, self.options.part), np.nan)
        spread = cut.of(_total(block, one.second_moment)) if one.second_moment else None
        if spread is not None and self.source.stated.energy_squares:
            spread = spread - values**2
        return Chunk(values, weights, cut.runs, spread=spread)

    def _note_bad_rows(self, position: int, block: Rows, cut: _Cut, good: np.ndarray) -> None:
        """Refuse or count the rows that are not `good`, unless the user has masked them."""
        observable = self.observables[position]
        bad = np.zeros(block.count, bool)
        bad[slice(None) if cut.wanted is None else cut.wanted] = ~good
        bad &= ~np.ma.getmask(block.series[observable.terms[0]])
        if not bad.any():
            return
        row, terms = int(bad.argmax()), observable.terms + observable.weights
        terms += tuple(block.series) if self.together else ()
        is_finite = (bool(np.isfinite(block.series[term][row])) for term in terms)
        term = next((t for t, finite in zip(terms, is_finite, strict=True) if not finite), None)
        # Finite terms can still overflow in their sum, and log-weights in their exponential.
        term = term or (observable.weights if self.options.log_weights else observable.terms)[0]
        if not self.options.skip_bad_rows:
            raise BadRow(self.source.bad_rows(block, term, bad, self._rows))
        self._first_skipped[position] = self._first_skipped[position] or block.locate(row, term)
        self._skipped[position] += int(bad.sum())


def _total(block: Rows, terms: tuple[Term, ...], subtracted: tuple[int, ...] = ()) -> np.ndarray:
    """The sum of some terms in float64 or complex128, with NaN where one is masked."""
    total, *others = (_unmasked(block.series[term]) for term in terms)
    with np.errstate(over="ignore", invalid="ignore"):  # the caller reports what is not finite
        for position, series in enumerate(others, 1):
            total = total - series if position in subtracted else total + series
    return total


def _unmasked(series: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore", invalid="ignore"):  # as above
        numbers = series if series.dtype.kind == "c" else series.astype(np.float64, copy=False)
    return np.ma.filled(numbers, np.nan)
