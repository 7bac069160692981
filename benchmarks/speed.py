"""Time bayestre beside TREAT and beside a NumPy sort, and set each ratio against its target.

    python -m benchmarks.speed --treat PATH/TO/treat [--only fixed default] [--shrink 100]

``--earlier FOLDER`` names a checkout of an earlier release, for the parts in `releases.py`.

Times are wall seconds, from one run each. TREAT runs on two MPI ranks, and its times for thousands
of replicas are extrapolated from runs with few. Needs Linux, 3 GB of memory and 2 GB of disk.
"""

import argparse
import sys
import tempfile
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import bayestre
from benchmarks import releases, tables
from benchmarks.timing import (
    FLAGS,
    FORCE_COLUMNS,
    FORCE_FILES,
    FORM,
    MLOGQ,
    MODEL,
    ORDER,
    REPLICAS,
    SELECTION_REPLICAS,
    Bench,
    Row,
    faster,
    seconds,
    verdict,
    within,
)


def memory(bench: Bench) -> Iterator[Row]:
    count = bench.count(8)
    name = bench.file(count, "npy")
    code = (
        f"import time, numpy; values = numpy.load('{name}'); start = time.perf_counter(); "
        "numpy.sort(values); print(time.perf_counter() - start)"
    )
    sort = float(bench.process([sys.executable, "-c", code]).output)
    run = bench.ours("estimate", name, *FLAGS, cache_name="memory")
    what = f"default, {count:.0e} from .npy, cold cache" + ", streamed" * ("streamed" in run.output)
    yield within(what, run.seconds, sort, "s", "NumPy sort", 20)
    yield within("its peak memory", run.peak_bytes / 2**20, 8 * count / 2**20, "MiB", "data", 3)


def help_text(bench: Bench) -> Iterator[Row]:
    imports = bench.process([sys.executable, "-X", "importtime", "-m", "bayestre", "--help"]).output
    without_jax = not any(line.endswith(" jax") for line in imports.splitlines())
    taken = f"{bench.ours('--help').seconds:.2f} s"
    yield Row("`--help`", taken, target=f"no JAX: {verdict(without_jax)}")


def fixed(bench: Bench) -> Iterator[Row]:
    for count, least in ((10**4, (0, 2)), (bench.count(6), (50, 50)), (bench.count(7), (300, 300))):
        treat, _ = bench.treat_evaluate(count)
        words = ["estimate", bench.file(count), *FLAGS, "--order", ORDER, "--mlogq", MLOGQ]
        for (state, ours), target in zip(bench.cold_and_warm(*words), least, strict=True):
            yield faster(f"fixed settings, {count:.0e} from text, {state}", ours, treat, target)


def default(bench: Bench) -> Iterator[Row]:
    count = bench.count(6)
    runs = bench.cold_and_warm("estimate", bench.file(count), *FLAGS)
    for (state, ours), least in zip(runs, (50, 250), strict=True):
        what = f"default against assess and evaluate, {count:.0e}, {state}"
        yield faster(what, ours, bench.treat_default(count), least)


def scaling(bench: Bench) -> Iterator[Row]:
    """Time against M, with a warm cache. It also goes to --csv, for the manual's picture."""
    times = []
    for count in (bench.count(power) for power in range(4, 8)):
        words = [bench.file(count), *FLAGS]
        times.append({"M": count, "TREAT": bench.treat_default(count)})
        for name, command in (("default", "estimate"), ("compare", "compare")):
            bench.ours(command, *words)
            times[-1][name] = bench.ours(command, *words).seconds
        equal = bench.ours("estimate", *words, "--replicas", REPLICAS).seconds
        yield faster(f"{REPLICAS} replicas as in TREAT, {count:.0e}", equal, times[-1]["TREAT"], 0)
        times[-1]["analytic"] = bench.ours("estimate", *words, "--errors", "analytic").seconds
        yield faster(f"default, {count:.0e}", times[-1]["default"], times[-1]["TREAT"], 0)
    if bench.csv is not None:
        tables.write_csv(bench.csv, times)


def compare(bench: Bench) -> Iterator[Row]:
    few, many = bench.count(6), bench.count(7)
    short, long = (dict(bench.cold_and_warm("compare", bench.file(n), *FLAGS)) for n in (few, many))
    for state, ours in short.items():
        what = f"`compare`, {few:.0e} from text, {state}"
        yield Row(what, f"{ours:.3g} s", target=f"20 s or less: {verdict(ours <= 20)}")
        what = f"`compare`, {many:.0e} from text, {state}"
        yield within(what, long[state], ours, "s", f"{few:.0e} in", 1.3)


def exact(bench: Bench) -> Iterator[Row]:
    count, few, many = bench.count(6), 64, 320
    options = {"order": ORDER, "mlogq": MLOGQ, "errors": "exact-bootstrap"}
    run = partial(bayestre.estimate, bayestre.generate(MODEL, count), FORM, **options)
    _compiling, short, long = (seconds(partial(run, replicas=n)) for n in (few, few, many))
    each, treat = (long - short) / (many - few), bench.treat_evaluate(count)[1]
    yield faster(f"one replica of `exact-bootstrap`, {count:.0e}", each, treat, 3)


