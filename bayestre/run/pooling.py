"""Several inputs as one run: whether they belong together, and their series as one sample."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayestre.codes.description import Calculation
from bayestre.exceptions import InputError
from bayestre.io.held import Held
from bayestre.io.remarks import POOLED_TWISTS, of_all_files
from bayestre.io.row_order import in_label_order
from bayestre.io.source import listing
from bayestre.options import ReadOptions
from bayestre.reader import Description, Input, Series, name_of
from bayestre.sample.run import Sample, joined
from bayestre.support.remarks import WARNING, Kind, Remark

REPEATED_FILE = Kind(
    "repeated-file", WARNING, "a file is given more than once, which makes the errors too small."
)
POOLED_SERIES = Kind(
    "pooled-series",
    WARNING,
    "the series {series} were pooled, though each is a calculation of its own.",
    "Unless they have the same wave function and time step, give one.",
)
POOLED_GEOMETRIES = Kind(
    "pooled-geometries",
    WARNING,
    "{first_file} and {second_file} are of different geometries, and were pooled.",
    "Give the files of one geometry.",
)
POOLED_COLUMNS = Kind(
    "pooled-columns",
    WARNING,
    "the column is {first!r} in {first_file}, but {second!r} in {second_file}.",
    "If those are different observables, they were pooled; name the one that you want with "
    "{option:column}.",
)


def pooling_remarks(inputs: Sequence[Input], descriptions: Sequence[Description]) -> list[Remark]:
    """Refuse inputs that cannot be of one calculation, and warn where they may not be."""
    named = list(zip(map(name_of, inputs), descriptions, strict=True))
    known = [(name, one.calculation) for name, one in named if one.calculation]
    remarks = [*_of_calculations(known), *_differing_names(named)]
    for name, one in known:
        if one.is_dmc != known[0][1].is_dmc:
            raise InputError(
                f"{name}: only one of it and {known[0][0]} is from DMC, whose mean differs from "
                "VMC's. Give the files of one calculation."
            )
    first_name, first = named[0]
    for name, description in named:
        labels = description.labels
        is_several = max(len(labels), len(first.labels)) > 1
        if labels and first.labels and is_several and set(labels) != set(first.labels):
            raise _other_columns(name, labels, first_name, first.labels)
        if (description.weights is None) != (first.weights is None):
            raise InputError(
                f"{name}: only one of it and {first_name} has weights. Read them apart, or give "
                "--weights none."
            )
    paths = [os.path.realpath(one) for one in inputs if not isinstance(one, Held)]
    if len(set(paths)) < len(paths):
        remarks.append(REPEATED_FILE())
    return remarks


def _other_columns(
    name: str, labels: Sequence[str], first_name: str, first_labels: Sequence[str]
) -> InputError:
    return InputError(
        f"{name}: it has {listing(list(labels))}, but {first_name} has "
        f"{listing(list(first_labels))}. Give files with the same columns."
    )


def _of_calculations(known: list[tuple[str, Calculation]]) -> Iterator[Remark]:
    """Refuse a job's VMC with its DMC, and warn of pooling its series, twists or geometries."""
    series = {one.series: one for _, one in known if one.series}
    if len({one.is_dmc for one in series.values()}) > 1:
        raise InputError(
            f"the series {listing(sorted(series))} hold both VMC and DMC, which have different "
            f"means. Give the files of one series, such as *.{max(series)}.*."
        )
    if len(series) > 1:
        yield POOLED_SERIES(series=listing(sorted(series)))
    if len(twists := {one.twist for _, one in known if one.twist}) > 1:
        yield POOLED_TWISTS(count=len(twists))
    for name, other in known[1:]:
        first_name, first = known[0]
        if not other.has_atoms_of(first):
            yield POOLED_GEOMETRIES(first_file=first_name, second_file=name)
            return


