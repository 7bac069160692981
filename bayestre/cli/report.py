"""`bayestre report`."""

import argparse
import sys
from dataclasses import fields
from pathlib import Path
from typing import Any

import bayestre
from bayestre.cli import means
from bayestre.cli.fits import BOOTSTRAP, FIT, FORM, SAMPLER, opened, stated_form
from bayestre.cli.flags import given, read_options, run_keywords
from bayestre.cli.output import check_outputs, print_warnings
from bayestre.exceptions import InputError
from bayestre.form.presets import LIGHT
from bayestre.io.columns import Wanted
from bayestre.io.containers import stored_kind
from bayestre.io.files import require_files
from bayestre.plots.report import write_report
from bayestre.results.study import Study


def report(args: argparse.Namespace) -> None:
    check_outputs(args, "report")
    require_files(args.files)  # a missing result is not for lack of a form
    source = {"files": args.files, **_reading(args)}
    if any(stored_kind(path) == "result" for path in args.files):
        result = _saved(args)
    elif args.forces or args.expression or given(args, *means.FORCES):
        if args.expression and (args.forces or given(args, *means.FORCES)):
            raise InputError(
                "a report is of an expression or of the forces. Drop the flags of one."
            )
        if not args.expression and given(args, *FORM[1:]):
            raise InputError("the forces take a preset, and no other flag of the form. Use --form.")
        if args.compare or not (args.estimator or args.expression or args.form == LIGHT):
            args.estimator = "both"
        result = means.evaluated(args) if args.expression else means.total_forces(args)
    else:
        source["columns"], result = _fitted(args)
    name = Path(args.files[0]).name if args.files[0] != "-" else "standard input"
    if len(args.files) > 1:
        name += f" and {len(args.files) - 1} more"
    if args.columns:
        name += f": {source['columns']}"
    write_report(result, args.output, name, source)
    print_warnings(result)
    print(result._with_notes().text())
    print(f"wrote {args.output}", file=sys.stderr)


def _reading(args: argparse.Namespace) -> dict[str, Any]:
    """The input flags that were set."""
    options = read_options(args)
    values = ((field, getattr(options, field.name)) for field in fields(options))
    of_reading = {field.name: value for field, value in values if value != field.default}
    keywords = run_keywords(args)
    return of_reading | {
        name: keywords[name] for name in ("warmup", "strata") if keywords.get(name)
    }


def _saved(args: argparse.Namespace) -> Any:
    if len(args.files) > 1:
        raise InputError("a saved result cannot be joined with other files. Give it on its own.")
    if (
        args.compare
        or args.forces
        or args.expression
        or _reading(args)
        or given(args, *FORM, *FIT, *BOOTSTRAP, *SAMPLER, *means.FORCES, "estimator")
        or any(run_keywords(args).values())
    ):
        raise InputError(
            f"{args.files[0]} is a finished result, which no flag but --output can change. "
            "Drop the others, or give the samples."
        )
    result = bayestre.load(args.files[0])
    if isinstance(result, Study):
        raise InputError(
            f"{args.files[0]} is a study, which has no report. To draw it, repeat its command with "
            "--plot, which does no set again; or use bayestre.load and bayestre.plots.study."
        )
    return result


def _fitted(args: argparse.Namespace) -> tuple[str, Any]:
    form, options = stated_form(args), given(args, *FIT, *BOOTSTRAP, *SAMPLER)
    if args.estimator:
        raise InputError("--estimator applies to several means. For one observable, use --compare.")
    if not args.compare and (unused := given(args, *SAMPLER)):
        flag = next(iter(unused)).replace("_", "-")
        raise InputError(f"--{flag} applies to the posterior. Add --compare, or drop it.")
    verb: Any = bayestre.compare if args.compare else bayestre.estimate
    with opened(args) as run:
        label, *others = run.observables(Wanted.SEVERAL).labels
        if others:
            raise InputError(
                f"a report is of one observable, and {len(others) + 1} were chosen. Choose one."
            )
        return label, verb(run, form, **options)
