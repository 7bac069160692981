"""Time bayestre beside TREAT and beside a NumPy sort, and set each ratio against its target.

    python -m benchmarks.speed --treat PATH/TO/treat [--only fixed default] [--shrink 100]

``--earlier FOLDER`` names a checkout of an earlier release, for the parts "releases" and "way-in".

Times are wall seconds, from one run each. TREAT runs on two MPI ranks, and its times for thousands
of replicas are extrapolated from runs with few. Needs Linux, 3 GB of memory and 2 GB of disk.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

import bayestre
from benchmarks import tables

MODEL, FORM = "h(3.1) + h(4.1)", bayestre.TailForm(3.1, symmetric=True)
FLAGS = ["--mu", "3.1", "--symmetric"]
FORCE_COLUMNS = ["--energy", "energy", "--hellmann-feynman", "force", "--log-derivative", "slope"]
ORDER, MLOGQ = 3, 2.25
TREAT_FORM = "set mu 3.1\nset dmu 1\nset constraint l1 = r1\n"
TREAT_EVALUATE = f"set nparam {ORDER + 1}\nset anchor mlogq={MLOGQ}\nevaluate TRE\n"
# The ranges of the example in TREAT's README.
TREAT_ASSESS = "assess nparam,anchor at mlogq=1:7:13 for nparam=2:8 apply\n"
#: Those of TREAT's defaults.
REPLICAS, SELECTION_REPLICAS = 4096, 256


class Run(NamedTuple):
    seconds: float
    peak_bytes: int
    output: str


class Row(NamedTuple):
    what: str
    ours: str
    reference: str = ""
    ratio: str = ""
    target: str = ""


def faster(what: str, ours: float, treat: float | None, least: int) -> Row:
    if treat is None:
        return Row(what, f"{ours:.3g} s", "needs --treat", "", f"{least} or more")
    target = f"{least} or more: {verdict(treat / ours >= least)}" if least else ""
    return Row(what, f"{ours:.3g} s", f"TREAT {treat:.4g} s", f"{treat / ours:.1f}", target)


def within(what: str, ours: float, reference: float, unit: str, name: str, most: float) -> Row:
    target = f"{most} or less: {verdict(ours / reference <= most)}"
    figures = f"{ours:.4g} {unit}", f"{name} {reference:.4g} {unit}", f"{ours / reference:.3g}"
    return Row(what, *figures, target)


def verdict(met: bool) -> str:
    return "met" if met else "**missed**"


def seconds(action: Callable[[], object]) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


class Bench:
    """Sample files in a scratch folder, and both programs run on them as whole processes."""

    def __init__(self, folder: str, treat: Path | None, shrink: int, csv: Path | None) -> None:
        self.folder, self.treat, self.shrink, self.csv = Path(folder), treat, shrink, csv
        self.treat_cost = cache(self._treat_cost)

    earlier: Path | None = None

    def count(self, power: int) -> int:
        return 10**power // self.shrink

    def process(self, command: list[str], script: str = "", cache_name: str = "cache") -> Run:
        environment = os.environ | {"XDG_CACHE_HOME": str(self.folder / cache_name)}
        environment.pop("JAX_COMPILATION_CACHE_DIR", None)
        with tempfile.TemporaryFile("w+") as source, tempfile.TemporaryFile("w+") as output:
            source.write(script)
            source.seek(0)
            start = time.perf_counter()
            process = subprocess.Popen(
                command,
                stdin=source,
                stdout=output,
                stderr=output,
                cwd=self.folder,
                env=environment,
            )
            _, process.returncode, usage = os.wait4(process.pid, 0)
            wall = time.perf_counter() - start
            output.seek(0)
            run = Run(wall, usage.ru_maxrss * 1024, output.read())
        if process.returncode:
            raise SystemExit(f"{' '.join(command)} failed:\n{run.output}")
        return run

    def ours(self, *words: object, cache_name: str = "cache") -> Run:
        return self.process([sys.executable, "-m", "bayestre", *map(str, words)], "", cache_name)

    def cold_and_warm(self, *words: object) -> Iterator[tuple[str, float]]:
        name = tempfile.mkdtemp(dir=self.folder)
        for state in ("cold", "warm"):
            yield f"{state} cache", self.ours(*words, cache_name=name).seconds

    def file(self, count: int, suffix: str = "dat") -> str:
        name = f"{count}.{suffix}"
        if not (self.folder / name).exists():
            self.ours("generate", MODEL, "--count", count, "--output", name)
        return name

    def _treat_cost(self, count: int, task: str, many: int) -> tuple[float, float]:
        """Seconds before the first replica, and for each: a line through 2 and `many` replicas."""
        assert self.treat is not None
        mpi = ["mpirun", *["--allow-run-as-root"] * (os.geteuid() == 0), "-np", "2"]
        times = []
        for replicas in (2, many):
            script = f"load {self.file(count)}\n{TREAT_FORM}set nbs {replicas}\n{task}"
            run = self.process([*mpi, str(self.treat.resolve())], script)
            if ("EVAL " if task == TREAT_EVALUATE else "Fit assessment") not in run.output:
                raise SystemExit(f"TREAT did not finish:\n{run.output}")
            times.append(run.seconds)
        each = (times[1] - times[0]) / (many - 2)
        return times[0] - 2 * each, each

    def treat_evaluate(self, count: int) -> tuple[float, float] | tuple[None, None]:
        """TREAT's seconds for the whole process with 4096 replicas, and for one replica."""
        if self.treat is None:
            return None, None
        many = int(np.clip(2 * (6 * 10**7 // count), 24, REPLICAS))
        start, each = self.treat_cost(count, TREAT_EVALUATE, many)
        return start + REPLICAS * each, each

    def treat_default(self, count: int) -> float | None:
        """TREAT's seconds to choose a setting, and then to evaluate it."""
        evaluate, _ = self.treat_evaluate(count)
        if evaluate is None:
            return None
        many = int(np.clip(2 * (9 * 10**6 // count), 6, SELECTION_REPLICAS))
        return evaluate + SELECTION_REPLICAS * self.treat_cost(count, TREAT_ASSESS, many)[1]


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


# Prints the least of two times of a call, after a first one that compiles.
_WARM = """
import sys, time, warnings
sys.path[:0] = sys.argv[2:]
import bayestre
warnings.simplefilter("ignore")
rows = dict(enumerate(bayestre.generate("hydrogen-force", 48 * {count}).reshape(48, -1)))
values, times = bayestre.generate("h(4)", 10 * {count}), []
for _ in range(3):
    start = time.perf_counter()
    eval(sys.argv[1])
    times.append(time.perf_counter() - start)
print(min(times[1:]))
"""


def releases(bench: Bench) -> Iterator[Row]:
    """Calls in a warm process, side by side with the release in --earlier."""
    many = "bayestre.estimate_many(rows, 'hellmann-feynman'"
    calls = {
        "48 components of 1e5, analytic": (f"{many}, errors='analytic')", 1 / 3),
        "48 components of 1e5": (f"{many})", 1 / 1.5),
        "`estimate` of 1e6": ("bayestre.estimate(values, 'local-energy')", 1.1),
        "Laplace of 1e6": ("bayestre.posterior(values, 'local-energy', method='laplace')", 1),
    }
    calls["`compare` of 1e6"] = ("bayestre.compare(values, 'local-energy')", 1.5)
    command = [sys.executable, "-c", _WARM.format(count=bench.count(5))]
    for what, (call, most) in calls.items() if bench.earlier else ():
        ours, earlier = (
            float(bench.process([*command, call, *path]).output)
            for path in ([], [str(bench.earlier.resolve())])
        )
        yield within(what, ours, earlier, "s", "earlier", round(most, 2))


# Prints the median time of a call on 10^4 samples. The earlier release, if any, comes first.
_SMALL = """
import statistics, sys, timeit, warnings
sys.path[:0] = sys.argv[2:]
import bayestre
warnings.simplefilter("ignore")
values = bayestre.generate("h(4)", 10_000).reshape(10, -1)
call = lambda: eval(sys.argv[1])
call()
print(statistics.median(timeit.repeat(call, number=1, repeat=40)))
"""
_LARGE = """
import sys, warnings
sys.path[:0] = sys.argv[3:]
import numpy, bayestre
from bayestre.cli import main
warnings.simplefilter("ignore")
path, form = sys.argv[2], bayestre.TailForm(3.1, symmetric=True)
load = lambda: numpy.load(path).reshape(100, -1)
eval(sys.argv[1])
"""
_ROUNDS = 7


def way_in(bench: Bench) -> Iterator[Row]:
    """What opening a run costs, side by side with the release in --earlier."""
    if bench.earlier is None:
        return
    both = ([], [str(bench.earlier.resolve())])
    small = {
        "`estimate` of 1e4": "bayestre.estimate(values, 'local-energy')",
        "the same, analytic": "bayestre.estimate(values, 'local-energy', errors='analytic')",
        "the same, light": "bayestre.estimate(values, 'light')",
    }
    for what, call in small.items():
        command = [sys.executable, "-c", _SMALL, call]
        # The two take turns, and the least time of each counts, since a busy machine only adds.
        rounds = [
            [float(bench.process(command + path).output) for path in both] for _ in range(_ROUNDS)
        ]
        yield within(what, *(1000 * np.min(rounds, axis=0)), "ms", "earlier", 1)
    large = {
        "an array": "bayestre.estimate(load(), form)",
        "weights and a warm-up": "bayestre.estimate(v := load(), form, 1 + 0 * v, warmup=9)",
        "the command on .npy": f"main(['estimate', path, *{FLAGS}])",
    }
    name = bench.file(bench.count(8), "npy")
    for what, call in large.items():
        command = [sys.executable, "-c", _LARGE, call, name]
        peaks = [bench.process(command + path).peak_bytes / 2**20 for path in both]
        yield within(f"peak memory at {bench.count(8):.0e}, {what}", *peaks, "MiB", "earlier", 1)


def atoms(bench: Bench) -> Iterator[Row]:
    times = []
    for count in (10, 100):
        bench.process([sys.executable, "-c", _FORCE_FILES, str(bench.count(4)), str(count)])
        times.append(
            bench.ours("forces", "forces.h5", *FORCE_COLUMNS, "--errors", "analytic").seconds
        )
    yield within("`forces` on 100 atoms, 1e4, analytic", *times[::-1], "s", "10 atoms", 11)


# The samples of `forces`, written by a child, since this process's peak would count in later ones.
_FORCE_FILES = """
import sys, h5py, numpy, bayestre
count, atoms = map(int, sys.argv[1:])
energy = bayestre.generate("h(4)", count)
with h5py.File("forces.h5", "w") as file:
    file["energy"] = energy[None]
    for seed, name in enumerate(("force", "slope")):
        drawn = bayestre.generate("hydrogen-force", 3 * atoms * count, seed=seed)
        file[name] = drawn.reshape(1, count, atoms, 3)
    file["pulay"] = drawn.reshape(1, count, atoms, 3) * energy[:, None, None]
"""


def forces(bench: Bench) -> Iterator[Row]:
    count = bench.count(6)
    bench.process([sys.executable, "-c", _FORCE_FILES, str(count), "16"])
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
    bench.process([sys.executable, "-c", _FORCE_FILES, str(count), "16"])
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
    "releases": releases,
    "way-in": way_in,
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
        bench = Bench(folder, args.treat, args.shrink, args.csv)
        bench.earlier = args.earlier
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
