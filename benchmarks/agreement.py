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
from bayestre.form import synthetic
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


def jax_core(seed: int, sets: int = 17) -> Iterator[Row]:
    """`core.estimate` against `estimate` on random distributions, a third of each kind of sample.

    All have one shape and weights, so that each form is compiled once in each precision.
    """
    import jax

    for name in list(CLASSES)[:3]:
        cases = []
        for index in itertools.count():
            case = data_set(name, 20_000, index, seed)
            kind = ("weighted" in case.label) + 2 * ("correlated" in case.label)
            if kind == len(cases) % 3 and case.form == (cases or [case])[0].form:
                cases.append(case)
            if len(cases) == sets:
                break
        form, found = cases[0].form, {"float64": [], "float32": []}
        for values, weights, *_ in cases:
            values = values.reshape(10, -1)
            weights = np.ones(values.shape) if weights is None else weights.reshape(10, -1)
            host = bayestre.estimate(values, form, weights, replicas=4096)
            for precision, rows in found.items():
                with jax.enable_x64(precision == "float64"):
                    core = bayestre.core.estimate(jax.random.key(0), values, form, weights, 4096)
                for ours, theirs in zip(
                    jax.device_get(core)[:2], (host.mean, host.variance), strict=True
                ):
                    if theirs:
                        shift = (ours.value - theirs.value) / theirs.error
                        rows.append([abs(shift), abs(ours.error / theirs.error - 1)])
        for precision, rows in found.items():
            shifts, changes = np.transpose(rows)
            beyond = f"{np.sum(~(changes <= 0.1))} of {len(rows)}"
            yield [name, precision, f"{shifts.max():.3f}", f"{changes.max():.1%}", beyond]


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
    parser.add_argument("--core-only", action="store_true", help="only the table of core.estimate")
    args = parser.parse_args()
    warnings.simplefilter("ignore", bayestre.BayestreWarning)
    table(
        "class | core.estimate in | largest shift | largest change of error | beyond 10%",
        jax_core(args.seed),
    )
    if args.core_only:
        return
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
    print(f"A ratio of two bootstraps has a standard error of {args.replicas**-0.5:.3f} or more.\n")
    table(
        "model | samples | float32, orders 0 to 8: worst replica's shift in errors (within 0.05) "
        "| worst relative change of the error (within 0.05)",
        single_precision(args.largest, args.replicas),
    )


if __name__ == "__main__":
    main()
