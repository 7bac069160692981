"""A Metropolis sampler and the error bar of its force, as one jitted JAX program.

    python sampler_with_error.py

The system is a hydrogen atom polarised along z, psi = (1 + polarisation z) exp(-r). No sample
leaves the device. The estimator chooses its own settings, and allows for serial correlation.
"""

from functools import partial

import jax
import jax.numpy as jnp

from bayestre import core

WARMUP, SWEEPS = 80, 200


def exact_force(polarisation: float) -> float:
    return 2 * polarisation / (3 * (1 + polarisation**2))


def log_density(position: jax.Array, polarisation: jax.Array) -> jax.Array:
    distance = jnp.linalg.norm(position, axis=-1)
    return 2 * jnp.log(jnp.abs(1 + polarisation * position[..., 2])) - 2 * distance


def local_forces(key: jax.Array, polarisation: jax.Array, walkers: int) -> jax.Array:
    def sweep(position: jax.Array, key: jax.Array) -> tuple[jax.Array, jax.Array]:
        move_key, accept_key = jax.random.split(key)
        proposal = position + 0.7 * jax.random.normal(move_key, position.shape)
        log_odds = log_density(proposal, polarisation) - log_density(position, polarisation)
        accept = jnp.log(jax.random.uniform(accept_key, log_odds.shape)) < log_odds
        position = jnp.where(accept[:, None], proposal, position)
        return position, position[:, 2] / jnp.linalg.norm(position, axis=-1) ** 3

    keys = jax.random.split(key, 1 + WARMUP + SWEEPS)
    _, forces = jax.lax.scan(sweep, jax.random.normal(keys[0], (walkers, 3)), keys[1:])
    return forces[WARMUP:].T  # (walker, sweep)


@partial(jax.jit, static_argnames="walkers")
def force_with_error(
    key: jax.Array, polarisation: jax.Array, walkers: int = 2000
) -> tuple[jax.Array, jax.Array]:
    sample_key, bootstrap_key = jax.random.split(key)
    forces = local_forces(sample_key, polarisation, walkers)
    return core.estimate(bootstrap_key, forces, "hellmann-feynman").mean


if __name__ == "__main__":
    value, error = force_with_error(jax.random.key(0), 0.2)
    print(f"force {value:.4f} +- {error:.4f}, exact {exact_force(0.2):.4f}")
