"""Samples on which an error bar is easily too small, each kind in three shapes.

    python -m benchmarks.hard_cases hard_cases

A silent miss is one of more than three errors, without a warning or a refusal. Every method has
its default errors, but for the rivals that some kinds are set beside.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import bayestre
from bayestre import TailForm
from bayestre.studies.contenders import method_of
from bayestre.studies.design import Answer, Design, Method, Place, Trial
from bayestre.studies.samplers import trial_of
from benchmarks import harness, odd_tails, tables
from benchmarks.harness import percent
from benchmarks.random_tails import Generator, autoregressive
from benchmarks.situations import chains, student

DEFAULT = {"default": method_of("bootstrap")}
PLAIN = {"default": method_of("plain")}


class Kind(NamedTuple):
    draw: Callable[..., Trial]
    shapes: list[tuple[Any, ...]]
    methods: Mapping[str, Method]
    #: The moment that is judged.
    moment: str = "mean"


def far_from_zero(rng: Generator, level: float, walkers: int, memory: float) -> Trial:
    values = level + chains(rng, walkers, 30_000 // walkers, memory)
    return harness.of_anything(values, {"variance": 3}, values, "local-energy")


def by_expression(trial: Trial, **options: Any) -> Answer:
    columns = {"e": trial.samples}
    found = bayestre.evaluate("mean(e**2) - mean(e)**2", columns, form=trial.form, **options)
    return Answer({"variance": found.value}, found.remarks)


def from_stored_squares(trial: Trial) -> Answer:
    many = bayestre.estimate_many({"e": trial.samples, "e2": trial.samples**2}, trial.form)
    return Answer({"variance": many["e2"].mean - many["e"].mean ** 2}, many.remarks)


def nested(rng: Generator, live: int, dimensions: int, widest: float) -> Trial:
    """Nested sampling of a unit Gaussian, until little of the weight is left."""
    count = round(live * (dimensions * np.log(widest) + 8))
    radius = widest * np.exp(np.cumsum(np.log(rng.random(count))) / live / dimensions)
    direction = rng.standard_normal((dimensions, count))
    values = radius * direction[0] / np.linalg.norm(direction, axis=0)
    weights = np.exp(-(radius**2) / 2 - np.arange(count) / live)
    return trial_of((values, weights), "light", {"variance": 1}, 0, warmup="auto")


def shared_mode(rng: Generator, walkers: int, steps: int, time: float, size: float) -> Trial:
    values = rng.standard_normal((walkers, steps))
    values += size * autoregressive(rng, (1, steps), np.exp(-1 / time))
    return trial_of(values, "light", {"mean": 0}, 0)


def independent_walkers(rng: Generator, walkers: int, steps: int, memory: float) -> Trial:
    return trial_of(autoregressive(rng, (walkers, steps), memory), "light", {"mean": 0}, 0)


def of_walkers(axis: int, correlation: str, trial: Trial) -> Answer:
    """The plain mean of the step means (axis 0), or of the walkers' means (1)."""
    means = trial.samples.values.reshape(len(trial.samples.chain_lengths), -1).mean(axis=axis)
    found = bayestre.estimate(means, "light", correlation=correlation)
    return Answer({"mean": found.mean}, found.remarks)


def changing_population(rng: Generator, size: int, steps: int, memory: float, rate: float) -> Trial:
    """At each step a share `rate` of the walkers die, and about as many are copied."""
    walkers, rows = rng.standard_normal(size), []
    for _ in range(steps):
        walkers = memory * walkers + np.sqrt(1 - memory**2) * rng.standard_normal(len(walkers))
        control = (size / len(walkers)) ** 2
        copies = np.digitize(rng.random(len(walkers)), [rate / control, 1 - rate * control])
        rows.append(walkers := np.repeat(walkers, copies))
    return trial_of(student(np.concatenate(rows)), "local-energy", {"mean": 0}, 0)


def uneven_twists(rng: Generator, widths: tuple[float, ...], steps: int, memory: float) -> Trial:
    values = np.array(widths)[:, None] * autoregressive(rng, (len(widths), steps), memory)
    exact = {"variance": np.mean(np.square(widths))}
    return trial_of(values + np.arange(len(widths))[:, None], "light", exact, 0, strata=True)


def rejected_moves(rng: Generator, walkers: int, steps: int, accepted: float) -> Trial:
    """Walkers written flat. If no move is `accepted`, they never move at all."""
    moves = np.cumsum(rng.random((steps, walkers)) < accepted, axis=0)
    values = np.take_along_axis(rng.standard_t(3, (steps + 1, walkers)), moves, axis=0)
    return trial_of((values if accepted else values.T).ravel(), "local-energy", {"mean": 0}, 0)


def gently_cut(rng: Generator, mu: float, power: float, scale: float) -> Trial:
    return harness.of_case(odd_tails.cut_off(mu, stats.weibull_min(power, scale=scale), rng))


def cut_and_unknown(rng: Generator, *shape: float) -> Trial:
    return gently_cut(rng, *shape)._replace(form="unknown")


