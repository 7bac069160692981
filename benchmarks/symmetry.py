"""Whether ArviZ's `compare` can tell that two tails are not symmetric.

    python -m benchmarks.symmetry symmetry

Each set is a shifted Student's t with a mu of its own, one side of which may be stretched until its
c_0 is twice the other's. Every other set is a Markov chain.
"""

import warnings
from functools import partial
from itertools import product
from typing import Any

import arviz
import numpy as np
from scipy import stats

import bayestre
from bayestre import Quantity, TailForm
from bayestre.studies.design import Answer, Place, Trial
from benchmarks import harness, tables
from benchmarks.random_tails import Generator, autoregressive

COUNT, WALKERS = 100_000, 50
MUS = (2.5, 3, 4)
MODELS = {"default": {}, "explicit": {"order": 2, "mlogq": 2.5}}
IS_OLD = arviz.__version__.startswith("0.")


def samples(rng: Generator, mu: float, ratio: float, memory: float) -> np.ndarray:
    """The right tail's c_0 is `ratio` times the left one's."""
    normal = autoregressive(rng, (WALKERS, COUNT // WALKERS), memory)
    values = np.sign(normal) * stats.t.isf(stats.norm.sf(abs(normal)), mu - 1)
    values += rng.normal(0, 0.3) * np.exp(-(values**2) / 2) / 2  # a bulk that is skewed in any case
    stretch = ratio ** (1 / (mu - 1))
    return values * (1 + (stretch - 1) * (1 + values / np.hypot(1, values)) / 2)


def preference(values: np.ndarray, mu: float, **options: Any) -> Quantity | None:
    """How much better the asymmetric form predicts the counts, if both have the same bins."""
    forms = {"symmetric": TailForm(mu, symmetric=True), "asymmetric": TailForm(mu)}
    found = [bayestre.posterior(values, one, method="laplace", **options) for one in forms.values()]
    if found[0].mlogq != found[1].mlogq:
        return None
    fits = {name: one.to_arviz() for name, one in zip(forms, found, strict=True)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # some bin always has a large Pareto k
        table = arviz.compare(fits) if IS_OLD else arviz.compare(fits, round_to="none")
    scores = table["elpd_loo" if IS_OLD else "elpd"]
    return Quantity(scores["asymmetric"] - scores["symmetric"], table["dse"].max())


def draw(seed: int, ratio: float, place: Place) -> Trial:
    rng = np.random.default_rng([seed, round(ratio), place.number])
    mu, memory = MUS[place.number % len(MUS)], place.number % 2 * rng.uniform(0.5, 0.8)
    values = samples(rng, mu, ratio, memory)
    return harness.of_anything(values, {"preference": 0}, values, mu, place.number)


def by_loo(setting: dict[str, Any], trial: Trial) -> Answer:
    return Answer({"preference": preference(trial.samples, trial.form, seed=trial.seed, **setting)})


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--sets", type=int, default=40, help="of each kind")
    args, rows = parser.parse_args(), []
    methods = {name: partial(by_loo, setting) for name, setting in MODELS.items()}
    sizes = {"count": COUNT, "sets": args.sets, "seed": args.seed, "moments": ["preference"]}
    parts = {"all": np.s_[:], "independent": np.s_[::2], "chains": np.s_[1::2]}
    parts |= {f"mu = {mu}": np.s_[first :: len(MUS)] for first, mu in enumerate(MUS)}
    for ratio in (1, 2):
        drawn = partial(draw, args.seed, ratio)
        study = harness.run(harness.design(f"ratio {ratio}", drawn, methods, **sizes), args)
        for model, (name, part) in product(MODELS, parts.items()):
            found = harness.in_errors(harness.judged([study], model, "preference"))[part]
            row = {"c0_ratio": ratio, "model": model, "samples": name, "sets": len(found)}
            row |= {"other_bins": np.isnan(found).sum(), "median_in_errors": np.nanmedian(found)}
            rows.append(row | {"prefers_asymmetric": harness.percent(found > 2)})
    tables.publish(rows, args.folder)


if __name__ == "__main__":
    main()
