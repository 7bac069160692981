"""The posterior against its own approximation, the bootstrap and a wider prior.

python -m benchmarks.posterior_checks
"""

import argparse
import warnings

import numpy as np

import bayestre
from benchmarks.families import FAMILIES, data_set


def _ratios(found: list[tuple[bayestre.Quantity, bayestre.Quantity]]) -> str:
    shift = max(abs(a.value - b.value) / b.error for a, b in found)
    ratios = [a.error / b.error for a, b in found]
    return f"{shift:.2f} | {min(ratios):.2f} to {max(ratios):.2f}"


def _pairs(
    first: object, second: object, family: str
) -> list[tuple[bayestre.Quantity, bayestre.Quantity]]:
    return [(getattr(first, name), getattr(second, name)) for name in FAMILIES[family].exact]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sets", type=int, default=1, help="data sets of each family and size")
    parser.add_argument("--families", nargs="+", default=list(FAMILIES), choices=FAMILIES)
    args = parser.parse_args()
    warnings.simplefilter("ignore", bayestre.BayestreWarning)
    print("Shifts are the largest, in errors; ratios are of errors.\n")
    print(
        "| family | Laplace - NUTS | Laplace / NUTS | worst R-hat | least bulk ESS | divergences "
        "| posterior - bootstrap | posterior / bootstrap | wider prior's shift |"
    )
    print("|---" * 9 + "|")
    for name in args.families:
        form, approximate, fixed, wider, diagnostics = FAMILIES[name].form, [], [], [], []
        for index, count in np.ndindex(args.sets, 2):
            values, weights = data_set(name, (10**4, 10**5)[count], index)
            sampled = bayestre.posterior(values, form, weights)
            diagnostics.append(sampled.diagnostics)
            quick = bayestre.posterior(values, form, weights, method="laplace")
            approximate += _pairs(quick, sampled, name)
            if count:
                both = bayestre.compare(
                    values, form, weights, order=sampled.order, mlogq=sampled.mlogq
                )
                fixed += _pairs(both.posterior, both.bootstrap, name)
                wide = bayestre.posterior(values, form, weights, method="laplace", prior_scale=10)
                wider += _pairs(wide, quick, name)
        cells = [
            name,
            _ratios(approximate),
            f"{max(d.r_hat for d in diagnostics):.3f}",
            f"{min(d.ess_bulk for d in diagnostics):.0f}",
            str(sum(d.divergences for d in diagnostics)),
            _ratios(fixed),
            _ratios(wider).split(" |")[0],
        ]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
