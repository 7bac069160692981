"""From a file's blocks of rows to chunks: cut by warm-up and thinning, and without bad rows."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bayestre.exceptions import InputError
from bayestre.io.source import Observable, Rows, Source, Term
from bayestre.io.tables import structured_blocks
from bayestre.options import ReadOptions
from bayestre.sample.run import Chunk, runs_of
from bayestre.support.remarks import LostRows


class Cutter:
    """Turns the blocks of one file into chunks, and counts what it leaves out."""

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
        self._skipped = [0] * len(observables)
        self._first_skipped = [""] * len(observables)
        #: The last chain so far and its next step: in the file, and after each observable's cuts.
        self._chain, self._step = -1, 0
        self._ends = [(-1, 0)] * len(observables)
        self._last_stated_steps = [-1] * len(observables)

    def chunks(self, size: int | None) -> Iterator[list[Chunk]]:
        """One chunk of each observable for each block. Its values may still be complex."""
        needed = (one.terms + one.weights + one.second_moment for one in self.observables)
        terms = list(dict.fromkeys(term for some in needed for term in some))
        rows, kept = 0, np.zeros(len(self.observables), np.int64)
        for block in structured_blocks(self.source, terms, size, self.options):
            count = block.series[terms[0]].size
            if count:
                lengths = np.array([count]) if block.lengths is None else block.lengths
                wanted = self._wanted(block, lengths)
                chunks = [self._chunk(k, block, lengths, wanted) for k in range(kept.size)]
                rows, self.progress = rows + count, block.progress
                kept += [chunk.values.size for chunk in chunks]
                yield chunks
        if rows == 0:
            raise InputError("it holds no values. Check that the run wrote some.")
        if not kept.all():
            first = self._first_skipped[int(kept.argmin())]
            cause = f"No row can be read; the first is {first}." if first else "Lower --warmup."
            raise InputError(f"none of its {rows} values is left. {cause}")

    def notes(self, position: int) -> list[str]:
        count = self._skipped[position]
        if not count:
            return []
        return [
            LostRows(
                f"skipped {count} bad row{'s' * (count > 1)}, the first at "
                f"{self._first_skipped[position]}. If extreme values were lost, the result is "
                "biased."
            )
        ]

    def _wanted(self, block: Rows, lengths: np.ndarray) -> np.ndarray | None:
        """Which rows survive warm-up and thinning. A bad row still counts as a step."""
        options = self.options
        if (options.warmup, options.stop, options.thin) == (0, None, 1):
            return None
        steps = block.cut_steps if block.steps is None else block.steps
        if steps is None:
            starts = np.cumsum(lengths) - lengths
            starts[0] -= self._step if block.first_chain == self._chain else 0
            steps = np.arange(lengths.sum())
            steps -= np.repeat(starts, lengths)
            self._chain, self._step = block.first_chain + lengths.size - 1, int(steps[-1]) + 1
        wanted = (steps >= options.warmup) & (steps % options.thin == options.warmup % options.thin)
        return wanted if options.stop is None else wanted & (steps < options.stop)

    def _chunk(self, k: int, block: Rows, lengths: np.ndarray, keep: np.ndarray | None) -> Chunk:
        observable = self.observables[k]
        values = _total(block, observable.terms, observable.subtracted)
        if self.options.part is not None:
            values = np.where(np.isfinite(values), getattr(values, self.options.part), np.nan)
        weights = _total(block, observable.weights) if observable.weights else None
        if weights is not None and self.options.log_weights:
            with np.errstate(over="ignore"):  # reported as a bad row
                weights = np.exp(weights - self.options.log_weight_origin)
        good = np.isfinite(values)
        if self.together and self.options.skip_bad_rows:
            good &= np.all([np.isfinite(series) for series in block.series.values()], axis=0)
        if weights is not None:
            good &= np.isfinite(weights)
        if keep is not None:
            good |= ~keep
        if not good.all():
            self._bad_rows(k, block, good)
            keep = good if keep is None else keep & good
        if keep is not None:
            lengths = np.add.reduceat(keep, np.cumsum(lengths) - lengths, dtype=np.int64)
            values, weights = values[keep], None if weights is None else weights[keep]
        steps = block.steps
        if steps is not None and keep is not None:
            steps = (steps[keep] - self.options.warmup) // self.options.thin
        runs = runs_of(block.first_chain + np.flatnonzero(lengths), lengths[lengths > 0], steps)
        if len(runs) and steps is None:
            runs[0, 1] = self._ends[k][1] if runs[0, 0] == self._ends[k][0] else 0
            self._ends[k] = runs[-1, 0], runs[-1, 1:].sum()
        chunk, kept = Chunk(values, weights, runs), slice(None) if keep is None else keep
        if block.cut_steps is not None and len(stated := block.cut_steps[kept]):
            changes = np.diff(stated, prepend=self._last_stated_steps[k])
            chunk = replace(chunk, breaks=np.flatnonzero(changes))
            self._last_stated_steps[k] = stated[-1]
        if observable.second_moment:
            spread = _total(block, observable.second_moment)[kept]
            chunk = replace(
                chunk, spread=spread - values**2 if self.source.energy_squares else spread
            )
        return chunk

    def _bad_rows(self, k: int, block: Rows, good: np.ndarray) -> None:
        if not self._skipped[k]:
            row, terms = int(good.argmin()), self.observables[k].terms + self.observables[k].weights
            terms += tuple(block.series) if self.together else ()
            term = next((t for t in terms if not np.isfinite(block.series[t][row])), terms[0])
            self._first_skipped[k] = block.locate(row, term)
        if not self.options.skip_bad_rows:
            raise InputError(
                f"{self._first_skipped[k]}. Mend it, or leave such rows out with "
                "--skip-bad-rows; a lost extreme value changes the answer."
            )
        self._skipped[k] += good.size - int(np.count_nonzero(good))


def _total(block: Rows, terms: tuple[Term, ...], subtracted: tuple[int, ...] = ()) -> np.ndarray:
    total = block.series[terms[0]]
    with np.errstate(over="ignore", invalid="ignore"):  # the caller reports what is not finite
        if total.dtype.kind != "c":
            total = total.astype(np.float64, copy=False)
        for position, term in enumerate(terms[1:], 1):
            total = (np.subtract if position in subtracted else np.add)(total, block.series[term])
    return total
