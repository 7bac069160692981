"""How often a wrong form draws a warning, on the random distributions of the coverage study.

    python -m benchmarks.premises premises.jsonl --workers 2

A refusal counts as a warning. The coverage study has the rate for right forms.
"""

from dataclasses import replace

import numpy as np

import bayestre
from benchmarks import study
from benchmarks.families import EVERY_FAMILY, data_set
from benchmarks.random_tails import CLASSES

FAULTS = ("mu too large by 1", "false symmetry")


def run_one(name: str, count: int, index: int, seed: int) -> study.Record:
    values, weights, form, *_ = data_set(name, count, index, seed)
    mu = np.min(form.mu)
    cases = {
        FAULTS[0]: (
            values,
            replace(
                form, mu=tuple(np.atleast_1d(form.mu) + 1) if isinstance(form.mu, tuple) else mu + 1
            ),
        )
    }
    if form.symmetric:  # with twice the c_0 on the right
        offsets = values - np.median(values)
        cases[FAULTS[1]] = np.where(offsets > 0, 2 ** (1 / (mu - 1)), 1) * offsets, form
    record: study.Record = {"name": name}
    for fault, (changed, stated) in cases.items():
        try:
            found = bayestre.estimate(changed, stated, weights, errors="analytic")
            record[fault] = bool(found.warnings)
        except bayestre.EstimationError:
            record[fault] = True
    return record


def main() -> None:
    parser = study.parser(__doc__)
    parser.add_argument("--sets", type=int, default=100, help="data sets of each class")
    parser.add_argument("--count", type=int, default=10**6, help="samples in each")
    parser.add_argument("--families", nargs="+", default=CLASSES, choices=[*CLASSES, *EVERY_FAMILY])
    args = parser.parse_args()
    jobs = [(name, args.count, i, args.seed) for i in range(args.sets) for name in args.families]
    records = study.outcomes(run_one, jobs, args)
    rows = [
        {"class": name, "fault": fault, "sets": len(warned), "warned": study.percent(warned)}
        for name in args.families
        for fault in FAULTS
        if (warned := [r[fault] for r in records if r["name"] == name and fault in r])
    ]
    study.publish(rows, args)


if __name__ == "__main__":
    main()
