"""Runs as they really are: walkers, branching, warm-up, drift, repeats, twists and spikes.

    python -m benchmarks.situations situations

Each kind has three shapes. The values are Student's t with mu = 4, and the exact mean is 0.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtr, stdtrit

import bayestre
from bayestre.studies.contenders import method_of
from bayestre.studies.design import Answer, Design, Place, Trial
from bayestre.studies.samplers import trial_of
from benchmarks import harness, tables
from benchmarks.harness import percent
from benchmarks.random_tails import Generator, autoregressive

# Finer than the gaps between samples, so that no two become equal.
_NORMAL = np.linspace(-7, 7, 20_001)
_STUDENT = stdtrit(3, ndtr(_NORMAL))


def student(normals: np.ndarray) -> np.ndarray:
    return np.interp(normals, _NORMAL, _STUDENT)


def chains(rng: Generator, walkers: int, steps: int, memory: float) -> np.ndarray:
    return student(autoregressive(rng, (walkers, steps), memory))


def flat(rng: Generator, *shape: Any) -> np.ndarray:
    return chains(rng, *shape).T.ravel()


def digested(rng: Generator, *shape: Any) -> bayestre.Digest:
    digest = bayestre.Digest()
    for step in chains(rng, *shape).T:
        digest.update(step)
    return digest


def branching(rng: Generator, walkers: int, steps: int, memory: float, share: float) -> np.ndarray:
    """At each step a share of the walkers die, and as many others are copied."""
    state, rows, dying = rng.standard_normal(walkers), [], round(share * walkers)
    for _ in range(steps + 100):
        state = memory * state + np.sqrt(1 - memory**2) * rng.standard_normal(walkers)
        order = rng.permutation(walkers)
        state[order[:dying]] = state[order[dying : 2 * dying]]
        rows.append(state)
    return student(np.transpose(rows[100:]))


def slow_mode(rng: Generator, walkers: int, steps: int, memory: float, size: float) -> np.ndarray:
    slow, fast = (autoregressive(rng, (walkers, steps), one) for one in (memory, 0.5))
    return student(size * slow + np.sqrt(1 - size**2) * fast)


def repeated(rng: Generator, walkers: int, steps: int, share: float) -> np.ndarray:
    values = chains(rng, walkers, steps, 0.5)
    return np.hstack([values, values[:, -round(share * steps) :]])


def shifted(profile: Callable[[np.ndarray], np.ndarray]) -> Callable[..., np.ndarray]:
    """Chains plus a shift that runs with time as `profile`, over a share of the run."""

    def draw(rng: Generator, walkers: int, steps: int, share: float, size: float) -> np.ndarray:
        return chains(rng, walkers, steps, 0.5) + size * profile(np.arange(steps) / steps / share)

    return draw


def twists(rng: Generator, count: int, steps: int, memory: float) -> np.ndarray:
    return chains(rng, count, steps, memory) + np.linspace(-1, 1, count)[:, None]


def ragged(rng: Generator, walkers: int, steps: int, memory: float) -> list[np.ndarray]:
    return [row[: rng.integers(steps // 4, steps)] for row in chains(rng, walkers, steps, memory)]


def spiked(rng: Generator, count: int, spikes: int, size: float) -> np.ndarray:
    values = chains(rng, 1, count, 0)[0]
    values[rng.choice(count, spikes)] = size * rng.uniform(0.5, 1.5, spikes)
    return values


_transient = shifted(lambda time: np.exp(-3 * time))
_TRANSIENTS = [(64, 1000, 0.3, 0.3), (1, 50_000, 0.02, 4), (500, 200, 0.1, 1)]
_WALKERS = [(4096, 25, 0.9), (300, 100, 0.8), (1000, 60, 0.95)]
#: For each kind: how it is drawn, its shapes, and the keywords that open it.
KINDS: dict[str, tuple[Callable[..., Any], list[tuple], dict[str, Any]]] = {
    "clean": (chains, [(1, 30_000, 0), (64, 1000, 0.5), (256, 400, 0.9)], {}),
    "clean, auto": (chains, [(1, 30_000, 0), (64, 1000, 0.5), (256, 400, 0.9)], {"warmup": "auto"}),
    "flat walkers": (flat, _WALKERS, {}),
    "digested walkers": (digested, [*_WALKERS[:2], (20_000, 30, 0.9)], {}),
    "branching": (
        branching,
        [(256, 200, 0.9, 0.05), (1000, 100, 0.8, 0.1), (64, 1000, 0.9, 0.02)],
        {},
    ),
    "slow mode": (
        slow_mode,
        [(1, 50_000, 0.995, 0.1), (16, 4000, 0.999, 0.05), (200, 200, 0.99, 0.2)],
        {},
    ),
    "repeats": (repeated, [(1, 20_000, 1), (32, 1000, 0.5), (4, 10_000, 0.1)], {}),
    "warm-up": (_transient, _TRANSIENTS, {}),
    "warm-up, auto": (_transient, _TRANSIENTS, {"warmup": "auto"}),
    "trend": (
        shifted(lambda time: time),
        [(64, 1000, 1, 0.1), (1, 50_000, 1, 0.2), (500, 100, 1, 0.3)],
        {},
    ),
    "late shift": (
        shifted(lambda time: time > 1),
        [(64, 1000, 0.8, 0.2), (1, 50_000, 0.95, 1), (500, 100, 0.9, 0.4)],
        {},
    ),
    "twists": (twists, [(8, 5000, 0), (64, 500, 0.5), (3, 20_000, 0.8)], {"strata": True}),
    "ragged": (ragged, [(3, 20_000, 0), (50, 1000, 0.8), (2000, 40, 0.9)], {}),
    "spikes": (spiked, [(30_000, 1, 1e4), (50_000, 10, 300), (20_000, 5, 100)], {}),
}


def _dropped(trial: Trial) -> Answer:
    return Answer({"steps": bayestre.Quantity(getattr(trial.samples, "warmup", 0), 0)})


def design(kind: str, shape: int, sets: int, seed: int) -> Design:
    sampler, shapes, reading = KINDS[kind]

    def draw(place: Place) -> Trial:
        rng = np.random.default_rng([seed, list(KINDS).index(kind), shape, place.number])
        return trial_of(sampler(rng, *shapes[shape]), "local-energy", {"mean": 0}, 0, **reading)

    return harness.design(
        f"{kind}, shape {shape}",
        draw,
        {"analytic": method_of("analytic"), "dropped": _dropped},
        count=shapes[shape][0] * shapes[shape][1],
        sets=sets,
        seed=seed,
        moments=("mean", "variance", "steps"),
    )


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--sets", type=int, default=100, help="of each shape")
    parser.add_argument("--kinds", nargs="+", default=KINDS, choices=KINDS)
    args, rows = parser.parse_args(), []
    for kind in args.kinds:
        _, shapes, reading = KINDS[kind]
        studies = [harness.run(design(kind, k, args.sets, args.seed), args) for k in range(3)]
        pulls = harness.in_errors(harness.judged(studies, "analytic", "mean")).reshape(3, -1)
        warned = np.array([harness.is_warned(study, "analytic") for study in studies])
        row = {"kind": kind, "sets": pulls.size, **harness.rates(pulls)}
        row |= {f"within_2_shape_{k}": percent(abs(own) < 2) for k, own in enumerate(pulls)}
        row |= {"warned": percent(warned), "silent": percent((abs(pulls) > 3) & ~warned)}
        if reading.get("warmup"):
            steps = [study.data["value"].loc["dropped", :, :, "steps"] for study in studies]
            shares = [own.values / shape[1] for own, shape in zip(steps, shapes, strict=True)]
            row["dropped"] = round(100 * np.median(shares))
        rows.append(row)
    tables.publish(rows, args.folder)


if __name__ == "__main__":
    main()
