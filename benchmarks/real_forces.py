"""All the forces on real molecules, with the rigid sum rules, beside an expert's plain means.

    python -m benchmarks.real_forces forces --samples FOLDER --seed 1

The expert takes the plain mean of the zero-variance force, or under pseudopotentials of the bare
one, with Pulay's term. They impose the same rules, with the covariance of whole walkers.
"""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import bayestre
from bayestre.force.sum_rules import net_force, net_torque
from bayestre.io.geometry import Geometry
from bayestre.results.performance import Sets
from bayestre.results.study import Study
from bayestre.studies.design import Answer, Design, Place, Trial
from benchmarks import harness, molecules, tables
from benchmarks.harness import percent
from benchmarks.molecules import MOLECULES, STEPS, WALKERS, Arrays
from benchmarks.real_runs import forms

COUNT = 100_000
RIVALS = ("plain", "plain with rules", "expert")
OURS = ("regression", "posterior", "bare regression", "bare posterior")


def positions_of(name: str) -> np.ndarray:
    return np.array([atom.split()[1:] for atom in MOLECULES[name].atoms.split(";")], float)


def plain(arrays: Arrays, column: str, rules: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean force and its covariance, given that the `rules` times the force are zero."""
    weights = arrays.get("weight", np.ones(arrays["energy"].shape))
    samples = (arrays[column] + molecules.pulay_samples(arrays)).reshape(*weights.shape, -1)
    value = np.tensordot(weights, samples, 2) / weights.sum()
    sums = np.einsum("ws,wsk->wk", weights, samples - value) / weights.sum()
    covariance = sums.T @ sums / (1 - 1 / len(sums))
    gain = covariance @ rules.T @ np.linalg.inv(rules @ covariance @ rules.T)
    return value - gain @ rules @ value, covariance - gain @ rules @ covariance


def rules_of(name: str) -> np.ndarray:
    positions = positions_of(name)
    return np.vstack([net_force(len(positions)), net_torque(Geometry(positions))])


def components_of(name: str) -> list[str]:
    return [f"{atom}{axis}" for atom in range(len(positions_of(name))) for axis in "xyz"]


def answer(name: str, method: str, trial: Trial) -> Answer:
    arrays, rules, remarks = trial.samples, rules_of(name), ()
    smooth = "force_zv" if "force_zv" in arrays else None
    if method in RIVALS:
        column = smooth if smooth and method == "expert" else "force"
        value, covariance = plain(arrays, column, rules[:0] if method == "plain" else rules)
    else:
        found = bayestre.forces(
            arrays,
            energy="energy",
            hellmann_feynman="force",
            log_derivative="dlogpsi",
            zero_variance=None if "bare" in method else smooth,
            weights=arrays.get("weight"),
            form=forms(name)["hellmann-feynman"],
            sum_rules="rigid",
            geometry=positions_of(name),
            estimator=method.split()[-1],
        )
        value, covariance = found.value.ravel(), found.covariance()
        remarks = [replace(remark, moments=()) for remark in found.remarks]
    forces = map(bayestre.Quantity, value, np.sqrt(np.diag(covariance)))
    moments = dict(zip(components_of(name), forces, strict=True))
    miss = value - [trial.references[component].value for component in moments]
    return Answer(moments | {"ellipsoid": harness.in_ellipsoid(miss, covariance)}, remarks)


def design(name: str, methods: Sequence[str], args: argparse.Namespace) -> Design:
    rules, total = rules_of(name), molecules.answers(args.samples, name)["total_force"].ravel()
    # The right answers of some molecules are themselves sampled, and obey the rules only roughly.
    total = total - np.linalg.pinv(rules) @ rules @ total
    exact = dict(zip(components_of(name), total, strict=True)) | {"ellipsoid": 0}

    def draw(place: Place) -> Trial:
        piece, index = divmod(place.number, args.runs)
        walkers = np.s_[index * COUNT // STEPS : (index + 1) * COUNT // STEPS]
        whole = molecules.piece(args.samples, name, args.seed, piece)
        arrays = {key: one[walkers] for key, one in whole.items()}
        return harness.of_anything(arrays, exact, arrays["energy"])

    chosen = {method: partial(answer, name, method) for method in methods}
    sizes = {"count": COUNT, "sets": args.pieces * args.runs, "seed": args.seed}
    return harness.design(name, draw, chosen, moments=list(exact), **sizes)


def rows(studies: dict[str, Study], methods: Sequence[str]) -> list[tables.Record]:
    """For each molecule, and then for all, where the ratios are the molecules' geometric mean."""

    def of_forces(name: str, method: str) -> Sets:
        return harness.judged([studies[name]], method, *components_of(name))

    def rms(name: str, method: str) -> float:
        return float(np.sqrt(np.mean(of_forces(name, method).miss ** 2)))

    table = []
    for label, names in [*((name, [name]) for name in studies), ("all", list(studies))]:
        for method in methods:
            runs = harness.judged([studies[name] for name in names], method, "ellipsoid")
            pulls = np.concatenate([of_forces(name, method).pull for name in names])
            ratios = [rms(name, method) / rms(name, "expert") for name in names]
            row = {"molecule": label, "method": method, "runs": len(runs.pull)}
            row |= harness.rates(pulls)
            row |= {"in_ellipsoid": percent(runs.pull < 2), "warned": percent(runs.is_warned)}
            row["miss_over_expert"] = float(np.exp(np.mean(np.log(ratios))))
            table.append(row | {"rms_miss": rms(label, method) if label in studies else None})
    return table


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--samples", type=Path, required=True, help="a folder for up to 10 GB")
    parser.add_argument("--molecules", nargs="+", default=["reported"], choices=molecules.CHOICES)
    parser.add_argument("--pieces", type=int, default=10, help="of 10^6 samples, for each molecule")
    parser.add_argument("--runs", type=int, default=WALKERS * STEPS // COUNT, help="in each piece")
    parser.add_argument("--methods", nargs="+", default=OURS, choices=OURS)
    args = parser.parse_args()
    names, methods = molecules.named(args.molecules), [*RIVALS, *args.methods]
    molecules.fill(args.samples, names, args.seed, args.pieces)
    studies = {name: harness.run(design(name, methods, args), args) for name in names}
    tables.publish(rows(studies, methods), args.folder)


if __name__ == "__main__":
    main()
