"""`bayestre inspect`, and the command that it advises to run next."""

import argparse
import shlex
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from bayestre import reader
from bayestre.checks.checklist import run_checks
from bayestre.checks.drift import EARLY_CHANGE, LATE_CHANGE
from bayestre.checks.examined import Examined
from bayestre.checks.warmup import warmup_steps
from bayestre.cli.fits import opened
from bayestre.cli.flags import input_words, run_keywords
from bayestre.cli.means import total_forces
from bayestre.cli.output import show
from bayestre.cli.parser import build_parser
from bayestre.core.drift import trimmed_functions
from bayestre.core.plain import MIN_COUNT
from bayestre.digest.digest import Digest
from bayestre.exceptions import BayestreError, EstimationError
from bayestre.force.atoms import MissingGeometry
from bayestre.force.plan import ForceOptions, ForcePlan
from bayestre.force.recipe import ForceColumns
from bayestre.form.presets import LIGHT
from bayestre.io.columns import Selection, Wanted
from bayestre.io.remarks import POOLED_TWISTS
from bayestre.io.roles import is_weight, weight_option
from bayestre.io.source import AmbiguousColumn
from bayestre.regression.selection import SHORT_RUN, is_fittable
from bayestre.results.base import Layout, Result, cell, delivered
from bayestre.results.estimate import Correlation, Standard
from bayestre.results.plain import standard_estimates
from bayestre.run.opening import open_run
from bayestre.run.run import Run
from bayestre.sample.run import Sample
from bayestre.sample.summary import Summary
from bayestre.support.remarks import NOTE, WARNING, Kind, Remark, remark_fields

#: An error that the user will meet next, unless they act on it.
OBSTACLE = Kind("obstacle", WARNING, "{reason}")
SHORT_FOR_FORCES = Kind(
    "short-for-forces",
    WARNING,
    "the run is too short to fit the forces' tails, so the command below fits none. Its errors "
    "may be far too small; run for longer before you rely on them.",
)
SHORT_FOR_TAILS = Kind(
    "short-for-tails", WARNING, "{count} samples are too few for a tail fit, which needs {needed}."
)
IGNORED_SIGNS = Kind(
    "ignored-signs", WARNING, "the weights are signed, and these figures ignore their signs."
)
ADVISED_WARMUP = Kind(
    "advised-warmup",
    NOTE,
    "the first {steps} steps look like warm-up; the command below drops them.",
)


class Advice(NamedTuple):
    command: str
    remarks: tuple[Remark, ...] = ()


def _advised(name: str, words: list[str], form: str | None = None) -> Advice:
    return Advice(shlex.join(["bayestre", name, *words, *(["--form", form] if form else [])]))


def for_forces(args: argparse.Namespace, description: reader.Description) -> Advice | None:
    """Advise the `forces` command, or return None if it cannot take these files."""
    has_formula = description.calculation is not None and description.calculation.forces
    named = not has_formula and ForceColumns().completed_from(description.columns).is_complete
    if not (named or has_formula) or args.columns:
        return None
    guessed = [name for name in description.columns if is_weight(name)][:1]
    needs_weights = named and guessed and not (args.weights or args.log_weights)
    words = input_words(args, **{weight_option(guessed[0]): guessed[0]} if needs_weights else {})
    try:
        with opened(args) as run:
            plan = ForcePlan(run, ForceColumns(), ForceOptions())
            is_short = _is_short(run, plan.columns[-1])
    except MissingGeometry as error:
        return _advised("forces", words)._replace(remarks=(OBSTACLE(reason=str(error)),))
    except BayestreError as error:
        if description.is_dmc or named:
            return None
        words += ["--column", description.column or "1"]
        return _advised("inspect", words)._replace(remarks=(OBSTACLE(reason=str(error)),))
    try:
        # On a long run, a trial would take far longer than the inspection.
        if is_short:
            total_forces(build_parser().parse_args(["forces", *words]))
    except EstimationError:
        return _advised("forces", words, LIGHT)._replace(remarks=(SHORT_FOR_FORCES(),))
    except BayestreError:
        return None
    if plan.has_net_force:
        return _advised("forces", [*words, "--sum-rules", "translation"])
    return _advised("forces", words)


