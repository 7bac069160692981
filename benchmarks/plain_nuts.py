"""NumPyro's NUTS, with its own defaults, on the default model, beside `posterior` and Laplace.

    python -m benchmarks.plain_nuts plain_nuts.jsonl --real run.npz:force:hellmann-feynman

The data are random distributions of the coverage study, and any real samples that are named.
"""

from typing import Any

import jax
import numpy as np
from numpyro.infer import MCMC, NUTS

import bayestre
from bayestre.bayes.models import tail_model
from bayestre.bayes.series_setup import fitted_series
from bayestre.bayes.tree import convergence
from bayestre.bayes.whitening import stand_in
from benchmarks import study
from benchmarks.families import data_set
from benchmarks.problems import as_problem
from benchmarks.random_tails import CLASSES

CHAINS, WARMUP, DRAWS = 2, 500, 1000


@jax.jit
def chain(key: Any, *arguments: Any) -> tuple[dict, Any]:
    """`posterior_model` binds these arguments. Passed here, they let data sets share a kernel."""
    mcmc = MCMC(NUTS(tail_model), num_warmup=WARMUP, num_samples=DRAWS, progress_bar=False)
    mcmc.run(key, *arguments)
    return mcmc.get_samples(), mcmc.get_extra_fields()["diverging"].sum()


def run_one(name: str, index: int, seed: int) -> study.Record:
    if name in CLASSES:
        values, weights, form, *_ = data_set(name, 10 ** (4 + index % 2), index, seed)
    else:
        path, column, form = name.split(":")
        values, weights = bayestre.read(path, column), None
    problem = as_problem(values, form, weights)
    _, data, modes, _ = fitted_series(problem)
    with jax.enable_x64(True):
        keys = jax.random.split(jax.random.key(seed + index), CHAINS)
        runs = [chain(key, data, stand_in(data, modes)) for key in keys]
        sites, divergences = jax.tree.map(lambda *parts: np.stack(parts), *runs)
    watched = {key: sites[key] for key in (*problem.moment_names, "warp", "size", "decay")}
    record = {"real": name not in CLASSES, "divergences": int(divergences.sum())}
    record["r_hat"] = convergence(watched)["r_hat"]
    for method in ("nuts", "laplace"):
        other = bayestre.posterior(values, form, weights, method=method, chains=CHAINS)
        pairs = [(sites[key], getattr(other, key)) for key in problem.moment_names]
        record[f"shift_from_{method}"] = max(abs(a.mean() - b.value) / b.error for a, b in pairs)
        record[f"width_from_{method}"] = max(abs(a.std() / b.error - 1) for a, b in pairs)
        if method == "nuts":
            record["posterior_divergences"] = other.diagnostics.divergences
    return record


def main() -> None:
    parser = study.parser(__doc__)
    parser.add_argument("--sets", type=int, default=5, help="of each class")
    parser.add_argument("--real", nargs="*", default=[], metavar="FILE:COLUMN:FORM")
    args = parser.parse_args()
    jobs = [(name, index, args.seed) for name in CLASSES for index in range(args.sets)]
    records = study.outcomes(run_one, jobs + [(name, 0, args.seed) for name in args.real], args)
    rows = []
    for is_real in sorted({record["real"] for record in records}):
        chosen = [record for record in records if record["real"] == is_real]
        row = {"data": "real" if is_real else "random", "sets": len(chosen)}
        for key in list(chosen[0])[1:]:
            figures = [record[key] for record in chosen]
            is_count = key.endswith("divergences")
            row |= (
                {f"sets_with_{key}": np.count_nonzero(figures)}
                if is_count
                else {f"largest_{key}": max(figures)}
            )
        rows.append(row)
    study.publish(rows, args)


if __name__ == "__main__":
    main()
