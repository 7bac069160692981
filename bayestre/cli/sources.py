"""From the files on a command line to what the verbs take as values: samples, or a digest."""

import argparse
import sys
from dataclasses import replace
from typing import Any

from bayestre.cli.input_options import read_options
from bayestre.data import io
from bayestre.data.digest import Digest, cluster
from bayestre.data.digest.files import digest_files
from bayestre.data.digest.memory import available_memory
from bayestre.data.digest.storage import is_digest
from bayestre.exceptions import InputError

# What reading and sorting take at their peak, for a value and for a value with its weight.
_BYTES_PER_SAMPLE = {False: 32, True: 72}
# Below this, streaming would save no memory.
_ALWAYS_FITS = 1 << 27


def observables(args: argparse.Namespace) -> dict[str, Any]:
    """Every observable that was asked for, by its label."""
    options = read_options(args)
    if not _needs_digest(args):
        return dict(io.read_many(args.files, options))
    if len(options.columns) < 2:
        return {describe(args).column or "digest": digested(args, options)}
    return {one: digested(args, replace(options, columns=(one,))) for one in options.columns}


def observable(args: argparse.Namespace) -> Any:
    options = read_options(args)
    return digested(args, options) if _needs_digest(args) else io.read_sample(args.files, options)


def describe(args: argparse.Namespace) -> io.Description:
    if samples := _sample_files(args):
        return io.describe(samples, read_options(args))
    return io.Description("digest", [], {}, "digest", None, None, False)


def digested(args: argparse.Namespace, options: io.ReadOptions) -> Digest:
    """One digest of all the files, be they samples or digests."""
    if options != io.ReadOptions() and not _sample_files(args):
        raise InputError(
            "a digest is of one observable, already chosen and cut, so flags such as --column and "
            "--warmup cannot apply. Drop them here, and give them to bayestre digest."
        )
    if not _on_cluster(args):
        return digest_files(args.files, options)
    with cluster.connected(args.workers, args.scheduler, len(args.files)) as client:
        return cluster.digest_on_cluster(client, args.files, options)


def _on_cluster(args: argparse.Namespace) -> bool:
    return args.workers is not None or args.scheduler is not None


def _sample_files(args: argparse.Namespace) -> list[str]:
    return [path for path in args.files if not is_digest(path)]


def _needs_digest(args: argparse.Namespace) -> bool:
    if _on_cluster(args) or len(_sample_files(args)) < len(args.files):
        return True
    options, description = read_options(args), describe(args)
    if description.column is None:
        return False  # reading will say what there is to choose from
    count = sum(io.estimated_count(path, options) or 0 for path in args.files) // options.thin
    # Further observables are held, but sorted only one at a time.
    each = _BYTES_PER_SAMPLE[description.weights is not None] + 16 * description.column.count(", ")
    available = available_memory()
    if count * each <= max(available, _ALWAYS_FITS):
        return False
    print(
        f"bayestre: about {count:.2g} samples would not fit in the {available / 2**30:.2g} GiB of "
        "free memory, so they are streamed through a digest.",
        file=sys.stderr,
    )
    return True
