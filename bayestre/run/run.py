"""A run: its inputs and options, and the samples that a verb may ask of it.

The samples come by one of three back ends: whole in memory, as Dask arrays, or as a stream of
chunks. Which one serves is decided here, and no verb needs to know.
"""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property
from typing import Any, cast

from bayestre import reader
from bayestre.atomic import PathLike
from bayestre.digest.cluster import connected, digest_on_cluster
from bayestre.digest.digest import Digest
from bayestre.digest.files import digest_inputs
from bayestre.digest.storing import is_digest
from bayestre.exceptions import InputError
from bayestre.io import memory
from bayestre.io.columns import Observable, Selection, Wanted, unused_columns
from bayestre.io.files import KeptPath
from bayestre.io.held import Held
from bayestre.io.held_source import HeldSource
from bayestre.io.long_tables import named_counters
from bayestre.io.source import Source
from bayestre.options import ReadOptions, RunOptions
from bayestre.reader import Description, Input
from bayestre.run import in_memory
from bayestre.run.observables import Observables
from bayestre.run.pooling import pooled, pooling_remarks
from bayestre.run.settling import settle
from bayestre.run.tables import ColumnTable, DaskTable, Digesting, StreamTable
from bayestre.sample.run import Sample
from bayestre.sample.summary import Summary, sample_summary
from bayestre.support.remarks import NOTE, Caller, Kind, Remark

# So many of a run's files stay open between a look at them and their reading.
_KEPT_OPEN = 16
_NO_ROWS_IN_A_DIGEST = (
    "an expression or a force needs the samples, since a digest holds one observable alone and "
    "does not know which values came together. Give the samples; files too large for memory are "
    "streamed."
)
STREAMED = Kind(
    "streamed",
    NOTE,
    "about {count:.2g} samples would not fit in the free memory, so they were streamed through a "
    "digest.",
)


