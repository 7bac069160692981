"""How often each method's error bar holds the exact answer.

    python -m benchmarks.coverage results.jsonl --workers 2

Each outcome is appended to the file, so a stopped study goes on where it was, methods can be run
at different times, and ``--report`` prints the tables from whatever is there.
"""

import argparse
import json
import multiprocessing
import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

import bayestre
from bayestre.api.estimate import ErrorOptions, estimate_from
from bayestre.api.inputs import as_problem
from bayestre.bayes import laplace
from bayestre.bayes.averaging import components
from bayestre.data.standard import standard_estimates
from bayestre.regression.analysis import Analysis, analyse
from benchmarks.families import EVERY_FAMILY, FAMILIES, data_set

METHODS = ("standard", "paper", "default", "posterior")
DATA_SETS = {10**3: 400, 10**4: 400, 10**5: 400, 10**6: 100}
# The error of an error is 4% at this size, too little to move a coverage.
REPLICAS = 256

Record = dict[str, Any]


def _laplace_moments(analysis: Analysis, seed: int) -> dict[str, Any]:
    """What ``posterior(method="laplace")`` reports, without the cost of its ArviZ tree."""
    generator = np.random.default_rng(seed)
    parts = [
        laplace.sample(part.data, round(1000 * part.weight), generator)[0]
        for part in components(analysis)
    ]
    draws = {name: np.concatenate([p[name] for p in parts]) for name in ("mean", "variance")}
    moments = {name: bayestre.Quantity(d.mean(), d.std()) for name, d in draws.items()}
    return {**moments, "warnings": analysis.warnings}


def run_one(
    family: str,
    count: int,
    index: int,
    methods: Sequence[str] = METHODS,
    errors: str = "bootstrap",
    seed: int = 0,
) -> Record:
    """For each method, the miss and the error of each moment; None for a refusal."""
    values, weights = data_set(family, count, index, seed)
    problem, request = as_problem(values, EVERY_FAMILY[family].form, weights, None, None, "auto")
    options = ErrorOptions(errors=errors, replicas=REPLICAS, seed=index)
    analysis = cache(lambda selection: analyse(problem, request, selection, index))
    estimators: dict[str, Callable[[], dict[str, Any]]] = {
        "standard": lambda: vars(standard_estimates(problem.dataset)),
        "paper": lambda: vars(estimate_from(analysis("paper"), options)),
        "default": lambda: vars(estimate_from(analysis("calibrated"), options)),
        "posterior": lambda: _laplace_moments(analysis("calibrated"), index),
    }
    record: Record = {"family": family, "count": count, "seed": seed, "index": index}
    for method in methods:
        try:
            found = estimators[method]()
            record[method] = {
                name: [found[name].value - exact, found[name].error]
                for name, exact in EVERY_FAMILY[family].exact.items()
            } | {"warned": bool(found.get("warnings"))}
        except bayestre.EstimationError:
            record[method] = None
    return record


def summarise(records: Iterable[Record], method: str, moment: str) -> dict[str, float] | None:
    """Refusals count as misses."""
    outcomes = [record[method] for record in records if method in record]
    answered = np.array([outcome[moment] for outcome in outcomes if outcome]).reshape(-1, 2)
    if not len(answered):
        return None
    miss, error = np.abs(answered.T)
    return {
        "sets": len(outcomes),
        "within 1": np.sum(miss < error) / len(outcomes),
        "within 2": np.sum(miss < 2 * error) / len(outcomes),
        "rms": np.sqrt(np.mean(miss**2)),
        "error": np.median(error),
        "refused": len(outcomes) - len(answered),
        "warned": np.mean([outcome["warned"] for outcome in outcomes if outcome]),
    }


def meets_limits(found: dict[str, float], count: int) -> bool:
    if count < 10**4:
        return found["within 2"] >= 0.88 or found["warned"] == 1
    return 0.61 <= found["within 1"] <= 0.82 and found["within 2"] >= 0.91


