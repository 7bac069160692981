"""How often each method's error bar holds the exact answer.

    python -m benchmarks.coverage study.jsonl --workers 2

The judge is four classes of distributions, of which a new one is drawn for each data set.
``--families`` runs H2+ or the named families instead.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

import bayestre
from bayestre.api.compare import disagreements
from bayestre.api.inputs import Preparation, as_problem
from bayestre.bayes.series import laplace
from bayestre.bayes.series.setup import fitted_series
from bayestre.data.plain import reblocked_estimates
from bayestre.data.problem import Problem
from bayestre.regression.errors import estimate_from
from bayestre.regression.options import Options
from bayestre.regression.selection import choose
from benchmarks import study
from benchmarks.families import EVERY_FAMILY, FAMILIES, MOLECULE_IONS, data_set
from benchmarks.random_tails import CLASSES
from benchmarks.rivals import RIVALS
from benchmarks.study import Record

OURS = ("default", "posterior")
METHODS = (*OURS, "paper", "reblocked", *RIVALS)
GROUPS = {"random": CLASSES, "H2+": MOLECULE_IONS, "named": FAMILIES}
# Fewer than the defaults. The error of an error is then 4%, too little to move a coverage.
PAPER_REPLICAS, DRAWS = 256, 600


def laplace_moments(problem: Problem, seed: int) -> dict[str, Any]:
    """What ``posterior(method="laplace")`` reports, without the cost of its ArviZ tree."""
    _, data, modes, _ = fitted_series(problem)
    sites, _ = laplace.sample(data, modes, DRAWS, np.random.default_rng(seed))
    return {n: bayestre.Quantity(sites[n].mean(), sites[n].std()) for n in problem.moment_names}


def run_one(
    name: str, count: int, index: int, seed: int, methods: str, errors: str = "bootstrap"
) -> Record:
    """For each of the comma-separated methods, each moment's miss and pull; None if refused."""
    case = data_set(name, count, index, seed)
    problem, request = as_problem(case.values, case.form, case.weights, None, None, Preparation())

    def regression(**keywords: Any) -> dict[str, Any]:
        options = Options(errors, seed=index, **keywords)
        return vars(estimate_from(choose(problem, request, options), options))

    estimators = {
        "reblocked": lambda: vars(reblocked_estimates(problem.summary)[0]),
        "default": regression,
        "posterior": lambda: laplace_moments(problem, index),
        "paper": lambda: regression(selection="paper", replicas=PAPER_REPLICAS),
    }
    record: Record = {"name": name, "count": count, "index": index, "label": case.label}
    record |= {"moments": list(case.exact), "signal": case.signal}
    for method in methods.split(","):
        if method in RIVALS:
            with np.errstate(all="ignore"):  # NaN counts as a refusal
                record[method] = RIVALS[method](problem, case.exact)
            continue
        try:
            found = estimators[method]()
        except bayestre.EstimationError:
            record[method] = None
            continue
        record[method] = {}
        for moment, exact in case.exact.items():
            if found[moment] is not None:
                miss = found[moment].value - exact
                record[method][moment] = [miss, miss / found[moment].error]
        if method == "default":
            record["warnings"], plain = found["warnings"], found["reblocked"].mean
            record["over plain"] = plain and found["mean"].error / plain.error
    return record


def misses(records: Iterable[Record], method: str, moment: str) -> np.ndarray:
    """(2, set): the miss and the error. Both are NaN for a refusal."""
    pairs = [(r[method] or {}).get(moment, [np.nan] * 2) for r in records if method in r]
    return np.reshape(pairs, (-1, 2)).T


def _coverage(records: list[Record], method: str, moment: str) -> str:
    miss, error = misses(records, method, moment)
    return study.rates(miss / error) if len(miss) else "-"


def _random_row(records: list[Record], moment: str) -> list[str]:
    miss, error = misses(records, "default", moment)
    pulls = np.nan_to_num(miss / error, nan=np.inf)
    signal = np.array([record["signal"] for record in records])
    row = [
        f"{1 / np.quantile(np.abs(pulls), 0.6827):.2f}",
        f"{np.nanmean(signal * miss / error):+.2f}" if signal.any() else "",
        f"{100 * np.mean([bool(r.get('warnings', True)) for r in records]):.0f}",
    ]
    other, width = misses(records, "posterior", moment)
    if len(other) != len(miss):
        return [*row, "-", "-"]
    rms = [np.sqrt(np.nanmean((one / error) ** 2)) for one in (other, miss)]
    pairs = zip((other - miss) / error, width / error, strict=True)
    alarms = np.mean([bool(disagreements(moment, *pair)) for pair in pairs])
    return [*row, f"{rms[0] / rms[1]:.2f}", f"{100 * alarms:.0f}"]


def _family_row(records: list[Record], moment: str) -> list[str]:
    miss, error = misses(records, "default", moment)
    return [f"{np.sqrt(np.nanmean(miss**2)):.2g}", f"{np.nanmedian(error):.2g}"]


def report(records: list[Record]) -> str:
    cells = defaultdict(list)
    for record in records:
        for moment in record["moments"]:
            cells[record["name"], moment, record["count"]].append(record)
    methods = [method for method in METHODS if any(method in record for record in records)]
    is_random = all(record["name"] in CLASSES for record in records)
    names = [*CLASSES, *EVERY_FAMILY]
    rows = [
        [name, moment, f"10^{np.log10(count):g}", len(some)]
        + [_coverage(some, method, moment) for method in methods]
        + (_random_row if is_random else _family_row)(some, moment)
        for (name, moment, count), some in sorted(
            cells.items(), key=lambda cell: (names.index(cell[0][0]), *cell[0][1:])
        )
    ]
    columns = ["width", "bias", "warned", "rms", "alarms"] if is_random else ["rms miss", "error"]
    pooled = [
        [moment, *(_coverage(some, method, moment) for method in methods)]
        for moment in ("mean", "variance")
        if (some := [r for r in records if moment in r["moments"] and r["count"] <= 10**6])
    ]
    parts = [
        study.table(["up to 10^6", *methods], pooled),
        study.table(["", "of", "M", "sets", *methods, *columns], rows),
    ]
    if ratios := [record["over plain"] for record in records if record.get("over plain")]:
        middle, high, top = np.quantile(ratios, [0.5, 0.99, 1])
        parts.append(
            f"Where mu > 3, the mean's error over the reblocked one has the median {middle:.2f}, "
            f"the 99th percentile {high:.2f} and the maximum {top:.2f}."
        )
    return "\n\n".join(parts)


def main() -> None:
    parser = study.parser(__doc__)
    parser.add_argument("--families", nargs="+", default=["random"], help=", ".join(GROUPS))
    parser.add_argument("--methods", nargs="+", default=METHODS, choices=METHODS)
    parser.add_argument(
        "--sets", type=int, nargs=4, default=[400, 400, 200, 50], help="at 10^4 to 10^7"
    )
    args = parser.parse_args()
    names = [name for group in args.families for name in GROUPS.get(group, [group])]
    sets = {10**power: count for power, count in enumerate(args.sets, 4)}
    jobs = [
        (name, count, index, args.seed, ",".join(args.methods))
        for count in sets
        for name in names
        for index in range(sets[count])
    ]
    jobs.sort(key=lambda job: job[2] / sets[job[1]])  # all cells fill at the same pace
    print(report(study.outcomes(run_one, jobs, args)))


if __name__ == "__main__":
    main()
