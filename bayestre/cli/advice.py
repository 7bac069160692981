"""The command that `inspect` advises to run next."""

import argparse
import shlex
from dataclasses import replace
from itertools import accumulate
from typing import Any, NamedTuple

from bayestre.cli.input_options import input_words, read_options
from bayestre.cli.means import total_forces
from bayestre.cli.parser import build_parser
from bayestre.data import io
from bayestre.data.summary import Summary
from bayestre.exceptions import BayestreError, EstimationError
from bayestre.form.presets import LIGHT
from bayestre.joint.expression import nodes_of, parse
from bayestre.joint.forces import Named, formula, known_formula
from bayestre.regression.selection import SHORT_RUN, is_fittable

_TOO_SHORT = (
    "the run is too short to fit the forces' tails, so the command below fits none. Its errors "
    "may be far too small; run for longer before you rely on them."
)


class Advice(NamedTuple):
    command: str
    warnings: tuple[str, ...] = ()


def _advised(name: str, words: list[str], form: str | None = None) -> Advice:
    return Advice(shlex.join(["bayestre", name, *words, *(["--form", form] if form else [])]))


def for_forces(args: argparse.Namespace, description: io.Description) -> Advice | None:
    """None unless `forces` can take these files."""
    if not known_formula(description) or description.is_dmc or args.columns or args.strata:
        return None
    words = input_words(args)
    try:
        # On a long run, a trial would take far longer than the inspection.
        if _has_few_forces(args):
            total_forces(build_parser().parse_args(["forces", *words]))
    except EstimationError:
        return _advised("forces", words, LIGHT)._replace(warnings=(_TOO_SHORT,))
    except BayestreError:
        return None
    return _advised("forces", words)


def _has_few_forces(args: argparse.Namespace) -> bool:
    """Reads no more of one component than it takes to tell."""
    options = read_options(args)
    total = formula(args.files[0], options, Named(), None).components[0].total
    options = replace(options, columns=(next(iter(nodes_of(parse(total), "column"))).value,))
    rows = (row for path in args.files for row in io.read_rows(path, options, SHORT_RUN, True))
    return all(count < SHORT_RUN for count in accumulate(row[0].sample.count for row in rows))


def for_choosing(args: argparse.Namespace, choice: dict[str, Any]) -> Advice:
    """The likeliest way on where the file holds several series. It leaves out no walker."""
    words = input_words(args, **choice)
    if choice and "index" not in choice:
        return _advised("inspect", words)
    every = io.describe(args.files, replace(read_options(args), **choice))
    return _advised("estimate", words, every.suggested_form or LIGHT)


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
