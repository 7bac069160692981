"""NumPyro's NUTS, with its own defaults, on the default model, beside `posterior` and Laplace.

    python -m benchmarks.plain_nuts plain_nuts --real run.npz:force:hellmann-feynman

The data are random distributions of the coverage study, and any real samples that are named.
"""

from functools import partial
from typing import Any

import jax
import numpy as np
import xarray as xr
from numpyro.infer import MCMC, NUTS

import bayestre
from bayestre.bayes.models import tail_model
from bayestre.bayes.series_setup import fitted_series
from bayestre.bayes.tree import convergence
from bayestre.bayes.whitening import stand_in
from bayestre.results.study import Study
from bayestre.studies.design import Answer, Design, Place, Trial
from bayestre.studies.samplers import trial_of
from benchmarks import harness, tables
from benchmarks.families import data_set
from benchmarks.problems import as_problem
from benchmarks.random_tails import CLASSES

CHAINS, WARMUP, DRAWS = 2, 500, 1000
MOMENTS = ["mean", "variance"]


@jax.jit
def chain(key: Any, *arguments: Any) -> tuple[dict, Any]:
    """`posterior_model` binds these arguments. Passed here, they let data sets share a kernel."""
    mcmc = MCMC(NUTS(tail_model), num_warmup=WARMUP, num_samples=DRAWS, progress_bar=False)
    mcmc.run(key, *arguments)
    return mcmc.get_samples(), mcmc.get_extra_fields()["diverging"].sum()


def by_numpyro(trial: Trial) -> Answer:
    problem = as_problem(trial.samples, trial.form)
    _, data, modes, _ = fitted_series(problem)
    with jax.enable_x64(True):
        keys = jax.random.split(jax.random.key(trial.seed), CHAINS)
        runs = [chain(key, data, stand_in(data, modes)) for key in keys]
        sites, divergences = jax.tree.map(lambda *parts: np.stack(parts), *runs)
    watched = {key: sites[key] for key in (*problem.moment_names, "warp", "size", "decay")}
    found = {key: (sites[key].mean(), sites[key].std()) for key in problem.moment_names}
    found |= {"divergences": (divergences.sum(), 0), "r_hat": (convergence(watched)["r_hat"], 0)}
    return Answer({name: bayestre.Quantity(*pair) for name, pair in found.items()})


def by_posterior(method: str, trial: Trial) -> Answer:
    found = bayestre.posterior(trial.samples, trial.form, method=method, chains=CHAINS)
    divergences = bayestre.Quantity(found.diagnostics.divergences, 0)
    return Answer({"mean": found.mean, "variance": found.variance, "divergences": divergences})


def design(name: str, sets: int, seed: int) -> Design:
    """The sets of a random class have 10^4 and 10^5 samples in turn."""

    def draw(place: Place) -> Trial:
        if name in CLASSES:
            case = data_set(name, place.size * 10 ** (place.number % 2), place.number, seed)
            return harness.of_case(case, seed + place.number)
        path, column, form = name.split(":")
        return trial_of(bayestre.read(path, column), form, {}, seed)

    methods = {"NumPyro": by_numpyro} | {k: partial(by_posterior, k) for k in ("nuts", "laplace")}
    moments = [*MOMENTS, "divergences", "r_hat"]
    return harness.design(name, draw, methods, count=10**4, sets=sets, seed=seed, moments=moments)


def row_of(studies: list[Study]) -> tables.Record:
    data = xr.concat([study.data[["value", "error"]].isel(count=0) for study in studies], "set")
    value, error = (data[part].sel(moment=MOMENTS) for part in ("value", "error"))
    diverged = (data["value"].sel(moment="divergences") > 0).sum("set")
    row = {"sets": data.sizes["set"], "sets_with_divergences": diverged.loc["NumPyro"].item()}
    row["largest_r_hat"] = data["value"].loc["NumPyro", :, "r_hat"].max().item()
    for method in ("nuts", "laplace"):
        shift = abs(value.loc["NumPyro"] - value.loc[method]) / error.loc[method]
        row[f"largest_shift_from_{method}"] = shift.max().item()
        change = abs(error.loc["NumPyro"] / error.loc[method] - 1)
        row[f"largest_width_from_{method}"] = change.max().item()
    return row | {"sets_with_posterior_divergences": diverged.loc["nuts"].item()}


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--sets", type=int, default=5, help="of each class")
    parser.add_argument("--real", nargs="*", default=[], metavar="FILE:COLUMN:FORM")
    args, rows = parser.parse_args(), []
    for label, names, sets in (("random", CLASSES, args.sets), ("real", args.real, 1)):
        if studies := [harness.run(design(name, sets, args.seed), args) for name in names]:
            rows.append({"data": label} | row_of(studies))
    tables.publish(rows, args.folder)


if __name__ == "__main__":
    main()
