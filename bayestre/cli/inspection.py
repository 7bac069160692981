"""`bayestre inspect`."""

import argparse
from dataclasses import dataclass, replace
from typing import Any

from bayestre.api.inputs import Preparation, as_summary
from bayestre.checks.drift import trimmed_functions
from bayestre.cli import advice, sources
from bayestre.cli.output import show
from bayestre.data import io
from bayestre.data.digest import Digest
from bayestre.data.plain import standard_estimates
from bayestre.data.sample import Sample
from bayestre.data.summary import MIN_COUNT, Summary
from bayestre.results.base import Result
from bayestre.results.layout import Layout, cell
from bayestre.results.parts import Correlation, Standard
from bayestre.support.remarks import result_fields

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
    notes: tuple[str, ...] = ()

    def _layout(self) -> Layout:
        names = [f"{name} {self.shapes.get(name, '')}".strip() for name in self.columns]
        hidden = len(names) - _MOST_COLUMNS_SHOWN
        more = f", and {hidden} more" if hidden > 0 else ""
        chains = f" in {self.chains} chains" if (self.chains or 0) > 1 else ""
        rows: list[list[Any]] = [["format", self.format]]
        if self.standard is not None and self.quantiles is not None:
            rows += [
                ["column", self.column],
                ["weights", self.weights or "none"],
                ["samples", f"{self.count:,}{chains}"],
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
        remarks = [*([columns] if names else []), "Next:", f"  {self.next_command}"]
        return Layout("", [rows], remarks)


def inspect(args: argparse.Namespace) -> None:
    description = sources.describe(args)
    found = Inspection(
        description.format,
        description.columns,
        description.shapes,
        description.column,
        description.weights,
        next_command="",
    )
    try:
        values = sources.observable(args)
    except io.AmbiguousColumn as error:
        command, doubts = advice.for_forces(args, description) or advice.for_choosing(
            args, error.choice
        )
        show(replace(found, next_command=command, warnings=(str(error), *doubts)), args)
        return
    signed = isinstance(values, Sample) and values.is_signed
    if signed:
        values = replace(values, weights=abs(values.weights))
    summary = as_summary(values, None, Preparation())
    points, notes = summary.exact, summary.notes
    if signed:
        notes += ("the weights are signed, and these figures ignore their signs.",)
    if isinstance(values, Digest) and values._weighted and found.weights is None:
        found = replace(found, weights="in the digest")
    if summary.count < MIN_COUNT:
        notes += (f"{summary.count} samples are too few for a tail fit, which needs {MIN_COUNT}.",)
    if summary.blocks is not None and summary.blocks.is_sorted and points.low[0] < points.high[-1]:
        notes += ("the values are sorted, so they have no time order.",)
    command, doubts = advice.for_forces(args, description) or advice.for_fitting(
        args, description.suggested_form, summary, signed
    )
    found = replace(
        found,
        next_command=command,
        count=summary.count,
        chains=len(values.chain_lengths) if hasattr(values, "chain_lengths") else None,
        standard=standard_estimates(summary),
        minimum=float(points.low[0]),
        maximum=float(points.high[-1]),
        quantiles={f"{level:g}": points.quantile(level) for level in _PROBABILITIES},
        correlation=_correlation(summary),
        **result_fields(notes + doubts),
    )
    show(found, args)


def _correlation(summary: Summary) -> Correlation | None:
    """That of the trimmed mean, which is close to what an estimate of the mean will find."""
    if summary.points.count < MIN_COUNT:
        return None
    time = float(summary.correlation_time(trimmed_functions(summary)[:, 0]).value)
    return Correlation(time, summary.points.effective_count / time)
