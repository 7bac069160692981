"""`bayestre digest`."""

import argparse
import os
import re
import sys

from bayestre.cli import sources
from bayestre.cli.input_options import read_options
from bayestre.cli.output import check_outputs, in_the_way
from bayestre.data.digest import Digest
from bayestre.data.digest.storage import is_digest
from bayestre.support.remarks import Note


def digest(args: argparse.Namespace) -> None:
    check_outputs(args, ("digest", "result"))
    result = sources.digested(args, read_options(args))
    if not args.force and _is_another_part(args.output, args.files, result):
        raise in_the_way(args.output, "is named like the inputs, but holds other samples", "output")
    result.save(args.output)
    for note in result._notes:
        print(f"{'note' if isinstance(note, Note) else 'warning'}: {note}", file=sys.stderr)
    print(f"{args.output}: {result.count:,} samples in {os.path.getsize(args.output) / 1e6:.2f} MB")


def _is_another_part(output: str, inputs: list[str], merged: Digest) -> bool:
    """Whether ``--output rank*.h5`` was typed: the first digest is then no earlier merge."""
    patterns = {re.sub(r"[0-9]+", "0", path) for path in (output, *inputs)}
    return len(patterns) == 1 and is_digest(output) and not merged._overlaps(Digest.load(output))
