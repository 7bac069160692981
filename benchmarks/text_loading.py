"""Time the loading of text against TREAT, and show that time and memory grow linearly.

    python benchmarks/text_loading.py --treat PATH/TO/treat [--lines 10000000]

Each figure is for a whole process, start-up included. Needs Linux and about 1 GB of disk.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

# The format of a row, and the columns as TREAT and as bayestre name them.
LAYOUTS = {
    "one column": ("%24.15E\n", "", "1"),
    "value and weight": ("%24.15E%24.15E\n", "type Aw using 1 2", "1, weights=2"),
}
BATCH = 50_000


def write_rows(path: Path, row_format: str, lines: int) -> None:
    rng, width = np.random.default_rng(0), row_format.count("%")
    with path.open("w") as file:
        for start in range(0, lines, BATCH):
            rows = rng.standard_t(3, (min(BATCH, lines - start), width))
            rows[:, 1:] = np.abs(rows[:, 1:])
            file.write(row_format * len(rows) % tuple(rows.ravel().tolist()))


def measure(command: list[str], folder: str, script: str, expected: str) -> tuple[float, ...]:
    """Wall seconds, CPU seconds and peak MiB of a process, which must print `expected`."""
    with tempfile.TemporaryFile("w+") as source, tempfile.TemporaryFile("w+") as output:
        source.write(script)
        source.seek(0)
        start = time.perf_counter()
        process = subprocess.Popen(command, stdin=source, stdout=output, cwd=folder)
        _, process.returncode, usage = os.wait4(process.pid, 0)
        wall = time.perf_counter() - start
        output.seek(0)
        if expected not in (printed := output.read()):
            raise SystemExit(f"{command[0]} did not load every line:\n{printed}")
    return wall, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description="Time the loading of text against TREAT.")
    parser.add_argument("--treat", type=Path, help="the TREAT executable")
    parser.add_argument("--lines", type=int, default=10**7, help="the largest file's lines")
    args = parser.parse_args()
    print("| layout | lines | program | wall, s | CPU, s | peak, MiB | times as fast as TREAT |")
    print("|---|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for layout, (row_format, using, columns) in LAYOUTS.items():
            for lines in (args.lines // 8, args.lines // 4, args.lines // 2, args.lines):
                write_rows(Path(folder, "rows.dat"), row_format, lines)
                code = f"import bayestre; print(bayestre.read('rows.dat', {columns}).count)"
                runs = {"bayestre": measure([sys.executable, "-"], folder, code, f"{lines}\n")}
                if args.treat and lines == args.lines:
                    script, loaded = f"load rows.dat {using}\n", f"Loaded {lines} data"
                    runs["TREAT"] = measure([str(args.treat.resolve())], folder, script, loaded)
                for program, (wall, cpu, peak) in runs.items():
                    ratio = f"{runs['TREAT'][0] / wall:.1f}" if "TREAT" in runs else ""
                    figures = f"{wall:.2f} | {cpu:.2f} | {peak:.0f} | {ratio}"
                    print(f"| {layout} | {lines} | {program} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
