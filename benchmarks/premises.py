"""How often a wrong form draws a warning, on the random distributions of the coverage study.

    python -m benchmarks.premises premises

A refusal counts as a warning. The coverage study has the rate for right forms.
"""

from dataclasses import replace

import numpy as np

from bayestre.studies.contenders import method_of
from bayestre.studies.design import Answer, Design, Place, Trial
from benchmarks import harness, tables
from benchmarks.families import EVERY_FAMILY, data_set
from benchmarks.harness import NOT_APPLICABLE
from benchmarks.random_tails import CLASSES

regression = method_of("analytic")


def mu_too_large(trial: Trial) -> Answer:
    mu = trial.form.mu
    larger = tuple(one + 1 for one in mu) if isinstance(mu, tuple) else mu + 1
    return regression(trial._replace(form=replace(trial.form, mu=larger)))


def false_symmetry(trial: Trial) -> Answer:
    """The right tail gets twice its c_0."""
    if not trial.form.symmetric:
        return Answer({}, undefined={"mean": NOT_APPLICABLE})
    offsets = trial.samples.values - np.median(trial.samples.values)
    stretch = np.where(offsets > 0, 2 ** (1 / (np.min(trial.form.mu) - 1)), 1)
    return regression(trial._replace(samples=replace(trial.samples, values=stretch * offsets)))


FAULTS = {"mu too large by 1": mu_too_large, "false symmetry": false_symmetry}


def design(name: str, count: int, sets: int, seed: int) -> Design:
    def draw(place: Place) -> Trial:
        return harness.of_case(data_set(name, *place, seed))

    return harness.design(name, draw, FAULTS, count=count, sets=sets, seed=seed)


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--sets", type=int, default=100, help="data sets of each class")
    parser.add_argument("--count", type=int, default=10**6, help="samples in each")
    parser.add_argument("--families", nargs="+", default=CLASSES, choices=[*CLASSES, *EVERY_FAMILY])
    args, rows = parser.parse_args(), []
    for name in args.families:
        study = harness.run(design(name, args.count, args.sets, args.seed), args)
        for fault in FAULTS:
            applies = study.data["refusal"].loc[fault, args.count, :, "mean"] != NOT_APPLICABLE
            if len(warned := harness.is_warned(study, fault)[applies]):
                row = {"class": name, "fault": fault, "sets": len(warned)}
                rows.append(row | {"warned": harness.percent(warned)})
    tables.publish(rows, args.folder)


if __name__ == "__main__":
    main()
