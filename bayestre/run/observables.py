"""The observables of a run once they are read, in whichever back end holds each."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from bayestre.digest.digest import Digest
from bayestre.options import RunOptions
from bayestre.run.pooling import Pooled
from bayestre.run.settling import settle
from bayestre.run.tables import ColumnTable, MemoryTable
from bayestre.sample.run import Chunk, Sample, runs_of


class Overlap(NamedTuple):
    """Observables of one run that lack different rows, through masks or skipped ones."""

    #: Every row that any of them has.
    table: MemoryTable
    #: For each observable, the table's column that is 1 in its own rows and 0 in the others.
    presence: dict[str, str]


@dataclass
class Observables:
    #: Of all of them, in the source's order.
    labels: list[str] = field(default_factory=list)
    samples: dict[str, Sample] = field(default_factory=dict)
    #: Those in Dask arrays or in a stream.
    tables: list[ColumnTable] = field(default_factory=list)
    #: A digest does not know which values came together, so these have no covariance.
    digests: dict[str, Digest] = field(default_factory=dict)
    #: Groups that are of one run, but lack different rows.
    _uneven: list[list[Pooled]] = field(default_factory=list)

    @classmethod
    def of(cls, columns: list[Pooled], options: RunOptions) -> "Observables":
        found = cls()
        by_layout: dict[Hashable, list[Pooled]] = {}
        for column in columns:
            by_layout.setdefault(column.series.layout, []).append(column)
            found.add(column.series.label, column.sample(options.reading))
        for first, *others in by_layout.values():
            runs = first.series.chunk.runs
            if not all(np.array_equal(runs, one.series.chunk.runs) for one in others):
                found._uneven.append([first, *others])
        return found

    def add(self, label: str, observable: Sample | Digest) -> None:
        self.labels.append(label)
        if isinstance(observable, Digest):
            self.digests[label] = observable
            return
        first = next(iter(self.samples.values()), None)
        if first is not None and _alike(first, observable):  # one copy of these serves a whole run
            observable = replace(observable, weights=first.weights, steps=first.steps)
        self.samples[label] = observable

    def update(self, other: "Observables") -> None:
        self.labels += other.labels
        self.samples |= other.samples
        self.tables += other.tables
        self.digests |= other.digests
        self._uneven += other._uneven

    def sort_like(self, labels: list[str]) -> None:
        """Bring the labels into this order. The parts of a complex observable take its place."""
        place = {label: number for number, label in enumerate(labels)}
        self.labels.sort(key=lambda one: place[one if one in place else one.rpartition(".")[0]])

    def all_tables(self, time_order: bool) -> list[ColumnTable]:
        """One table for each run. Samples of equal places and weights are taken for one run."""
        runs: list[dict[str, Sample]] = []
        for label, sample in self.samples.items():
            same = next((run for run in runs if _alike(next(iter(run.values())), sample)), None)
            if same is None:
                runs.append({label: sample})
            else:
                same[label] = sample
        return [*(MemoryTable(run, time_order) for run in runs), *self.tables]

    def overlaps(self, options: RunOptions) -> Iterator[Overlap]:
        for columns in self._uneven:
            labels = [column.series.label for column in columns]
            presence = {label: f"\0has {label}" for label in labels}  # no user's column is so named
            found = self.samples[labels[0]].warmup - options.reading.warmup
            samples = {}
            for column, (filled, present) in zip(columns, _on_all_rows(columns), strict=True):
                label = column.series.label
                for name, chunk in ((label, filled), (presence[label], present)):
                    whole = column._replace(series=column.series._replace(chunk=chunk))
                    samples[name] = whole.sample(options.reading).after(
                        found // options.reading.thin
                    )
            settle(samples, replace(options, finds_warmup=False))
            yield Overlap(MemoryTable(samples, options.time_order), presence)


def _on_all_rows(columns: list[Pooled]) -> Iterator[tuple[Chunk, Chunk]]:
    """For each column: its values with the missing rows filled in, and 1 where it has a row."""
    chunks = [column.series.chunk for column in columns]
    steps = max(chunk.steps for chunk in chunks)
    rows = [chain * steps + step for chain, step in (chunk.places() for chunk in chunks)]
    every = reduce(np.union1d, rows)
    places = [np.searchsorted(every, own) for own in rows]
    chain, step = np.divmod(every, steps)
    runs = runs_of(*np.unique(chain, return_counts=True), step)
    weights = None if chunks[0].weights is None else np.zeros(len(every))
    for chunk, place in zip(chunks, places, strict=True):
        if weights is not None:
            weights[place] = chunk.weights
    for chunk, place in zip(chunks, places, strict=True):
        values, present = np.full(len(every), chunk.values[0]), np.zeros(len(every))
        values[place], present[place] = chunk.values, 1
        yield Chunk(values, weights, runs), Chunk(present, weights, runs)


def _alike(first: Sample, second: Sample) -> bool:
    """Whether two samples can be of the same run: their places and weights are equal."""
    pairs = [(getattr(first, n), getattr(second, n)) for n in ("chain_lengths", "steps", "weights")]
    return all(a is b or np.array_equal(a, b) for a, b in pairs)