def _is_short(run: Run, column: str) -> bool:
    """No more of the column is read than it takes to tell."""
    options = replace(run.reading, columns=(column,))
    count = 0
    for one in run.inputs:
        for part in reader.stream(one, options, SHORT_RUN, Selection(Wanted.TOGETHER)):
            count += part.chunks[options.columns[0]].count
            if count >= SHORT_RUN:
                return False
    return True


def for_choosing(args: argparse.Namespace, choice: dict[str, Any]) -> Advice:
    """The likeliest way on where the file holds several series. It leaves out no walker."""
    words = input_words(args, **choice)
    if choice and "index" not in choice:
        return _advised("inspect", words)
    with open_run(args.files, **run_keywords(args) | choice) as run:
        return _advised("estimate", words, run.description.suggested_form or LIGHT)


def for_fitting(
    args: argparse.Namespace, form: str | None, summary: Summary, signed: bool
) -> Advice:
    """The form that the column's name suggests if that fits, or else the search for one."""
    words = input_words(args)
    if form == LIGHT or (form and is_fittable(summary, form)):
        return _advised("estimate", words, form)
    try:
        summary.require_tails()
    except BayestreError:
        return _advised("estimate", words, LIGHT)
    return _advised("estimate", words, LIGHT) if signed else _advised("tail-index", words)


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
    remarks: tuple[Remark, ...] = field(default=(), compare=False)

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
        footer = [*([columns] if names else []), "Next:", f"  {self.next_command}"]
        return Layout("", [rows], footer)


def inspect(args: argparse.Namespace) -> None:
    with opened(args) as run:
        found = _inspection(run, args)
    show(delivered(found, run.caller("inspect")), args)


def _inspection(run: Run, args: argparse.Namespace) -> Inspection:
    description = run.description
    found = Inspection(
        description.format,
        description.columns,
        description.shapes,
        description.column,
        description.weights,
        next_command="",
    )
    try:
        values = run.observable()
    except AmbiguousColumn as error:
        advice = for_forces(args, description) or for_choosing(args, error.choice)
        remarks = [OBSTACLE(reason=str(error)), *advice.remarks]
        return replace(found, next_command=advice.command, **remark_fields(remarks))
    is_signed = isinstance(values, Sample) and values.is_signed
    if isinstance(values, Sample) and values.weights is not None and is_signed:
        values = replace(values, weights=abs(values.weights))
    if isinstance(values, Digest) and values._weighted and found.weights is None:
        found = replace(found, weights="in the digest")

    summary = run.summarised(values)
    # The trimmed mean's correlation time is close to what an estimate will find.
    time = summary.correlation_time(trimmed_functions(summary.cells)[:, :1])
    remarks = run_checks(Examined(summary, time, ["mean"]))
    if is_signed:
        remarks.append(IGNORED_SIGNS())
    if summary.count < MIN_COUNT:
        remarks.append(SHORT_FOR_TAILS(count=summary.count, needed=MIN_COUNT))
    if isinstance(values, Sample):
        remarks += _amend_flags(args, summary, remarks, description.has_warmup)
    form = description.suggested_form
    advice = for_forces(args, description) or for_fitting(args, form, summary, is_signed)

    points, mean_time = summary.exact, float(time.value[0])
    correlation = Correlation(mean_time, summary.points.effective_count / mean_time)
    return replace(
        found,
        next_command=advice.command,
        count=summary.count,
        chains=len(values.chain_lengths) if isinstance(values, Sample) else None,
        standard=standard_estimates(summary),
        minimum=float(points.low[0]),
        maximum=float(points.high[-1]),
        quantiles={f"{level:g}": points.quantile(level) for level in _PROBABILITIES},
        correlation=correlation if summary.count >= MIN_COUNT else None,
        **remark_fields([*remarks, *advice.remarks]),
    )


def _amend_flags(
    args: argparse.Namespace, summary: Summary, remarks: list[Remark], has_warmup: bool
) -> list[Remark]:
    """Give the advised command the flags that the `remarks` call for, and say so of a warm-up."""
    if POOLED_TWISTS.is_among(remarks):
        args.strata = True
    for remark in remarks:
        if remark.kind == LATE_CHANGE.name:  # beside it, the whole start would pass for a warm-up
            args.stop = remark.figures["step"]
            return []
    if args.warmup or not (has_warmup or EARLY_CHANGE.is_among(remarks)):
        return []
    steps = summary.step_of_run(warmup_steps(summary))
    args.warmup = steps or ("auto" if has_warmup else None)
    return [ADVISED_WARMUP(steps=steps)] if steps else []
