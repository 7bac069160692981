"""Set the methods side by side, from the outcomes of the coverage study.

    python -m benchmarks.comparison study.jsonl comparison.csv

Each distribution is sampled at every size. Its misses are measured in one unit, the default's
error on it at `REFERENCE` samples, so that distributions can be pooled and sizes compared.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks import study
from benchmarks.coverage import METHODS, misses
from benchmarks.study import Record

REFERENCE = 10**5
#: The classes and the moment of each group.
GROUPS = {
    "Hellmann-Feynman force": (["symmetric-forces"], "mean"),
    "total force": (["node-forces"], "mean"),
    "energy": (["local-energies"], "mean"),
    "energy's variance": (["local-energies"], "variance"),
    "other mean": (["general-tails"], "mean"),
    "other variance": (["general-tails"], "variance"),
}
#: Larger samples have few sets, and are left out of the pooled coverage.
LARGEST_POOLED = 10**6


def samples_needed(sizes: np.ndarray, rms: np.ndarray, wanted: float) -> float:
    """The size at which the rms miss first falls to `wanted`; infinite if beyond all `sizes`.

    Between two sizes the miss is taken to fall as a power.
    """
    if not np.any(rms <= wanted):
        return np.inf
    first = int(np.argmax(rms <= wanted))
    pair = [first, max(first - 1, 0)]
    return float(np.exp(np.interp(np.log(wanted), np.log(rms[pair]), np.log(sizes[pair]))))


def _typical_misses(
    records: Sequence[Record], method: str, moment: str, reference: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The sizes, and the rms and the median of the misses at each. Refusals are left out."""
    units = {
        (record["name"], record["index"]): np.divide(*misses([record], "default", moment)[:, 0])
        for record in records
        if record["count"] == reference
    }
    sizes, found = sorted({record["count"] for record in records}), []
    for size in sizes:
        some = [r for r in records if r["count"] == size and (r["name"], r["index"]) in units]
        miss = misses(some, method, moment)[0] / [units[r["name"], r["index"]] for r in some]
        with np.errstate(over="ignore"):
            found.append((np.sqrt(np.nanmean(miss**2)), np.nanmedian(np.abs(miss))))
    return np.array(sizes), *np.transpose(found)


def rows(records: Sequence[Record], reference: int = REFERENCE) -> list[Record]:
    """For each group and method: its coverage, its misses, and its need of samples."""
    table = []
    for group, (names, moment) in GROUPS.items():
        some = [r for r in records if r["name"] in names and moment in r["moments"]]
        if not some:
            continue
        pooled = [record for record in some if record["count"] <= LARGEST_POOLED]
        sizes, ours, _ = _typical_misses(some, "default", moment, reference)
        wanted = ours[sizes == reference].item()
        for method in filter(some[0].__contains__, METHODS):
            miss, pull = misses(pooled, method, moment)
            row = {"group": group, "method": method, "sets": len(pull)}
            row |= {"refused": int(np.isnan(miss).sum()), **study.rates(pull)}
            _, rms, median = _typical_misses(some, method, moment, reference)
            row["samples_needed"] = samples_needed(sizes, rms, wanted) / reference
            row |= {f"rms_{size}": value for size, value in zip(sizes, rms, strict=True)}
            row |= {f"median_{size}": value for size, value in zip(sizes, median, strict=True)}
            table.append(row)
    return table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("outcomes", type=Path, help="the file of benchmarks.coverage")
    parser.add_argument("file", type=Path, help="the CSV to write")
    args = parser.parse_args()
    study.publish(rows(list(study.stored(args.outcomes).values())), args)


if __name__ == "__main__":
    main()
