"""Time `bayestre digest` on .npy files, with its peak memory and the size of the digest.

    python -m benchmarks.streaming [--counts 1e7 1e8 1e9] [--weights] [--scratch FOLDER]

Each figure is for a whole process, start-up included. Needs Linux, and 8 bytes of disk a sample
(16 with weights).
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

BATCH = 1 << 18


def write_samples(path, count, weighted):
    """Student's t with 2 degrees of freedom, whose quantile function is cheap."""
    rng = np.random.default_rng(0)
    shape = (count, 2) if weighted else (count,)
    with path.open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)
        for start in range(0, count, BATCH):
            rows = rng.random((min(BATCH, count - start), 1 + weighted))
            level = np.maximum(rows[:, 0], 2.0**-54)
            rows[:, 0] = (2 * level - 1) / np.sqrt(2 * level * (1 - level))
            rows.tofile(file)


def measure(command):
    """Wall seconds, CPU seconds and peak MiB of a process on one core."""
    one_core = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    start = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, env=one_core)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"{' '.join(command)} failed")
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--counts", nargs="+", type=float, default=[1e7, 1e8, 1e9])
    parser.add_argument("--weights", action="store_true")
    parser.add_argument("--scratch", help="default: the system's temporary folder")
    args = parser.parse_args()
    print("| samples | wall s | CPU s | million per CPU second | peak MiB | digest MB |")
    print("|---" * 6 + "|")
    for count in map(int, args.counts):
        with tempfile.TemporaryDirectory(dir=args.scratch) as folder:
            samples, digest = Path(folder, "samples.npy"), Path(folder, "digest.h5")
            write_samples(samples, count, args.weights)
            command = [sys.executable, "-m", "bayestre", "digest", str(samples)]
            command += ["--column", "1", "--weights", "2"] * args.weights
            wall, cpu, peak = measure([*command, "--output", str(digest)])
            print(
                f"| {count:.0e} | {wall:.1f} | {cpu:.1f} | {count / cpu / 1e6:.1f} | {peak:.0f} "
                f"| {digest.stat().st_size / 1e6:.1f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
