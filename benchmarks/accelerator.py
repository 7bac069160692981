"""Time the bootstrap on this machine's GPU or TPU against its CPU.

python -m benchmarks.accelerator [--replicas 65536] [--count 1000000]
"""

import argparse
import time
import warnings
from functools import partial

import jax

import bayestre


def main() -> None:
    parser = argparse.ArgumentParser(description="Time an accelerator against the CPU.")
    parser.add_argument("--replicas", type=int, default=65536)
    parser.add_argument("--count", type=int, default=10**6, help="the number of samples")
    args = parser.parse_args()
    warnings.simplefilter("ignore", bayestre.BayestreWarning)
    values = bayestre.generate("hydrogen-force", args.count)
    run = partial(bayestre.estimate, values, "hellmann-feynman", replicas=args.replicas)
    platform = jax.default_backend()
    choices = [("cpu", "float64"), ("cpu", "float32")]
    choices += [("gpu", "float64")] * (platform == "gpu")
    choices += [(platform, "float32")] * (platform != "cpu")

    print(
        "| device | precision | first call, s | second call, s | times as fast as the CPU "
        "| error over the CPU's (target: within 0.05 of 1) |\n|---|---|---|---|---|---|"
    )
    reference = None
    for device, precision in choices:
        times = []
        for _ in range(2):
            start = time.perf_counter()
            result = run(device=device, precision=precision)
            times.append(time.perf_counter() - start)
        reference = reference or (times[1], result.mean.error)
        ratios = f"{reference[0] / times[1]:.2f} | {result.mean.error / reference[1]:.4f}"
        print(
            f"| {result.run.device} | {precision} | {times[0]:.2f} | {times[1]:.2f} | {ratios} |",
            flush=True,
        )
    print(f"\nWhole calls with {args.replicas} replicas; the first includes compilation.")
    if platform == "cpu":
        print("JAX finds no accelerator here. Install bayestre's [cuda] or [tpu] extra.")


if __name__ == "__main__":
    main()
