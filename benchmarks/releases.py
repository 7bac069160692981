"""The parts of `benchmarks.speed` that run side by side with an earlier release."""

import sys
import tempfile
from collections.abc import Iterator

import numpy as np

from benchmarks.timing import FLAGS, FORCE_COLUMNS, FORCE_FILES, Bench, Row, Run, within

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


def warm_calls(bench: Bench) -> Iterator[Row]:
    """Calls in a warm process, side by side with the release in --earlier."""
    many = "bayestre.estimate_many(rows, 'hellmann-feynman'"
    calls = {
        "48 components of 1e5, analytic": (f"{many}, errors='analytic')", 1 / 2),
        "48 components of 1e5": (f"{many})", 1 / 1.3),
        "`estimate` of 1e6": ("bayestre.estimate(values, 'local-energy')", 1.1),
        "Laplace of 1e6": ("bayestre.posterior(values, 'local-energy', method='laplace')", 1.1),
    }
    calls["`compare` of 1e6"] = ("bayestre.compare(values, 'local-energy')", 1.0)
    command = [sys.executable, "-c", _WARM.format(count=bench.count(5))]
    for what, (call, most) in calls.items() if bench.earlier else ():
        times = _least_times(bench, [*command, call], rounds=3)
        yield within(what, *times, "s", "earlier", round(most, 2))


def _least_times(bench: Bench, command: list[str], rounds: int) -> np.ndarray:
    """The two take turns, and the least time of each counts, since a busy machine only adds."""
    times = [
        [float(bench.process(command + path).output) for path in _both(bench)]
        for _ in range(rounds)
    ]
    return np.min(times, axis=0)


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


def way_in(bench: Bench) -> Iterator[Row]:
    """What opening a run costs, side by side with the release in --earlier."""
    if bench.earlier is None:
        return
    both = _both(bench)
    small = {
        "`estimate` of 1e4": "bayestre.estimate(values, 'local-energy')",
        "the same, analytic": "bayestre.estimate(values, 'local-energy', errors='analytic')",
        "the same, light": "bayestre.estimate(values, 'light')",
    }
    for what, call in small.items():
        times = _least_times(bench, [sys.executable, "-c", _SMALL, call], rounds=7)
        yield within(what, *(1000 * times), "ms", "earlier", 1.1)
    large = {
        "an array": "bayestre.estimate(load(), form)",
        "weights and a warm-up": "bayestre.estimate(v := load(), form, 1 + 0 * v, warmup=9)",
        "the command on .npy": f"main(['estimate', path, *{FLAGS}])",
    }
    name = bench.file(bench.count(8), "npy")
    for what, call in large.items():
        command = [sys.executable, "-c", _LARGE, call, name]
        peaks = [bench.process(command + path).peak_bytes / 2**20 for path in both]
        yield within(f"peak memory at {bench.count(8):.0e}, {what}", *peaks, "MiB", "earlier", 1.1)


# Prints the times of the first call, of the next, and of the first with another shape.
_CORE = """
import sys, time
sys.path[:0] = sys.argv[2:]
import jax, bayestre
from bayestre import core
call = eval(sys.argv[1])(lambda key, values: core.estimate(key, values, "local-energy"))
for walkers in (32, 32, 48):
    values = jax.numpy.asarray(bayestre.generate("h(4)", walkers * 1000).reshape(walkers, -1))
    start = time.perf_counter()
    jax.block_until_ready(call(jax.random.key(0), values))
    print(time.perf_counter() - start)
"""
_WAYS = {
    "by itself": ("lambda call: call", (1 / 2, None, 1 / 5)),
    "under `vmap`": (
        "lambda call: lambda key, x: jax.vmap(call, (None, 0))(key, x[None])",
        [None] * 3,
    ),
    "under `jit`": ("jax.jit", [None] * 3),
}


def compiling(bench: Bench) -> Iterator[Row]:
    for way, (wrapper, limits) in _WAYS.items() if bench.earlier else ():
        command = [sys.executable, "-c", _CORE, wrapper]
        ours, earlier = (
            map(float, bench.process(command + path).output.split()) for path in _both(bench)
        )
        calls = ("first call", "second call", "second shape")
        for call, own, other, most in zip(calls, ours, earlier, limits, strict=True):
            yield within(f"`core.estimate` {way}, {call}", own, other, "s", "earlier", most)


_COMMAND = "import sys; sys.path[:0] = {}; from bayestre.cli import run; run()"


def _command(bench: Bench, path: list[str], cache: str, *words: object) -> Run:
    return bench.process([sys.executable, "-c", _COMMAND.format(path), *map(str, words)], "", cache)


def forces_then_and_now(bench: Bench) -> Iterator[Row]:
    """Whole commands, with their kernels in the cache."""
    for atoms, power, most in ((16, 6, 1 / 2), (100, 4, 1 / 1.5)) if bench.earlier else ():
        words, times = ["forces", "forces.h5", *FORCE_COLUMNS], []
        for path in _both(bench):
            cache = tempfile.mkdtemp(dir=bench.folder)
            for size in ((2000, 1), (bench.count(power), atoms)):
                bench.process([sys.executable, "-c", FORCE_FILES, *map(str, size)])
                seconds = _command(bench, path, cache, *words).seconds
            times.append(seconds)
        what = f"`forces`, {atoms} atoms, {bench.count(power):.0e}"
        yield within(what, *times, "s", "earlier", round(most, 2))


def commands(bench: Bench) -> Iterator[Row]:
    """The whole commands that are set against TREAT elsewhere. The least of three times counts."""
    for count in (10**4, bench.count(6)) if bench.earlier else ():
        words = ["estimate", bench.file(count), *FLAGS, "--replicas", 4096]
        rounds = []
        for _ in range(3):
            caches = [(path, tempfile.mkdtemp(dir=bench.folder)) for path in _both(bench)]
            rounds.append([[_command(bench, *one, *words).seconds for one in caches] for _ in "cw"])
        for state, times in zip(("cold", "warm"), np.min(rounds, axis=0), strict=True):
            yield within(f"`estimate`, {count:.0e}, {state} cache", *times, "s", "earlier", 1.1)


def _both(bench: Bench) -> tuple[list[str], list[str]]:
    """What to put first on the path, for this release and for the earlier one."""
    assert bench.earlier is not None
    return [], [str(bench.earlier.resolve())]
