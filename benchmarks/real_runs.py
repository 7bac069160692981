"""How often each method's error bar holds on repeated VMC runs of real molecules.

    python -m benchmarks.real_runs real --samples FOLDER --seed 1

Each run is judged on its energy and on one component of one force, raw and in block averages. The
rivals are what an expert would use. benchmarks.molecules has the molecules and the right answers.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import bayestre
from bayestre.results.performance import Sets
from bayestre.results.study import Study
from bayestre.studies.design import Answer, Design, Method, Place, Trial
from bayestre.support.remarks import Remark
from benchmarks import harness, molecules, tables
from benchmarks.harness import NOT_APPLICABLE, percent
from benchmarks.molecules import MOLECULES, STEPS, WALKERS, Arrays
from benchmarks.tables import Record

SIZES, BLOCKS = (30_000, 100_000, 1_000_000), (1, 20, 200)
OURS = {"regression": {}, "posterior": {"chains": 2, "draws": 300}}
TERMS = ("energy", "variance", "hellmann-feynman", "pulay", "total")
#: Pathak and Wagner's factor acts on this share of the samples, those nearest to a node.
DAMPED_SHARE = 0.003


def forms(name: str) -> dict[str, str]:
    kind = MOLECULES[name].kind
    return {
        "energy": "local-energy" if kind == "jastrow" else "local-energy-asymmetric",
        "hellmann-feynman": "hellmann-feynman" + "-pseudopotential" * (kind == "pseudopotential"),
        "pulay": "total-force",
    }


def block_means(values: np.ndarray, weights: np.ndarray | None, length: int) -> tuple[Any, Any]:
    """Of each walker's steps, with the blocks' weights."""
    values = values.reshape(len(values), -1, length).astype(float)
    if weights is None:
        return values.mean(axis=2), None
    weights = weights.reshape(values.shape)
    return np.average(values, axis=2, weights=weights), weights.sum(axis=2)


def by_walkers(values: np.ndarray, weights: np.ndarray | None) -> bayestre.Quantity:
    """The plain mean, with its error from whole walkers."""
    means, weights = block_means(values, weights, values.shape[1])
    shares = np.full(means.shape, 1 / len(means)) if weights is None else weights / weights.sum()
    mean = np.sum(shares * means)
    scatter = np.sum((shares * (means - mean)) ** 2) / (1 - 1 / len(means))
    return bayestre.Quantity(float(mean), float(np.sqrt(scatter)))


def _answer(found: Mapping[str, Any], remarks: Sequence[Remark] = ()) -> Answer:
    """A term that is None has been refused. One that is missing is not the method's business."""
    return Answer(found, remarks, {term: NOT_APPLICABLE for term in TERMS if term not in found})


def _plain_means(run: Arrays, samples: Arrays) -> dict[str, bayestre.Quantity]:
    return {term: by_walkers(values, run.get("weight")) for term, values in samples.items()}


def plain(trial: Trial) -> Answer:
    run = trial.samples
    energy = by_walkers(run["energy"], run.get("weight"))
    samples = {"energy": run["energy"], "variance": (run["energy"] - energy.value) ** 2}
    samples |= {"hellmann-feynman": run["force"], "pulay": run["pulay"]}
    return _answer(_plain_means(run, samples | {"total": run["force"] + run["pulay"]}))


def damped(trial: Trial) -> Answer:
    run = trial.samples
    x = np.minimum(run["node"] / np.quantile(run["node"], DAMPED_SHARE), 1) ** 2
    pulay = run["pulay"] * (9 * x - 15 * x**2 + 7 * x**3)
    total = run.get("force_zv", run["force"]) + pulay
    return _answer(_plain_means(run, {"pulay": pulay, "total": total}))


def zero_variance(trial: Trial) -> Answer:
    run = trial.samples
    if "force_zv" not in run:
        return _answer({})
    samples = {"hellmann-feynman": run["force_zv"], "total": run["force_zv"] + run["pulay"]}
    return _answer(_plain_means(run, samples))


def ours(estimator: str, length: int, trial: Trial) -> Answer:
    """From blocks of this length. The energy has a call of its own, as a user's would."""
    run, columns = trial.samples, {}
    for term, name in {"energy": "energy", "hellmann-feynman": "force", "pulay": "pulay"}.items():
        columns[term], weights = block_means(run[name], run.get("weight"), length)
    options = {"estimator": estimator, "seed": trial.seed} | OURS[estimator]
    energy = bayestre.estimate_many(
        {"energy": columns.pop("energy")}, trial.form, weights, **options
    )
    force = bayestre.estimate_many(columns, trial.form, weights, **options)

    found: dict[str, Any] = dict.fromkeys(t for t in TERMS if t != "variance" or length == 1)
    remarks = []
    for term, result in {**energy, **force}.items():
        found[term] = result.mean
        concerned = (term, "variance" if term == "energy" else "total")
        remarks += [replace(remark, moments=concerned) for remark in result.remarks]
    if length == 1 and energy:
        found["variance"] = energy["energy"].variance
    if len(force) == 2:
        found["total"] = found["hellmann-feynman"] + found["pulay"]
    return _answer(found, remarks)


