"""From a format's blocks to checked samples: warm-up, thinning, sums, bad rows and chains."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from bayestre.data.io.long_table import structured_blocks
from bayestre.data.io.options import ReadOptions
from bayestre.data.io.selection import Observable
from bayestre.data.io.source import Block, Source, Term
from bayestre.data.sample import Sample, as_sample
from bayestre.exceptions import InputError
from bayestre.support.remarks import LostRows


@dataclass(frozen=True)
class Piece:
    """Consecutive values of one observable; `lengths[k]` of them are of chain `chains[k]`."""

    values: np.ndarray
    weights: np.ndarray | None
    chains: np.ndarray
    lengths: np.ndarray
    progress: float
    #: Each value's step, where the file states it.
    steps: np.ndarray | None = None
    #: As in `Sample`. A cut leaves it out, since digests have no use for it.
    spread: np.ndarray | None = None

    def cut(self, start: int, stop: int) -> "Piece":
        ends = np.clip(np.cumsum(self.lengths), start, stop)
        lengths = np.diff(ends, prepend=start)
        weights = None if self.weights is None else self.weights[start:stop]
        present = lengths > 0
        steps = None if self.steps is None else self.steps[start:stop]
        values, chains = self.values[start:stop], self.chains[present]
        return Piece(values, weights, chains, lengths[present], self.progress, steps)


class Cutter:
    """Turns the blocks of one file into pieces, and counts what it leaves out."""

    def __init__(
        self,
        source: Source,
        observables: list[Observable],
        options: ReadOptions,
        together: bool = False,
    ) -> None:
        """Observables that are read `together` lose a row if any of them has a bad value in it."""
        self.source, self.observables, self.options = source, observables, options
        self.together = together
        self._skipped = [0] * len(observables)
        self._first_skipped = [""] * len(observables)
        self._chain, self._step = -1, 0

    def pieces(self, size: int | None) -> Iterator[list[Piece]]:
        """One piece of each observable for each block."""
        needed = (one.terms + one.weights + one.second_moment for one in self.observables)
        terms = list(dict.fromkeys(term for some in needed for term in some))
        rows, kept = 0, np.zeros(len(self.observables), np.int64)
        for block in structured_blocks(self.source, terms, size, self.options):
            count = block.series[terms[0]].size
            if count:
                lengths = np.array([count]) if block.lengths is None else block.lengths
                wanted = self._wanted(block, lengths)
                pieces = [self._piece(k, block, lengths, wanted) for k in range(kept.size)]
                rows += count
                kept += [piece.values.size for piece in pieces]
                yield pieces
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

    def _wanted(self, block: Block, lengths: np.ndarray) -> np.ndarray | None:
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

    def _piece(self, k: int, block: Block, lengths: np.ndarray, keep: np.ndarray | None) -> Piece:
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
        chains = block.first_chain + np.flatnonzero(lengths)
        spread = None
        if observable.second_moment:
            spread = _total(block, observable.second_moment)[slice(None) if keep is None else keep]
            spread = spread - values**2 if self.source.energy_squares else spread
        return Piece(values, weights, chains, lengths[lengths > 0], block.progress, steps, spread)

    def _bad_rows(self, k: int, block: Block, good: np.ndarray) -> None:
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


def _total(block: Block, terms: tuple[Term, ...], subtracted: tuple[int, ...] = ()) -> np.ndarray:
    total = block.series[terms[0]]
    with np.errstate(over="ignore", invalid="ignore"):  # the caller reports what is not finite
        if total.dtype.kind != "c":
            total = total.astype(np.float64, copy=False)
        for position, term in enumerate(terms[1:], 1):
            total = (np.subtract if position in subtracted else np.add)(total, block.series[term])
    return total


def joined(pieces: list[Piece], notes: Iterable[str] = (), warmup: int = 0) -> Sample:
    """One sample from consecutive pieces of one file."""
    chains = np.concatenate([piece.chains for piece in pieces])
    lengths = np.concatenate([piece.lengths for piece in pieces])
    weights = [piece.weights for piece in pieces if piece.weights is not None]
    sample = as_sample(
        concatenated([piece.values for piece in pieces]),
        concatenated(weights) if weights else None,
        chain_lengths=np.add.reduceat(lengths, np.flatnonzero(np.diff(chains, prepend=-1))),
    )
    steps = [piece.steps for piece in pieces if piece.steps is not None]
    stated = concatenated(steps) if steps else None
    if stated is not None and np.array_equal(stated, sample.places(np.arange(sample.count))[1]):
        stated = None
    spread = joined_spread(pieces)
    return replace(sample, notes=tuple(notes), steps=stated, warmup=warmup, spread=spread)


def joined_spread(parts: list[Piece] | list[Sample]) -> np.ndarray | None:
    spreads = [part.spread for part in parts if part.spread is not None]
    return concatenated(spreads) if len(spreads) == len(parts) else None


def concatenated(arrays: list[np.ndarray]) -> np.ndarray:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def regrouped(rows: Iterable[list[Piece]], size: int) -> Iterator[tuple[list[list[Piece]], bool]]:
    """Groups of `size` rows, each with whether it is the last, which may be smaller.

    Each item holds the same rows of every observable.
    """
    group: list[list[Piece]] = []
    room = size
    for pieces in rows:
        start, count = 0, pieces[0].values.size
        while start < count:
            if room == 0:
                yield group, False
                group, room = [], size
            stop = min(start + room, count)
            group.append([piece.cut(start, stop) for piece in pieces])
            room -= stop - start
            start = stop
    yield group, True
