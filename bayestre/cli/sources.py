"""From the files on a command line to what the verbs take as values."""

import argparse
from typing import Any

from bayestre import io
from bayestre.cli.input_options import read_options


def observables(args: argparse.Namespace) -> dict[str, Any]:
    """Every observable that was asked for, by its label."""
    return dict(io.read_many(args.files, read_options(args)))


def observable(args: argparse.Namespace) -> Any:
    return io.read_sample(args.files, read_options(args))


def describe(args: argparse.Namespace) -> io.Description:
    return io.describe(args.files, read_options(args))
