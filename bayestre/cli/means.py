"""The commands that combine several means: evaluate and forces."""

import argparse
from typing import Any

import bayestre
from bayestre.cli.fits import BOOTSTRAP, FIT, FORM, SAMPLER, opened, stated_form
from bayestre.cli.flags import given
from bayestre.cli.output import check_outputs, show
from bayestre.force.recipe import ForceColumns
from bayestre.io.xyz import XYZ
from bayestre.results.evaluation import Evaluation
from bayestre.results.forces import Forces

#: The flags that only the forces take.
FORCES = (*ForceColumns._fields, "sum_rules", "geometry")


def evaluate(args: argparse.Namespace) -> None:
    check_outputs(args)
    show(evaluated(args), args)


def forces(args: argparse.Namespace) -> None:
    check_outputs(args, XYZ)
    show(total_forces(args, output=args.output), args)


def evaluated(args: argparse.Namespace) -> Evaluation:
    form = stated_form(args) if given(args, *FORM) else None
    options = given(args, *FIT, *BOOTSTRAP, *SAMPLER, "estimator")
    with opened(args) as run:
        return bayestre.evaluate(args.expression, run, form=form, **options)


def total_forces(args: argparse.Namespace, **more: Any) -> Forces:
    options = given(args, *FORCES, *FIT, *BOOTSTRAP, *SAMPLER, "form", "estimator")
    with opened(args) as run:
        return bayestre.forces(run, **options, **more)
