"""The commands that combine several means: evaluate and forces."""

import argparse
from typing import Any

import bayestre
from bayestre.api.evaluate import evaluation, mean_forms
from bayestre.api.methods import chosen_methods
from bayestre.api.tables import Files
from bayestre.cli import sources
from bayestre.cli.fits import BOOTSTRAP, FIT, FORM, SAMPLER, stated_form
from bayestre.cli.output import check_outputs, show
from bayestre.cli.parser import given, read_options, stated_strata
from bayestre.io.forces import ForceColumns
from bayestre.joint.expression import parse
from bayestre.options import ReadOptions, option_names
from bayestre.results.forces import Forces
from bayestre.results.joint import Evaluation

#: The flags that only the forces take.
FORCES = (*ForceColumns._fields, "sum_rules", "geometry")


def evaluate(args: argparse.Namespace) -> None:
    check_outputs(args)
    show(evaluated(args), args)


def forces(args: argparse.Namespace) -> None:
    check_outputs(args, ("result", "geometry"))
    show(total_forces(args, output=args.output), args)


def evaluated(args: argparse.Namespace) -> Evaluation:
    node, late = parse(args.expression), sources.preparation(args)
    options = given(args, *FIT, *BOOTSTRAP, *SAMPLER) | {
        "warmup": late.warmup,
        "strata": late.strata,
    }
    methods = chosen_methods(args.estimator or "regression", options, "evaluate")
    forms = mean_forms(
        [node], stated_form(args) if given(args, *FORM) else None, args.expression, methods
    )
    files = Files(args.files, read_options(args), args.workers, args.scheduler)
    with files.table([node], methods.preparation) as table:
        return evaluation(args.expression, node, table, forms, methods)


def total_forces(args: argparse.Namespace, **more: Any) -> Forces:
    names = *FORCES, *FIT, *BOOTSTRAP, *SAMPLER, *option_names(ReadOptions)
    options = given(args, *names, "form", "estimator", "workers", "scheduler")
    return bayestre.forces(args.files, strata=stated_strata(args), **options, **more)