def methods_of(parts: Sequence[str]) -> dict[str, Method]:
    """Each is named with its length of blocks. `parts` may hold "posterior" and "blocks"."""
    methods = {"1 damped": damped, "1 plain": plain, "1 zero-variance": zero_variance}
    for length in BLOCKS if "blocks" in parts else BLOCKS[:1]:
        for estimator in OURS if "posterior" in parts else ["regression"]:
            methods[f"{length} {estimator}"] = partial(ours, estimator, length)
    return methods


def trial_of(name: str, arrays: Arrays, answers: Arrays, component: int, seed: int) -> Trial:
    """A run with one component of its forces. The atom's number is stored among the references."""
    at = divmod(component % answers["force"].size, 3)
    run = arrays | {"pulay": molecules.pulay_samples(arrays)}
    run = {key: one[:, :, *at] if one.ndim == 4 else one for key, one in run.items()}
    force, total = answers["force"][at], answers["total_force"][at]
    exact = {"hellmann-feynman": force, "pulay": total - force, "total": total, "atom": at[0]}
    exact |= {key: answers[key] for key in ("energy", "variance") if key in answers}
    return harness.of_anything(run, exact, run["force"], forms(name), seed)


def design(name: str, draw: Callable[[Place], Trial], parts: Sequence[str], **sizes: int) -> Design:
    return harness.design(name, draw, methods_of(parts), moments=[*TERMS, "atom"], **sizes)


def stored_run(folder: Path, name: str, seed: int, runs: int, place: Place) -> Trial:
    """Each piece gives so many `runs`. A whole piece is judged on several components."""
    piece, index = divmod(place.number, runs)
    walkers = place.size // STEPS
    first = index % (WALKERS // walkers) * walkers
    whole = molecules.piece(folder, name, seed, piece)
    arrays = {key: values[first : first + walkers] for key, values in whole.items()}
    trial = trial_of(name, arrays, molecules.answers(folder, name), 5 * piece + 7 * index, index)
    if index < WALKERS // walkers:
        return trial
    # Its energy has been counted.
    references = {term: one for term, one in trial.references.items() if term not in TERMS[:2]}
    return trial._replace(references=references)


def _in_plain_errors(study: Study, method: str, term: str) -> Sets:
    """The unit is the median plain error among the study's runs; for a force, on the same atom."""
    data = study.data.isel(count=0)
    is_judged = data["reference"].sel(moment=term).notnull().values
    atoms = data["reference"].sel(moment="atom").values[is_judged] * (term in TERMS[2:])
    errors = data["error"].loc["1 plain", :, term].values[is_judged]
    unit = np.array([np.median(errors[atoms == atom]) for atom in atoms])
    sets = harness.judged([study], method, term)
    unit = unit[: len(sets.miss)]  # a method applies to all of a study's runs, or to none
    return sets._replace(miss=sets.miss / unit, error=sets.error / unit)


def cells(studies: Sequence[Study]) -> list[Record]:
    """A row for each term, block length and method, pooled over the studies."""
    rows = []
    for term in TERMS:
        for label in studies[0].setup.methods:
            sets = harness.pooled(_in_plain_errors(study, label, term) for study in studies)
            if not len(sets.miss):
                continue
            length, method = label.split()
            row = {"term": term, "block": int(length), "method": method, "runs": len(sets.miss)}
            row |= harness.rates(harness.in_errors(sets))
            row["median_error"] = np.nanmedian(sets.error)
            row["rms_miss"] = np.sqrt(np.nanmean(sets.miss**2))
            if method in OURS:
                row |= {"warned": percent(sets.is_warned), "silent": percent(sets.is_silent_miss)}
            rows.append(row)
    return sorted(rows, key=lambda row: (TERMS.index(row["term"]), row["block"], row["method"]))


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--samples", type=Path, required=True, help="a folder for up to 10 GB")
    parser.add_argument("--molecules", nargs="+", default=["reported"], choices=molecules.CHOICES)
    parser.add_argument("--pieces", type=int, default=10, help="of 10^6 samples, for each molecule")
    parser.add_argument("--runs", type=int, nargs=3, default=[4, 4, 2], help="of each size in one")
    parts = ["posterior", "blocks"]
    parser.add_argument("--parts", nargs="*", default=parts, choices=parts)
    args = parser.parse_args()
    names = molecules.named(args.molecules)
    molecules.fill(args.samples, names, args.seed, args.pieces)
    groups: dict[str, dict[Any, list[Study]]] = {
        key: defaultdict(list) for key in ("name", "count")
    }
    for name in sorted(names):
        for count, runs in zip(SIZES, args.runs, strict=True):
            if not runs:
                continue
            draw = partial(stored_run, args.samples, name, args.seed, runs)
            sizes = {"count": count, "sets": runs * args.pieces, "seed": args.seed}
            study = harness.run(design(name, draw, args.parts, **sizes), args)
            groups["name"][name].append(study)
            groups["count"][count].append(study)
    tables.publish(cells([one for own in groups["name"].values() for one in own]), args.folder)
    for key, group in groups.items():
        rows = [{key: label} | row for label, own in group.items() for row in cells(own)]
        tables.write_csv(args.folder.with_suffix(f".by_{key}.csv"), rows)


if __name__ == "__main__":
    main()
