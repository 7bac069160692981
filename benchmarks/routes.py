"""Whether every route gives one sample the same error, and `core.estimate` the host's warnings.

    python -m benchmarks.routes routes.csv

The sets are varied, with late tails, outliers and faults among them. They have few shapes and
forms, since `core.estimate` is run under `jit`, and so compiles anew for each.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from unittest.mock import patch

import jax
import numpy as np

import bayestre
from bayestre import core
from bayestre.form.tail_form import as_form
from benchmarks import random_tails, situations, tables
from benchmarks.random_tails import Case, Generator

WALKERS, STEPS = 32, 1024
COUNT = WALKERS * STEPS
#: The most by which an error may differ from that of `estimate`.
LIMITS = {"estimate_many": 0.02, "evaluate": 0.02, "digest": 0.1, "core.estimate": 0.1}
#: The kinds of warning whose flag has another name.
FLAGS = dict.fromkeys(("early-drift", "late-drift", "trend", "unlike-steps"), "DRIFT")
FLAGS["stuck-walker"] = "EQUAL_VALUES"

compiled_estimate = jax.jit(core.estimate, static_argnames="form")


def energies(values: np.ndarray) -> Case:
    return Case(values, None, as_form("local-energy"), {})


def drawn(kind: Callable[[Generator], random_tails.Drawn], rng: Generator) -> Case:
    observable, form, *_ = kind(rng)
    return Case(observable.draw(random_tails.independent_stream(rng), COUNT), None, form, {})


def weighted(rng: Generator) -> Case:
    case = drawn(random_tails.node_force, rng)
    return case._replace(weights=rng.lognormal(0, rng.uniform(0.2, 1.8), COUNT))


def late(rng: Generator) -> Case:
    is_wide = rng.random(COUNT) < 10 ** rng.uniform(-3.5, -2.3)
    return energies(rng.standard_t(3, COUNT) * np.where(is_wide, rng.uniform(10, 50), 1))


def spiked(rng: Generator) -> Case:
    return energies(situations.spiked(rng, COUNT, rng.integers(1, 8), 10 ** rng.uniform(2, 4)))


def wrong_form(rng: Generator) -> Case:
    """Heavier than stated, clipped, lopsided or rounded."""
    values = rng.standard_t(3, COUNT)
    faults = [
        rng.standard_t(rng.uniform(1, 2.2), COUNT),
        values.clip(-8, 8),
        values[abs(values) < 9][np.arange(COUNT) % 32_000] * rng.uniform(0.999, 1, COUNT),
        values * np.where(values > 0, 1.6, 1),
        np.round(2 * values),
    ]
    return energies(faults[rng.integers(len(faults))])


def walkers(rng: Generator) -> np.ndarray:
    """Sound ones, or with a warm-up, a shared mode or a stuck walker."""
    values = situations.chains(rng, WALKERS, STEPS, rng.uniform(0, 0.95))
    fault = rng.integers(5)
    if fault == 0:
        values += np.exp(-np.arange(STEPS) / 40)
    elif fault == 1:
        values += 0.15 * random_tails.autoregressive(rng, (1, STEPS), 0.98)
    elif fault == 2:
        values[3, 200:240] = -60
    return values


KINDS: list[Callable[[Generator], Case]] = [
    partial(drawn, random_tails.symmetric_force),
    lambda rng: energies(drawn(random_tails.local_energy, rng).values),
    weighted,
    late,
    spiked,
    wrong_form,
    lambda rng: energies(walkers(rng)),
    lambda rng: energies(walkers(rng).T.ravel()),
]


def by_other_routes(case: Case, rng: Generator) -> Iterator[tuple[str, dict[str, float]]]:
    """The errors of each route on the host."""
    values, weights, form, *_ = case

    def errors(fit: bayestre.Estimate) -> dict[str, float]:
        return {name: one.error for name in ("mean", "variance") if (one := getattr(fit, name))}

    others = {f"x{k}": rng.standard_t(3, values.shape) for k in range(50)}
    forms = dict.fromkeys(others, "light") | {"x0": form, "x1": form, "own": form}
    yield (
        "estimate_many",
        errors(bayestre.estimate_many(others | {"own": values}, forms, weights)["own"]),
    )
    value = bayestre.evaluate("mean(own)", {"own": values}, weights, form=form).value
    yield "evaluate", {"mean": value.error}
    # A digest keeps so few samples as they are, so here it is made to reduce them.
    with patch("bayestre.digest.reduction.MOST_RAW", 0):
        digest = bayestre.Digest()
        digest.update(values, weights)
        of_digest = errors(bayestre.estimate(digest, form))
    yield "digest", of_digest


def flags_of(fit: bayestre.Estimate) -> core.Doubt:
    names = (FLAGS.get(one.kind, one.kind) for one in fit.remarks if one.is_warning)
    return core.Doubt(sum({core.Doubt[name.upper().replace("-", "_")] for name in names}))


def compared(number: int, seed: int) -> tuple[dict[str, float], core.Doubt, core.Doubt]:
    """Each route's largest relative change of an error; and the host's and the core's doubts."""
    rng = np.random.default_rng([seed, number])
    case = KINDS[number % len(KINDS)](rng)
    host = bayestre.estimate(case.values, case.form, case.weights)
    found = compiled_estimate(jax.random.key(number), case.values, case.form, case.weights)
    of_core = {"mean": found.mean.error} | (
        {"variance": found.variance.error} if host.variance else {}
    )
    changes = {
        route: max(abs(float(error) / getattr(host, name).error - 1) for name, error in own.items())
        for route, own in [*by_other_routes(case, rng), ("core.estimate", of_core)]
    }
    return changes, flags_of(host), core.Doubt(int(found.doubts))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("table", type=Path)
    parser.add_argument("--sets", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0, help="another gives other data sets")
    args = parser.parse_args()
    warnings.simplefilter("ignore", bayestre.BayestreWarning)
    found = {}
    for number in range(args.sets):
        try:
            changes, host, own = found[number] = compared(number, args.seed)
        except bayestre.EstimationError as error:
            print(f"set {number} is refused: {error}")
            continue
        if host != own or not all(changes[route] <= limit for route, limit in LIMITS.items()):
            print(f"set {number}: {changes}; the host has {host!r}, and the core {own!r}")

    rows = []
    for route, limit in LIMITS.items():
        own = np.array([changes[route] for changes, *_ in found.values()])
        row = {"route": route, "sets": len(own), "median_change": np.median(own)}
        rows.append(
            row | {"largest_change": own.max(), "beyond_limit": int(np.sum(~(own <= limit)))}
        )
    rows[-1]["warned"] = sum(bool(host) for _, host, _ in found.values())
    rows[-1]["other_doubts"] = sum(host != own for _, host, own in found.values())
    tables.publish(rows, args.table)


if __name__ == "__main__":
    main()
