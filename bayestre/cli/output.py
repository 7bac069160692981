"""Results to standard output and to files; doubts to standard error."""

import argparse
import json
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from bayestre.atomic import check_output
from bayestre.exceptions import InputError

_PAGE_START = b"<!DOCTYPE html>"


def check_outputs(args: argparse.Namespace, replaces: Sequence[str] = ("result",)) -> None:
    """Refuse an unusable output before the work, not after it.

    Without --force, the command `replaces` only these kinds of file. The shell turns a forgotten
    name, as in ``--save rank*.dat``, into that of the first input.
    """
    flags = ("save", "plot", "output")
    paths = {flag: path for flag in flags if (path := getattr(args, flag, None)) is not None}
    if len(set(paths.values())) < len(paths):
        twice = max(paths.values(), key=[*paths.values()].count)
        raise InputError(f"two outputs are both named {twice}. Give each its own name.")
    for flag, path in paths.items():
        check_output(
            path, [*getattr(args, "files", ()), *filter(None, [getattr(args, "geometry", None)])]
        )
        if flag == "plot":
            from bayestre.plots.overview import check_image_name

            check_image_name(path)
        elif not getattr(args, "force", True) and _kind(path) not in (None, *replaces):
            raise in_the_way(path, f"is no {replaces[0]} of bayestre's", flag)


def _kind(path: str) -> str | None:
    """Say what kind of file is in the way, or None if there is nothing to lose."""
    from bayestre.io.containers import stored_kind
    from bayestre.io.geometry import STAMP

    if not os.path.exists(path) or os.path.getsize(path) == 0:
        return None
    with suppress(InputError, OSError), open(path, "rb") as file:
        start = file.read(2048)
        if STAMP.encode() in start.partition(b"\n")[2].partition(b"\n")[0]:
            return "geometry"
        return "report" if start.startswith(_PAGE_START) else stored_kind(path) or "other"
    return "other"


def in_the_way(path: str, why: str, flag: str) -> InputError:
    return InputError(
        f"{path} exists and {why}, so replacing it could lose samples. If it is meant as an "
        f"input, put the output's name after --{flag}. To replace it, give --force."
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
