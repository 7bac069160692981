"""`bayestre study`."""

import argparse
from itertools import chain

import bayestre
from bayestre.cli.fits import BOOTSTRAP, FIT, SAMPLER, opened, stated_form
from bayestre.cli.output import check_outputs, show
from bayestre.cli.parser import given, run_keywords
from bayestre.exceptions import InputError
from bayestre.studies.samplers import distribution_of


def study(args: argparse.Namespace) -> None:
    form = stated_form(args)
    options = given(args, *FIT, *BOOTSTRAP, *SAMPLER, "correlation", "sets", "probability", "save")
    options["workers"] = args.processes
    for name, lists in given(args, "count", "methods", "exact").items():
        options[name] = list(chain.from_iterable(lists))
    if pairs := options.get("exact"):
        options["exact"] = dict(pairs)
        if len(options["exact"]) < len(pairs):
            raise InputError("--exact gives a moment twice. Write it as in mean=0,variance=1.")
    check_outputs(args)
    text, *others = args.files
    if others or distribution_of(text) is None:
        with opened(args) as run:
            found = bayestre.study(run, form, **options)
    elif args.columns:
        raise InputError("a distribution has no columns. Drop --column.")
    else:
        found = bayestre.study(text, form, **run_keywords(args) | options)
    args.save = None  # the study has written it
    show(found, args)
