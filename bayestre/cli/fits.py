"""The commands that call a verb on files: estimate, posterior, compare and tail-index."""

import argparse
import shlex
from dataclasses import replace
from typing import Any

import bayestre
from bayestre.cli import sources
from bayestre.cli.input_options import input_words
from bayestre.cli.output import check_outputs, show
from bayestre.exceptions import EstimationError, InputError
from bayestre.form.presets import LIGHT, PRESETS
from bayestre.form.request import make_request
from bayestre.form.tail_form import TailForm

FORM = ("form", "mu", "mu_error", "delta", "symmetric", "sides", "centre", "constraints")
FIT = ("order", "mlogq", "correlation", "seed")
BOOTSTRAP = ("errors", "replicas", "selection", "fit_weights", "device", "precision", "batch_size")
SAMPLER = ("method", "draws", "chains", "prior_scale")


def given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    """The flags that were set. The defaults live in the verbs alone."""
    return {name: getattr(args, name) for name in names if getattr(args, name, None) is not None}


def stated_form(args: argparse.Namespace) -> TailForm | str:
    if (args.form is None) == (args.mu is None):
        raise InputError(
            f"state the tails with either --form ({', '.join([*PRESETS, LIGHT])}) or --mu. "
            "If you do not know mu, run bayestre tail-index."
        )
    fields = given(args, *FORM[1:])
    if args.form == LIGHT:
        if fields:
            raise InputError("--form light fits no tail, so it takes no other flag of the form.")
        return LIGHT
    preset = dict(PRESETS.get(args.form, {}))
    if args.sides in ("left", "right"):
        preset.pop("symmetric", None)
    form = TailForm(**preset | fields)
    make_request(form, args.order, args.mlogq)  # fail before a large file is read
    return form


def estimate(args: argparse.Namespace) -> None:
    form, options = stated_form(args), given(args, *FIT, *BOOTSTRAP)
    check_outputs(args)
    observables = sources.observables(args)
    if len(observables) == 1:
        (values,) = observables.values()
        show(bayestre.estimate(values, form, **options), args)
        return
    if args.plot or args.details:
        raise InputError("--plot and --details take one observable. Use --json for several.")
    results = bayestre.estimate_many(observables, form, **options)
    show(results, args)
    if results.failures:
        raise EstimationError(f"no estimate for {', '.join(results.failures)}; see the warnings.")


def posterior(args: argparse.Namespace) -> None:
    form, options = stated_form(args), given(args, *FIT, *SAMPLER)
    check_outputs(args)
    show(bayestre.posterior(sources.observable(args), form, **options), args)


def compare(args: argparse.Namespace) -> None:
    form, options = stated_form(args), given(args, *FIT, *BOOTSTRAP, *SAMPLER, "probability")
    check_outputs(args)
    show(bayestre.compare(sources.observable(args), form, **options), args)


def tail_index(args: argparse.Namespace) -> None:
    options = given(args, "tail_size", "centre", "sides", "correlation")
    check_outputs(args)
    found = bayestre.tail_index(sources.observable(args), **options)
    command = found.next_command.replace("FILE", shlex.join(input_words(args)))
    show(replace(found, next_command=command), args)
