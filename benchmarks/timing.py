"""Running bayestre and TREAT as whole processes, and setting their times against targets."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

import bayestre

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


def within(
    what: str, ours: float, reference: float, unit: str, name: str, most: float | None
) -> Row:
    target = "" if most is None else f"{most} or less: {verdict(ours / reference <= most)}"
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

    def __init__(
        self, folder: str, treat: Path | None, shrink: int, csv: Path | None, earlier: Path | None
    ) -> None:
        self.folder, self.treat, self.shrink, self.csv = Path(folder), treat, shrink, csv
        self.earlier = earlier
        self.treat_cost = cache(self._treat_cost)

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


# The samples of `forces`, written by a child, since this process's peak would count in later ones.
FORCE_FILES = """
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
