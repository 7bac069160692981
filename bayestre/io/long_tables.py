"""Tables with a row for each walker at each step: which columns count them, and how surely."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from bayestre.exceptions import InputError
from bayestre.io import remarks, roles
from bayestre.io.columns import one_column
from bayestre.io.row_order import (
    MOSTLY,
    Counters,
    SortedRows,
    StreamOrder,
    as_numbers,
    changes,
    in_label_order,
    sorted_rows,
    with_ranks,
)
from bayestre.io.source import Rows, Source, Term, listing
from bayestre.options import ReadOptions

#: A stream is put in order so many rows at a time. A shorter table is sorted whole.
WINDOW_ROWS = 1 << 20
# With fewer distinct steps than this share of the rows, several walkers share each step.
_SHARED_STEPS = 0.6
# Ids that both rise and fall in more than this share of the rows follow no order.
_RANDOM_FALLS = 0.2


def named_counters(source: Source, options: ReadOptions, terms: list[Term]) -> Counters:
    """The counters beside these terms, as the options state them or as their names suggest."""
    may_guess = source.stated.energy is None and options.time_axis is None

    # In a file with groups, only a dataset of the terms' own group, or one above it, counts them.
    own = source.columns[terms[0].column]
    paths = [name.rpartition("/") for name in source.columns]
    is_grouped = bool(source.shapes)
    names = [
        leaf if is_grouped and own.startswith(group + slash) else group + slash + leaf
        for group, slash, leaf in paths
    ]

    def as_term(column: int) -> Term:
        return Term(column, is_label=source.columns[column] in source.words)

    def found(request: str | None, guesses: list[int]) -> list[Term]:
        if request is None:
            usable = [term for term in map(as_term, guesses) if source.is_table([*terms, term])]
            return usable if may_guess else []
        if request.casefold() == "none":
            return []
        term = as_term(one_column(source, request))
        if not source.is_table([*terms, term]):
            raise InputError(
                "step and chain columns go with a table, not with arrays that have axes."
            )
        return [term]

    steps = found(options.step_column, roles.step_columns(names))
    if options.step_column is not None and any(term.is_label for term in steps):
        raise InputError(f"the step column {options.step_column} holds no numbers. Choose another.")
    walkers = found(options.chain_column, roles.walker_columns(names))
    is_off = options.chain_column is not None and not walkers
    twists = [] if is_off else found(None, roles.twist_columns(names))
    atoms = [] if is_off else found(None, roles.atom_columns(names))
    step = next((term for term in steps if not term.is_label), None)
    counters = Counters(step, tuple(walkers), next(iter(twists), None), next(iter(atoms), None))
    # A lone guess that the user has asked for as a sample is a measured quantity.
    is_guess = (options.step_column, options.chain_column) == (None, None)
    named = [source.columns[term.column] for term in counters.terms]
    return Counters() if is_guess and len(named) == 1 and named[0] in options.columns else counters


class LongTable:
    """The rows of some terms, in order of twist, walker and step if there are columns for those."""

    def __init__(self, source: Source, terms: list[Term], options: ReadOptions) -> None:
        self.source, self.terms, self.options = source, terms, options
        #: Once reading has begun, only those whose values bear out their names.
        self.counters = named_counters(source, options, terms)

    def blocks(self, size: int | None) -> Iterator[Rows]:
        if not self.counters.terms:
            yield from self.source.blocks(self.terms, size)
            return
        needed = list(dict.fromkeys([*self.terms, *self.counters.terms]))
        blocks = self.source.blocks(needed, size)
        start, is_whole = _gathered(blocks, None if size is None else WINDOW_ROWS)
        if (first := joined_rows(start)) is None:
            return
        if not self._confirm(first):
            for block in chain([first], blocks):
                yield _only(self.terms, replace(block, runs=None))
        elif is_whole:
            table = sorted_rows(first, self.counters)
            self._note_order(table)
            self._note_copies(table)
            yield _only(self.terms, with_ranks(table))
        else:
            stream = StreamOrder()
            for window in _windows(start, blocks, self.counters.step):
                table = sorted_rows(window, self.counters)
                if not stream.chain_count:
                    self._note_copies(table)
                yield _only(self.terms, stream.placed(table))

    def _confirm(self, rows: Rows) -> bool:
        """Drop the guessed counters that count nothing, and say whether the rows need sorting."""
        step, walkers, twist, atom = self.counters
        if self.options.chain_column is None:
            walkers = tuple(term for term in walkers if _could_be_ids(rows.series[term]))
        if twist is not None and not _repeats(rows.series[twist]):
            twist = None
        if step is None and self.options.chain_column is None and rows.count > 1:
            walkers = walkers if walkers and self._holds_ids(rows, walkers[-1]) else ()
            twist = twist if twist is not None and self._holds_ids(rows, twist) else None
        if atom is not None and not _repeats(rows.series[atom]):
            atom = None
        needs_sorting = bool(walkers or twist or atom or self.options.step_column is not None)
        if step is not None and not needs_sorting:
            is_counter, needs_sorting = self._judge_steps(rows.series[step], step)
            step = step if is_counter else None
        self.counters = Counters(step, walkers, twist, atom)
        self._note_atoms(rows)
        return needs_sorting and bool(self.counters.terms)

    def _judge_steps(self, steps: np.ndarray, term: Term) -> tuple[bool, bool]:
        """For a lone column named like a step: whether it is one, and whether to sort by it."""
        steps = np.ma.filled(steps, 0).real
        if np.all(steps[1:] > steps[:-1]):
            return True, False
        steps = steps[np.isfinite(steps)].astype(np.float64)
        distinct, rises = np.unique(steps), np.diff(steps)
        if len(distinct) < 2:
            return False, False
        name, is_shared = self._name(term), len(distinct) < _SHARED_STEPS * len(steps)
        if np.all(rises >= 0):
            return True, is_shared
        if np.mean(rises > 0) > MOSTLY:  # blocks or restarts of one chain, or else walkers
            if is_shared:
                is_cut = (self.options.warmup, self.options.stop) != (0, None)
                kind = remarks.RESTARTED_CUT_STEPS if is_cut else remarks.RESTARTED_STEPS
                self.source.remarks.append(kind(column=name, count=np.count_nonzero(rises < 0)))
            return True, False
        strides = np.diff(distinct) / np.diff(distinct).min()
        if not np.allclose(strides, np.round(strides), rtol=0, atol=0.01):  # a measured quantity
            return False, False
        if len(distinct) == len(steps) and strides.mean() < 2:  # one chain, shuffled
            return True, True
        self.source.remarks.append(remarks.UNSORTED_ROWS(column=name))
        return False, False

    def _name(self, term: Term) -> str:
        return self.source.columns[term.column]

    def _note_atoms(self, rows: Rows) -> None:
        atom = self.counters.atom
        if atom is not None and len(np.unique(rows.series[atom])) > 1:
            self.source.remarks.append(remarks.POOLED_ATOMS(column=self._name(atom)))

    def _holds_ids(self, rows: Rows, term: Term) -> bool:
        """Judge a guessed column of ids that has no steps beside it.

        Ids come in stretches or in turn. A measured count falls about as often as it rises.
        """
        rises = np.diff(as_numbers(rows.series[term]))
        if min(np.mean(rises < 0), np.mean(rises > 0)) <= _RANDOM_FALLS or _cycles(rises):
            return True
        is_sample = term in self.terms
        taken_as = "the latter" if is_sample else "ids"
        self.source.remarks.append(remarks.DOUBTFUL_IDS(column=self._name(term), taken_as=taken_as))
        return not is_sample

    def _note_copies(self, table: SortedRows) -> None:
        if self.counters.walkers and table.copies.any():
            self.source.remarks.append(remarks.REPEATED_ROWS())

    def _note_order(self, table: SortedRows) -> None:
        is_stated = (self.options.step_column, self.options.chain_column) != (None, None)
        if (is_stated and table.twists is None) or len(table.lengths) < 2:
            return
        twists = None
        if table.twists is not None:
            labels = in_label_order(table.twists.tolist())
            twists = listing([one if isinstance(one, str) else f"{one:g}" for one in labels])
        columns = tuple(map(self._name, self.counters.terms))
        self.source.remarks.append(
            remarks.SORTED_ROWS(chains=len(table.lengths), columns=columns, twists=twists)
        )


def _cycles(rises: np.ndarray) -> bool:
    """Whether ids go round, as those of two or three walkers do: with equal falls and no rests."""
    return len(np.unique(rises[rises < 0])) == 1 and bool(rises.all())


def _repeats(values: np.ndarray) -> bool:
    return len(np.unique(values)) <= len(values) / 2


def _could_be_ids(values: np.ndarray) -> bool:
    if values.dtype.kind != "f":
        return values.dtype.kind != "c"
    finite = values[np.isfinite(values)]
    return bool(np.all(finite == np.round(finite))) or _repeats(finite)


def _only(terms: list[Term], rows: Rows) -> Rows:
    return replace(rows, series={term: rows.series[term] for term in terms})


def _gathered(blocks: Iterator[Rows], rows: int | None) -> tuple[list[Rows], bool]:
    """The next blocks, until they have more than so many rows; and whether they were the last."""
    found, count = [], 0
    for block in blocks:
        found.append(block)
        count += block.count
        if rows is not None and count > rows:
            return found, False
    return found, True


def _windows(pending: list[Rows], blocks: Iterator[Rows], step: Term | None) -> Iterator[Rows]:
    """The rows in large pieces. None ends within a step, whose rows may go by their positions."""
    used, is_last = 0, False  # the rows of the first pending block that are passed on already
    while (rows := joined_rows(pending)) is not None:
        stop = rows.count
        if step is not None and not is_last:
            starts = np.flatnonzero(changes([np.asarray(rows.series[step])], rows.count))
            stop = max(int(starts[-1]), used)
        if stop > used:
            yield _sliced(rows, used, stop)
        if is_last:
            return
        used = stop
        while pending and pending[0].count <= used:
            used -= pending.pop(0).count
        more, is_last = _gathered(blocks, WINDOW_ROWS)
        pending += more


def _sliced(rows: Rows, start: int, stop: int) -> Rows:
    series = {term: values[start:stop] for term, values in rows.series.items()}
    return Rows(series, lambda row, term: rows.locate(start + row, term), rows.progress)


def joined_rows(blocks: list[Rows]) -> Rows | None:
    """Consecutive blocks of a table as one. None if they have no rows."""
    blocks = [block for block in blocks if block.count]
    if len(blocks) < 2:
        return blocks[0] if blocks else None
    ends = np.cumsum([block.count for block in blocks])
    locators = [block.locate for block in blocks]

    def locate(row: int, term: Term) -> str:
        at = int(np.searchsorted(ends, row, side="right"))
        return locators[at](row - (int(ends[at - 1]) if at else 0), term)

    def whole(term: Term) -> np.ndarray:
        parts = [block.series[term] for block in blocks]
        return (np.ma if any(map(np.ma.is_masked, parts)) else np).concatenate(parts)

    return Rows({term: whole(term) for term in blocks[0].series}, locate, blocks[-1].progress)
