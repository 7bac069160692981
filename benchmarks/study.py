"""Running a long study: on several cores, and resumably."""

import argparse
import json
import multiprocessing
import os
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import bayestre

Record = dict[str, Any]


def parser(description: str) -> argparse.ArgumentParser:
    found = argparse.ArgumentParser(description=description.splitlines()[0])
    found.add_argument("file", type=Path, help="the outcomes so far, one JSON object a line")
    found.add_argument("--report", action="store_true", help="only print the tables")
    found.add_argument("--workers", type=int, default=1)
    found.add_argument("--seed", type=int, default=0, help="another gives other data sets")
    return found


def outcomes(work: Callable[..., Record], jobs: Sequence[tuple], args: Any) -> list[Record]:
    """The record of each job. Each is appended to the file, so a stopped study goes on."""
    done = {}
    for line in args.file.read_text().splitlines() if args.file.exists() else []:
        job, record = json.loads(line)
        done[tuple(job)] = record
    waiting = [] if args.report else [job for job in jobs if job not in done]
    if waiting:
        os.environ["OMP_NUM_THREADS"] = "1"
        pool = multiprocessing.get_context("spawn").Pool(args.workers)
        with pool, args.file.open("a") as out:
            for job, record in pool.imap_unordered(partial(_quietly, work), waiting):
                print(json.dumps([job, record]), file=out, flush=True)
                done[job] = record
    return [done[job] for job in jobs if job in done]


def _quietly(work: Callable[..., Record], job: tuple) -> tuple[tuple, Record]:
    warnings.simplefilter("ignore", bayestre.BayestreWarning)
    return job, work(*job)


def rates(pulls: Any) -> str:
    """The percentages within one and within two errors. NaN, a refusal, counts as a miss."""
    return " / ".join(f"{100 * np.mean(np.abs(pulls) < limit):.0f}" for limit in (1, 2))


def table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)
