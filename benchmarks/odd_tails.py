"""Tails and weights that are not as stated: how often the result is wrong, and silent about it.

    python -m benchmarks.odd_tails odd_tails.jsonl --workers 2

A silent miss is one of more than three errors, in any moment, without a warning or a refusal.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import integrate, stats

import bayestre
from bayestre import TailForm
from benchmarks import study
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
METHODS = {
    "regression": partial(bayestre.estimate, errors="analytic"),
    "posterior": partial(bayestre.posterior, method="laplace", draws=250),
}


def run_one(kind: str, shape: int, index: int, seed: int, method: str) -> study.Record:
    case = KINDS[kind][shape](np.random.default_rng([seed, list(KINDS).index(kind), shape, index]))
    record: study.Record = {"cell": [kind, shape, method]}
    if case.form == "light" and method == "posterior":
        return {}
    try:
        found = METHODS[method](case.values, case.form, case.weights)
    except bayestre.EstimationError:
        return record | {"pull": np.nan, "warned": True}
    moments = {name: getattr(found, name) for name in case.exact}
    pull = max(abs(one.value - case.exact[name]) / one.error for name, one in moments.items())
    return record | {"pull": pull, "warned": bool(found.warnings)}


def main() -> None:
    parser = study.parser(__doc__)
    parser.add_argument("--sets", type=int, default=100, help="of each shape")
    parser.add_argument("--methods", nargs="+", default=METHODS, choices=METHODS)
    parser.add_argument("--kinds", nargs="+", default=KINDS, choices=KINDS)
    args = parser.parse_args()
    cells = [
        [k, shape, method] for k in args.kinds for shape in range(3) for method in args.methods
    ]
    jobs = [
        (k, shape, i, args.seed, method) for i in range(args.sets) for k, shape, method in cells
    ]
    records, rows = study.outcomes(run_one, jobs, args), []
    for cell in cells:
        if some := [record for record in records if record.get("cell") == cell]:
            pulls, warned = (np.array([one[key] for one in some]) for key in ("pull", "warned"))
            row = dict(zip(("kind", "shape", "method"), cell, strict=True))
            row |= {"sets": len(some), **study.rates(pulls), "warned": study.percent(warned)}
            rows.append(row | {"silent": study.percent((pulls > 3) & ~warned)})
    study.publish(rows, args)


if __name__ == "__main__":
    main()
