"""From the files on a command line to what the verbs take as values: samples, or a digest."""

import argparse
from dataclasses import replace
from typing import Any

from bayestre.api.estimate import prepared_samples
from bayestre.api.inputs import SampleOptions
from bayestre.api.tables import check_streamed
from bayestre.cli.parser import read_options, stated_strata
from bayestre.digest.digest import Digest
from bayestre.digest.files import connected, digest_files, digest_on_cluster
from bayestre.digest.state import is_digest
from bayestre.exceptions import InputError
from bayestre.io import memory, reader
from bayestre.options import ReadOptions


def observables(args: argparse.Namespace) -> dict[str, Any]:
    """Every observable that was asked for, by its label."""
    options = read_options(args)
    if not _needs_digest(args):
        return _prepared(args, dict(reader.read_many(args.files, options)))
    if len(options.columns) < 2:
        return {describe(args).column or "digest": digested(args, options)}
    return {one: digested(args, replace(options, columns=(one,))) for one in options.columns}


def observable(args: argparse.Namespace) -> Any:
    options = read_options(args)
    if _needs_digest(args):
        return digested(args, options)
    return _prepared(args, {"": reader.read_sample(args.files, options)})[""]


def _prepared(args: argparse.Namespace, samples: dict[str, Any]) -> dict[str, Any]:
    return prepared_samples(samples, None, preparation(args))


def preparation(args: argparse.Namespace) -> SampleOptions:
    """What is left to do after reading."""
    return SampleOptions("auto", "auto" if args.warmup == "auto" else 0, stated_strata(args))


def describe(args: argparse.Namespace) -> reader.Description:
    if samples := _sample_files(args):
        return reader.describe(samples, read_options(args))
    return reader.Description("digest", [], {}, "digest", None, None, False)


def digested(args: argparse.Namespace, options: ReadOptions) -> Digest:
    """One digest of all the files, be they samples or digests."""
    if options != ReadOptions() and not _sample_files(args):
        raise InputError(
            "a digest is of one observable, already chosen and cut, so flags such as --column and "
            "--warmup cannot apply. Drop them here, and give them to bayestre digest."
        )
    check_streamed(_sample_files(args), options, preparation(args))
    if _sample_files(args):
        options = reader.settled(_sample_files(args), options)
    if not on_cluster(args):
        return digest_files(args.files, options)
    with connected(args.workers, args.scheduler, len(args.files)) as client:
        return digest_on_cluster(client, args.files, options)


def on_cluster(args: argparse.Namespace) -> bool:
    return args.workers is not None or args.scheduler is not None


def _sample_files(args: argparse.Namespace) -> list[str]:
    return [path for path in args.files if not is_digest(path)]


def _needs_digest(args: argparse.Namespace) -> bool:
    if on_cluster(args) or len(_sample_files(args)) < len(args.files):
        return True
    # Where no column is chosen, reading will say what there is to choose from.
    return describe(args).column is not None and not memory.fits_in_memory(
        args.files, read_options(args)
    )
