"""Results to standard output and to files; doubts to standard error."""

import argparse
import json
import sys
from typing import Any

from bayestre.exceptions import InputError
from bayestre.io.outputs import InTheWay, require_replaceable


def check_outputs(args: argparse.Namespace, output_kind: str = "") -> None:
    """Ask the writers' own guard before the work, and not after it."""
    kinds = {"save": "result", "plot": "picture", "output": output_kind}
    paths = {flag: path for flag in kinds if (path := getattr(args, flag, None)) is not None}
    if len(set(paths.values())) < len(paths):
        twice = max(paths.values(), key=[*paths.values()].count)
        raise InputError(f"two outputs are both named {twice}. Give each its own name.")
    inputs = [*getattr(args, "files", ()), *filter(None, [getattr(args, "geometry", None)])]
    for flag, path in paths.items():
        if flag == "plot":
            from bayestre.plots.overview import check_image_name

            check_image_name(path)
        try:
            require_replaceable(path, kinds[flag], inputs)
        except InTheWay as error:
            raise with_flags(error, flag) from None


def with_flags(error: InTheWay, flag: str) -> InputError:
    """The shell turns a forgotten name, as in ``--save rank*.dat``, into the first input's."""
    return InputError(
        f"{error.reason} If it is meant as an input, put the output's name after --{flag}. To "
        "replace it, give --force."
    )


def print_warnings(result: Any) -> None:
    for warning in result.warnings:
        print(f"warning: {warning}", file=sys.stderr)


def show(result: Any, args: argparse.Namespace) -> None:
    try:
        try:
            print(_text(result, args), flush=True)
        finally:
            print_warnings(result)
    finally:  # the files are written even if nothing can be printed
        if getattr(args, "save", None) is not None:
            result.save(args.save)
        if getattr(args, "plot", None) is not None:
            from bayestre.plots.overview import save_overview

            save_overview(result, args.plot)


def _text(result: Any, args: argparse.Namespace) -> str:
    if args.json:
        return json.dumps(result.to_dict(), allow_nan=False)
    layout = result._with_notes()
    if getattr(args, "details", False):
        layout = layout._replace(tables=[*layout.tables, *result._details()])
    return layout.text()
