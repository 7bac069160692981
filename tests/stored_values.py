"""Varied inputs, and what both methods make of them.

A change that means to move results rewrites the figures, and its commit says why:

    PYTHONPATH=. python tests/stored_values.py > tests/data/stored_values.json
"""

import json
import warnings
from functools import cache, partial
from pathlib import Path

import numpy as np

import bayestre
from benchmarks.families import data_set
from benchmarks.random_tails import CLASSES, autoregressive

DATA = Path(__file__).parent / "data"
METHODS = {
    "regression": {"errors": "analytic"},
    "bootstrap": {"replicas": 256},
    "posterior": {"method": "laplace"},
}
# The bootstrap differs from the closed form only in its last step, so a few inputs suffice.
BOOTSTRAPPED = ("local-energies 0", "twists", "weighted DMC")


def _random(name, index):
    case = data_set(name, 10**4, index, seed=3)
    return {"values": case.values, "form": case.form, "weights": case.weights}


def _walkers(shape, seed):
    """Chains with a correlation time of about 5, and tails of mu = 4."""
    rng = np.random.default_rng(seed)
    width = np.sqrt(sum(autoregressive(rng, shape, 0.7) ** 2 for _ in range(3)) / 3)
    return autoregressive(rng, shape, 0.7) / width


def _warming_up():
    values = _walkers((32, 500), 1) + 3 * np.exp(-np.arange(500) / 15)
    return {"values": values, "form": "local-energy", "warmup": "auto"}


def _twists():
    values = _walkers((3, 8, 500), 2) + np.array([-1, 0, 0.5])[:, None, None]
    return {"values": values, "form": "local-energy", "strata": [1, 6, 8], "warmup": 20}


def _ragged():
    chains = [chain[: 300 + 50 * k] for k, chain in enumerate(_walkers((16, 1100), 3))]
    return {"values": chains, "form": "local-energy-asymmetric"}


def _born_late():
    births = np.random.default_rng(4).integers(-100, 200, (100, 1))
    age = np.arange(300) - births
    values = np.ma.masked_array(_walkers((100, 300), 4), (age < 0) | (age > 150))
    return {"values": values, "form": "local-energy", "warmup": 10}


def _log_weights():
    logs = np.random.default_rng(5).normal(900, 0.5, (8, 1500))
    return {"values": _walkers((8, 1500), 5), "form": "local-energy", "log_weights": logs}


def _digest():
    digest = bayestre.Digest()
    for piece in np.split(_walkers((64, 9000), 6), 9, axis=1):
        digest.update(piece)
    return {"values": digest, "form": "local-energy"}


def _file(name, form, column=None, **reading):
    return {"values": bayestre.read(DATA / "codes" / name, column, **reading), "form": form}


SERIES = {
    f"{name} {index}": partial(_random, name, index) for name in CLASSES for index in range(3)
} | {
    "warming up": _warming_up,
    "twists": _twists,
    "ragged": _ragged,
    "born late": _born_late,
    "log-weights": _log_weights,
    "digest": _digest,
    "C2 force": partial(_file, "c2_vmc.npz", "hellmann-feynman", "force"),
    "weighted DMC": partial(_file, "qmcpack/li2small.s001.wlogs.h5", "local-energy-asymmetric"),
}
NAMES = [*SERIES, "C2 total force"]


@cache
def _series(name):
    return SERIES[name]()


def methods_of(name):
    return [method for method in METHODS if method != "bootstrap" or name in BOOTSTRAPPED]


def figures(name, method):
    """The value and the error of each quantity that the input has."""
    options = METHODS[method]
    if name in SERIES:
        verb = bayestre.posterior if method == "posterior" else bayestre.estimate
        fit = verb(**_series(name), **options)
        found = {"mean": fit.mean, "variance": fit.variance}
    else:
        (force,) = bayestre.forces(DATA / "codes/c2_vmc.npz", estimator=method, **options).forces
        found = {"total": force, "Pulay": force.pulay}
    return {key: [one.value, one.error] for key, one in found.items() if one is not None}


if __name__ == "__main__":
    warnings.simplefilter("ignore", bayestre.BayestreWarning)
    lines = [
        f'"{name}, {method}": {json.dumps(figures(name, method))}'
        for name in NAMES
        for method in methods_of(name)
    ]
    print("{\n" + ",\n".join(lines) + "\n}")
