"""How often each method's error bar holds on repeated VMC runs of real molecules.

    python -m benchmarks.real_runs real.jsonl --samples FOLDER --seed 1 --workers 2

Each run is judged on its energy and on one component of one force, raw and in block averages. The
rivals are what an expert would use. benchmarks.molecules has the molecules and the right answers.
"""

import contextlib
import io
import json
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import bayestre
from bayestre import cli
from benchmarks import molecules, study
from benchmarks.coverage import laplace_moments
from benchmarks.molecules import MOLECULES, STEPS, WALKERS, Arrays
from benchmarks.problems import as_problem
from benchmarks.study import Record

SIZES, BLOCKS = (30_000, 100_000, 1_000_000), (1, 20, 200)
OURS = ("regression", "posterior")
TERMS = ("energy", "variance", "hellmann-feynman", "pulay", "total")
#: Pathak and Wagner's factor acts on this share of the samples, those nearest to a node.
DAMPED_SHARE = 0.003
REPLICAS = 256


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


def rivals(run: Arrays) -> Iterator[tuple[str, str, bayestre.Quantity]]:
    """(method, term, estimate), for a run that holds one component."""
    weights, pulay = run.get("weight"), run["pulay"]
    energy = by_walkers(run["energy"], weights)
    yield "plain", "energy", energy
    yield "plain", "variance", by_walkers((run["energy"] - energy.value) ** 2, weights)
    x = np.minimum(run["node"] / np.quantile(run["node"], DAMPED_SHARE), 1) ** 2
    damped, smooth = pulay * (9 * x - 15 * x**2 + 7 * x**3), run.get("force_zv", run["force"])
    samples = {
        ("plain", "hellmann-feynman"): run["force"],
        ("plain", "pulay"): pulay,
        ("plain", "total"): run["force"] + pulay,
        ("damped", "pulay"): damped,
        ("damped", "total"): smooth + damped,
    }
    if "force_zv" in run:
        samples["zero-variance", "hellmann-feynman"] = smooth
        samples["zero-variance", "total"] = smooth + pulay
    for key, values in samples.items():
        yield *key, by_walkers(values, weights)


def ours(
    run: Arrays, form: dict[str, str], length: int, posterior: bool, seed: int
) -> tuple[dict[tuple[str, str], bayestre.Quantity], dict[str, tuple[str, ...]]]:
    """The estimates by (method, term) from blocks of this length, and the regression's warnings."""
    samples = {"energy": run["energy"], "hellmann-feynman": run["force"], "pulay": run["pulay"]}
    columns = {}
    for term, values in samples.items():
        columns[term], weights = block_means(values, run.get("weight"), length)
    energy = {"energy": columns.pop("energy")}
    found, warnings = {}, {}
    for some in (energy, columns):
        many = bayestre.estimate_many(some, form, weights, replicas=REPLICAS, seed=seed)
        for term, result in many.items():
            moments = {"regression": vars(result)}
            warnings[term] = result.warnings
            if posterior:
                problem = as_problem(some[term], form[term], weights)
                moments["posterior"] = laplace_moments(problem, seed)
            for method, own in moments.items():
                found[method, term] = own["mean"]
                if term == "energy" and length == 1:
                    found[method, "variance"] = own["variance"]
    if len(many) == 2:  # both methods take the correlation between the terms from the regression
        errors = np.sqrt(np.diag(many.covariance()))
        correlation = many.covariance() / np.outer(errors, errors)
        for method in OURS[: 1 + posterior]:
            values, errors = np.transpose(
                [(q.value, q.error) for q in (found[method, t] for t in many)]
            )
            error = np.sqrt(errors @ correlation @ errors)
            found[method, "total"] = bayestre.Quantity(values.sum(), error)
    warnings["variance"] = warnings.get("energy", ())
    warnings["total"] = (*warnings.get("hellmann-feynman", ()), *warnings.get("pulay", ()))
    return found, warnings


def command_warnings(arrays: Arrays, form: str) -> list[str]:
    """Those of `bayestre forces` on every component."""
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()) as out:
        np.savez(path := f"{folder}/run.npz", **arrays)
        words = ["forces", path, "--energy", "energy", "--hellmann-feynman", "force", "--json"]
        words += ["--log-derivative", "dlogpsi", "--form", form, "--errors", "analytic"]
        with contextlib.redirect_stderr(io.StringIO()) as failure:
            status = cli.main(words + ["--weights", "weight"] * ("weight" in arrays))
    return [failure.getvalue()] if status else json.loads(out.getvalue())["warnings"]


