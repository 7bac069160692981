"""Coverage with an exponent that is rough or unknown, on tails with mu from 2.2 to 3.

    python -m benchmarks.rough_mu rough_mu

"stated" is the true mu plus a normal error of the stated size. With "unknown" the posterior infers
mu, and the regression takes the form in the command that `tail-index` prints.
"""

from itertools import product

import numpy as np
from scipy import stats

import bayestre
from bayestre.studies.contenders import method_of
from bayestre.studies.design import Answer, Design, Place, Trial
from benchmarks import harness, tables
from benchmarks.harness import percent
from benchmarks.random_tails import Case

COUNTS, MU_ERROR = (10**4, 10**5), 0.05
#: Each is a function of the tail index, mu - 1.
FAMILIES = {
    "Lomax": stats.lomax,
    "Burr": lambda index: stats.burr12(2, index / 2),
    "Student": stats.t,
}
KINDS = [("stated", "Lomax"), *(("unknown", family) for family in FAMILIES)]


def regression(trial: Trial) -> Answer:
    form = bayestre.tail_index(trial.samples).form if trial.form == "unknown" else trial.form
    if form is None:
        raise bayestre.EstimationError("tail_index finds no power law.")
    return method_of("analytic")(trial._replace(form=form))


METHODS = {"regression": regression, "posterior": method_of("posterior", chains=2)}


def design(knowledge: str, family: str, count: int, sets: int, seed: int) -> Design:
    def draw(place: Place) -> Trial:
        rng = np.random.default_rng([seed, list(FAMILIES).index(family), *place])
        mu = rng.uniform(2.2, 3)
        distribution = FAMILIES[family](mu - 1)
        values = distribution.rvs(count, random_state=rng)
        stated = bayestre.TailForm(mu + MU_ERROR * rng.normal(), sides="right", mu_error=MU_ERROR)
        form = stated if knowledge == "stated" else "unknown"
        return harness.of_case(Case(values, None, form, {"mean": distribution.mean()}))

    name = f"{family}, {knowledge}"
    return harness.design(name, draw, METHODS, count=count, sets=sets, seed=seed, moments=["mean"])


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--sets", type=int, default=200, help="of each family and size")
    args, rows = parser.parse_args(), []
    for (knowledge, family), count in product(KINDS, COUNTS):
        study = harness.run(design(knowledge, family, count, args.sets, args.seed), args)
        sets = {method: harness.judged([study], method, "mean") for method in METHODS}
        row = {"mu": knowledge, "family": family, "M": count, "sets": args.sets}
        row |= {method: percent(own.holds(0.95)) for method, own in sets.items()}
        row["posterior_without_mean"] = percent(~sets["posterior"].is_answered)
        # To give no mean is to give an infinite interval.
        width = {k: np.where(own.is_answered, own.width, np.inf) for k, own in sets.items()}
        rows.append(row | {"width_ratio": np.nanmedian(width["posterior"] / width["regression"])})
    tables.publish(rows, args.folder)


if __name__ == "__main__":
    main()
