"""Tails and weights that are not as stated: how often the result is wrong, and silent about it.

    python -m benchmarks.odd_tails odd_tails

A silent miss is one of more than three errors, in any moment, without a warning or a refusal.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import product

import numpy as np
from scipy import integrate, stats

from bayestre import TailForm
from bayestre.results.study import Study
from bayestre.studies.contenders import method_of
from bayestre.studies.design import Design, Place, Trial
from benchmarks import harness, tables
from benchmarks.harness import percent
from benchmarks.random_tails import Case, Generator

COUNT = 50_000


def cut_off(mu: float, cut: stats.rv_continuous, rng: Generator) -> Case:
    """A Lomax tail that ends where an independent variate does."""
    values = np.minimum(rng.pareto(mu - 1, COUNT), cut.rvs(COUNT, random_state=rng))
    grid = np.append(0, np.geomspace(1e-4, cut.isf(1e-12), 20_000))
    survival = (1 + grid) ** (1 - mu) * cut.sf(grid)
    mean, square = integrate.trapezoid([survival, 2 * grid * survival], grid)
    exact = {"mean": mean} | ({"variance": square - mean**2} if mu > 3 else {})
    return Case(values, None, TailForm(mu, sides="right"), exact)


def reweighted(
    target: stats.rv_continuous, source: stats.rv_continuous, form: TailForm | str, rng: Generator
) -> Case:
    values = source.rvs(COUNT, random_state=rng)
    weights = np.exp(target.logpdf(values) - source.logpdf(values))
    exact = {"mean": target.mean(), "variance": target.var()}
    return Case(values, weights, form, {k: one for k, one in exact.items() if np.isfinite(one)})


def hidden_weights(rng: Generator) -> Case:
    """Weights with a Pareto k of 0.75, which come from one part of the value."""
    part = rng.exponential(0.25, COUNT)
    values, form = part + rng.standard_t(3, COUNT), TailForm(4)
    return Case(values, np.exp(3 * part), form, {"mean": 1.0, "variance": 4.0})


def layer(mu: float, retention: float, rng: Generator) -> Case:
    """The excess over a retention. Its mu is right, but shows only far beyond the retention."""
    values = np.maximum(rng.pareto(mu - 1, COUNT) - retention, 0)
    exact = {"mean": (1 + retention) ** (2 - mu) / (mu - 2)}
    return Case(values, None, TailForm(mu, sides="right"), exact)


KINDS: dict[str, list[Callable[[Generator], Case]]] = {
    "cut off": [
        partial(cut_off, 2.3, stats.expon(scale=400)),
        partial(cut_off, 2.5, stats.halfnorm(scale=150)),
        partial(cut_off, 3.4, stats.uniform(0, 40)),
    ],
    "heavy weights": [
        partial(reweighted, stats.norm(0.5, 1), stats.norm(0, 0.55), "light"),
        partial(reweighted, stats.gamma(2), stats.gamma(2, scale=0.35), "light"),
        hidden_weights,
    ],
    "rising weights": [
        partial(reweighted, stats.t(3), stats.t(5), TailForm(4, symmetric=True)),
        partial(reweighted, stats.lomax(1.5), stats.lomax(2.5), TailForm(2.5, sides="right")),
        partial(reweighted, stats.t(2.5), stats.t(3.5), TailForm(3.5)),
    ],
    "late power law": [partial(layer, 2.5, 50), partial(layer, 2.8, 15), partial(layer, 2.3, 100)],
}
METHODS = {"regression": method_of("analytic"), "posterior": method_of("posterior", draws=250)}


def design(kind: str, shape: int, sets: int, seed: int, methods: Sequence[str]) -> Design:
    def draw(place: Place) -> Trial:
        rng = np.random.default_rng([seed, list(KINDS).index(kind), shape, place.number])
        return harness.of_case(KINDS[kind][shape](rng))

    is_light = draw(Place(COUNT, 0)).form == "light"  # which the posterior does not take
    chosen = {name: METHODS[name] for name in methods if not (is_light and name == "posterior")}
    return harness.design(f"{kind}, shape {shape}", draw, chosen, count=COUNT, sets=sets, seed=seed)


def worst_pulls(study: Study, method: str) -> np.ndarray:
    """(set,): the larger miss of the two moments, in errors. NaN for a refusal."""
    own = study.data.sel({"method": method, "count": COUNT})
    return (abs(own["value"] - own["reference"]) / own["error"]).max("moment").values


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--sets", type=int, default=100, help="of each shape")
    parser.add_argument("--methods", nargs="+", default=METHODS, choices=METHODS)
    parser.add_argument("--kinds", nargs="+", default=KINDS, choices=KINDS)
    args, rows = parser.parse_args(), []
    for kind, shape in product(args.kinds, range(3)):
        if not (one := design(kind, shape, args.sets, args.seed, args.methods)).methods:
            continue
        study = harness.run(one, args)
        for method in one.methods:
            pulls, warned = worst_pulls(study, method), harness.is_warned(study, method)
            row = {"kind": kind, "shape": shape, "method": method, "sets": len(pulls)}
            row |= harness.rates(pulls) | {"warned": percent(warned)}
            rows.append(row | {"silent": percent((pulls > 3) & ~warned)})
    tables.publish(rows, args.folder)


if __name__ == "__main__":
    main()
