"""Tables with a row for each walker at each step: from their counters to chains in time order."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np

from bayestre.exceptions import InputError
from bayestre.io import roles
from bayestre.io.columns import one_column
from bayestre.io.source import Rows, Source, Term, listing
from bayestre.options import ReadOptions
from bayestre.sample.run import runs_of
from bayestre.support.remarks import Note

#: A stream is put in order so many rows at a time. A shorter table is sorted whole.
WINDOW_ROWS = 1 << 20
# A stream forgets the walkers that it has not met for longest, beyond so many.
_MOST_WALKERS = 1 << 20
# With fewer distinct steps than this share of the rows, several walkers share each step.
_SHARED_STEPS = 0.6
# Rows in order of time have a higher step than the row before at least this often.
_MOSTLY = 0.75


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


def named_counters(source: Source, options: ReadOptions, terms: list[Term]) -> Counters:
    """The counters beside these terms, as the options state them or as their names suggest."""
    may_guess = source.energy is None and options.time_axis is None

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
    return Counters(step, tuple(walkers), next(iter(twists), None), next(iter(atoms), None))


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
            table = _sorted(first, self.counters)
            self._note_order(table)
            self._note_copies(table)
            yield _only(self.terms, _with_ranks(table))
        else:
            stream = _Stream()
            for window in _windows(start, blocks, self.counters.step):
                table = _sorted(window, self.counters)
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
        if atom is not None and not _repeats(rows.series[atom]):
            atom = None
        needs_sorting = bool(walkers or twist or atom or self.options.step_column is not None)
        if step is not None and not needs_sorting:
            is_counter, needs_sorting = self._judge_steps(rows.series[step], step)
            step = step if is_counter else None
        self.counters = Counters(step, walkers, twist, atom)
        self._note_doubts(rows)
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
        if np.mean(rises > 0) > _MOSTLY:  # blocks or restarts of one chain, or else walkers
            if is_shared:
                text = (
                    f"{name!r} starts anew {np.count_nonzero(rises < 0)} times, and the rows were "
                    "taken as one chain, with a step for each. If each stretch is a walker, give "
                    f"{self.source.spelled('step_column', name)}; or 'none' to confirm."
                )
                is_cut = (self.options.warmup, self.options.stop) != (0, None)
                self.source.notes.append(text if is_cut else Note(text))
            return True, False
        strides = np.diff(distinct) / np.diff(distinct).min()
        if not np.allclose(strides, np.round(strides), rtol=0, atol=0.01):  # a measured quantity
            return False, False
        if len(distinct) == len(steps) and strides.mean() < 2:  # one chain, shuffled
            return True, True
        self.source.notes.append(
            f"the rows are not in order of {name!r}, and were taken as they come. If it numbers "
            "the steps, the errors may be far too small: add a column 'walker'. If it does not, "
            f"rename it, or give {self.source.spelled('step_column', 'none')}."
        )
        return False, False

    def _name(self, term: Term) -> str:
        return self.source.columns[term.column]

    def _note_doubts(self, rows: Rows) -> None:
        step, walkers, twist, atom = self.counters
        is_off = self.source.spelled("chain_column", "none")
        if atom is not None and len(np.unique(rows.series[atom])) > 1:
            self.source.notes.append(
                f"the rows are of several atoms, by {self._name(atom)!r}, which were pooled as if "
                "they were walkers. Give each atom columns of its own, as pandas's pivot does."
            )
        if step is not None or self.options.chain_column is not None:
            return
        for term in (*walkers[-1:], *filter(None, [twist])):
            # Ids come in stretches or in turn. A measured count falls as often as it rises.
            changes = np.diff(_as_numbers(rows.series[term]))
            if min(np.mean(changes < 0), np.mean(changes > 0)) > 1 - _MOSTLY and not _cycles(
                changes
            ):
                self.source.notes.append(
                    f"the rows were sorted by {self._name(term)!r}, though it follows no order and "
                    f"there is no column of steps. If it is a measured quantity, give {is_off}."
                )

    def _note_copies(self, table: "_Sorted") -> None:
        if self.counters.walkers and table.copies.any():
            self.source.notes.append(
                "some rows have the same walker and step as others, and were taken as further "
                "walkers in the order in which they come. If another column tells them apart, "
                "such as a rank, a block or a state, give each walker one id and each step one "
                "number, or take each state by itself."
            )

    def _note_order(self, table: "_Sorted") -> None:
        is_stated = (self.options.step_column, self.options.chain_column) != (None, None)
        if (is_stated and table.twists is None) or len(table.lengths) < 2:
            return
        names = " and ".join(repr(self._name(term)) for term in self.counters.terms)
        text = f"the rows were sorted into {len(table.lengths)} chains by {names}."
        if table.twists is not None:
            labels = in_label_order(table.twists.tolist())
            shown = [one if isinstance(one, str) else f"{one:g}" for one in labels]
            text += f" The twists are, in this order: {listing(shown)}."
        self.source.notes.append(Note(text))


def _cycles(changes: np.ndarray) -> bool:
    """Whether ids go round, as those of two or three walkers do: every fall is the same."""
    return len(np.unique(changes[changes < 0])) == 1


def _repeats(values: np.ndarray) -> bool:
    return len(np.unique(values)) <= len(values) / 2


def _could_be_ids(values: np.ndarray) -> bool:
    if values.dtype.kind != "f":
        return values.dtype.kind != "c"
    finite = values[np.isfinite(values)]
    return bool(np.all(finite == np.round(finite))) or _repeats(finite)


def _only(terms: list[Term], rows: Rows) -> Rows:
    return replace(rows, series={term: rows.series[term] for term in terms})


def in_label_order(labels: Iterable[Any]) -> list[Any]:
    """The distinct labels, with numbers by their size: "k2" comes before "k10"."""

    def key(label: Any) -> tuple[Any, ...]:
        if not isinstance(label, str):
            return 0, label
        return 1, [int(p) if k % 2 else p for k, p in enumerate(re.split("([0-9]+)", label))]

    return sorted(set(labels), key=key)


def _as_numbers(values: np.ndarray) -> np.ndarray:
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


class _Sorted(NamedTuple):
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


def _sorted(block: Rows, counters: Counters) -> _Sorted:
    keys = {term: _as_numbers(block.series[term]) for term in counters.terms}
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
    walker = np.cumsum(_changes([key[order] for key in ids], block.count))
    copy = np.zeros(block.count, np.int64)
    if counters.step is not None:
        # Rows that share walker and step are different walkers: there are no ids, or they recur.
        is_new = _changes([walker, keys[counters.step][order]], block.count)
        if not is_new.all():
            position = np.arange(block.count)
            copy = position - np.maximum.accumulate(position * is_new)
            regrouped = np.lexsort((copy, walker))
            order, copy = order[regrouped], copy[regrouped]
    starts = np.flatnonzero(_changes([walker, copy], block.count))

    def of_chains(term: Term) -> np.ndarray:
        return np.asarray(block.series[term])[source[order[starts]]]

    def locate(row: int, term: Term) -> str:
        cause = next((one for one in counters.terms if missing[one][order[row]]), term)
        return block.locate(int(order[row]), cause)

    series = {term: values[order] for term, values in block.series.items() if not term.is_label}
    if broken.any():
        series = {term: np.where(broken[order], np.nan, values) for term, values in series.items()}
    return _Sorted(
        rows=Rows(series, locate, block.progress),
        order=order,
        lengths=np.diff(starts, append=block.count),
        steps=None if counters.step is None else keys[counters.step][order],
        twists=None if counters.twist is None else of_chains(counters.twist),
        walkers=list(map(of_chains, counters.ids)),
        copies=copy[starts],
    )


def _changes(keys: list[np.ndarray], count: int) -> np.ndarray:
    """For each row, whether it is the first, or differs from the one before in any key."""
    found = np.arange(count) == 0
    for key in keys:
        found[1:] |= key[1:] != key[:-1]
    return found


def _placed(table: _Sorted, chains: np.ndarray, steps: np.ndarray | None) -> Rows:
    """The sorted rows with these numbers of their chains, and these steps from 0."""
    runs = runs_of(np.arange(len(chains)), table.lengths, steps)
    twists = None if table.twists is None else table.twists[runs[:, 0]]
    runs[:, 0] = chains[runs[:, 0]]
    return replace(table.rows, runs=runs, twists=twists)


def _twist_spans(table: _Sorted) -> Iterator[tuple[Any, slice]]:
    """The label of each twist, and its rows."""
    if table.twists is None:
        yield None, slice(None)
        return
    firsts = np.flatnonzero(_changes([table.twists], len(table.twists)))
    bounds = np.append(0, np.cumsum(table.lengths))[[*firsts, len(table.twists)]]
    for first, start, stop in zip(firsts, bounds[:-1], bounds[1:], strict=True):
        yield table.twists[first].item(), slice(start, stop)


def in_order(block: Rows, counters: Counters) -> Rows:
    """A whole table, one walker after another, each row with the step of its own twist's run.

    Walkers born during DMC start late, so warm-up and the population's sum go by that step.
    """
    return _with_ranks(_sorted(block, counters))


def _with_ranks(table: _Sorted) -> Rows:
    ranks = None
    if table.steps is not None:
        spans = [rows for _, rows in _twist_spans(table)]
        ranks = np.concatenate([np.unique(table.steps[s], return_inverse=True)[1] for s in spans])
    return _placed(table, np.arange(len(table.lengths)), ranks)


class _Walker(NamedTuple):
    chain: int
    last_step: int


class _Stream:
    """Puts a table in order window by window, and follows each walker from one to the next."""

    def __init__(self) -> None:
        self.chain_count = 0
        self.walkers: dict[tuple[Any, ...], _Walker] = {}
        #: The table's number for the first step of each twist, and from one step to the next.
        self.origins: dict[Any, float] = {}
        self.stride: float | None = None

    def placed(self, table: _Sorted) -> Rows:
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

    def _steps(self, table: _Sorted, starts: np.ndarray) -> np.ndarray:
        """Each row's step from 0; or without a step column, its position in its chain."""
        if table.steps is None:
            return np.arange(len(table.order)) - np.repeat(starts, table.lengths)
        steps = table.steps.astype(np.float64)
        if self.stride is None and len(gaps := np.diff(np.unique(steps))):
            self.stride = float(gaps.min())
        for twist, rows in _twist_spans(table):
            steps[rows] -= self.origins.setdefault(twist, steps[rows].min())
        goes_on = np.delete(np.diff(table.order) > 0, starts[1:] - 1)
        if steps.min() < 0 or np.count_nonzero(goes_on) < _MOSTLY * len(goes_on):
            raise InputError(
                "the rows are not in order of time, and a stream cannot sort them. Sort them by "
                "step, or read them whole: in memory, and without a digest or Dask."
            )
        return np.round(steps / (self.stride or 1)).astype(np.int64)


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
            starts = np.flatnonzero(_changes([np.asarray(rows.series[step])], rows.count))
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
