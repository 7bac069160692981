# ruff: noqa: E501
"""The paper's three tables of model distributions, redone.

    python -m benchmarks.paper_tables paper

Each entry is the run of median error among several, at the paper's setting and with our default.
"""

import itertools
import statistics
from functools import partial
from typing import NamedTuple

import bayestre
from bayestre.studies.contenders import method_of
from bayestre.studies.design import Answer, Design, Place, Trial
from bayestre.studies.samplers import trial_of
from benchmarks import harness, tables


class Column(NamedTuple):
    mu: float
    symmetric: bool
    #: For M = 10^3 to 10^8: order, mlogq, and the errors printed for the mean and the variance.
    rows: list[tuple[float, ...]]


# fmt: off
PAPER = {
    "h(3.1) + h(4.1)": [
        Column(3.1, False, [(1, 3.25, 0.038, 1.7), (4, 1.25, 0.014, 0.73), (4, 1.5, 0.0048, 0.33),
                            (3, 2.25, 0.0015, 0.12), (2, 3.75, 46e-5, 0.041), (3, 2.75, 15e-5, 0.015)]),
        Column(3.1, True, [(5, 1.0, 0.034, 2.0), (3, 1.5, 0.011, 0.65), (4, 1.5, 0.0035, 0.33),
                           (3, 2.25, 0.0011, 0.12), (3, 2.75, 37e-5, 0.049), (3, 2.75, 12e-5, 0.015)]),
    ],
    "h(2.1) + h(3.1)": [
        Column(2.1, False, [(1, 1.3, 0.29), (5, 1.0, 0.20), (5, 1.1, 0.072),
                            (7, 1.0, 0.026), (5, 1.3, 0.0084), (4, 1.7, 0.0028)]),
        Column(2.1, True, [(1, 1.6, 0.043), (4, 1.0, 0.018), (6, 1.0, 0.0076),
                           (4, 1.4, 0.0025), (4, 1.5, 0.00083), (4, 1.7, 0.00029)]),
    ],
    "h(1.1) + h(2.1)": [
        Column(1.1, True, [(1, 1.15, 0.55), (2, 0.95, 0.18), (2, 1.0, 0.068),
                           (3, 1.1, 0.054), (6, 0.85, 0.020), (5, 0.95, 0.0076)]),
    ],
}
# fmt: on


def _regression(column: Column, setting: dict, trial: Trial) -> Answer:
    form = bayestre.TailForm(column.mu, symmetric=column.symmetric)
    return method_of("analytic", correlation="none", **setting)(trial._replace(form=form))


def design(text: str, power: int, runs: int, seed: int) -> Design:
    def draw(place: Place) -> Trial:
        return trial_of(bayestre.generate(text, place.size, seed=seed + place.number), None, {}, 0)

    methods = {}
    for number, column in enumerate(PAPER[text]):
        order, mlogq, *_ = column.rows[power - 3]
        theirs = {"order": order, "mlogq": mlogq}
        methods[f"at_that_setting {number}"] = partial(_regression, column, theirs)
        methods[f"by_default {number}"] = partial(_regression, column, {})
    return harness.design(text, draw, methods, count=10**power, sets=runs, seed=seed)


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--largest", type=int, default=8, choices=range(3, 9), help="log10 of M")
    parser.add_argument("--runs", type=int, default=9, help="up to 10^7; one beyond")
    args, rows = parser.parse_args(), []
    for (text, columns), power in itertools.product(PAPER.items(), range(3, args.largest + 1)):
        study = harness.run(design(text, power, args.runs if power <= 7 else 1, args.seed), args)
        for number, column in enumerate(columns):
            order, mlogq, *printed = column.rows[power - 3]
            for moment, error in zip(("mean", "variance"), printed, strict=False):
                row = {"distribution": text, "symmetric": column.symmetric, "of": moment}
                row |= {"M": 10**power, "order": order, "mlogq": mlogq, "paper_error": error}
                for how in ("at_that_setting", "by_default"):
                    ours = study.data["error"].loc[f"{how} {number}", 10**power, :, moment]
                    row[f"ratio_{how}"] = statistics.median_high(ours.values) / error
                rows.append(row)
    tables.publish(rows, args.folder)


if __name__ == "__main__":
    main()