def report(records: list[Record]) -> str:
    cells = defaultdict(list)
    for record in records:
        cells[record["count"], record["family"]].append(record)
    lines = _pooled([record for record in records if record["count"] >= 10**4])
    for count in sorted({count for count, _ in cells}):
        lines += [f"\n### M = 10^{round(np.log10(count))}\n"]
        lines += [f"| family | of | sets | {' | '.join(METHODS)} |", "|---" * 7 + "|"]
        for family in (name for name in EVERY_FAMILY if (count, name) in cells):
            for moment in EVERY_FAMILY[family].exact:
                found = {m: summarise(cells[count, family], m, moment) for m in METHODS}
                texts = [_cell(found[m], count, m in ("default", "posterior")) for m in METHODS]
                sets = min((one["sets"] for one in found.values() if one), default=0)
                lines.append(f"| {family} | {moment} | {sets} | {' | '.join(texts)} |")
    return "\n".join(lines)


def _pooled(records: list[Record]) -> list[str]:
    lines = [f"| from 10^4 on | {' | '.join(METHODS)} |", "|---" * 5 + "|"]
    for moment in ("mean", "variance"):
        some = [record for record in records if moment in EVERY_FAMILY[record["family"]].exact]
        texts = [_rates(summarise(some, method, moment)) for method in METHODS]
        lines.append(f"| {moment} | {' | '.join(texts)} |")
    return lines


def _rates(found: dict[str, float] | None) -> str:
    return f"{100 * found['within 1']:.0f} / {100 * found['within 2']:.0f}" if found else "-"


def _cell(found: dict[str, float] | None, count: int, judged: bool) -> str:
    if found is None:
        return "-"
    coverage = _rates(found)
    if judged and not meets_limits(found, count):
        coverage = f"**{coverage}**"
    refused = f"; {found['refused']} refused" * (found["refused"] > 0)
    return f"{coverage}; {found['rms']:.3g}; {found['error']:.3g}{refused}"


def _job(job: tuple[str, int, int, int, Sequence[str]]) -> Record:
    family, count, seed, index, methods = job
    return run_one(family, count, index, methods, seed=seed)


def stored(file: Path) -> dict[tuple[str, int, int, int], Record]:
    """One record for each data set, with the outcomes of all methods run on it so far."""
    records: dict[tuple[str, int, int, int], Record] = defaultdict(dict)
    for line in file.read_text().splitlines() if file.exists() else []:
        record = json.loads(line)
        records[record["family"], record["count"], record["seed"], record["index"]] |= record
    return records


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file", type=Path, help="the outcomes so far, one JSON object a line")
    parser.add_argument("--report", action="store_true", help="only print the tables")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--families", nargs="+", default=list(FAMILIES), choices=EVERY_FAMILY)
    parser.add_argument("--methods", nargs="+", default=METHODS, choices=METHODS)
    parser.add_argument(
        "--sets", type=int, nargs=4, default=list(DATA_SETS.values()), help="at 10^3 to 10^6"
    )
    parser.add_argument("--seed", type=int, default=0, help="another gives other data sets")
    args = parser.parse_args()

    done, sets = stored(args.file), dict(zip(DATA_SETS, args.sets, strict=True))
    jobs = [
        (*key, missing)
        for count in ([] if args.report else sets)
        for family in args.families
        for key in ((family, count, args.seed, index) for index in range(sets[count]))
        if (missing := [method for method in args.methods if method not in done[key]])
    ]
    jobs.sort(key=lambda job: job[3] / sets[job[1]])  # all cells fill at the same pace
    if jobs:
        os.environ["OMP_NUM_THREADS"] = "1"
        with (
            multiprocessing.get_context("spawn").Pool(args.workers) as pool,
            args.file.open("a") as out,
        ):
            for record in pool.imap_unordered(_job, jobs):
                print(json.dumps(record), file=out, flush=True)
    print(report(list(stored(args.file).values())))


if __name__ == "__main__":
    main()
