"""From the files on a command line to what the verbs take as values: samples, or a digest."""

import argparse
import math
import os
import re
import sys
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from bayestre.api.estimate import prepared_samples
from bayestre.api.inputs import SampleOptions
from bayestre.cli.parser import read_options
from bayestre.digest.digest import Digest
from bayestre.digest.files import connected, digest_files, digest_on_cluster
from bayestre.digest.state import is_digest
from bayestre.exceptions import InputError
from bayestre.io import reader
from bayestre.options import ReadOptions


def available_memory() -> float:
    """The bytes that this process may still take, under a batch system's limits too; or
    infinity."""
    limits = [math.inf, *_control_group_limits()]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    if free := _number("/proc/meminfo", r"MemAvailable:\s*(\d+)"):
        limits.append(1024 * free)
    if space := _number("/proc/self/limits", r"Max address space\s+(\d+)"):
        limits.append(space - 1024 * _number("/proc/self/status", r"VmSize:\s*(\d+)"))
    return min(limits)


def _control_group_limits() -> list[int]:
    """The memory limits of this process's group and of those above it, in cgroups 1 and 2."""
    limits = []
    for controller, group in re.findall(r"^\d+:(memory|):/(.*)$", _text("/proc/self/cgroup"), re.M):
        name = "memory.limit_in_bytes" if controller else "memory.max"
        for folder in (Path(group), *Path(group).parents):
            limits.append(_number(Path("/sys/fs/cgroup", controller, folder, name), r"(\d+)"))
    return [limit for limit in limits if limit]


def _number(path: str | Path, pattern: str) -> int:
    found = re.search(pattern, _text(path))
    return int(found[1]) if found else 0


def _text(path: str | Path) -> str:
    try:
        return Path(path).read_text(errors="replace")
    except OSError:
        return ""


# What reading and sorting take at their peak, for a value and for a value with its weight.
_BYTES_PER_SAMPLE = {False: 32, True: 72}
# Below this, streaming would save no memory.
_ALWAYS_FITS = 1 << 27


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
    return prepared_samples(samples, None, SampleOptions("auto", late_warmup(args), args.strata))


def late_warmup(args: argparse.Namespace) -> int | str:
    """The warm-up that is left to drop after reading."""
    return "auto" if args.warmup == "auto" else 0


def require_no_late_steps(args: argparse.Namespace) -> None:
    if args.warmup == "auto" or args.strata:
        raise InputError(
            "--warmup auto and --strata need the samples in memory, not a digest or a stream. "
            "Find the warm-up on part of the run (--thin), and estimate each twist by itself."
        )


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
    require_no_late_steps(args)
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
    return describe(args).column is not None and not fits_in_memory(args, read_options(args))


def fits_in_memory(args: argparse.Namespace, options: ReadOptions, together: bool = False) -> bool:
    """Whether the observables can be read whole. If not, the user is told of the streaming."""
    sizes = [reader.estimated_size(path, options, together) for path in args.files]
    count = sum(size.count for size in sizes) // options.thin
    # Further observables are held, but sorted only one at a time.
    each = _BYTES_PER_SAMPLE[sizes[0].weighted] + 16 * (sizes[0].observables - 1)
    available = available_memory()
    if count * each <= max(available, _ALWAYS_FITS):
        return True
    print(
        f"bayestre: about {count:.2g} samples would not fit in the {available / 2**30:.2g} GiB of "
        "free memory, so they are streamed through a digest.",
        file=sys.stderr,
    )
    return False
