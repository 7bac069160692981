"""Compare estimates from a merged digest with those from the same samples in memory.

    python -m benchmarks.digest_accuracy [--count 4000000] [--repeats 1] [--families NAME...]

Each sample is cut into five unequal parts, which are digested apart and merged. A shift is the
difference of the values in errors, a ratio that of the errors; the worst of mean and variance is
shown, with the default selection and then fixed at its leading setting.
"""

import argparse
import warnings
from itertools import pairwise

import numpy as np

import bayestre
from benchmarks.families import FAMILIES, data_set

CUTS = (0.0, 0.001, 0.1, 0.3, 0.6, 1.0)
SETTINGS = ("default", "fixed")


def merged_digest(values, weights):
    parts = []
    bounds = np.unique(np.round(np.array(CUTS) * len(values)).astype(int))
    for start, stop in pairwise(bounds):
        parts.append(bayestre.Digest())
        parts[-1].update(values[start:stop], None if weights is None else weights[start:stop])
    return sum(parts)


def disagreement(found, expected):
    """The largest shift, in errors, and the ratio of errors that is furthest from 1."""
    pairs = [(getattr(found, n), getattr(expected, n)) for n in ("norm", "mean", "variance")]
    pairs = [pair for pair in pairs[1:] if pair[1] is not None] or pairs[:1]
    return worst([(abs(a.value - b.value) / b.error, a.error / b.error) for a, b in pairs])


def worst(disagreements):
    shifts, ratios = zip(*disagreements, strict=True)
    return max(shifts), max(ratios, key=lambda ratio: abs(ratio - 1))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--count", type=float, default=4e6)
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--families", nargs="+", default=list(FAMILIES), choices=FAMILIES)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    warnings.simplefilter("ignore", bayestre.BayestreWarning)
    print("| family | " + " | ".join(f"{name}: shift | ratio" for name in SETTINGS) + " |")
    print("|---" * (1 + 2 * len(SETTINGS)) + "|")
    for name in args.families:
        rows = {setting: [] for setting in SETTINGS}
        for index in range(args.repeats):
            values, weights, *_ = data_set(name, int(args.count), index, args.seed)
            digest, form = merged_digest(values, weights), FAMILIES[name].form
            options = {"errors": "analytic"}
            for row in rows.values():
                expected = bayestre.estimate(values, form, weights, **options)
                row.append(disagreement(bayestre.estimate(digest, form, **options), expected))
                options |= {"order": expected.order, "mlogq": expected.mlogq}
        cells = [f"{figure:.3f}" for row in rows.values() for figure in worst(row)]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