def _differing_names(named: list[tuple[str, Description]]) -> list[Remark]:
    """A warning if the inputs call their one column differently. A bare number is no name."""
    columns = {
        one.labels[0].casefold(): (one.labels[0], name)
        for name, one in named
        if len(one.labels) == 1 and re.search("[^0-9+-]", one.labels[0])
    }
    if len(columns) < 2:
        return []
    (first, first_file), (second, second_file), *_ = columns.values()
    return [
        POOLED_COLUMNS(first=first, first_file=first_file, second=second, second_file=second_file)
    ]


class Pooled(NamedTuple):
    """One observable of all the inputs, each of which holds further chains."""

    series: Series
    #: The number of each chain's twist, or else of its input. None for one input without twists.
    groups: np.ndarray | None

    def sample(self, options: ReadOptions) -> Sample:
        """The chains of each group stand together, and the `options` have cut their steps."""
        chunk, lengths = self.series.chunk, None
        if self.groups is not None:
            chain, _, count = chunk.runs.T
            lengths = np.bincount(self.groups[chain], count, self.groups.max() + 1).astype(np.int64)
            if not lengths.all():
                raise InputError(
                    f"no sample is left of twist {lengths.argmin() + 1} of {len(lengths)}. Lower "
                    "the warm-up, or leave that twist out."
                )
            runs = chunk.runs.copy()
            runs[:, 0] = np.argsort(np.argsort(self.groups, kind="stable"))[chain]
            chunk = replace(chunk, runs=runs)
        sample = chunk.sample(self.series.remarks)
        return replace(sample, warmup=options.warmup, thin=options.thin, file_lengths=lengths)


def pooled(
    inputs: Sequence[Input], read: list[list[Series]], remarks: list[Remark]
) -> list[Pooled]:
    """Join what was `read` of each input. The `remarks` go with every observable."""
    names, labels = list(map(name_of, inputs)), [series.label for series in read[0]]
    columns: list[list[Series]] = [[] for _ in labels]
    for name, found in zip(names, read, strict=True):
        by_label = {series.label: series for series in found}
        if len(found) == len(labels) == 1:  # a lone column may have another name in each input
            by_label = {labels[0]: found[0]}
        if set(by_label) != set(labels):
            raise _other_columns(name, list(by_label), names[0], labels)
        for column, label in zip(columns, labels, strict=True):
            column.append(by_label[label])
    return [Pooled(_joined(column, remarks), _groups(column, names)) for column in columns]


def _joined(column: list[Series], remarks: list[Remark]) -> Series:
    if len(column) == 1:
        return column[0]._replace(remarks=[*remarks, *column[0].remarks])
    counts = [series.chain_count for series in column]
    firsts = np.cumsum([0, *counts[:-1]])
    of_inputs = [remark for series in column for remark in series.remarks]
    return Series(
        label=column[0].label,
        chunk=joined([one.chunk.shifted(first) for one, first in zip(column, firsts, strict=True)]),
        remarks=[*remarks, *of_all_files(of_inputs)],
        chain_count=sum(counts),
        twists=None,
        layout=tuple(series.layout for series in column),
    )


def _groups(column: list[Series], names: list[str]) -> np.ndarray | None:
    """Each input is a group, unless some hold several twists. Then equal labels are one twist."""
    stated = [series.twists for series in column]
    distinct = [set(twists or ()) for twists in stated]
    every = set().union(*distinct)
    is_one_each = all(len(own) <= 1 for own in distinct)
    if is_one_each and (len(every) in (0, 1, len(column)) or None in stated):
        counts = [series.chain_count for series in column]
        return np.repeat(np.arange(len(column)), counts) if len(column) > 1 else None
    if None in stated:
        reason = "it does not state its twists, as other inputs do. Give inputs of one kind."
        raise InputError(f"{names[stated.index(None)]}: {reason}")
    number = {label: k for k, label in enumerate(in_label_order(every))}
    return np.array([number[label] for twists in stated for label in twists or ()])