class Run:
    """Build it with `open_run`. Each of its ways to the samples reads them, and serves one verb."""

    def __init__(self, inputs: list[Input], options: RunOptions, resources: ExitStack) -> None:
        self.options = options
        self._resources = resources
        self._files = resources.enter_context(ExitStack())
        self.inputs = list(inputs)
        for number, one in enumerate(inputs[:_KEPT_OPEN]):
            if not isinstance(one, Held) and one != "-":
                self.inputs[number] = KeptPath(one, self._files)
        #: What there is to say of the inputs together. It goes with every observable.
        self.remarks: list[Remark] = []
        self._observables: Observables | None = None

    @property
    def reading(self) -> ReadOptions:
        return self.options.reading

    @property
    def paths(self) -> list[PathLike]:
        return [one for one in self.inputs if not isinstance(one, Held)]

    def caller(self, verb: str) -> Caller:
        """For whom this run's remarks are worded."""
        is_read = self._has_digest_files or bool(self._held and self._held.ready)
        return Caller(verb, is_read=is_read)

    def amend(self, **changes: Any) -> None:
        """Change options of reading, before the samples are read."""
        self.options = replace(self.options, reading=replace(self.reading, **changes))
        for cached in ("source", "description"):
            self.__dict__.pop(cached, None)

    @cached_property
    def description(self) -> Description:
        """That of the first input of samples."""
        if not self._sample_inputs:
            return Description("digest", [], {}, labels=("digest",))
        return reader.describe(self._sample_inputs[0], self.reading)

    @cached_property
    def source(self) -> Source:
        """The first input, for questions about its columns. It stays open until it is read."""
        if self.has_digests:
            raise InputError(_NO_ROWS_IN_A_DIGEST)
        opening = reader.opened(self.inputs[0], self.reading)
        source = opening.__enter__()
        # Errors of the verb must not pass through it, since it would blame them on the file.
        self._files.callback(opening.__exit__, None, None, None)
        return source

    def sample(self) -> Sample:
        """The one observable, in memory whatever its size."""
        if self._held is not None and self.has_digests:
            raise InputError("a digest holds no samples to read. Pass it to a verb as it is.")
        found = self._found(Selection(Wanted.ONE), may_stream=False)
        return found.samples[found.labels[0]]

    def observable(self) -> Sample | Digest:
        """The one observable: its samples if they are in memory, and else their digest."""
        found = self.observables(Wanted.ONE)
        (label,) = found.labels
        if label not in found.samples and label not in found.digests:
            found.digests[label] = cast(DaskTable, found.tables.pop()).digest(label)
        return found.samples.get(label) or found.digests[label]

    def summary(self) -> Summary:
        return self.summarised(self.observable())

    def summarised(self, observable: Sample | Digest) -> Summary:
        if isinstance(observable, Digest):
            return self._digesting.summary(observable)
        return sample_summary(observable, time_order=self.options.time_order)

    def observables(self, wanted: Wanted) -> Observables:
        """They are read once. A command looks at how many there are before it chooses a verb."""
        if self._observables is None:
            if wanted is Wanted.EVERY and self.reading.index is None and not self._has_digest_files:
                self.amend(index="all")
            if wanted is Wanted.EVERY and self._held is not None:
                in_memory.require_observables(self._held)
            self._observables = self._found(Selection(wanted))
        return self._observables

    def table(self, requests: Sequence[str]) -> ColumnTable:
        """The columns of some expressions, which must belong together row by row."""
        self.require_no_column()
        if self._has_digest_files:
            raise InputError(_NO_ROWS_IN_A_DIGEST)
        self.amend(columns=tuple(dict.fromkeys(requests)))
        found = self._found(Selection(Wanted.TOGETHER))
        if found.digests:
            raise InputError(_NO_ROWS_IN_A_DIGEST)
        first, *others = found.all_tables(self.options.time_order)
        if others:
            raise InputError(
                f"the columns {first.names[0]} and {others[0].names[0]} differ in their chains, "
                "steps or weights. Give columns of one run, row by row. For separate runs, "
                "estimate each, and do arithmetic with the results."
            )
        return first

    def require_no_column(self) -> None:
        if self.reading.columns:
            raise InputError("--column does not apply to an expression or to forces. Drop it.")

    def digest(self) -> Digest:
        """The one observable as a digest, with the run's remarks, however few its samples."""
        selection = Selection(Wanted.ONE)
        self._compare_inputs(selection)
        self._begin_stream()
        return self._digest(selection)._with_remarks(self.remarks)

    @property
    def _held(self) -> Held | None:
        """The container, if the run is a single one."""
        first, *others = self.inputs
        return first if isinstance(first, Held) and not others else None

    @cached_property
    def _sample_inputs(self) -> list[Input]:
        return [one for one in self.inputs if isinstance(one, Held) or not is_digest(one)]

    @property
    def _has_digest_files(self) -> bool:
        return len(self._sample_inputs) < len(self.inputs)

    @property
    def has_digests(self) -> bool:
        ready = self._held.ready.values() if self._held else ()
        return self._has_digest_files or any(not isinstance(one, Sample) for one in ready)

    @property
    def _digesting(self) -> Digesting:
        return Digesting(self.options.time_order, tuple(self.remarks), self.reading)

    @cached_property
    def _client(self) -> Any:
        if not self.options.on_cluster:
            return None
        cluster = connected(self.options.workers, self.options.scheduler, len(self.inputs))
        return self._resources.enter_context(cluster)

    def _found(self, selection: Selection, may_stream: bool = True) -> Observables:
        """Choose the back end, read, and settle the warm-up and the strata."""
        held = self._held
        if held is not None and (held.ready or (held.is_lazy and may_stream)):
            found = self._of_mixed_container(held, selection, may_stream)
        elif may_stream and self._must_stream(selection):
            found = self._streamed(selection)
        else:
            if not may_stream:
                self._compare_inputs(selection)
            found = self._whole(selection)
        if not found.tables:  # a running job may be waiting for its file
            self._files.close()
            self.__dict__.pop("source", None)
        settle(found.samples, self.options)
        return found

    def _compare_inputs(self, selection: Selection) -> list[Description]:
        """Check that several inputs belong together. Returns their descriptions."""
        if len(self._sample_inputs) < 2:
            return []
        found = [reader.describe(one, self.reading, selection) for one in self._sample_inputs]
        self.remarks += pooling_remarks(self._sample_inputs, found)
        return found

    def _must_stream(self, selection: Selection) -> bool:
        descriptions = self._compare_inputs(selection)
        if self.options.on_cluster or self._has_digest_files:
            return True
        if not self.paths:
            return any(isinstance(one, Held) and one.is_lazy for one in self.inputs)
        descriptions = descriptions or [reader.describe(self.inputs[0], self.reading, selection)]
        count = sum(one.count for one in descriptions) // self.reading.thin
        first = descriptions[0]
        if memory.fits_in_memory(count, len(first.labels), first.weights is not None):
            return False
        self.remarks.append(STREAMED(count=count))
        return True

    def _whole(self, selection: Selection) -> Observables:
        options = reader.with_log_weight_origin(self.inputs, self.reading, is_streamed=False)
        read = [reader.read_whole(one, options, selection) for one in self.inputs]
        return Observables.of(pooled(self.inputs, read, self.remarks), self.options)

    def _of_mixed_container(
        self, held: Held, selection: Selection, may_stream: bool
    ) -> Observables:
        """A container with Dask arrays, samples or digests among its columns."""
        if held.is_bare and held.ready:  # it has no columns among which to seek the weights
            (given,) = held.ready.values()
            in_memory.require_no_weights(given, self.reading.weights is not None)
        source, found = reader.held_source(held, self.reading), Observables()
        chosen = self._chosen(source, selection)
        ready = [one for one in chosen if source.columns[one.terms[0].column] in held.ready]
        for one in ready:
            given = held.ready[source.columns[one.terms[0].column]]
            found.add(one.label, in_memory.as_ready(given, one, self.options))
        unread = [one for one in chosen if one not in ready]
        for group in reader.by_layout(source, unread, selection.wanted) if unread else ():
            own = selection._replace(labels=frozenset(one.label for one in group))
            if not (may_stream and any(source.is_lazy(t) for one in group for t in one.needed)):
                found.update(self._whole(own))
            elif tables := self._as_dask(source, group, own):
                found.update(Observables([name for t in tables for name in t.names], tables=tables))
            else:
                found.update(self._streamed(own))
        found.sort_like([one.label for one in chosen])
        return found

    def _as_dask(
        self, source: HeldSource, group: list[Observable], selection: Selection
    ) -> list[ColumnTable]:
        in_memory.require_no_whole_run(self.options)
        self.remarks += unused_columns(source, self.reading, selection)
        return in_memory.dask_tables(source, group, selection.wanted, self._digesting)

    def _chosen(self, source: Source, selection: Selection) -> list[Observable]:
        """The observables before any is read, when only names can tell which are counters."""
        chosen = selection.of(source, self.reading)

        def is_counter(one: Observable) -> bool:
            counters = named_counters(source, self.reading, list(one.terms)).terms
            return reader.is_counter(one, counters, self.reading, selection)

        is_read_whole = isinstance(source, HeldSource) and not source.held.is_lazy
        return chosen if is_read_whole else [c for c in chosen if not is_counter(c)] or chosen

    def _begin_stream(self) -> None:
        """Refuse what a stream cannot do, and fix what all its parts must agree on."""
        in_memory.require_no_whole_run(self.options)
        if not self._sample_inputs:
            if self.reading != ReadOptions():
                raise InputError(
                    "a digest is of one observable, already chosen and cut, so flags such as "
                    "--column and --warmup cannot apply. Drop them here, and give them to "
                    "bayestre digest."
                )
            return
        found = reader.with_log_weight_origin(self._sample_inputs, self.reading, is_streamed=True)
        self.amend(log_weight_origin=found.log_weight_origin)

    def _streamed(self, selection: Selection) -> Observables:
        self._begin_stream()
        if not self._sample_inputs:
            return Observables(["digest"], digests={"digest": self._digest(selection)})
        with reader.opened(self._sample_inputs[0], self.reading) as source:
            chosen = self._chosen(source, selection)
            groups = reader.by_layout(source, chosen, selection.wanted)
        labels = [one.label for one in chosen]
        if len(labels) > 1 and self._has_digest_files:
            raise InputError("a digest is of one observable. Choose one column to go with it.")
        is_together = selection.wanted is Wanted.TOGETHER
        if len(labels) == 1 and not is_together:
            return Observables(labels, digests={labels[0]: self._digest(selection)})
        if self.reading.skip_bad_rows and not is_together:  # each loses rows of its own
            each = {label: selection._replace(labels=frozenset([label])) for label in labels}
            return Observables(labels, digests={k: self._digest(one) for k, one in each.items()})
        tables: list[ColumnTable] = [
            StreamTable(
                [one.label for one in group],
                self._digesting,
                inputs=self.inputs,
                options=self.reading,
                wanted=selection.wanted,
                client=self._client,
            )
            for group in groups
        ]
        return Observables(labels, tables=tables)

    def _digest(self, selection: Selection) -> Digest:
        if self._client is None:
            return digest_inputs(self.inputs, self.reading, selection)
        return digest_on_cluster(self._client, self.paths, self.reading, selection)