def second_call(bench: Bench) -> Iterator[Row]:
    samples = [bayestre.generate(MODEL, bench.count(6), seed=seed) for seed in (1, 2)]
    laplace = partial(bayestre.posterior, method="laplace")
    for name, function in (("default", bayestre.estimate), ("Laplace posterior", laplace)):
        _, second = (seconds(partial(function, values, FORM)) for values in samples)
        what = f"{name}, second call on new data, {bench.count(6):.0e}"
        yield Row(what, f"{second:.2f} s", target=f"under 1 s: {verdict(second < 1)}")


def atoms(bench: Bench) -> Iterator[Row]:
    times = []
    for count in (10, 100):
        bench.process([sys.executable, "-c", FORCE_FILES, str(bench.count(4)), str(count)])
        times.append(
            bench.ours("forces", "forces.h5", *FORCE_COLUMNS, "--errors", "analytic").seconds
        )
    yield within("`forces` on 100 atoms, 1e4, analytic", *times[::-1], "s", "10 atoms", 11)


def many_atoms(bench: Bench) -> Iterator[Row]:
    atoms = 1000 // bench.shrink
    bench.process([sys.executable, "-c", FORCE_FILES, "1000", str(atoms)])
    run = bench.ours("forces", "forces.h5", *FORCE_COLUMNS, "--sum-rules", "translation")
    peak = run.peak_bytes / 1e9
    what = f"`forces` on {atoms} atoms, 1e3, with sum rules"
    yield Row(
        what, f"{run.seconds:.0f} s, {peak:.2f} GB", target=f"under 4 GB: {verdict(peak < 4)}"
    )


def forces(bench: Bench) -> Iterator[Row]:
    count = bench.count(6)
    bench.process([sys.executable, "-c", FORCE_FILES, str(count), "16"])
    bench.ours("estimate", bench.file(10**4), "--form", "total-force")  # fills the cache
    terms = (("force", "hellmann-feynman"), ("pulay", "total-force"))
    alone = sum(
        bench.ours(
            "estimate", "forces.h5", "--column", name, "--index", "all", "--form", form
        ).seconds
        for name, form in terms
    )
    run = bench.ours("forces", "forces.h5", *FORCE_COLUMNS)
    what = f"`forces`, 16 atoms, {count:.0e}" + ", streamed" * ("streamed" in run.output)
    yield within(what, run.seconds, alone, "s", "its terms alone", 1.5)
    yield within(
        "its peak memory", run.peak_bytes / 2**20, 97 * 8 * count / 2**20, "MiB", "data", 3
    )


def posterior_forces(bench: Bench) -> Iterator[Row]:
    count = bench.count(6)
    bench.process([sys.executable, "-c", FORCE_FILES, str(count), "16"])
    times = [
        bench.ours("forces", "forces.h5", *FORCE_COLUMNS, "--estimator", name).seconds
        for name in ("posterior", "regression")
    ]
    yield within(f"the posterior's forces, 16 atoms, {count:.0e}", *times, "s", "regression", 3)


# A child's peak memory counts its parent's at the fork, so work in this process comes last.
PARTS = {
    "memory": memory,
    "help": help_text,
    "fixed": fixed,
    "default": default,
    "scaling": scaling,
    "compare": compare,
    "forces": forces,
    "posterior-forces": posterior_forces,
    "atoms": atoms,
    "many-atoms": many_atoms,
    "releases": releases.warm_calls,
    "way-in": releases.way_in,
    "compiling": releases.compiling,
    "earlier-forces": releases.forces_then_and_now,
    "commands": releases.commands,
    "exact": exact,
    "second-call": second_call,
}


def main() -> None:
    parser = argparse.ArgumentParser(description="Time bayestre against its targets.")
    parser.add_argument("--treat", type=Path, help="the TREAT executable")
    parser.add_argument("--earlier", type=Path, help="a checkout of an earlier release")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--shrink", type=int, default=1, help="divide all sizes, for a trial run")
    parser.add_argument("--csv", type=Path, help="where the times against M go")
    args = parser.parse_args()
    warnings.simplefilter("ignore", bayestre.BayestreWarning)
    print("| what | bayestre | reference | ratio | target |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(folder, args.treat, args.shrink, args.csv, args.earlier)
        for name in filter(args.only.__contains__, PARTS):
            for row in PARTS[name](bench):
                print(f"| {' | '.join(row)} |", flush=True)
    if args.treat:
        print(
            f"\nTREAT ran on two ranks. Its times for {REPLICAS} replicas ({SELECTION_REPLICAS} "
            "in assess) are extrapolated linearly from two runs with fewer."
        )
    if args.shrink != 1:
        print("\nThe targets are meant for the full sizes.")


if __name__ == "__main__":
    main()