def skewed(rng: Generator, index: float, count: int) -> Trial:
    """A Lomax distribution."""
    exact = {"mean": 1 / (index - 1), "variance": index / (index - 1) ** 2 / (index - 2)}
    exact = exact if index > 2 else {"mean": exact["mean"]}
    return trial_of(rng.pareto(index, count), TailForm(index + 1, sides="right"), exact, 0)


def symmetric(rng: Generator, index: float, count: int) -> Trial:
    form, exact = TailForm(index + 1, symmetric=True), {"variance": index / (index - 2)}
    return trial_of(rng.standard_t(index, count), form, exact, 0)


_BESIDE_CLOSED_FORM = DEFAULT | {"closed form": method_of("analytic")}
KINDS = {
    "variance by difference": Kind(
        far_from_zero,
        [(-500, 1, 0), (-75, 30, 0.7), (20, 10, 0.3)],
        {
            "default": by_expression,
            "posterior": partial(by_expression, estimator="posterior", chains=2, draws=300),
            "stored squares": from_stored_squares,
        },
        "variance",
    ),
    "nested sampling": Kind(
        nested, [(1000, 3, 30), (500, 10, 10), (2000, 1, 20)], PLAIN, "variance"
    ),
    "shared slow mode": Kind(
        shared_mode,
        [(128, 400, 40, 0.03), (32, 2000, 100, 0.03), (64, 1000, 20, 0.05)],
        PLAIN | {"step means": partial(of_walkers, 0, "auto")},
    ),
    "independent walkers": Kind(
        independent_walkers,
        [(128, 400, 0), (1000, 30, 0.5), (64, 1000, 0.9)],
        PLAIN | {"walker means": partial(of_walkers, 1, "none")},
    ),
    "changing population": Kind(
        changing_population,
        [(3000, 40, 0.9, 0.01), (500, 200, 0.8, 0.03), (8000, 25, 0.7, 0.005)],
        DEFAULT,
    ),
    "twists of unequal width": Kind(
        uneven_twists,
        [
            ((1, 1, 1, 1.2), 5000, 0),
            ((1, 2), 20_000, 0.8),
            (tuple(np.linspace(1, 1.5, 16)), 2000, 0.5),
        ],
        PLAIN,
        "variance",
    ),
    "rejected moves": Kind(
        rejected_moves, [(1024, 32, 0.1), (256, 200, 0.2), (4096, 16, 0.05)], DEFAULT
    ),
    "walkers that never moved": Kind(
        rejected_moves, [(32, 1024, 0), (200, 100, 0), (8, 4000, 0)], DEFAULT
    ),
    "gentle cut-off": Kind(
        gently_cut, [(2.3, 0.5, 600), (2.5, 0.6, 300), (2.2, 0.7, 1000)], DEFAULT
    ),
    "cut-off at the last samples": Kind(
        gently_cut, [(2.4, 0.7, 1000), (2.3, 1, 3000), (2.6, 0.5, 600)], DEFAULT
    ),
    "no cut-off": Kind(skewed, [(1.3, 50_000), (1.5, 50_000), (1.4, 50_000)], DEFAULT),
    "skewed variance": Kind(
        skewed, [(3.5, 3000), (3.5, 10_000), (3, 5000)], _BESIDE_CLOSED_FORM, "variance"
    ),
    "variance of Student's t": Kind(
        symmetric, [(2.5, 10_000), (3, 10_000), (4, 3000)], _BESIDE_CLOSED_FORM, "variance"
    ),
    "cut-off with an unknown exponent": Kind(
        cut_and_unknown,
        [(2.2, 1, 1000), (2.4, 0.6, 500), (2.3, 2, 1500)],
        {"default": method_of("posterior")},
    ),
}


def design(name: str, shape: int, sets: int, seed: int) -> Design:
    kind = KINDS[name]

    def draw(place: Place) -> Trial:
        rng = np.random.default_rng([seed, list(KINDS).index(name), shape, place.number])
        return kind.draw(rng, *kind.shapes[shape])

    count = draw(Place(0, 0)).sample_count
    return harness.design(
        f"{name}, shape {shape}", draw, kind.methods, count=count, sets=sets, seed=seed
    )


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--sets", type=int, default=200, help="of each shape")
    parser.add_argument("--kinds", nargs="+", default=KINDS, choices=KINDS)
    args, rows = parser.parse_args(), []
    for name in args.kinds:
        for shape in range(3):
            study = harness.run(design(name, shape, args.sets, args.seed), args)
            for method in KINDS[name].methods:
                sets = harness.judged([study], method, KINDS[name].moment)
                pulls = harness.in_errors(sets)
                warned = (study.data["warnings"].loc[method] != "").any("moment").values[0]
                row = {"kind": name, "shape": shape, "method": method, "sets": len(pulls)}
                row |= harness.rates(pulls) | {"refused": percent(~sets.is_answered)}
                row |= {"warned": percent(warned), "silent": percent((abs(pulls) > 3) & ~warned)}
                row["outside_95_unwarned"] = percent(~sets.holds(0.95) & ~warned)
                errors = sets.error[sets.is_answered]
                rows.append(row | {"mean_error": errors.mean() if len(errors) else None})
    tables.publish(rows, args.folder)


if __name__ == "__main__":
    main()
