"""Putting the rows of a table in order of twist, walker and step: whole, or as a stream."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from bayestre.exceptions import InputError
from bayestre.io.source import Rows, Term
from bayestre.sample.run import runs_of

#: Rows in order of time have a higher step than the row before at least this often.
MOSTLY = 0.75
# A stream forgets the walkers that it has not met for longest, beyond so many.
_MOST_WALKERS = 1 << 20


class Counters(NamedTuple):
    """The columns that say where in the run each row belongs."""

    step: Term | None = None
    #: Outermost first. Together they tell the walkers apart.
    walkers: tuple[Term, ...] = ()
    twist: Term | None = None
    #: A table with a row for each atom is not one observable. It is sorted, and warned of.
    atom: Term | None = None

    @property
    def ids(self) -> tuple[Term, ...]:
        """What tells the chains of one twist apart."""
        return self.walkers if self.atom is None else (self.atom, *self.walkers)

    @property
    def terms(self) -> list[Term]:
        return [term for term in (self.twist, *self.ids, self.step) if term is not None]


def in_label_order(labels: Iterable[Any]) -> list[Any]:
    """The distinct labels, with numbers by their size: "k2" comes before "k10"."""

    def key(label: Any) -> tuple[Any, ...]:
        if not isinstance(label, str):
            return 0, label
        return 1, [int(p) if k % 2 else p for k, p in enumerate(re.split("([0-9]+)", label))]

    return sorted(set(labels), key=key)


def as_numbers(values: np.ndarray) -> np.ndarray:
    """A counter as numbers to sort by. Where it is missing they are NaN."""
    if values.dtype.kind == "U":
        labels, position = np.unique(values, return_inverse=True)
        number = {label: k for k, label in enumerate(in_label_order(labels.tolist()))} | {
            "": np.nan
        }
        return np.array([number[label] for label in labels.tolist()], np.float64)[position]
    if np.ma.is_masked(values):
        return np.ma.filled(values.real.astype(np.float64), np.nan)
    return np.asarray(values.real)


class SortedRows(NamedTuple):
    """A table's rows, one chain after another."""

    rows: Rows
    #: Each row's position in the table.
    order: np.ndarray
    #: The number of rows in each chain.
    lengths: np.ndarray
    #: Each row's step, as the table numbers it.
    steps: np.ndarray | None
    #: For each chain: its twist's label, its walker's labels, and which of the chains of those
    #: labels it is.
    twists: np.ndarray | None
    walkers: list[np.ndarray]
    copies: np.ndarray


def sorted_rows(block: Rows, counters: Counters) -> SortedRows:
    keys = {term: as_numbers(block.series[term]) for term in counters.terms}
    missing = {term: ~np.isfinite(key) for term, key in keys.items()}
    broken = np.any(list(missing.values()), axis=0)
    # A row without its place is a bad row. It is reported or skipped as such, and until then it
    # stands beside a sound one.
    source = np.arange(block.count)
    if broken.any():
        source[broken] = np.flatnonzero(~broken)[-1] if not broken.all() else 0
        keys = {term: np.nan_to_num(key[source]) for term, key in keys.items()}

    order = np.lexsort([keys[term] for term in reversed(counters.terms)])
    ids = [key for term, key in keys.items() if term != counters.step]
    walker = np.cumsum(changes([key[order] for key in ids], block.count))
    copy = np.zeros(block.count, np.int64)
    if counters.step is not None:
        # Rows that share walker and step are different walkers: there are no ids, or they recur.
        is_new = changes([walker, keys[counters.step][order]], block.count)
        if not is_new.all():
            position = np.arange(block.count)
            copy = position - np.maximum.accumulate(position * is_new)
            regrouped = np.lexsort((copy, walker))
            order, copy = order[regrouped], copy[regrouped]
    starts = np.flatnonzero(changes([walker, copy], block.count))

    def of_chains(term: Term) -> np.ndarray:
        return np.asarray(block.series[term])[source[order[starts]]]

    def locate(row: int, term: Term) -> str:
        cause = next((one for one in counters.terms if missing[one][order[row]]), term)
        return block.locate(int(order[row]), cause)

    series = {term: values[order] for term, values in block.series.items() if not term.is_label}
    if broken.any():
        series = {term: np.where(broken[order], np.nan, values) for term, values in series.items()}
    return SortedRows(
        rows=Rows(series, locate, block.progress),
        order=order,
        lengths=np.diff(starts, append=block.count),
        steps=None if counters.step is None else keys[counters.step][order],
        twists=None if counters.twist is None else of_chains(counters.twist),
        walkers=list(map(of_chains, counters.ids)),
        copies=copy[starts],
    )


