"""The default posterior against its own approximation, and under other hyperpriors.

    python -m benchmarks.posterior_checks posterior_checks.jsonl

Each data set is from another random distribution of the coverage study.
"""

import numpy as np

from bayestre.bayes.sampling import sample_series
from bayestre.bayes.series import DEFAULT_HYPERPRIOR
from bayestre.form.tail_form import FixedSetting
from bayestre.methods.posterior import posterior_from
from bayestre.options import SamplerOptions
from benchmarks import study
from benchmarks.families import data_set
from benchmarks.problems import as_problem
from benchmarks.random_tails import CLASSES

COUNT = 10**5


def changed_hyperpriors() -> dict:
    """Each scale doubled and halved. That of the decay is the number of terms that it spans."""
    found = {}
    for name, grid in DEFAULT_HYPERPRIOR._asdict().items():
        for factor in (2, 0.5):
            changed = grid ** (1 / factor) if name == "decay" else grid * factor
            found[f"{name} x {factor}"] = DEFAULT_HYPERPRIOR._replace(**{name: changed})
    return found


def run_one(name: str, index: int, seed: int) -> study.Record:
    case = data_set(name, COUNT, index, seed)
    problem = as_problem(case.values, case.form, case.weights)
    sampled = posterior_from(problem, FixedSetting(), SamplerOptions())

    def laplace(hyperprior=DEFAULT_HYPERPRIOR) -> np.ndarray:
        sites = sample_series(problem, SamplerOptions("laplace"), hyperprior).sites
        return np.array([[sites[name].mean(), sites[name].std()] for name in case.exact])

    def against(ours: np.ndarray, other: np.ndarray) -> list:
        return [((ours - other)[:, 0] / other[:, 1]).tolist(), (ours / other)[:, 1].tolist()]

    usual, moments = laplace(), [getattr(sampled, name) for name in case.exact]
    changes = {label: against(laplace(one), usual) for label, one in changed_hyperpriors().items()}
    of_nuts = np.array([[one.value, one.error] for one in moments])
    found = sampled.diagnostics
    return {
        "label": case.label,
        "changes": {"Laplace for NUTS": against(usual, of_nuts), **changes},
        "diagnostics": [found.r_hat, found.ess_bulk, found.divergences],
    }


def main() -> None:
    parser = study.parser(__doc__)
    parser.add_argument("--sets", type=int, default=5, help="of each class")
    args = parser.parse_args()
    jobs = [(name, index, args.seed) for index in range(args.sets) for name in CLASSES]
    records, rows = study.outcomes(run_one, jobs, args), []
    for label in records[0]["changes"]:
        shift, ratio = np.abs(np.hstack([record["changes"][label] for record in records]))
        row = {"change": label, "median_shift": np.median(shift), "largest_shift": shift.max()}
        row |= {"shifts_over_0.3": int(np.sum(shift > 0.3)), "moments": len(shift)}
        rows.append(row | {"least_error_ratio": ratio.min(), "greatest_error_ratio": ratio.max()})
    study.publish(rows, args)
    r_hat, ess, divergences = np.transpose([record["diagnostics"] for record in records])
    print(
        f"\nNUTS: R-hat at most {r_hat.max():.3f}, bulk ESS at least {ess.min():.0f}, and "
        f"{divergences.sum():.0f} divergences, in {np.count_nonzero(divergences)} of the runs."
    )


if __name__ == "__main__":
    main()
