"""`bayestre digest`."""

import argparse
import os
import sys

from bayestre.cli import sources
from bayestre.cli.input_options import read_options
from bayestre.cli.output import check_outputs
from bayestre.support.remarks import Note


def digest(args: argparse.Namespace) -> None:
    check_outputs(args)
    result = sources.digested(args, read_options(args))
    result.save(args.output)
    for note in result._notes:
        print(f"{'note' if isinstance(note, Note) else 'warning'}: {note}", file=sys.stderr)
    print(f"{args.output}: {result.count:,} samples in {os.path.getsize(args.output) / 1e6:.2f} MB")
