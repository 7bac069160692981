"""How often each method's error bar holds the exact answer.

    python -m benchmarks.coverage study.jsonl --workers 2

The judge is four classes of distributions, of which a new one is drawn for each data set.
``--families`` runs H2+ or the named families instead. benchmarks.comparison reads the same file.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.special import ndtri

import bayestre
from bayestre.bayes import laplace
from bayestre.bayes.series_setup import fitted_series
from bayestre.form.tail_form import FixedSetting
from bayestre.options import RegressionOptions
from bayestre.regression.errors import estimate_from
from bayestre.regression.selection import choose
from bayestre.results.agreement import Difference, disagreements
from bayestre.results.plain import reblocked_estimates
from bayestre.sample.summary import Problem
from bayestre.support.remarks import Caller
from benchmarks import study
from benchmarks.families import EVERY_FAMILY, FAMILIES, MOLECULE_IONS, data_set
from benchmarks.problems import as_problem
from benchmarks.random_tails import CLASSES
from benchmarks.rivals import RIVALS
from benchmarks.study import Record

OURS = ("default", "posterior")
METHODS = (*OURS, "paper", "reblocked", *RIVALS)
GROUPS = {"random": CLASSES, "H2+": MOLECULE_IONS, "named": FAMILIES}
# Fewer than the defaults. The error of an error is then 4%, too little to move a coverage.
PAPER_REPLICAS, DRAWS = 256, 600


#: The claimed probabilities, in percent, at which the coverage is tabled.
LEVELS = (20, 40, 60, 80, 90, 95, 99)


def laplace_moments(problem: Problem, seed: int) -> dict[str, Any]:
    """What ``posterior(method="laplace")`` reports, without the cost of its ArviZ tree."""
    _, data, modes, _ = fitted_series(problem)
    sites, _ = laplace.series_draws(data, modes, DRAWS, np.random.default_rng(seed))
    return {n: bayestre.Quantity(sites[n].mean(), sites[n].std()) for n in problem.moment_names}


def run_one(
    name: str, count: int, index: int, seed: int, methods: str, errors: str = "bootstrap"
) -> Record:
    """For each of the comma-separated methods, each moment's miss and pull; None if refused."""
    case = data_set(name, count, index, seed)
    problem = as_problem(case.values, case.form, case.weights)

    def regression(**keywords: Any) -> dict[str, Any]:
        options = RegressionOptions(errors, seed=index, **keywords)
        found = estimate_from(choose(problem, FixedSetting(), options), options)
        return vars(found._worded(Caller("estimate")))

    estimators = {
        "reblocked": lambda: reblocked_estimates(problem.summary)._asdict(),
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
    """(2, set): the miss, and the pull, which is the miss in errors. Both are NaN for a refusal."""
    pairs = [(r[method] or {}).get(moment, [np.nan] * 2) for r in records if method in r]
    return np.reshape(pairs, (-1, 2)).T


def _of_any_method(records: list[Record], method: str, moment: str) -> Record:
    miss, pull = misses(records, method, moment)
    row = {"method": method, "sets": len(pull), "refused": int(np.isnan(miss).sum())}
    return (
        row
        | study.rates(pull)
        | {f"holds_{p}": study.percent(np.abs(pull) < ndtri(0.5 + p / 200)) for p in LEVELS}
    )


def _of_the_default(records: list[Record], moment: str) -> Record:
    miss, pull = misses(records, "default", moment)
    signal = np.array([record["signal"] for record in records])
    row = {
        "width": 1 / np.quantile(np.abs(np.nan_to_num(pull, nan=np.inf)), 0.6827),
        "bias": np.nanmean(signal * pull) if signal.any() else None,
        "warned": study.percent([bool(record.get("warnings", True)) for record in records]),
    }
    if records[0]["name"] not in CLASSES:  # there, each set has units of its own
        row |= {"rms_miss": np.sqrt(np.nanmean(miss**2)), "median_error": np.nanmedian(miss / pull)}
    return row


def _of_the_posterior(records: list[Record], moment: str) -> Record:
    (miss, pull), (own, own_pull) = (misses(records, method, moment) for method in OURS)
    pairs = zip((own - miss) / (miss / pull), (own / own_pull) / (miss / pull), strict=True)
    alarms = [bool(disagreements(Difference(moment, *pair))) for pair in pairs]
    return {"alarms": study.percent(alarms)}


def cells(records: list[Record]) -> list[Record]:
    """A row for each class or family, moment, size and method."""
    grouped, names = defaultdict(list), [*CLASSES, *EVERY_FAMILY]
    for record in records:
        for moment in record["moments"]:
            grouped[names.index(record["name"]), moment, record["count"]].append(record)
    rows = []
    for (number, moment, count), some in sorted(grouped.items()):
        for method in filter(some[0].__contains__, METHODS):
            row = {"class": names[number], "of": moment, "M": count}
            row |= _of_any_method(some, method, moment)
            if method == "default":
                row |= _of_the_default(some, moment)
            elif method == "posterior" and "default" in some[0]:
                row |= _of_the_posterior(some, moment)
            rows.append(row)
    return rows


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
    records = study.outcomes(run_one, jobs, args)
    study.publish(cells(records), args)
    if ratios := [record["over plain"] for record in records if record.get("over plain")]:
        middle, high, top = np.quantile(ratios, [0.5, 0.99, 1])
        print(
            f"\nWhere mu > 3, the mean's error over the reblocked one has the median {middle:.2f}, "
            f"the 99th percentile {high:.2f} and the maximum {top:.2f}."
        )


if __name__ == "__main__":
    main()
