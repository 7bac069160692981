"""All the forces on real molecules, with the rigid sum rules, beside an expert's plain means.

    python -m benchmarks.real_forces forces.jsonl --samples FOLDER --seed 1 --workers 2

The expert takes the plain mean of the zero-variance force, or under pseudopotentials of the bare
one, with Pulay's term. They impose the same rules, with the covariance of whole walkers.
"""

from collections import defaultdict
from pathlib import Path

import numpy as np
from scipy.stats import chi2

import bayestre
from bayestre.force.sum_rules import net_force, net_torque
from bayestre.io.geometry import Geometry
from benchmarks import molecules, study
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


def run_one(
    folder: str, name: str, seed: int, piece: int, index: int, methods: str
) -> study.Record:
    walkers = np.s_[index * COUNT // STEPS : (index + 1) * COUNT // STEPS]
    arrays = {
        key: one[walkers] for key, one in molecules.piece(Path(folder), name, seed, piece).items()
    }
    positions = positions_of(name)
    rules = np.vstack([net_force(len(positions)), net_torque(Geometry(positions))])
    exact = molecules.answers(Path(folder), name)["total_force"].ravel()
    # The right answers of some molecules are themselves sampled, and obey the rules only roughly.
    exact = exact - np.linalg.pinv(rules) @ rules @ exact
    smooth = "force_zv" if "force_zv" in arrays else None
    record: study.Record = {"name": name}
    for method in methods.split(","):
        warnings: tuple[str, ...] = ()
        if method == "plain":
            value, covariance = plain(arrays, "force", rules[:0])
        elif method == "plain with rules":
            value, covariance = plain(arrays, "force", rules)
        elif method == "expert":
            value, covariance = plain(arrays, smooth or "force", rules)
        elif "bare" in method and not smooth:
            record[method] = record[method.split()[1]]
            continue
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
                geometry=positions,
                estimator=method.split()[-1],
                **{"errors": "analytic"} if "regression" in method else {},
            )
            value, covariance, warnings = found.value.ravel(), found.covariance(), found.warnings
        miss, rank = value - exact, np.linalg.matrix_rank(covariance, rtol=1e-12)
        distance = miss @ np.linalg.pinv(covariance, 1e-12) @ miss
        record[method] = {
            "miss": miss.tolist(),
            "error": np.sqrt(np.diag(covariance)).tolist(),
            "inside": bool(distance < chi2.ppf(0.95, rank)),
            "warnings": warnings,
        }
    return record


def rows(records: list[study.Record], methods: list[str]) -> list[study.Record]:
    """For each molecule, and then for all, where the ratios are the molecules' geometric mean."""
    by_name, table = defaultdict(list), []
    for record in records:
        by_name[record["name"]].append(record)

    def rms(name: str, method: str, key: str = "miss") -> float:
        return float(np.sqrt(np.mean(np.square([one[method][key] for one in by_name[name]]))))

    for label, names in [*((name, [name]) for name in by_name), ("all", list(by_name))]:
        for method in methods:
            runs = [record[method] for name in names for record in by_name[name]]
            pulls = np.concatenate([np.divide(run["miss"], run["error"]) for run in runs])
            ratios = [rms(name, method) / rms(name, "expert") for name in names]
            row = {"molecule": label, "method": method, "runs": len(runs)} | study.rates(pulls)
            row["in_ellipsoid"] = study.percent([run["inside"] for run in runs])
            row["warned"] = study.percent([bool(run["warnings"]) for run in runs])
            row["miss_over_expert"] = float(np.exp(np.mean(np.log(ratios))))
            table.append(row | {"rms_miss": rms(label, method) if label in by_name else None})
    return table


def main() -> None:
    parser = study.parser(__doc__)
    parser.add_argument("--samples", type=Path, required=True, help="a folder for up to 10 GB")
    parser.add_argument("--molecules", nargs="+", default=["reported"], choices=molecules.CHOICES)
    parser.add_argument("--pieces", type=int, default=10, help="of 10^6 samples, for each molecule")
    parser.add_argument("--runs", type=int, default=WALKERS * STEPS // COUNT, help="in each piece")
    parser.add_argument("--methods", nargs="+", default=OURS, choices=OURS)
    args = parser.parse_args()
    names, methods = molecules.named(args.molecules), [*RIVALS, *args.methods]
    if not args.report:
        molecules.fill(args.samples, names, args.seed, args.pieces)
    jobs = [
        (str(args.samples), name, args.seed, piece, index, ",".join(methods))
        for piece in range(args.pieces)
        for name in names
        for index in range(args.runs)
    ]
    study.publish(rows(study.outcomes(run_one, jobs, args), methods), args)


if __name__ == "__main__":
    main()
