"""The paper's two physical results on our own samples: the force in C2, and the gas's variance.

    python -m benchmarks.qmc_systems FOLDER --seed 1

Samples are kept in FOLDER, piece by piece, so a stopped call goes on. The tables go there too.
"""

import argparse
import warnings
from functools import cache, partial
from pathlib import Path

import numpy as np

import bayestre
from benchmarks import molecules, tables
from benchmarks.molecules import STEPS, Arrays
from benchmarks.tables import Record
from models.qmc import electron_gas, molecule

#: The paper's plain estimates and its constrained regressions, from 10^4 to 10^8 samples.
PAPER = {
    "c2": {
        "plain": ["-29(22)", "-2.1(80)", "-17.0(73)", "-8.0(79)", "-0.3(15)"],
        "regression": ["-0.7(33)", "0.3(10)", "-0.34(40)", "-0.50(13)", "-0.567(43)"],
    },
    "gas": {
        "plain": ["581(13)", "573.8(39)", "580.4(44)", "576.1(15)", "574.42(31)"],
        "regression": ["627(28)", "583.9(57)", "580.5(24)", "576.3(12)", "575.45(24)"],
    },
}
SMALLEST_POWER = 4
C2_WALKERS, GAS_WALKERS = 1000, 100
#: The gas's variance is tabled in this unit, of hartree squared.
GAS_UNIT = 1e-6


@cache
def c2_determinant():
    return molecule.solve("C 0 0 0; C 0 0 2")


def c2_piece(seed: int, number: int) -> Arrays:
    """The outward force on one atom: bare, and by the zero-variance estimator."""
    arrays = molecule.sample(c2_determinant(), C2_WALKERS, STEPS, seed=[seed, number])
    return {name: arrays[name][..., 1, 2] for name in ("force", "force_zv")}


def gas_piece(seed: int, number: int) -> Arrays:
    own_seed = int(np.random.SeedSequence([seed, number]).generate_state(1)[0])
    return electron_gas.sample(GAS_WALKERS, STEPS, seed=own_seed)


def samples(folder: Path, system: str, seed: int, power: int) -> Arrays:
    """At least 10^power samples, as (walker, step)."""
    make, walkers = (c2_piece, C2_WALKERS) if system == "c2" else (gas_piece, GAS_WALKERS)
    pieces = [
        molecules.kept(folder / f"{system}.{seed}.{number}.npz", partial(make, seed, number))
        for number in range(max(10**power // (walkers * STEPS), 1))
    ]
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}


def c2_row(arrays: Arrays) -> Record:
    exact = molecule.exact(c2_determinant())["force"][1, 2]
    found = bayestre.estimate(arrays["force"], "hellmann-feynman")
    # The expert's estimate: the plain mean, with its error from whole walkers.
    walkers = arrays["force_zv"].mean(axis=1, dtype=float)
    expert = bayestre.Quantity(walkers.mean(), walkers.std(ddof=1) / np.sqrt(len(walkers)))
    return {
        "plain": found.standard.mean,
        "regression": found.mean,
        "zero-variance": expert,
        "exact": exact,
        "miss in errors": (found.mean.value - exact) / found.mean.error,
        "warnings": len(found.warnings),
    }


def gas_row(arrays: Arrays) -> Record:
    found = bayestre.estimate(arrays["energy"], "local-energy")
    return {
        "plain": found.standard.variance / GAS_UNIT,
        "regression": found.variance / GAS_UNIT,
        "energy": found.mean,
        "warnings": len(found.warnings),
    }


def report(folder: Path, system: str, seed: int, largest: int) -> None:
    """A row for each power of ten. As in the paper, each sample holds the smaller ones."""
    arrays, rows = samples(folder, system, seed, largest), []
    for power in range(SMALLEST_POWER, largest + 1):
        first = {name: values[: 10**power // STEPS] for name, values in arrays.items()}
        paper = {f"paper's {k}": v[power - SMALLEST_POWER] for k, v in PAPER[system].items()}
        rows.append({"M": 10**power} | paper | (c2_row if system == "c2" else gas_row)(first))
    print(tables.table(rows), end="\n\n")
    tables.write_csv(folder / f"{system}.csv", rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="where the samples are kept")
    parser.add_argument("--seed", type=int, default=0)
    for system, default in (("c2", 8), ("gas", 6)):
        powers = range(SMALLEST_POWER, 9)
        parser.add_argument(
            f"--{system}", type=int, default=default, choices=powers, help="log10 M"
        )
    args = parser.parse_args()
    warnings.simplefilter("ignore", bayestre.BayestreWarning)
    args.folder.mkdir(parents=True, exist_ok=True)
    for system in PAPER:
        report(args.folder, system, args.seed, getattr(args, system))


if __name__ == "__main__":
    main()
