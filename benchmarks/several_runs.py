"""Coverage of twist averages, and of extrapolations over several runs.

python -m benchmarks.several_runs several_runs
"""

from functools import partial

import numpy as np
from numpy.random import Generator

import bayestre
from bayestre.studies.design import Answer, Design, Place, Trial
from benchmarks import harness, tables
from benchmarks.random_tails import autoregressive

SHARES, LEVELS = [1, 6, 8, 12], np.array([-1, -0.3, 0.1, 0.5])
estimate = partial(bayestre.estimate, errors="analytic")


def weighted_twists(rng: Generator) -> bayestre.Quantity:
    values = rng.standard_t(3, (4, 5000)) + LEVELS[:, None]
    return estimate(values, "local-energy", strata=SHARES).mean - np.average(LEVELS, weights=SHARES)


def twisted_force(rng: Generator) -> bayestre.Quantity:
    """Within a twist Pulay's term is -0.2, and the twists' levels must add nothing to it."""
    level, noise = LEVELS[:, None, None], rng.normal(size=(4, 4, 1000))
    run = {"energy": level + noise, "force": level + rng.standard_t(1.5, noise.shape)}
    run["dlogpsi"] = level + 0.1 * noise + 0.3 * rng.standard_t(3, noise.shape)
    found = bayestre.forces(run, strata=SHARES, errors="analytic").forces[0]
    return found + 0.2 - np.average(LEVELS, weights=SHARES)


def short_twists(
    twists: int, steps: int, memory: float, moment: str, rng: Generator
) -> bayestre.Quantity:
    values = autoregressive(rng, (twists, steps), memory) + np.linspace(-3, 3, twists)[:, None]
    return getattr(estimate(values, "light", strata=True), moment) - (moment == "variance")


def zero_time_step(rng: Generator) -> bayestre.Quantity:
    steps = np.array([0.01, 0.02, 0.04])
    runs = [
        estimate(2 * step + rng.standard_t(3, 10_000), "local-energy-asymmetric") for step in steps
    ]
    errors = np.array([run.mean.error for run in runs])
    shares = np.linalg.pinv(np.vander(steps, 2) / errors[:, None])[1] / errors
    return shares @ np.array([run.mean for run in runs])


def zero_variance(rng: Generator) -> bayestre.Quantity:
    """Against the same line through the exact points."""
    alpha, form = np.array([0.9, 0.93, 0.96]), bayestre.TailForm(4, sides="left")
    runs = [
        estimate(
            bayestre.generate(f"hydrogen-energy({a})", 30_000, seed=int(rng.integers(2**31))), form
        )
        for a in alpha
    ]
    x, y = np.array([(run.variance, run.mean) for run in runs]).T
    slope = (3 * sum(x * y) - sum(x) * sum(y)) / (3 * sum(x * x) - sum(x) ** 2)
    return (sum(y) - slope * sum(x)) / 3 - np.polyfit(
        (alpha * (1 - alpha)) ** 2, alpha**2 / 2 - alpha, 1
    )[1]


KINDS = {
    "weighted twists": weighted_twists,
    "twist-averaged force": twisted_force,
    **{
        f"{moment} of {twists} twists of {steps} steps, memory {memory}": partial(
            short_twists, twists, steps, memory, moment
        )
        for moment in ("variance", "mean")
        for twists, steps, memory in ((1000, 20, 0), (216, 200, 0.9), (64, 500, 0.95))
    },
    "energy at zero time step": zero_time_step,
    "energy at zero variance": zero_variance,
}


def design(kind: str, sets: int, seed: int) -> Design:
    def draw(place: Place) -> Trial:
        return harness.of_seed([seed, list(KINDS).index(kind), place.number])

    def ours(trial: Trial) -> Answer:
        return Answer({"miss": KINDS[kind](np.random.default_rng(trial.samples))})

    methods = {"ours": ours}
    return harness.design(kind, draw, methods, count=1, sets=sets, seed=seed, moments=["miss"])


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--sets", type=int, default=200, help="of each kind")
    args, rows = parser.parse_args(), []
    for kind in KINDS:
        study = harness.run(design(kind, args.sets, args.seed), args)
        sets = harness.judged([study], "ours", "miss")
        ratio = np.sqrt(np.mean(sets.error**2) / np.mean(sets.miss**2))
        row = {"kind": kind, "sets": args.sets} | harness.rates(sets.pull)
        rows.append(row | {"error_over_miss": ratio})
    tables.publish(rows, args.folder)


if __name__ == "__main__":
    main()
