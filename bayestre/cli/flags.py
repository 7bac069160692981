"""From parsed flags to the verbs' keywords, and back to the words of a command."""

import argparse
from dataclasses import fields, replace
from typing import Any

from bayestre.options import (
    RUN_KEYWORDS,
    ReadOptions,
    RunOptions,
    flagged,
    option_names,
)


def flag_of(name: str) -> str:
    return "--column" if name == "columns" else f"--{name.replace('_', '-')}"


def given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    """The flags that were set. The defaults live in the verbs alone."""
    return {name: getattr(args, name) for name in names if getattr(args, name, None) is not None}


def run_keywords(args: argparse.Namespace) -> dict[str, Any]:
    """The input flags that were set, as `open_run` takes them."""
    keywords = given(args, *RUN_KEYWORDS, "columns", "weights")
    return keywords | {"strata": args.strata_weights or args.strata}


def read_options(args: argparse.Namespace) -> ReadOptions:
    options = given(args, *option_names(ReadOptions))
    if args.warmup == "auto":  # that is settled once the samples are read
        del options["warmup"]
    options["columns"] = tuple(args.columns or ())
    return ReadOptions(**options)


def input_words(args: argparse.Namespace, **changes: Any) -> list[str]:
    """The files and the input flags that were set or are among `changes`, for the next command."""
    # What starts with a dash would be taken for a flag.
    words = [f"./{name}" if name[:1] == "-" and name != "-" else name for name in args.files]

    def add(flag: str, value: Any) -> None:
        words.extend([f"{flag}={value}"] if str(value)[:1] == "-" else [flag, str(value)])

    options = replace(read_options(args), **changes)
    for field in fields(options):
        value, flag = getattr(options, field.name), flag_of(field.name)
        if field.name == "columns":
            for column in value:
                add(flag, column)
        elif value is True:
            words.append(flag)
        elif value != field.default:
            add(flag, value)
    if args.warmup == "auto":
        words += ["--warmup", "auto"]
    if args.strata_weights:
        add("--strata-weights", ",".join(f"{one:.15g}" for one in args.strata_weights))
    for field in flagged(RunOptions):
        if (value := getattr(args, field.name)) is True:
            words.append(flag_of(field.name))
        elif value not in (None, field.default):
            add(flag_of(field.name), value)
    return words
