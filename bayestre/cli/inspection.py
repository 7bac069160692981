"""`bayestre inspect`."""

import argparse
import shlex
from dataclasses import dataclass, replace
from typing import Any

from bayestre.api.inputs import Preparation, as_summary
from bayestre.checks.drift import trimmed_functions
from bayestre.cli import sources
from bayestre.cli.input_options import input_words, read_options
from bayestre.cli.output import show
from bayestre.data import io
from bayestre.data.digest import Digest
from bayestre.data.plain import standard_estimates
from bayestre.data.sample import Sample
from bayestre.data.summary import MIN_COUNT, Summary
from bayestre.exceptions import BayestreError
from bayestre.form.presets import LIGHT
from bayestre.joint.forces import known_formula
from bayestre.regression.selection import is_fittable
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
        command = _forces_command(args, description) or _choosing_command(args, error.choice)
        show(replace(found, next_command=command, warnings=(str(error),)), args)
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
    found = replace(
        found,
        next_command=_forces_command(args, description)
        or _fitting_command(args, description.suggested_form, summary, signed),
        count=summary.count,
        chains=len(values.chain_lengths) if hasattr(values, "chain_lengths") else None,
        standard=standard_estimates(summary),
        minimum=float(points.low[0]),
        maximum=float(points.high[-1]),
        quantiles={f"{level:g}": points.quantile(level) for level in _PROBABILITIES},
        correlation=_correlation(summary),
        **result_fields(notes),
    )
    show(found, args)


def _correlation(summary: Summary) -> Correlation | None:
    """That of the trimmed mean, which is close to what an estimate of the mean will find."""
    if summary.points.count < MIN_COUNT:
        return None
    time = float(summary.correlation_time(trimmed_functions(summary)[:, 0]).value)
    return Correlation(time, summary.points.effective_count / time)


def _command(name: str, words: list[str], form: str | None = None) -> str:
    return shlex.join(["bayestre", name, *words, *(["--form", form] if form else [])])


def _forces_command(args: argparse.Namespace, description: io.Description) -> str | None:
    if not known_formula(description) or description.is_dmc or args.columns:
        return None
    return _command("forces", input_words(args), LIGHT if description.averaged else None)


def _choosing_command(args: argparse.Namespace, choice: dict[str, Any]) -> str:
    """The likeliest way on where the file holds several series. It leaves out no walker."""
    words = input_words(args, **choice)
    if choice and "index" not in choice:
        return _command("inspect", words)
    every = io.describe(args.files, replace(read_options(args), **choice))
    return _command("estimate", words, every.suggested_form or LIGHT)


def _fitting_command(
    args: argparse.Namespace, form: str | None, summary: Summary, signed: bool
) -> str:
    """The form that the column's name suggests if that fits, or else the search for one."""
    words = input_words(args)
    if form == LIGHT or (form and is_fittable(summary, form)):
        return _command("estimate", words, form)
    try:
        summary.require_tails()
    except BayestreError:
        return _command("estimate", words, LIGHT)
    return _command("estimate", words, LIGHT) if signed else _command("tail-index", words)
