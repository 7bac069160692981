"""`bayestre inspect`."""

import argparse
import shlex
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from bayestre.api.inputs import as_dataset
from bayestre.cli import sources
from bayestre.cli.input_options import read_options
from bayestre.cli.output import show
from bayestre.data import io
from bayestre.data.cells import make_cells
from bayestre.data.correlation import correlation_time
from bayestre.data.dataset import MIN_COUNT, Dataset
from bayestre.data.digest import Digest
from bayestre.data.standard import standard_estimates
from bayestre.results.base import Result
from bayestre.results.layout import Layout, cell
from bayestre.results.parts import Correlation, Standard

_PROBABILITIES = (0.001, 0.01, 0.25, 0.5, 0.75, 0.99, 0.999)
_MOST_COLUMNS_SHOWN = 40


@dataclass(frozen=True, repr=False)
class Inspection(Result):
    format: str
    columns: list[str]
    shapes: dict[str, tuple[int, ...]]
    column: str | None
    weights: str | None
    next_command: str
    #: None from here on, until a column is chosen.
    count: int | None = None
    chains: int | None = None
    standard: Standard | None = None
    minimum: float | None = None
    maximum: float | None = None
    quantiles: dict[str, float] | None = None
    correlation: Correlation | None = None
    warnings: tuple[str, ...] = ()

    def _layout(self) -> Layout:
        names = [f"{name} {self.shapes.get(name, '')}".strip() for name in self.columns]
        more = f", and {len(names) - _MOST_COLUMNS_SHOWN} more" * (len(names) > _MOST_COLUMNS_SHOWN)
        rows: list[list[Any]] = [["format", self.format]]
        if self.standard is not None and self.quantiles is not None:
            rows += [
                ["column", self.column],
                ["weights", self.weights or "none"],
                [
                    "samples",
                    f"{self.count:,}" + f" in {self.chains} chains" * ((self.chains or 0) > 1),
                ],
                ["mean (nominal error)", self.standard.mean],
                ["variance (nominal error)", self.standard.variance],
                ["minimum", f"{self.minimum:.10g}"],
                *([f"quantile {level}", f"{value:.7g}"] for level, value in self.quantiles.items()),
                ["maximum", f"{self.maximum:.10g}"],
                [
                    "correlation time",
                    cell(self.correlation.time) if self.correlation else "too few samples",
                ],
            ]
        columns = f"Columns: {', '.join(names[:_MOST_COLUMNS_SHOWN])}{more}"
        remarks = [columns] * bool(names) + ["Next:", f"  {self.next_command}"]
        return Layout("", [rows], remarks)


def inspect(args: argparse.Namespace) -> None:
    description = sources.describe(args)
    found = Inspection(
        description.format,
        description.columns,
        description.shapes,
        description.column,
        description.weights,
        _next_command(args, description),
    )
    try:
        values = sources.observable(args)
    except io.AmbiguousColumn as error:
        show(replace(found, warnings=(str(error),)), args)
        return
    dataset = as_dataset(values, None, "auto")
    points, notes = dataset.exact, dataset.notes
    if isinstance(values, Digest) and values._weighted and found.weights is None:
        found = replace(found, weights="in the digest")
    if dataset.count < MIN_COUNT:
        notes += (f"{dataset.count} samples are too few for a tail fit, which needs {MIN_COUNT}.",)
    if dataset.blocks is not None and dataset.blocks.is_sorted and points.low[0] < points.high[-1]:
        notes += ("the values are sorted, so they have no time order.",)
    found = replace(
        found,
        count=dataset.count,
        chains=len(values.chain_lengths) if hasattr(values, "chain_lengths") else None,
        standard=standard_estimates(dataset),
        minimum=float(points.low[0]),
        maximum=float(points.high[-1]),
        quantiles={f"{level:g}": points.quantile(level) for level in _PROBABILITIES},
        correlation=_correlation(dataset),
        warnings=notes,
    )
    show(found, args)


def _correlation(dataset: Dataset) -> Correlation | None:
    """The slower of the samples' sign and size about the median, with the tails tamed."""
    if dataset.points.count < MIN_COUNT:
        return None
    cells = make_cells(dataset.points, dataset.centre("median"), dataset.scale)
    functions = (cells.arcsinh_middle, np.abs(cells.arcsinh_middle))
    time = max(correlation_time(dataset.blocks, cells.mass, f).value for f in functions)
    return Correlation(time, dataset.points.effective_count / time)


def _next_command(args: argparse.Namespace, description: io.Description) -> str:
    words, options = list(args.files), read_options(args)
    for field in fields(options):
        value, flag = getattr(options, field.name), f"--{field.name.replace('_', '-')}"
        if field.name == "columns":
            words += [word for column in value for word in ("--column", column)]
        elif value != field.default:
            words += [flag] if value is True else [flag, str(value)]
    if description.column is None:
        return shlex.join(
            ["bayestre", "inspect", *words, "--index" if options.columns else "--column", "CHOICE"]
        )
    if description.suggested_form is None:
        return shlex.join(["bayestre", "tail-index", *words])
    return shlex.join(["bayestre", "estimate", *words, "--form", description.suggested_form])
