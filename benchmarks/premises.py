"""How often the warnings about mu and about symmetry fire, for right and for wrong forms.

    python -m benchmarks.premises [--sets 100] [--count 1000000]

A refusal to estimate counts as a warning: it is a false alarm under a right form.
"""

import argparse
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

import bayestre
from bayestre import TailForm
from benchmarks.families import FAMILIES, data_set

NAMES = (
    "h3.1+h4.1",
    "h2.1+h3.1",
    "hydrogen-force",
    "skewed",
    "weak-tails",
    "correlated-chains",
    "one-tail",
)
ABOUT_MU, ABOUT_SYMMETRY = "the stated mu", "do not look symmetric"
RIGHT = "right"


def cases(
    values: np.ndarray, form: TailForm
) -> Iterator[tuple[str, np.ndarray, TailForm, tuple[str, ...]]]:
    """A label, the values, the form that is claimed for them, and the words of a warning."""
    mu = float(np.min(form.mu))
    yield RIGHT, values, form, (ABOUT_MU, ABOUT_SYMMETRY, "looks clipped")
    yield "mu + 1", values, replace(form, mu=mu + 1), (ABOUT_MU,)
    if mu > 2:
        yield "mu - 1", values, replace(form, mu=mu - 1), (ABOUT_MU,)
    if form.symmetric:
        offsets = values - np.median(values)
        stretched = np.where(offsets > 0, 2 ** (1 / (mu - 1)), 1) * offsets
        yield "symmetric, c_0 twofold", stretched, form, (ABOUT_SYMMETRY,)


def outcome(values: np.ndarray, form: TailForm, words: tuple[str, ...]) -> str:
    try:
        said = " ".join(bayestre.estimate(values, form, errors="analytic").warnings)
    except bayestre.EstimationError:
        return "refused"
    return "warned" if any(phrase in said for phrase in words) else "missed"


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure the rates of the premise warnings.")
    parser.add_argument("--sets", type=int, default=100, help="data sets for each case")
    parser.add_argument("--count", type=int, default=10**6, help="samples in each")
    unweighted = [name for name in FAMILIES if data_set(name, 100, 0)[1] is None]
    parser.add_argument("--families", nargs="+", choices=unweighted, default=NAMES)
    args = parser.parse_args()
    warnings.simplefilter("ignore", bayestre.BayestreWarning)
    print("| family | form | warned | refused | rate | target |\n|---|---|---|---|---|---|")
    for name in args.families:
        tallies: dict[str, Counter[str]] = {}
        for index in range(args.sets):
            for label, *case in cases(data_set(name, args.count, index)[0], FAMILIES[name].form):
                tallies.setdefault(label, Counter())[outcome(*case)] += 1
        for label, tally in tallies.items():
            rate = (tally["warned"] + tally["refused"]) / args.sets
            target, met = (
                ("5% or less", rate <= 0.05) if label == RIGHT else ("90% or more", rate >= 0.9)
            )
            figures = f"{tally['warned']} | {tally['refused']} | {rate:.0%}"
            verdict = "met" if met else "**missed**"
            print(f"| {name} | {label} | {figures} | {target}: {verdict} |", flush=True)
    print(f"\n{args.sets} data sets of {args.count:,} samples for each case.")


if __name__ == "__main__":
    main()
