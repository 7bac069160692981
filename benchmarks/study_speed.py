"""What `study` costs beside its fits, and what a second worker gains.

    python -m benchmarks.study_speed

The loop, and the study with one worker, run warm. Two workers pay for their own start.
"""

import argparse
import time
import warnings
from collections.abc import Callable

import numpy as np

import bayestre

COUNT, FORM = 10**4, "local-energy"
VERBS = {
    "bootstrap": lambda values, seed: bayestre.estimate(values, FORM, seed=seed),
    "posterior": lambda values, seed: bayestre.posterior(values, FORM, method="laplace", seed=seed),
    "plain": lambda values, seed: bayestre.estimate(values, "light", seed=seed),
}
#: The most that a study may take, over its fits in a loop.
TARGET = 1.2


def sampler(rng: np.random.Generator, count: int) -> np.ndarray:
    return rng.standard_t(3, count)


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def report(methods: list[str], sets: int) -> None:
    drawn = [sampler(np.random.default_rng([0, COUNT, number]), COUNT) for number in range(sets)]

    def loop(some: list[np.ndarray]) -> None:
        for seed, values in enumerate(some):
            for method in methods:
                VERBS[method](values, seed)

    def study(workers: int, sets: int = sets) -> str:
        options = {"exact": {"mean": 0, "variance": 3}, "methods": methods, "workers": workers}
        return str(bayestre.study(sampler, FORM, count=COUNT, sets=sets, **options))

    study(workers=1, sets=2)
    looped, one, two = map(seconds, (lambda: loop(drawn), lambda: study(1), lambda: study(2)))
    print(
        f"{', '.join(methods)}: the loop takes {looped:.1f} s, and the study with its tables "
        f"{one / looped:.2f} times that ({'met' if one <= TARGET * looped else 'missed'}: "
        f"{TARGET}). Two workers are {one / two:.2f} times as fast as one."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sets", type=int, default=200)
    args = parser.parse_args()
    warnings.simplefilter("ignore", bayestre.BayestreWarning)
    for methods in (list(VERBS), ["bootstrap"]):
        report(methods, args.sets)


if __name__ == "__main__":
    main()
