"""The flags that say what to read, shared by every command that takes files."""

import argparse
from dataclasses import fields
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bayestre.data.io import ReadOptions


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
        metavar="NAME|N|N+N",
        help="a column or dataset, by name or by number from 1, or a sum of them; "
        "repeat it, or use a wildcard such as 'FORI*', for several observables",
    )
    add(
        "--weights",
        metavar="NAME|N",
        help="the column of weights; 'none' switches off a QMC format's own",
    )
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
        "(default: two axes are chain, draw)",
    )
    add("--warmup", type=int, default=0, metavar="N", help="drop the first N steps of each chain")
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

    given = {field.name: getattr(args, field.name) for field in fields(ReadOptions)}
    given["columns"] = tuple(args.columns or ())
    return ReadOptions(**given)
