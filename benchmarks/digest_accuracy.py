"""Compare estimates from a merged digest with those from the same samples in memory.

    python -m benchmarks.digest_accuracy [--count 4000000] [--repeats 1] [--families NAME...]

Each sample is cut into five unequal parts, which are digested apart and merged. A shift is the
difference of the values in errors, a ratio that of the errors; the worst of mean and variance is
shown. The digest is set beside the same parts in memory, with the default selection and then fixed
at its leading setting; and beside the uncut sample, whose correlation is measured on other chains.
"""

import argparse
import warnings
from functools import partial
from itertools import pairwise

import numpy as np

import bayestre
from benchmarks.families import FAMILIES, data_set

CUTS = (0.0, 0.001, 0.1, 0.3, 0.6, 1.0)
COMPARISONS = ("default", "fixed", "uncut")


def cut(array):
    bounds = np.unique(np.round(np.array(CUTS) * len(array)).astype(int))
    return [array[start:stop] for start, stop in pairwise(bounds)]


def as_chains(array):
    """The parts of one chain become chains. Those of several are whole chains already."""
    return cut(array) if array is not None and array.ndim == 1 else array


def merged_digest(values, weights):
    parts = cut(values)
    their_weights = [None] * len(parts) if weights is None else cut(weights)
    digests = [bayestre.Digest() for _ in parts]
    for digest, part, own in zip(digests, parts, their_weights, strict=True):
        digest.update(part, own)
    return sum(digests)


def disagreement(found, expected):
    """The largest shift, in errors, and the ratio of errors that is furthest from 1."""
    pairs = [(getattr(found, n), getattr(expected, n)) for n in ("norm", "mean", "variance")]
    pairs = [pair for pair in pairs[1:] if pair[1] is not None] or pairs[:1]
    return worst([(abs(a.value - b.value) / b.error, a.error / b.error) for a, b in pairs])


def worst(disagreements):
    shifts, ratios = zip(*disagreements, strict=True)
    return max(shifts), max(ratios, key=lambda ratio: abs(ratio - 1))


def comparisons(values, weights, form):
    """The `disagreement` in each of the `COMPARISONS`."""
    estimate = partial(bayestre.estimate, form=form, errors="analytic")
    digest = merged_digest(values, weights)
    parts, their_weights = as_chains(values), as_chains(weights)
    digested, in_memory = estimate(digest), estimate(parts, weights=their_weights)
    fixed = partial(estimate, order=in_memory.order, mlogq=in_memory.mlogq)
    return (
        disagreement(digested, in_memory),
        disagreement(fixed(digest), fixed(parts, weights=their_weights)),
        disagreement(digested, estimate(values, weights=weights)),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--count", type=float, default=4e6)
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--families", nargs="+", default=list(FAMILIES), choices=FAMILIES)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    warnings.simplefilter("ignore", bayestre.BayestreWarning)
    print("| family | " + " | ".join(f"{name}: shift | ratio" for name in COMPARISONS) + " |")
    print("|---" * (1 + 2 * len(COMPARISONS)) + "|")
    for name in args.families:
        rows = []
        for index in range(args.repeats):
            values, weights, *_ = data_set(name, int(args.count), index, args.seed)
            rows.append(comparisons(values, weights, FAMILIES[name].form))
        cells = [f"{figure:.3f}" for column in zip(*rows, strict=True) for figure in worst(column)]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
