"""Running a long study: on several cores, and resumably."""

import argparse
import csv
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
from bayestre.atomic import atomic_path

Record = dict[str, Any]


def parser(description: str) -> argparse.ArgumentParser:
    found = argparse.ArgumentParser(description=description.splitlines()[0])
    found.add_argument(
        "file", type=Path, help="the outcomes so far; the table goes beside it, as CSV"
    )
    found.add_argument("--report", action="store_true", help="only print the tables")
    found.add_argument("--workers", type=int, default=1)
    found.add_argument("--seed", type=int, default=0, help="another gives other data sets")
    return found


def stored(path: Path) -> dict[tuple, Record]:
    return {tuple(job): record for job, record in map(json.loads, path.read_text().splitlines())}


def outcomes(work: Callable[..., Record], jobs: Sequence[tuple], args: Any) -> list[Record]:
    """The record of each job. Each is appended to the file, so a stopped study goes on."""
    done = stored(args.file) if args.file.exists() else {}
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


def percent(flags: Any) -> float:
    return round(100 * float(np.mean(flags)), 1)


def rates(pulls: Any) -> Record:
    """The percentages within one and within two errors. NaN, a refusal, counts as a miss."""
    return {f"within_{limit}": percent(np.abs(pulls) < limit) for limit in (1, 2)}


def table(rows: Sequence[Record]) -> str:
    """As Markdown."""
    header = _columns(rows)
    lines = [header, ["---"] * len(header), *([_text(row.get(n)) for n in header] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def write_csv(path: Path, rows: Sequence[Record]) -> None:
    with atomic_path(path) as scratch, scratch.open("w", newline="") as file:
        writer = csv.DictWriter(file, _columns(rows), lineterminator="\n")
        writer.writeheader()
        writer.writerows({name: _text(value) for name, value in row.items()} for row in rows)


def publish(rows: Sequence[Record], args: Any) -> None:
    """Print a study's table, and write it as CSV beside its outcomes."""
    print(table(rows))
    write_csv(args.file.with_suffix(".csv"), rows)


def _columns(rows: Sequence[Record]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row))


def _text(value: Any) -> str:
    if value is None:
        return ""
    return f"{value:.4g}" if isinstance(value, float) else str(value)