def judge(
    name: str, arrays: Arrays, answers: Arrays, component: int, parts: list[str], seed: int
) -> Record:
    """Each estimate's miss and error. `parts` may hold "posterior", "blocks" and "command"."""
    at = divmod(component % answers["force"].size, 3)
    run = arrays | {"pulay": molecules.pulay_samples(arrays)}
    run = {key: one[:, :, *at] if one.ndim == 4 else one for key, one in run.items()}
    force, total = answers["force"][at], answers["total_force"][at]
    exact = {"hellmann-feynman": force, "pulay": total - force, "total": total}
    exact |= {key: answers[key] for key in ("energy", "variance") if key in answers}

    outcomes = [(1, *outcome, ()) for outcome in rivals(run)]
    for length in BLOCKS if "blocks" in parts else BLOCKS[:1]:
        found, warnings = ours(run, forms(name), length, "posterior" in parts, seed)
        outcomes += [
            (length, method, term, found.get((method, term)), warnings.get(term, ()))
            for method in OURS[: 1 + ("posterior" in parts)]
            for term in TERMS
            if term != "variance" or length == 1
        ]
    record: Record = {"name": name, "count": run["energy"].size, "atom": at[0], "outcomes": []}
    for length, method, term, one, warnings in outcomes:
        if term in exact:  # a refusal has NaN, and counts as a miss
            miss, error = (one.value - exact[term], one.error) if one else (np.nan, np.nan)
            record["outcomes"].append([term, length, method, float(miss), float(error), warnings])
    if "command" in parts:
        record["command"] = command_warnings(arrays, forms(name)["hellmann-feynman"])
    return record


def run_one(
    folder: str, name: str, seed: int, piece: int, count: int, index: int, parts: str
) -> Record:
    """Run number `index` of this size. A piece that is one run is judged on several components."""
    walkers = count // STEPS
    first = index % (WALKERS // walkers) * walkers
    whole = molecules.piece(Path(folder), name, seed, piece)
    arrays = {key: values[first : first + walkers] for key, values in whole.items()}
    answers = molecules.answers(Path(folder), name)
    wanted = [part for part in parts.split(",") if part != "command" or index == 0]
    record = judge(name, arrays, answers, 5 * piece + 7 * index, wanted, index)
    if index >= WALKERS // walkers:  # its energy has been counted
        record["outcomes"] = [one for one in record["outcomes"] if one[0] not in TERMS[:2]]
    return record


def cells(records: list[Record], by: tuple[str, ...] = ()) -> list[Record]:
    """A row for each term, block length and method, and for each value of the keys `by`.

    To pool molecules and sizes, misses and errors are in units of the median plain error among
    the runs of that molecule, size and atom.
    """
    plain, grouped = defaultdict(list), defaultdict(list)
    for record in records:
        for term, length, method, miss, error, warnings in record["outcomes"]:
            unit = (term, record["name"], record["count"], term in TERMS[2:] and record["atom"])
            key = (*(record[name] for name in by), TERMS.index(term), length, method)
            grouped[key].append((miss, error, bool(warnings), unit))
            if method == "plain":
                plain[unit].append(error)
    rows = []
    for (*own, term, length, method), outcomes in sorted(grouped.items()):
        *numbers, units = zip(*outcomes, strict=True)
        miss, error, warned = map(np.array, numbers)
        unit = np.array([np.median(plain[one]) for one in units])
        row = dict(zip(by, own, strict=True))
        row |= {"term": TERMS[term], "block": length, "method": method, "runs": len(miss)}
        row |= study.rates(miss / error)
        row["median_error"] = np.nanmedian(error / unit)
        row["rms_miss"] = np.sqrt(np.nanmean((miss / unit) ** 2))
        if method == "regression":  # the warnings are its own
            row["warned"] = study.percent(warned)
            row["silent"] = study.percent(~warned & (np.abs(miss) > 3 * error))
        rows.append(row)
    return rows


def main() -> None:
    parser = study.parser(__doc__)
    parser.add_argument("--samples", type=Path, required=True, help="a folder for up to 10 GB")
    parser.add_argument("--molecules", nargs="+", default=["reported"], choices=molecules.CHOICES)
    parser.add_argument("--pieces", type=int, default=10, help="of 10^6 samples, for each molecule")
    parser.add_argument("--runs", type=int, nargs=3, default=[4, 4, 2], help="of each size in one")
    parts = ["posterior", "blocks", "command"]
    parser.add_argument("--parts", nargs="*", default=parts, choices=parts)
    args = parser.parse_args()
    names = molecules.named(args.molecules)
    if not args.report:
        molecules.fill(args.samples, names, args.seed, args.pieces)
    jobs = [
        (str(args.samples), name, args.seed, piece, count, index, ",".join(args.parts))
        for piece in range(args.pieces)
        for name in names
        for count, runs in zip(SIZES, args.runs, strict=True)
        for index in range(runs)
    ]
    records = study.outcomes(run_one, jobs, args)
    study.publish(cells(records), args)
    for key in ("name", "count"):
        study.write_csv(args.file.with_suffix(f".by_{key}.csv"), cells(records, (key,)))
    if commands := [bool(record["command"]) for record in records if "command" in record]:
        print(f"\n`bayestre forces` warned on {sum(commands)} of {len(commands)} runs.")


if __name__ == "__main__":
    main()
