"""Set bayestre against TREAT's stored results, its kinds of error against each other, and float32
against float64.

    python -m benchmarks.agreement [--largest 1000000] [--replicas 4096]
"""

import argparse
import itertools
import json
import warnings
from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np

import bayestre
from bayestre import Estimate, Quantity
from bayestre.api.inputs import SampleOptions, as_problem
from bayestre.form import synthetic
from bayestre.options import RegressionOptions
from bayestre.regression.bootstrap import refitted_outputs, replica_outputs
from bayestre.regression.selection import choose
from bayestre.support.devices import find_backend, key_data
from benchmarks import treat_figures
from benchmarks.families import data_set
from benchmarks.random_tails import CLASSES

#: The paper's three models, each with an order and mlogq.
MODELS = {"h(3.1) + h(4.1)": (3, 2.25), "h(2.1) + h(3.1)": (4, 1.4), "h(1.1) + h(2.1)": (2, 1.0)}
Row = list[object]


def judged(figure: float, ideal: float, bound: float) -> str:
    return f"{figure:.3f}" + ("" if abs(figure - ideal) <= bound else " **missed**")


def moments(*results: Estimate) -> Iterator[tuple[str, list[Quantity]]]:
    for name in ("mean", "variance"):
        if getattr(results[0], name) is not None:
            yield name, [getattr(result, name) for result in results]


def against_treat(replicas: int) -> Iterator[Row]:
    for case in json.loads(treat_figures.STORED.read_text()):
        differing = {
            name: case[name] for name, usual in treat_figures.USUAL.items() if case[name] != usual
        }
        for name, (ours,) in moments(treat_figures.ours(case, replicas=replicas)):
            theirs = Quantity(**case[name])
            shift, ratio = (ours.value - theirs.value) / theirs.error, ours.error / theirs.error
            label = f"{case['model']} {differing or ''}"
            yield [label, name, ours, theirs, judged(shift, 0, 0.3), judged(ratio, 1, 0.1)]


def kinds_of_error(largest: int, replicas: int) -> Iterator[Row]:
    for text, (order, mlogq) in MODELS.items():
        model = synthetic.parse(text)
        for count in (10**power for power in range(3, 8) if 10**power <= largest):
            options = {"order": order, "mlogq": mlogq, "replicas": replicas, "correlation": "none"}
            run = partial(bayestre.estimate, model.sample(count), model.form, **options)
            results = [run(errors=kind) for kind in ("bootstrap", "exact-bootstrap", "analytic")]
            for name, (grouped, exact, closed) in moments(*results):
                literal = judged(grouped.error / exact.error, 1, 0.05 if count >= 10**4 else 0.1)
                formula = judged(
                    closed.error / grouped.error, 1, 0.05 if count >= 10**5 else np.inf
                )
                yield [text, f"{count:.0e}", name, grouped, literal, formula]


def single_precision(count: int, replicas: int) -> Iterator[Row]:
    for text, (_, mlogq) in MODELS.items():
        model, shifts, changes = synthetic.parse(text), [], []
        values = model.sample(count)
        run = partial(bayestre.estimate, values, model.form, mlogq=mlogq, replicas=replicas)
        for order in range(9):
            results = [run(order=order, precision=name) for name in ("float64", "float32")]
            for _, (double, single) in moments(*results):
                shifts.append(np.abs(single.draws - double.draws).max() / double.error)
                changes.append(abs(single.error / double.error - 1))
        yield [text, f"{count:.0e}", judged(max(shifts), 0, 0.05), judged(max(changes), 0, 0.05)]


def pilot(seed: int, replicas: int) -> Iterator[Row]:
    """The default bootstrap over one that refits every replica, on 48 random distributions."""
    backend, key = find_backend("cpu", "float64"), key_data(0, "errors")
    for count in (10**4, 10**5):
        of_moments, of_leading = [], []
        for name, index in itertools.product(CLASSES, range(12)):
            values, weights, form, *_ = data_set(name, count, index, seed)
            choice = choose(
                *as_problem(values, form, weights, None, None, SampleOptions()), RegressionOptions()
            )
            quick, full = (
                np.nanstd(outputs(choice, "bootstrap", replicas, key, backend)[:, :4], axis=0)
                for outputs in (replica_outputs, refitted_outputs)
            )
            wanted = choice.problem.wanted_powers
            of_moments += list(quick[wanted] / full[wanted] - 1)
            of_leading.append(quick[3] / full[3] - 1)
        for what, changes in (("mean, variance", of_moments), ("c_0", of_leading)):
            rms, largest = np.sqrt(np.mean(np.square(changes))), np.abs(changes).max()
            yield [f"{count:.0e}", what, f"{rms:.1%}", f"{largest:.1%}"]


def table(header: str, rows: Iterable[Row]) -> None:
    print(f"| {header} |\n|{'---|' * (header.count('|') + 1)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
    print()


def main() -> None:
    parser = argparse.ArgumentParser(description="Check the agreement of estimates and errors.")
    parser.add_argument("--largest", type=int, default=10**6, help="the largest sample")
    parser.add_argument("--replicas", type=int, default=4096)
    parser.add_argument("--seed", type=int, default=0, help="of the random distributions")
    args = parser.parse_args()
    warnings.simplefilter("ignore", bayestre.BayestreWarning)
    table(
        "sample | of | bayestre | TREAT | difference in errors (within 0.3) "
        "| ratio of errors (within 10%)",
        against_treat(args.replicas),
    )
    table(
        "model | samples | of | estimate | grouped / exact error (within 5%; 10% at 1e+03) "
        "| closed form / grouped (within 5% from 1e+05)",
        kinds_of_error(args.largest, args.replicas),
    )
    table("samples | error of | rms change by the pilot | largest", pilot(args.seed, args.replicas))
    print(f"A ratio of two bootstraps has a standard error of {args.replicas**-0.5:.3f} or more.\n")
    table(
        "model | samples | float32, orders 0 to 8: worst replica's shift in errors (within 0.05) "
        "| worst relative change of the error (within 0.05)",
        single_precision(args.largest, args.replicas),
    )


if __name__ == "__main__":
    main()
