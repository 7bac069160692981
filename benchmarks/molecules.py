"""The real runs that judge the estimators: molecules, their samples, and the right answers."""

from functools import lru_cache
from pathlib import Path
from typing import NamedTuple
from zlib import crc32

import numpy as np

from bayestre.atomic import atomic_path
from models.qmc import molecule

Arrays = dict[str, np.ndarray]

#: A piece is the largest run. Smaller runs are disjoint sets of its walkers.
WALKERS, STEPS = 1000, 1000
#: A reference has a quarter of the error of the largest run, or less.
REFERENCE_PIECES = 16


class Molecule(NamedTuple):
    #: In bohr. No geometry is at equilibrium, and no force lies along an axis.
    atoms: str
    #: "determinant", "pseudopotential" or "jastrow".
    kind: str
    sampler: str


_H4 = "H 0 0 0; H 0.2 0.1 1.5; H 1.9 0.4 2.1; H 2.3 -0.8 3.5"
_WATER = "O 0 0 0; H 0.1 1.55 1.2; H -0.2 -1.35 1.0"
_LIH = "Li 0 0 0; H 0.9 0.5 2.4"
#: The estimators may be changed in the light of these.
DEVELOPMENT = {
    "H4": Molecule(_H4, "determinant", "mixing"),
    "H2O": Molecule(_WATER, "determinant", "mixing"),
    "H2O-pseudo": Molecule(_WATER, "pseudopotential", "mixing"),
    "LiH-guided": Molecule(_LIH, "determinant", "guided"),
    "LiH-jastrow": Molecule(_LIH, "jastrow", "sticking"),
    "H4-jastrow": Molecule(_H4, "jastrow", "mixing"),
}
#: These are only for reporting.
REPORTED = {
    "NH3": Molecule(
        "N 0 0 0; H 1.9 0.1 0.6; H -0.8 1.5 0.8; H -0.9 -1.7 0.5", "determinant", "mixing"
    ),
    "BeH2": Molecule("Be 0 0 0; H 0.6 0.4 2.6; H 0.3 -0.5 -2.2", "determinant", "sticking"),
    "CH2-pseudo": Molecule("C 0 0 0; H 0.4 1.8 1.3; H -0.3 -1.4 1.3", "pseudopotential", "mixing"),
    "H6-guided": Molecule(
        "H 0 0 0; H 1.3 0.5 0.2; H 2.9 1.9 0; H 2.6 3.3 0.7; H 0.4 4 1.1; H -0.7 3 0.5",
        "determinant",
        "guided",
    ),
    "Li2-jastrow": Molecule("Li 0 0 0; Li 1.5 1 4.2", "jastrow", "sticking"),
    "BH-jastrow": Molecule("B 0 0 0; H 0.8 -1.1 2.2", "jastrow", "mixing"),
}
GROUPS = {"development": DEVELOPMENT, "reported": REPORTED}
MOLECULES = DEVELOPMENT | REPORTED
CHOICES = [*GROUPS, *MOLECULES]


@lru_cache
def _determinant(name: str):
    return molecule.solve(MOLECULES[name].atoms, MOLECULES[name].kind == "pseudopotential")


def run(name: str, walkers: int, steps: int, seed: list[int], sampler: str | None = None) -> Arrays:
    _, kind, own = MOLECULES[name]
    options = {"sampler": sampler or own, "jastrow": kind == "jastrow"}
    seed = [crc32(name.encode()), *seed]
    return molecule.sample(_determinant(name), walkers, steps, seed=seed, **options)


def kept(path: Path, make) -> Arrays:
    """The arrays in this file, which ``make`` gives if the file is not there yet."""
    if not path.exists():
        arrays = make()
        with atomic_path(path) as scratch:
            np.savez(scratch, **arrays)
    with np.load(path) as stored:
        return dict(stored)


@lru_cache(1)
def piece(folder: Path, name: str, seed: int, number: int) -> Arrays:
    path = folder / f"{name}.{seed}.{number}.npz"
    return kept(path, lambda: run(name, WALKERS, STEPS, [seed, number]))


def pulay_samples(arrays: Arrays) -> np.ndarray:
    """(walker, step, atom, 3): values whose mean is Pulay's term."""
    energy = arrays["energy"] - np.average(arrays["energy"], weights=arrays.get("weight"))
    return -2 * energy[..., None, None] * arrays["dlogpsi"]


def _guided_means(name: str, number: int) -> Arrays:
    """With cusps and guiding weights, each of these has a finite variance."""
    arrays = run(name, WALKERS, STEPS, [0, number, 1], "guided")

    def mean(values: np.ndarray) -> np.ndarray:
        return np.tensordot(arrays["weight"], values, 2) / arrays["weight"].sum()

    energy, force = mean(arrays["energy"]), mean(arrays["force_zv"])
    variance, pulay = mean((arrays["energy"] - energy) ** 2), mean(pulay_samples(arrays))
    return {"energy": energy, "variance": variance, "force": force, "total_force": force + pulay}


@lru_cache
def answers(folder: Path, name: str) -> Arrays:
    """PySCF's energy and forces for a determinant; else long runs', with the energy's variance."""
    if MOLECULES[name].kind != "jastrow":
        return molecule.exact(_determinant(name))
    parts = [
        kept(folder / f"{name}.reference.{number}.npz", lambda n=number: _guided_means(name, n))
        for number in range(REFERENCE_PIECES)
    ]
    return {key: np.mean([part[key] for part in parts], axis=0) for key in parts[0]}


def named(choices: list[str]) -> list[str]:
    return [name for choice in choices for name in GROUPS.get(choice, [choice])]


def fill(folder: Path, names: list[str], seed: int, pieces: int) -> None:
    """Sample whatever is missing. A stopped call loses at most one piece."""
    folder.mkdir(parents=True, exist_ok=True)
    for name in names:
        for number in range(pieces):
            piece(folder, name, seed, number)
        answers(folder, name)
