"""Coverage with an exponent that is rough or unknown, on tails with mu from 2.2 to 3.

    python -m benchmarks.rough_mu rough_mu.jsonl --workers 2

"stated" is the true mu plus a normal error of the stated size. With "unknown" the posterior infers
mu, and the regression takes the form in the command that `tail-index` prints.
"""

from itertools import product

import numpy as np
from scipy import stats

import bayestre
from bayestre.exceptions import attempt
from benchmarks import study

COUNTS, MU_ERROR = (10**4, 10**5), 0.05
#: Each is a function of the tail index, mu - 1.
FAMILIES = {
    "Lomax": stats.lomax,
    "Burr": lambda index: stats.burr12(2, index / 2),
    "Student": stats.t,
}


def run_one(family: str, count: int, index: int, seed: int) -> study.Record:
    rng = np.random.default_rng([seed, list(FAMILIES).index(family), count, index])
    mu = rng.uniform(2.2, 3)
    distribution = FAMILIES[family](mu - 1)
    values = distribution.rvs(count, random_state=rng)
    forms = {"unknown": (bayestre.tail_index(values).form, "unknown")}
    if family == "Lomax":
        stated = bayestre.TailForm(mu + MU_ERROR * rng.normal(), sides="right", mu_error=MU_ERROR)
        forms["stated"] = stated, stated

    def judged(verb, form, **options) -> list:
        """Whether the 95% interval holds the truth, and its width. No mean is a miss."""
        mean = getattr(attempt(lambda: verb(values, form, **options)), "mean", None)
        low, high = mean.interval(0.95) if mean else (np.inf, np.inf)
        return [bool(low < distribution.mean() < high), high - low if mean else np.inf]

    record: study.Record = {"family": family, "count": count}
    for name, (first, second) in forms.items():
        record[name] = [
            judged(bayestre.estimate, first, errors="analytic"),
            judged(bayestre.posterior, second, method="laplace", chains=2),
        ]
    return record


def main() -> None:
    parser = study.parser(__doc__)
    parser.add_argument("--sets", type=int, default=200, help="of each family and size")
    args = parser.parse_args()
    cells = list(product(FAMILIES, COUNTS))
    jobs = [(*cell, index, args.seed) for index in range(args.sets) for cell in cells]
    records, rows = study.outcomes(run_one, jobs, args), []
    for name, cell in product(("stated", "unknown"), cells):
        chosen = [r[name] for r in records if (r["family"], r["count"]) == cell and name in r]
        if chosen:
            covered, width = np.transpose(chosen)
            row = {"mu": name, "family": cell[0], "M": cell[1], "sets": len(chosen)}
            row |= {"regression": study.percent(covered[0]), "posterior": study.percent(covered[1])}
            row["posterior_without_mean"] = study.percent(np.isinf(width[1]))
            rows.append(row | {"width_ratio": np.median(width[1]) / np.median(width[0])})
    study.publish(rows, args)


if __name__ == "__main__":
    main()
