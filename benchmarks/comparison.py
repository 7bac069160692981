"""Set the methods side by side, from the outcomes of the coverage study.

    python -m benchmarks.comparison coverage comparison.csv

Each distribution is sampled at every size. Its misses are measured in one unit, the default's
error on it at `REFERENCE` samples, so that distributions can be pooled and sizes compared.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np

import bayestre
from bayestre.results.study import Study
from benchmarks import harness, tables
from benchmarks.coverage import pulls
from benchmarks.harness import judged
from benchmarks.tables import Record

REFERENCE = 10**5
#: The class and the moment of each group.
GROUPS = {
    "Hellmann-Feynman force": ("symmetric-forces", "mean"),
    "total force": ("node-forces", "mean"),
    "energy": ("local-energies", "mean"),
    "energy's variance": ("local-energies", "variance"),
    "other mean": ("general-tails", "mean"),
    "other variance": ("general-tails", "variance"),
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
    by_size: dict[int, Study], method: str, moment: str
) -> tuple[np.ndarray, np.ndarray]:
    """The rms and the median of the misses at each size. Refusals are left out."""
    unit = by_size[REFERENCE].data["error"].loc["default", REFERENCE, :, moment]
    found = []
    for size, study in by_size.items():
        own = study.data.sel({"method": method, "count": size, "moment": moment})
        miss = ((own["value"] - own["reference"]) / unit).values  # of the sets that both have
        with np.errstate(over="ignore"):
            found.append((np.sqrt(np.nanmean(miss**2)), np.nanmedian(np.abs(miss))))
    return tuple(np.transpose(found))


def rows(studies: Sequence[Study]) -> list[Record]:
    """For each group and method: its coverage, its misses, and its need of samples."""
    table = []
    for group, (name, moment) in GROUPS.items():
        own = {study.data["count"].item(): study for study in studies if study.setup.source == name}
        if not own:
            continue
        by_size, sizes = dict(sorted(own.items())), np.array(sorted(own))
        pooled = [study for size, study in own.items() if size <= LARGEST_POOLED]
        wanted = _typical_misses(by_size, "default", moment)[0][sizes == REFERENCE].item()
        for method in own[REFERENCE].setup.methods:
            sets = judged(pooled, method, moment)
            row = {"group": group, "method": method, "sets": len(sets.miss)}
            row |= {"refused": int((~sets.is_answered).sum()), **harness.rates(pulls(sets, method))}
            rms, median = _typical_misses(by_size, method, moment)
            row["samples_needed"] = samples_needed(sizes, rms, wanted) / REFERENCE
            row |= {f"rms_{size}": value for size, value in zip(sizes, rms, strict=True)}
            row |= {f"median_{size}": value for size, value in zip(sizes, median, strict=True)}
            table.append(row)
    return table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="that of benchmarks.coverage")
    parser.add_argument("file", type=Path, help="the CSV to write")
    args = parser.parse_args()
    tables.publish(rows([bayestre.load(path) for path in args.folder.glob("*.nc")]), args.file)


if __name__ == "__main__":
    main()
