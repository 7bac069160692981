"""The default posterior against its own approximation, and under other hyperpriors.

    python -m benchmarks.posterior_checks posterior_checks

Each data set is from another random distribution of the coverage study.
"""

from functools import partial

import numpy as np
import xarray as xr

import bayestre
from bayestre.bayes.sampling import sample_series
from bayestre.bayes.series import DEFAULT_HYPERPRIOR, Hyperprior
from bayestre.options import SamplerOptions
from bayestre.studies.design import Answer, Design, Place, Trial
from benchmarks import harness, tables
from benchmarks.families import data_set
from benchmarks.problems import as_problem
from benchmarks.random_tails import CLASSES

MOMENTS, DIAGNOSTICS = ["mean", "variance"], ["r_hat", "ess_bulk", "divergences"]
COUNT = 10**5


def changed_hyperpriors() -> dict:
    """Each scale doubled and halved. That of the decay is the number of terms that it spans."""
    found = {}
    for name, grid in DEFAULT_HYPERPRIOR._asdict().items():
        for factor in (2, 0.5):
            changed = grid ** (1 / factor) if name == "decay" else grid * factor
            found[f"{name} x {factor}"] = DEFAULT_HYPERPRIOR._replace(**{name: changed})
    return found


def by_nuts(trial: Trial) -> Answer:
    found = bayestre.posterior(trial.samples, trial.form)
    figures = {name: bayestre.Quantity(getattr(found.diagnostics, name), 0) for name in DIAGNOSTICS}
    return Answer({name: getattr(found, name) for name in trial.references} | figures)


def by_laplace(hyperprior: Hyperprior, trial: Trial) -> Answer:
    problem = as_problem(trial.samples, trial.form)
    sites = sample_series(problem, SamplerOptions("laplace"), hyperprior).sites
    return Answer({k: bayestre.Quantity(sites[k].mean(), sites[k].std()) for k in trial.references})


def design(name: str, sets: int, seed: int) -> Design:
    def draw(place: Place) -> Trial:
        return harness.of_case(data_set(name, *place, seed))

    hyperpriors = {"Laplace": DEFAULT_HYPERPRIOR} | changed_hyperpriors()
    methods = {"NUTS": by_nuts} | {k: partial(by_laplace, one) for k, one in hyperpriors.items()}
    moments = MOMENTS + DIAGNOSTICS
    return harness.design(name, draw, methods, count=COUNT, sets=sets, seed=seed, moments=moments)


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--sets", type=int, default=5, help="of each class")
    args, rows = parser.parse_args(), []
    studies = [harness.run(design(name, args.sets, args.seed), args) for name in CLASSES]
    pairs = {"Laplace for NUTS": ("Laplace", "NUTS")}
    pairs |= {label: (label, "Laplace") for label in changed_hyperpriors()}
    for label, methods in pairs.items():
        own, other = (harness.judged(studies, method, *MOMENTS) for method in methods)
        shift, ratio = np.abs(own.miss - other.miss) / other.error, own.error / other.error
        row = {"change": label, "median_shift": np.median(shift), "largest_shift": shift.max()}
        row |= {"shifts_over_0.3": int(np.sum(shift > 0.3)), "moments": len(shift)}
        rows.append(row | {"least_error_ratio": ratio.min(), "greatest_error_ratio": ratio.max()})
    tables.publish(rows, args.folder)
    of_nuts = xr.concat([study.data["value"].loc["NUTS", COUNT] for study in studies], "set")
    r_hat, ess, divergences = of_nuts.sel(moment=DIAGNOSTICS).values.T
    print(
        f"\nNUTS: R-hat at most {r_hat.max():.3f}, bulk ESS at least {ess.min():.0f}, and "
        f"{divergences.sum():.0f} divergences, in {np.count_nonzero(divergences)} of the runs."
    )


if __name__ == "__main__":
    main()
