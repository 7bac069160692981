"""Results to standard output and to files; doubts to standard error."""

import argparse
import json
import sys
from typing import Any

from bayestre.atomic import check_output
from bayestre.exceptions import InputError


def check_outputs(args: argparse.Namespace) -> None:
    """Refuse an unusable output before the work, not after it."""
    paths = [
        path
        for flag in ("save", "plot", "output")
        if (path := getattr(args, flag, None)) is not None
    ]
    if len(set(paths)) < len(paths):
        raise InputError(f"two outputs are both named {paths[0]}. Give each its own name.")
    for path in paths:
        check_output(path, getattr(args, "files", ()))
    if getattr(args, "plot", None) is not None:
        from bayestre.plots.overview import check_image_name

        check_image_name(args.plot)


def print_warnings(result: Any) -> None:
    for warning in result.warnings:
        print(f"warning: {warning}", file=sys.stderr)


def show(result: Any, args: argparse.Namespace) -> None:
    print_warnings(result)
    if args.json:
        print(json.dumps(result.to_dict(), allow_nan=False))
    else:
        layout = result._with_notes()
        if getattr(args, "details", False):
            layout = layout._replace(tables=[*layout.tables, *result._details()])
        print(layout.text())
    if getattr(args, "save", None) is not None:
        result.save(args.save)
    if getattr(args, "plot", None) is not None:
        from bayestre.plots.overview import save_overview

        save_overview(result, args.plot)
