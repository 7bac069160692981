"""The commands that need no file: demo and generate."""

import argparse
import json
import shlex
import sys
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import IO, cast

import numpy as np

import bayestre
from bayestre.atomic import atomic_path
from bayestre.cli.output import check_outputs, print_warnings
from bayestre.exceptions import InputError
from bayestre.form import synthetic
from bayestre.form.tail_form import TailForm
from bayestre.results.base import Layout, cell

_DEMOS = (
    ("force on a hydrogen nucleus", "hydrogen-force", "mean"),
    ("variance of a model", "h(3.1) + h(4.1)", "variance"),
)


def demo(args: argparse.Namespace) -> None:
    check_outputs(args)
    if args.example is not None:
        _write_example(args.example, args.force)
        return
    rows, records = [], []
    for title, text, moment in _DEMOS:
        model = synthetic.parse(text)
        assert model.form is not None
        values = model.sample(args.count, args.seed)
        # They are independent, so a search for correlation could only raise a false alarm.
        result = bayestre.estimate(values, model.form, seed=args.seed, correlation="none")
        print_warnings(result)
        exact = getattr(model, moment)
        found = [getattr(r, moment) for r in (result.standard, result)]
        misses = [f"{abs(quantity.value - exact) / quantity.error:.1f}" for quantity in found]
        rows.append([title, f"{exact:.5g}", found[0], misses[0], found[1], misses[1]])
        records.append({"name": title, "moment": moment, "exact": exact, **result.to_dict()})
    if args.plot is not None:
        from bayestre.plots.overview import save_overview

        save_overview(result, args.plot)
    if args.json:
        print(json.dumps({"examples": records}, allow_nan=False))
        return
    header = ["", "exact", "standard", "miss/error", "tail regression", "miss/error"]
    footer = [
        "With tails this heavy, the standard estimates converge slowly, and their errors jump from "
        "seed to seed. Tail regression fits the tails and integrates them exactly.",
        "A figure such as 4.65(13) means 4.65 +- 0.13.",
        "For a real run to try, and then for a file of your own:",
        "  bayestre demo --example restart.h5",
        "  bayestre inspect FILE",
    ]
    print(Layout(f"{args.count:,} samples of each", [[header, *rows]], footer).text())


def _write_example(path: str, is_forced: bool) -> None:
    content = Path(__file__).with_name("example_jqmc.h5").read_bytes()
    if not is_forced and Path(path).is_file() and Path(path).read_bytes() != content:
        raise InputError(f"{path} exists, and may hold samples of yours. Choose another name.")
    with atomic_path(path) as scratch:
        scratch.write_bytes(content)
    print(
        f"{path}: VMC of H2 by jQMC, at a bond length of 1.2 bohr.\nThe exact force on atom 0 "
        f"is -0.1069 hartree/bohr along z, the bond.\nNext:\n  bayestre inspect {shlex.quote(path)}"
    )


def generate(args: argparse.Namespace) -> None:
    check_outputs(args, "series of draws")
    model = synthetic.parse(args.distribution)
    values = model.sample(args.count, args.seed)
    if args.output is None:
        sys.stdout.writelines(_lines(values))
    else:
        suffix = Path(args.output).suffix.lower()
        with atomic_path(args.output) as scratch, open(scratch, "wb") as file:
            if suffix == ".npy":
                # Given a real file, NumPy writes it in C and misses a failure of the last bytes.
                np.save(cast(IO[bytes], SimpleNamespace(write=file.write)), values)
            elif suffix == ".npz":
                np.savez(file, values=values)
            else:
                file.writelines(text.encode() for text in _lines(values))
    tails = "light tails" if model.form is None else f"tails: {_flags(model.form)}"
    print(f"exact mean {model.mean:.10g}, variance {model.variance:.10g}; {tails}", file=sys.stderr)


def _lines(values: np.ndarray) -> Iterator[str]:
    for start in range(0, len(values), 1 << 16):
        yield "\n".join(map(repr, values[start : start + (1 << 16)].tolist())) + "\n"


def _flags(form: TailForm) -> str:
    flags = [f"--mu {cell(form.mu)}", f"--delta {cell(form.delta)}"]
    if form.symmetric:
        flags.append("--symmetric")
    if form.sides != "both":
        flags.append(f"--sides {form.sides}")
    return " ".join(flags)
