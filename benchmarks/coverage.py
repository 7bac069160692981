"""How often each method's error bar holds the exact answer.

    python -m benchmarks.coverage results.jsonl --workers 2

Each data set's outcome is appended to the file, so a stopped study goes on where it was, and
``--report`` prints the tables from whatever is there.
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
from bayestre.bayes import laplace
from bayestre.bayes.averaging import components
from bayestre.bayes.data import PRIOR_WIDTH
from bayestre.selection.analysis import Analysis, analyse
from bayestre.summary.standard import standard_estimates
from bayestre.verbs.estimate import ErrorOptions, estimate_from
from bayestre.verbs.problems import as_problem
from benchmarks.families import FAMILIES, data_set

METHODS = ("standard", "paper", "default", "posterior")
DATA_SETS = {10**3: 400, 10**4: 400, 10**5: 400, 10**6: 100}
# The error of an error is 4% at this size, too little to move a coverage.
REPLICAS = 256

Record = dict[str, Any]


def _laplace_moments(analysis: Analysis, seed: int) -> dict[str, bayestre.Quantity]:
    """What ``posterior(method="laplace")`` reports, without the cost of its ArviZ tree."""
    generator = np.random.default_rng(seed)
    parts = [
        laplace.sample(part.data, PRIOR_WIDTH, round(1000 * part.weight), generator)[0]
        for part in components(analysis)
    ]
    draws = {name: np.concatenate([p[name] for p in parts]) for name in ("mean", "variance")}
    return {name: bayestre.Quantity(d.mean(), d.std()) for name, d in draws.items()}


def run_one(
    family: str, count: int, index: int, methods: Sequence[str] = METHODS, errors: str = "bootstrap"
) -> Record:
    """For each method, the miss and the error of each moment; None for a refusal."""
    values, weights = data_set(family, count, index)
    problem, request = as_problem(values, FAMILIES[family].form, weights, None, None, "auto")
    options = ErrorOptions(errors=errors, replicas=REPLICAS, seed=index)
    analysis = cache(lambda selection: analyse(problem, request, selection, index))
    estimators: dict[str, Callable[[], dict[str, Any]]] = {
        "standard": lambda: vars(standard_estimates(problem.dataset)),
        "paper": lambda: vars(estimate_from(analysis("paper"), options)),
        "default": lambda: vars(estimate_from(analysis("calibrated"), options)),
        "posterior": lambda: _laplace_moments(analysis("calibrated"), index),
    }
    record: Record = {"family": family, "count": count, "index": index}
    for method in methods:
        try:
            found = estimators[method]()
            record[method] = {
                name: [found[name].value - exact, found[name].error]
                for name, exact in FAMILIES[family].exact.items()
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
    return 0.61 <= round(found["within 1"], 2) <= 0.82 and round(found["within 2"], 2) >= 0.91


def report(records: list[Record]) -> str:
    cells = defaultdict(list)
    for record in records:
        cells[record["count"], record["family"]].append(record)
    lines = []
    for count in sorted({count for count, _ in cells}):
        lines += [f"\n### M = 10^{round(np.log10(count))}\n"]
        lines += [f"| family | of | sets (paper) | {' | '.join(METHODS)} |", "|---" * 7 + "|"]
        for family in (name for name in FAMILIES if (count, name) in cells):
            for moment in FAMILIES[family].exact:
                found = {m: summarise(cells[count, family], m, moment) for m in METHODS}
                if found["posterior"] and found["default"]:  # both carry the analysis's warnings
                    found["posterior"]["warned"] = found["default"]["warned"]
                sets = [(found[m] or {"sets": 0})["sets"] for m in ("standard", "paper")]
                texts = [_cell(found[m], count, m in ("default", "posterior")) for m in METHODS]
                lines.append(
                    f"| {family} | {moment} | {sets[0]} ({sets[1]}) | {' | '.join(texts)} |"
                )
    return "\n".join(lines)


def _cell(found: dict[str, float] | None, count: int, judged: bool) -> str:
    if found is None:
        return "-"
    coverage = f"{100 * found['within 1']:.0f} / {100 * found['within 2']:.0f}"
    if judged and not meets_limits(found, count):
        coverage = f"**{coverage}**"
    refused = f"; {found['refused']} refused" * (found["refused"] > 0)
    return f"{coverage}; {found['rms']:.3g}; {found['error']:.3g}{refused}"


def _job(job: tuple[str, int, int, Sequence[str]]) -> Record:
    return run_one(*job)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file", type=Path, help="the outcomes so far, one JSON object a line")
    parser.add_argument("--report", action="store_true", help="only print the tables")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--families", nargs="+", default=list(FAMILIES), choices=FAMILIES)
    parser.add_argument(
        "--sets", type=int, nargs=4, default=list(DATA_SETS.values()), help="at 10^3 to 10^6"
    )
    parser.add_argument(
        "--paper-every", type=int, default=1, help="run the paper's selection on every Nth set"
    )
    args = parser.parse_args()

    def stored() -> list[Record]:
        lines = args.file.read_text().splitlines() if args.file.exists() else []
        return [json.loads(line) for line in lines]

    done = {(r["family"], r["count"], r["index"]) for r in stored()}
    sets = dict(zip(DATA_SETS, args.sets, strict=True))
    jobs = [
        (
            family,
            count,
            index,
            [m for m in METHODS if m != "paper" or index % args.paper_every == 0],
        )
        for count in sets
        for family in args.families
        for index in range(sets[count])
        if not args.report and (family, count, index) not in done
    ]
    jobs.sort(key=lambda job: job[2] / sets[job[1]])  # all cells fill at the same pace
    if jobs:
        os.environ["OMP_NUM_THREADS"] = "1"
        with (
            multiprocessing.get_context("spawn").Pool(args.workers) as pool,
            args.file.open("a") as out,
        ):
            for record in pool.imap_unordered(_job, jobs):
                print(json.dumps(record), file=out, flush=True)
    print(report(stored()))


if __name__ == "__main__":
    main()