def changes(keys: list[np.ndarray], count: int) -> np.ndarray:
    """For each row, whether it is the first, or differs from the one before in any key."""
    found = np.arange(count) == 0
    for key in keys:
        found[1:] |= key[1:] != key[:-1]
    return found


def _placed(table: SortedRows, chains: np.ndarray, steps: np.ndarray | None) -> Rows:
    """The sorted rows with these numbers of their chains, and these steps from 0."""
    runs = runs_of(np.arange(len(chains)), table.lengths, steps)
    twists = None if table.twists is None else table.twists[runs[:, 0]]
    runs[:, 0] = chains[runs[:, 0]]
    return replace(table.rows, runs=runs, twists=twists)


def _twist_spans(table: SortedRows) -> Iterator[tuple[Any, slice]]:
    """The label of each twist, and its rows."""
    if table.twists is None:
        yield None, slice(None)
        return
    firsts = np.flatnonzero(changes([table.twists], len(table.twists)))
    bounds = np.append(0, np.cumsum(table.lengths))[[*firsts, len(table.twists)]]
    for first, start, stop in zip(firsts, bounds[:-1], bounds[1:], strict=True):
        yield table.twists[first].item(), slice(start, stop)


def in_order(block: Rows, counters: Counters) -> Rows:
    """A whole table, one walker after another, each row with the step of its own twist's run.

    Walkers born during DMC start late, so warm-up and the population's sum go by that step.
    """
    return with_ranks(sorted_rows(block, counters))


def with_ranks(table: SortedRows) -> Rows:
    ranks = None
    if table.steps is not None:
        spans = [rows for _, rows in _twist_spans(table)]
        ranks = np.concatenate([np.unique(table.steps[s], return_inverse=True)[1] for s in spans])
    return _placed(table, np.arange(len(table.lengths)), ranks)


class _Walker(NamedTuple):
    chain: int
    last_step: int


class StreamOrder:
    """Puts a table in order window by window, and follows each walker from one to the next."""

    def __init__(self) -> None:
        self.chain_count = 0
        self.walkers: dict[tuple[Any, ...], _Walker] = {}
        #: The table's number for the first step of each twist, and from one step to the next.
        self.origins: dict[Any, float] = {}
        self.stride: float | None = None

    def placed(self, table: SortedRows) -> Rows:
        """The next window's rows, with the chains and steps of the whole run."""
        starts = np.cumsum(table.lengths) - table.lengths
        steps = self._steps(table, starts)
        labels = [one.tolist() for one in (table.twists, *table.walkers) if one is not None]
        chains = []
        for start, length, *key in zip(
            starts.tolist(), table.lengths.tolist(), *labels, table.copies.tolist(), strict=True
        ):
            known = self.walkers.pop(tuple(key), None)
            if known is not None and table.steps is None:
                steps[start : start + length] += known.last_step + 1
            if known is None or steps[start] <= known.last_step:  # its id has been given anew
                known = _Walker(self.chain_count, -1)
                self.chain_count += 1
            self.walkers[tuple(key)] = _Walker(known.chain, int(steps[start + length - 1]))
            chains.append(known.chain)
        for forgotten in list(islice(self.walkers, max(len(self.walkers) - _MOST_WALKERS, 0))):
            del self.walkers[forgotten]
        return _placed(table, np.array(chains), steps)

    def _steps(self, table: SortedRows, starts: np.ndarray) -> np.ndarray:
        """Each row's step from 0; or without a step column, its position in its chain."""
        if table.steps is None:
            return np.arange(len(table.order)) - np.repeat(starts, table.lengths)
        steps = table.steps.astype(np.float64)
        if self.stride is None and len(gaps := np.diff(np.unique(steps))):
            self.stride = float(gaps.min())
        for twist, rows in _twist_spans(table):
            steps[rows] -= self.origins.setdefault(twist, steps[rows].min())
        goes_on = np.delete(np.diff(table.order) > 0, starts[1:] - 1)
        if steps.min() < 0 or np.count_nonzero(goes_on) < MOSTLY * len(goes_on):
            raise InputError(
                "the rows are not in order of time, and a stream cannot sort them. Sort them by "
                "step, or read them whole: in memory, and without a digest or Dask."
            )
        return np.round(steps / (self.stride or 1)).astype(np.int64)
