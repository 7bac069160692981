"""Coverage with an exponent that is only roughly known, on Lomax tails with mu from 2.2 to 3.

    python -m benchmarks.rough_mu rough_mu.jsonl --workers 2

"stated" is the true mu plus a normal error of the stated size. "tail-index" is the form in the
command that it prints.
"""

import numpy as np

import bayestre
from bayestre.api.inputs import SampleOptions, as_problem
from benchmarks import study
from benchmarks.coverage import laplace_moments

COUNTS, MU_ERROR = (20_000, 200_000), 0.05


def run_one(count: int, index: int, seed: int) -> study.Record:
    rng = np.random.default_rng([seed, count, index])
    mu = rng.uniform(2.2, 3)
    values = rng.pareto(mu - 1, count)
    forms = {
        "stated": bayestre.TailForm(mu + MU_ERROR * rng.normal(), sides="right", mu_error=MU_ERROR),
        "tail-index": bayestre.tail_index(values).form,
    }
    record: study.Record = {"count": count}
    for name, form in forms.items():
        means = [bayestre.estimate(values, form, errors="analytic").mean]
        problem, _ = as_problem(values, form, None, None, None, SampleOptions())
        means.append(laplace_moments(problem, index).get("mean"))
        record[name] = [(one.value - 1 / (mu - 2)) / one.error if one else np.nan for one in means]
    return record


def main() -> None:
    parser = study.parser(__doc__)
    parser.add_argument("--sets", type=int, default=200, help="of each size")
    args = parser.parse_args()
    jobs = [(count, index, args.seed) for index in range(args.sets) for count in COUNTS]
    records = study.outcomes(run_one, jobs, args)
    rows = [
        {"mu": name, "M": count, "method": method}
        | study.rates([record[name][place] for record in records if record["count"] == count])
        for name in ("stated", "tail-index")
        for count in COUNTS
        for place, method in enumerate(("regression", "posterior"))
    ]
    study.publish(rows, args)


if __name__ == "__main__":
    main()
