"""The commands that call a verb on files: estimate, posterior, compare, tail-index and digest."""

import argparse
import os
import re
import shlex
import sys
from contextlib import AbstractContextManager
from dataclasses import replace

import bayestre
from bayestre.cli.flags import given, input_words, run_keywords
from bayestre.cli.output import check_outputs, show, with_flags
from bayestre.digest.digest import Digest
from bayestre.digest.storing import is_digest
from bayestre.exceptions import EstimationError, InputError
from bayestre.form.presets import LIGHT, PRESETS, UNKNOWN
from bayestre.form.tail_form import TailForm, fixed_setting
from bayestre.io.columns import Wanted
from bayestre.io.outputs import InTheWay
from bayestre.options import RegressionOptions, SamplerOptions, option_names
from bayestre.run.opening import open_run
from bayestre.run.run import Run
from bayestre.support.remarks import Caller, worded

FORM = ("form", "mu", "mu_error", "delta", "symmetric", "sides", "centre", "constraints")
FIT = ("order", "mlogq", "seed", "device")
BOOTSTRAP = option_names(RegressionOptions) - {*FIT}
SAMPLER = option_names(SamplerOptions) - {*FIT}


def opened(args: argparse.Namespace) -> AbstractContextManager[Run]:
    """The run that the files and the input flags describe. Every verb takes it as its samples."""
    return open_run(args.files, **run_keywords(args))


def stated_form(args: argparse.Namespace) -> TailForm | str:
    if (args.form is None) == (args.mu is None):
        raise InputError(
            f"state the tails with either --form ({', '.join([*PRESETS, LIGHT])}) or --mu. "
            "If you do not know mu, run bayestre tail-index."
        )
    fields = given(args, *FORM[1:])
    if args.form in (LIGHT, UNKNOWN):
        if fields:
            raise InputError(
                f"--form {args.form} states no tail, so it takes no other flag of the form."
            )
        return args.form
    preset = dict(PRESETS.get(args.form, {}))
    if args.sides in ("left", "right"):
        preset.pop("symmetric", None)
    form = TailForm(**preset | fields)
    fixed_setting(form, args.order, args.mlogq)  # fail before a large file is read
    return form


def estimate(args: argparse.Namespace) -> None:
    form, options = stated_form(args), given(args, *FIT, *BOOTSTRAP)
    check_outputs(args)
    with opened(args) as run:
        if len(run.observables(Wanted.SEVERAL).labels) == 1:
            show(bayestre.estimate(run, form, **options), args)
            return
        if args.plot or args.details:
            raise InputError("--plot and --details take one observable. Use --json for several.")
        results = bayestre.estimate_many(run, form, **options)
    show(results, args)
    if results.failures:
        raise EstimationError(f"no estimate for {', '.join(results.failures)}; see the warnings.")


def posterior(args: argparse.Namespace) -> None:
    form, options = stated_form(args), given(args, *FIT, *SAMPLER)
    check_outputs(args)
    with opened(args) as run:
        show(bayestre.posterior(run, form, **options), args)


def compare(args: argparse.Namespace) -> None:
    form, options = stated_form(args), given(args, *FIT, *BOOTSTRAP, *SAMPLER, "probability")
    check_outputs(args)
    with opened(args) as run:
        show(bayestre.compare(run, form, **options), args)


def tail_index(args: argparse.Namespace) -> None:
    options = given(args, "tail_size", "centre", "sides")
    check_outputs(args)
    with opened(args) as run:
        found = bayestre.tail_index(run, **options)
    files = shlex.join(input_words(args))
    commands = {name: getattr(found, name) for name in ("next_command", "posterior_command")}
    show(replace(found, **{n: c and c.replace("FILE", files) for n, c in commands.items()}), args)


def digest(args: argparse.Namespace) -> None:
    check_outputs(args, "digest")
    with opened(args) as run:
        result = run.digest()
    if not args.force and _is_another_part(args.output, args.files, result):
        why = "is named like the inputs, but holds other samples"
        raise with_flags(InTheWay(args.output, why), "output")
    result.save(args.output)
    for remark in result._remarks:
        print(f"{remark.level}: {worded(remark, Caller('digest')).text}", file=sys.stderr)
    print(f"{args.output}: {result.count:,} samples in {os.path.getsize(args.output) / 1e6:.2f} MB")


def _is_another_part(output: str, inputs: list[str], merged: Digest) -> bool:
    """Whether ``--output rank*.h5`` was typed: the first digest is then no earlier merge."""
    patterns = {re.sub(r"[0-9]+", "0", path) for path in (output, *inputs)}
    return len(patterns) == 1 and is_digest(output) and not merged._overlaps(Digest.load(output))
