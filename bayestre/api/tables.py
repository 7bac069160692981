"""From a user's arrays or files to a table of columns that belong together row by row."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

from bayestre.api.estimate import prepared_samples
from bayestre.api.inputs import SampleOptions
from bayestre.digest.digest import Digest
from bayestre.digest.files import connected
from bayestre.digest.state import is_digest
from bayestre.exceptions import InputError
from bayestre.io import memory, reader
from bayestre.joint.expression import Node, nodes_of
from bayestre.joint.tables import ColumnTable, DaskTable, FileTable, MemoryTable, alike
from bayestre.options import ReadOptions
from bayestre.sample.arrays import is_lazy, shared_weights


def array_table(
    used: dict[str, Any], columns: Mapping[str, Any], weights: Any, preparation: SampleOptions
) -> ColumnTable:
    """The table of the series that are `used`, which were taken from the user's `columns`."""
    weights = shared_weights(preparation.weights(weights), columns.values())
    preparation = replace(preparation, log_weights=None)
    time_order = preparation.correlation == "auto"
    if any(isinstance(column, Digest) for column in used.values()):
        raise InputError(
            "an expression needs the samples, since a digest does not know which values came "
            "together. Pass arrays or Dask arrays; the command streams files."
        )
    if any(map(is_lazy, [*used.values(), weights])):
        if preparation.warmup != 0 or preparation.strata:
            raise InputError(
                "warmup and strata need the samples in memory. Slice the Dask arrays instead, and "
                "take each twist by itself."
            )
        return DaskTable(used, weights, time_order)
    samples = prepared_samples(used, weights, preparation)
    (first_name, first), *others = samples.items()
    for name, other in others:
        if not alike(first, other):
            raise InputError(
                f"the columns {first_name} and {name} differ in their chains, steps or weights. "
                "Give columns of one run, row by row. For separate runs, estimate each, and do "
                "arithmetic with the results."
            )
    return MemoryTable(samples, time_order)


class Files(NamedTuple):
    """Files of samples, how to read them, and the Dask cluster that does so, if any."""

    paths: list[Any]
    options: ReadOptions
    workers: int | None = None
    scheduler: str | None = None

    def require_samples(self) -> None:
        if any(map(is_digest, self.paths)):
            raise InputError(
                "several means need the samples, since a digest holds one observable alone. Give "
                "the files themselves; those too large for memory are streamed."
            )
        if self.options.columns:
            raise InputError("--column does not apply to an expression or to forces. Drop it.")

    @contextmanager
    def table(self, nodes: Sequence[Node], preparation: SampleOptions) -> Iterator[ColumnTable]:
        """The columns that these expressions hold: in memory if they fit, and else as a stream."""
        self.require_samples()
        names = dict.fromkeys(one.value for node in nodes for one in nodes_of(node, "column"))
        options = replace(self.options, columns=tuple(names))
        time_order = preparation.correlation == "auto"
        on_cluster = self.workers is not None or self.scheduler is not None
        if not on_cluster and memory.fits_in_memory(self.paths, options, together=True):
            samples = reader.read_together(self.paths, options)
            yield MemoryTable(prepared_samples(samples, None, preparation), time_order)
            return
        check_streamed(self.paths, options, preparation)
        options = reader.settled(self.paths, options)
        if not on_cluster:
            yield FileTable(self.paths, options, time_order)
            return
        with connected(self.workers, self.scheduler, len(self.paths)) as client:
            yield FileTable(self.paths, options, time_order, client)


def check_streamed(paths: Sequence[Any], options: ReadOptions, preparation: SampleOptions) -> None:
    """Refuse what a stream cannot do. Its files are read apart, so they are compared here."""
    if preparation.warmup == "auto" or preparation.strata:
        raise InputError(
            "--warmup auto and --strata need the samples in memory, not a digest or a stream. "
            "Find the warm-up on part of the run (--thin), and estimate each twist by itself."
        )

    for doubt in reader.require_one_calculation(paths, options):
        print(f"warning: {doubt}", file=sys.stderr)
