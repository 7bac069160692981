# ruff: noqa: E501
"""The paper's three tables of model distributions, redone.

    python -m benchmarks.paper_tables paper.csv

Each entry is the run of median error among several, at the paper's setting and with our default.
"""

import argparse
import itertools
import statistics
import warnings
from pathlib import Path
from typing import NamedTuple

import bayestre
from bayestre.form.tail_form import fixed_setting
from bayestre.options import RegressionOptions
from bayestre.regression.errors import estimate_from
from bayestre.regression.selection import choose
from bayestre.sample.summary import Problem, Summary
from benchmarks import study
from benchmarks.problems import as_summary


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


def _estimate(summary: Summary, column: Column, order: object, mlogq: object) -> bayestre.Estimate:
    """`bayestre.estimate`, without sorting the same sample again for each entry."""
    form = bayestre.TailForm(column.mu, symmetric=column.symmetric)
    options = RegressionOptions(errors="analytic")
    choice = choose(Problem(summary, form), fixed_setting(form, order, mlogq), options)
    return estimate_from(choice, options)


def _typical_error(results: list[bayestre.Estimate], moment: str) -> float:
    return statistics.median_high(getattr(result, moment).error for result in results)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file", type=Path, help="the CSV to write")
    parser.add_argument("--largest", type=int, default=8, choices=range(3, 9), help="log10 of M")
    parser.add_argument("--runs", type=int, default=9, help="up to 10^7; one beyond")
    parser.add_argument("--seed", type=int, default=0, help="of the first run")
    args = parser.parse_args()
    warnings.simplefilter("ignore", bayestre.BayestreWarning)
    rows = []
    for (text, columns), power in itertools.product(PAPER.items(), range(3, args.largest + 1)):
        seeds = range(args.seed, args.seed + (args.runs if power <= 7 else 1))
        datasets = [
            as_summary(bayestre.generate(text, 10**power, seed=s), correlation="none")
            for s in seeds
        ]
        for column in columns:
            order, mlogq, *printed = column.rows[power - 3]
            theirs = [_estimate(summary, column, order, mlogq) for summary in datasets]
            ours = [_estimate(summary, column, None, None) for summary in datasets]
            rows += [
                {"distribution": text, "symmetric": column.symmetric, "of": moment, "M": 10**power}
                | {"order": order, "mlogq": mlogq, "paper_error": error}
                | {"ratio_at_that_setting": _typical_error(theirs, moment) / error}
                | {"ratio_by_default": _typical_error(ours, moment) / error}
                for moment, error in zip(("mean", "variance"), printed, strict=False)
            ]
    study.publish(rows, args)


if __name__ == "__main__":
    main()
