"""Variational Monte Carlo of helium, with the walkers sharded over all devices.

    python variational_loop.py
    JAX_NUM_CPU_DEVICES=4 python variational_loop.py

The wave function is exp(-charge (r_1 + r_2)), and gradient descent finds its best charge, 27/16.
Every few steps, `core.estimate` gives the energy with its error and its doubts.
"""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.sharding import PartitionSpec

from bayestre import core

# The electrons meet the nucleus in the left tail, and each other in the right one.
FORM = "local-energy-asymmetric"
# After each update the walkers first settle, and then are measured.
SETTLING_SWEEPS, MEASURED_SWEEPS = 50, 200
LEARNING_RATE = 0.1


class Report(NamedTuple):
    step: int
    charge: float
    energy: float
    error: float
    status: core.Status
    doubts: core.Doubt


def exact_energy(charge: float) -> float:
    return charge**2 - 27 / 8 * charge


def log_psi(charge: jax.Array, electrons: jax.Array) -> jax.Array:
    """`electrons` is (..., electron, axis)."""
    return -charge * jnp.linalg.norm(electrons, axis=-1).sum(axis=-1)


def local_energy(charge: jax.Array, electrons: jax.Array) -> jax.Array:
    radii = jnp.linalg.norm(electrons, axis=-1)
    apart = jnp.linalg.norm(electrons[..., 0, :] - electrons[..., 1, :], axis=-1)
    return (charge - 2) * (1 / radii).sum(axis=-1) + 1 / apart - charge**2


def walk(key: jax.Array, charge: jax.Array, walkers: jax.Array, sweeps: int) -> jax.Array:
    """(walker, sweep, electron, axis): the paths of Metropolis's moves."""

    def sweep(now: jax.Array, key: jax.Array) -> tuple[jax.Array, jax.Array]:
        move_key, accept_key = jax.random.split(key)
        proposal = now + 0.35 * jax.random.normal(move_key, now.shape)
        log_odds = 2 * (log_psi(charge, proposal) - log_psi(charge, now))
        is_accepted = jnp.log(jax.random.uniform(accept_key, log_odds.shape)) < log_odds
        now = jnp.where(is_accepted[:, None, None], proposal, now)
        return now, now

    return jax.lax.scan(sweep, walkers, jax.random.split(key, sweeps))[1].swapaxes(0, 1)


@jax.jit
def train(key: jax.Array, charge: jax.Array, walkers: jax.Array) -> tuple[jax.Array, ...]:
    """The next charge and walkers, and this charge's (walker, sweep) local energies."""
    paths = walk(key, charge, walkers, SETTLING_SWEEPS + MEASURED_SWEEPS)[:, SETTLING_SWEEPS:]
    energies = local_energy(charge, paths)
    slope = jax.grad(lambda z: 2 * ((energies - energies.mean()) * log_psi(z, paths)).mean())
    return charge - LEARNING_RATE * slope(charge), paths[:, -1], energies


def optimise(key: jax.Array, steps: int = 20, every: int = 4, count: int = 512) -> Iterator[Report]:
    """Run it under a mesh with the axis "walker", whose size divides the `count` of walkers."""
    key, start_key = jax.random.split(key)
    walkers = 0.7 * jax.random.normal(
        start_key, (count, 2, 3), out_sharding=PartitionSpec("walker")
    )
    charge = jnp.asarray(1.3)
    for step in range(1, steps + 1):
        key, walk_key, bootstrap_key = jax.random.split(key, 3)
        next_charge, walkers, energies = train(walk_key, charge, walkers)
        # Outside `train`, the estimator costs only the steps that report, and compiles apart.
        if step % every == 0:
            found = core.estimate(bootstrap_key, energies, FORM)
            status, doubts = core.Status(int(found.status)), core.Doubt(int(found.doubts))
            yield Report(step, float(charge), *map(float, found.mean), status, doubts)
        charge = next_charge


if __name__ == "__main__":
    jax.set_mesh(jax.make_mesh((jax.device_count(),), ("walker",)))
    for report in optimise(jax.random.key(0)):
        print(
            f"step {report.step:2}: charge {report.charge:.3f}, "
            f"energy {report.energy:.4f} +- {report.error:.4f} "
            f"(exact {exact_energy(report.charge):.4f}), "
            f"status {report.status.name}, doubts {report.doubts.name}"
        )
