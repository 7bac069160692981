"""Time the estimator on this machine's GPU or TPU against its CPU, and print a table to send us.

python -m benchmarks.accelerator [--count 100000] [--observables 48]
"""

import argparse
import time
import warnings

import jax
import numpy as np

import bayestre

FORM = "hellmann-feynman"


def core_errors(rows: np.ndarray, device: str, precision: str) -> np.ndarray:
    with jax.enable_x64(precision == "float64"):
        keys = jax.random.split(jax.random.key(0), len(rows))
        return np.asarray(_mapped(*jax.device_put((keys, rows), jax.devices(device)[0])).mean.error)


_mapped = jax.jit(jax.vmap(lambda key, row: bayestre.core.estimate(key, row, FORM)))


def many_errors(rows: np.ndarray, device: str, precision: str) -> np.ndarray:
    found = bayestre.estimate_many(dict(enumerate(rows)), FORM, device=device, precision=precision)
    return np.array([one.mean.error for one in found.values()])


def literal_errors(rows: np.ndarray, device: str, precision: str) -> np.ndarray:
    options = {"errors": "exact-bootstrap", "device": device, "precision": precision}
    return np.array([bayestre.estimate(rows[0], FORM, **options).mean.error])


WORK = {
    "core.estimate under vmap": core_errors,
    "estimate_many": many_errors,
    "exact bootstrap of one": literal_errors,
}


def main() -> None:
    parser = argparse.ArgumentParser(description="Time an accelerator against the CPU.")
    parser.add_argument("--count", type=int, default=10**5, help="the samples of each observable")
    parser.add_argument("--observables", type=int, default=48)
    args = parser.parse_args()
    warnings.simplefilter("ignore", bayestre.BayestreWarning)
    rows = bayestre.generate("hydrogen-force", args.count * args.observables).reshape(
        -1, args.count
    )
    platform = jax.default_backend()
    choices = [
        ("cpu", "float64"),
        *[("gpu", "float64")] * (platform == "gpu"),
        (platform, "float32"),
    ]
    print(f"bayestre {bayestre.__version__}, JAX {jax.__version__}, {jax.devices()[0].device_kind}")
    print(f"{args.observables} observables of {args.count} samples. A first call compiles.\n")
    print(
        "| work | device | precision | first call, s | second call, s | times as fast as the CPU "
        "| median error over the CPU's |\n|---|---|---|---|---|---|---|"
    )
    for name, work in WORK.items():
        reference = None
        for device, precision in choices:
            times = []
            for _ in range(2):
                start = time.perf_counter()
                errors = work(rows, device, precision)
                times.append(time.perf_counter() - start)
            reference = reference or (times[1], errors)
            figures = *times, reference[0] / times[1], np.median(errors / reference[1])
            print(
                f"| {name} | {device} | {precision} |", *(f"{x:.2f} |" for x in figures), flush=True
            )
    if platform == "cpu":
        print("\nJAX finds no accelerator here. Install bayestre's [cuda] or [tpu] extra.")


if __name__ == "__main__":
    main()
