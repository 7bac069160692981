"""The paper's claims on real data: the gain for the C2 force, and the electron gas's variance.

    python -m benchmarks.qmc_systems FOLDER

Samples are read from FOLDER. Those that are missing are first generated there, which is slow.
"""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import bayestre
from bayestre.atomic import atomic_path
from models.qmc import c2_force, electron_gas

Arrays = dict[str, np.ndarray]

PAPER_GAS_ENERGY = 0.53285
GAS_SPLITS = (100, 30, 10, 3, 1)
MOST_SUBSETS = 30
# Enough to make the samples independent, as the paper's are and as the nominal error assumes.
C2_SWEEPS = 5


def read_or_generate(path: Path, generate: Callable[[], Arrays]) -> Arrays:
    if not path.exists():
        print(f"Generating {path}", flush=True)
        arrays = generate()
        with atomic_path(path) as scratch:
            np.savez(scratch, **arrays)
    with np.load(path) as stored:
        return dict(stored)


def report_c2_vmc(folder: Path, runs: int) -> None:
    exact = c2_force.exact()["force"]
    generate = partial(c2_force.sample_vmc, 2000, 500, sweeps=C2_SWEEPS)
    forces = [
        read_or_generate(folder / f"c2_vmc_{seed}.npz", partial(generate, seed=seed))["force"]
        for seed in range(1, runs + 1)
    ]
    print(f"C2 force by VMC; exact {exact:.6f}\n")
    print("| run | M | standard | tail regression | errors from exact | nominal error / ours |")
    print("|---|---|---|---|---|---|")
    gains = []
    for run, force in enumerate(forces, start=1):
        result = bayestre.estimate(force, "hellmann-feynman")
        standard, mean = result.standard.mean, result.mean
        gains.append(standard.error / mean.error)
        print(
            f"| {run} | {force.size} | {standard.value:.1f} ± {standard.error:.1f} "
            f"| {mean.value:.2f} ± {mean.error:.2f} "
            f"| {(mean.value - exact) / mean.error:+.2f} | {gains[-1]:.1f} |"
        )
    print(f"\nMedian of nominal error / ours: {np.median(gains):.1f}\n")


def report_c2_dmc(folder: Path) -> None:
    data = read_or_generate(folder / "c2_dmc.npz", partial(c2_force.sample_dmc, 500, 200, seed=1))
    result = bayestre.estimate(data["force"], "hellmann-feynman", weights=data["weight"])
    standard, mean = result.standard.mean, result.mean
    print(
        f"C2 force by DMC, M = {data['force'].size}: "
        f"standard {standard.value:.1f} ± {standard.error:.1f}, "
        f"tail regression {mean.value:.2f} ± {mean.error:.2f}\n"
    )


def report_gas(folder: Path) -> None:
    generate = partial(electron_gas.sample, 1000, 1000, seed=1)
    energy = read_or_generate(folder / "electron_gas.npz", generate)["energy"]
    print("Electron gas; medians over disjoint sets of walkers\n")
    print("| M | sets | warned | variance | its error | error at a fixed setting |")
    print("|---" * 6 + "|")
    sizes, errors, setting = [], [], {}
    for splits in GAS_SPLITS:
        walkers = len(energy) // splits
        if walkers == 0:
            continue
        subsets = [energy[i * walkers :][:walkers] for i in range(min(splits, MOST_SUBSETS))]
        results = [bayestre.estimate(subset, "local-energy") for subset in subsets]
        setting = setting or {"order": results[0].order, "mlogq": results[0].mlogq}
        fixed = [bayestre.estimate(subset, "local-energy", **setting) for subset in subsets]
        sizes.append(subsets[0].size)
        errors.append([np.median([r.variance.error for r in rs]) for rs in (results, fixed)])
        variance = np.median([result.variance.value for result in results])
        print(
            f"| {sizes[-1]} | {len(subsets)} | {sum(bool(r.warnings) for r in results)} "
            f"| {variance:.4e} | {errors[-1][0]:.2e} | {errors[-1][1]:.2e} |"
        )

    if len(sizes) > 1:
        default, held = np.polyfit(np.log(sizes), np.log(errors), 1)[0]
        print(f"\nThe error falls as M^{default:.2f}, and as M^{held:.2f} at {setting}")
    mean = results[0].mean
    print(
        f"Energy per electron: {mean.value:.6f} ± {mean.error:.6f}, "
        f"{mean.value / PAPER_GAS_ENERGY - 1:+.2%} from the paper's {PAPER_GAS_ENERGY}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="where the samples are kept")
    parser.add_argument("--runs", type=int, default=21, help="independent VMC runs of C2")
    args = parser.parse_args()
    if args.runs < 1:
        parser.error("--runs must be positive")
    warnings.simplefilter("ignore", bayestre.BayestreWarning)
    args.folder.mkdir(parents=True, exist_ok=True)
    report_c2_vmc(args.folder, args.runs)
    report_c2_dmc(args.folder)
    report_gas(args.folder)


if __name__ == "__main__":
    main()
