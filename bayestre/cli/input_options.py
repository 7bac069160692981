"""The flags that say what to read, shared by every command that takes files."""

import argparse
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bayestre.data.io import ReadOptions


def steps(text: str) -> int | str:
    return text if text == "auto" else int(text)


def add_input_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("input").add_argument
    add(
        "files",
        nargs="+",
        metavar="FILE",
        help="text, .npy, .npz, HDF5, netCDF, Parquet or a QMC code's output; "
        "several files are chains of one sample; - is standard input",
    )
    add(
        "--column",
        action="append",
        dest="columns",
        metavar="NAME|N|N+N|N-N",
        help="a column or dataset, by name or by number from 1, or a sum or difference of them; "
        "repeat it, or use a wildcard such as 'FORI*', for several observables",
    )
    add(
        "--weights",
        metavar="NAME|N",
        help="the column of weights; 'none' switches off a QMC format's own",
    )
    add("--log-weights", metavar="NAME|N", help="the column of the weights' logarithms")
    add("--step-column", metavar="NAME|N", help="in a long table, the column of the step")
    add("--chain-column", metavar="NAME|N", help="in a long table, the column of the walker")
    add("--part", choices=("real", "imag"), help="of complex values (default: both)")
    add(
        "--index",
        metavar="I,J",
        help="positions, from 0, along an array's extra axes such as (atom, direction); "
        "':' takes a whole axis and 'all' every entry",
    )
    add(
        "--time-axis",
        metavar="AXIS",
        help="the array axis of the steps, by number from 0 or by name "
        "(default: two axes are chain, draw); 0 for a table with a column for each walker",
    )
    add(
        "--chain-axes",
        metavar="A,B",
        help="the array axes that hold further walkers, such as 1,2 for (step, device, walker)",
    )
    add(
        "--warmup",
        type=steps,
        default=0,
        metavar="N|auto",
        help="drop the first N steps of each chain, or as many as the transient lasts",
    )
    add(
        "--strata",
        action="store_true",
        help="each file, or else each chain, is a twist with a mean of its own",
    )
    add("--stop", type=int, metavar="N", help="drop everything after step N of each chain")
    add("--thin", type=int, default=1, metavar="N", help="keep every Nth step")
    add(
        "--skip-bad-rows",
        action="store_true",
        help="leave out and count rows that are not finite numbers, instead of stopping",
    )
    add("--decimal", metavar="point|comma", help="the decimal mark, where text does not show it")
    add("--encoding", metavar="NAME", help="the encoding of text, such as cp1251")


def read_options(args: argparse.Namespace) -> "ReadOptions":
    from bayestre.data.io import ReadOptions  # here, so that --help does not wait for NumPy

    given: dict[str, Any] = {
        field.name: getattr(args, field.name, field.default) for field in fields(ReadOptions)
    }
    if args.warmup == "auto":  # that is settled once the samples are read
        given["warmup"] = 0
    given["columns"] = tuple(args.columns or ())
    return ReadOptions(**given)


def input_words(args: argparse.Namespace, **changes: Any) -> list[str]:
    """The files and the input flags that were set or are among `changes`, for the next command."""
    # What starts with a dash would be taken for a flag.
    words = [f"./{name}" if name[:1] == "-" and name != "-" else name for name in args.files]

    def add(flag: str, value: Any) -> None:
        words.extend([f"{flag}={value}"] if str(value)[:1] == "-" else [flag, str(value)])

    options = replace(read_options(args), **changes)
    for field in fields(options):
        value, flag = getattr(options, field.name), f"--{field.name.replace('_', '-')}"
        if field.name == "columns":
            for column in value:
                add("--column", column)
        elif value is True:
            words.append(flag)
        elif value != field.default:
            add(flag, value)
    if args.warmup == "auto":
        words += ["--warmup", "auto"]
    return [*words, "--strata"] if args.strata else words
