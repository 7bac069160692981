"""The local energy of the paramagnetic 54-electron gas at r_s = 1, sampled by VMC in JAX.

The cell is a periodic cube. The trial function is a determinant of plane waves for each spin,
times a Jastrow factor with exact cusps, so the local energy diverges only at the nodes.
Energies are in hartree per electron. Positions have shape (3, electron), up spins first.

    python electron_gas.py gas.npz
"""

import argparse
import shlex

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayestre import BayestreError
from bayestre.atomic import atomic_path, check_output

PER_SPIN = 27
ELECTRONS = 2 * PER_SPIN
SIDE = (4 * np.pi * ELECTRONS / 3) ** (1 / 3)
WAVENUMBER = 2 * np.pi / SIDE
SPINS = np.repeat([0, 1], PER_SPIN)

# The pair function at contact, for (parallel, antiparallel) spins: its slope is Kato's cusp.
# Its value is free, and these round numbers are not optimized.
CUSPS = (0.25, 0.5)
CONTACT_VALUES = (-0.3, -0.45)

# With this splitting, nearest images and these harmonics give the Ewald sum to about 1e-5.
EWALD_SPLIT = 6 / SIDE
EWALD_HARMONICS = 6

STEP_LENGTH = 0.7
WARMUP_SWEEPS = 100


def orbitals(positions: Array) -> Array:
    """The occupied orbitals at (3, ...) positions, as (..., orbital).

    The 27 lowest wave vectors fill a 3 x 3 x 3 cube, so the products of 1, cos and sin along each
    axis span the same space, and are real.
    """
    return _products(*_waves(positions, 1))


def pair_function(distance: Array, parallel: Array) -> Array:
    """A pair's term in the logarithm of the Jastrow factor; it ends smoothly at half the cell."""
    cutoff = SIDE / 2
    contact, cusp = jnp.where(parallel, *CONTACT_VALUES), jnp.where(parallel, *CUSPS)
    envelope = jnp.maximum(1 - distance / cutoff, 0) ** 3
    return envelope * (contact + (cusp + 3 * contact / cutoff) * distance)


def potential_energy(positions: Array) -> Array:
    """The Ewald energy of the electrons in a neutralizing background, for the whole cell."""
    count = positions.shape[1]
    first, second = np.triu_indices(count, 1)
    distance = _length(_nearest_image(positions[:, :, None] - positions[:, None]))[first, second]
    short_range = jnp.sum(lax.erfc(EWALD_SPLIT * distance) / distance)

    # A product of cosines and sines stands for 2 wave vectors along each axis where it varies.
    harmonics = np.r_[0, np.tile(np.arange(1, EWALD_HARMONICS + 1), 2)]
    grid = np.array(np.meshgrid(harmonics, harmonics, harmonics)).reshape(3, -1)
    k_squared = WAVENUMBER**2 * np.sum(grid**2, axis=0, dtype=float)
    k_squared[0] = np.inf
    kernel = 2.0 ** np.sum(grid > 0, axis=0) * np.exp(-k_squared / (2 * EWALD_SPLIT) ** 2)
    structure = jnp.einsum("ea,eb,ec->abc", *_waves(positions, EWALD_HARMONICS)).ravel()
    long_range = 2 * np.pi / SIDE**3 * jnp.sum(kernel / k_squared * structure**2)

    own_cloud = count * EWALD_SPLIT / np.sqrt(np.pi)
    background = np.pi * count**2 / (2 * SIDE**3 * EWALD_SPLIT**2)
    return short_range + long_range - own_cloud - background


def kinetic_energy(positions: Array, inverses: Array) -> Array:
    """The local kinetic energy of the whole cell, given `slater_inverses(positions)`."""
    coefficients = inverses.reshape(ELECTRONS, PER_SPIN)
    x, y, z = waves = _waves(positions, 1)
    dx, dy, dz = WAVENUMBER * waves[..., np.array([0, 2, 1])] * np.array([0, -1, 1])
    derivatives = jnp.stack([_products(dx, y, z), _products(x, dy, z), _products(x, y, dz)])
    slater_gradient = jnp.sum(derivatives * coefficients, axis=-1)
    # A determinant of plane waves is an eigenfunction; each n_x^2 averages 2/3 over the cube.
    slater_laplacian = -2 * ELECTRONS * WAVENUMBER**2

    offsets = _nearest_image(positions[:, :, None] - positions[:, None])
    # Putting each electron beyond its own cutoff removes the diagonal.
    distance = _length(offsets) + SIDE * np.eye(ELECTRONS)
    ones = jnp.ones_like(distance)

    def pair_slope(r: Array) -> Array:
        return jax.jvp(lambda r: pair_function(r, SPINS[:, None] == SPINS), (r,), (ones,))[1]

    slope, curvature = jax.jvp(pair_slope, (distance,), (ones,))
    jastrow_gradient = jnp.sum(offsets * (slope / distance), axis=-1)
    jastrow_laplacian = jnp.sum(curvature + 2 * slope / distance)

    cross_terms = jnp.sum(jastrow_gradient * (jastrow_gradient + 2 * slater_gradient))
    return -(slater_laplacian + jastrow_laplacian + cross_terms) / 2


def slater_inverses(positions: Array) -> Array:
    """The inverse Slater matrices, as (spin, electron, orbital)."""
    matrices = orbitals(positions).reshape(2, PER_SPIN, PER_SPIN)
    return jnp.linalg.inv(matrices.mT)


def move_electrons(positions: Array, inverses: Array, key: Array) -> tuple[Array, Array]:
    """One Metropolis sweep, which keeps `inverses` current by rank-one updates."""
    random = jax.random.uniform(key, (4, ELECTRONS))
    # An electron stays put until its turn, so all proposals can be made at once.
    proposals = (positions + STEP_LENGTH * np.sqrt(3) * (2 * random[:3] - 1)) % SIDE
    new_orbitals = orbitals(proposals)
    thresholds = jnp.log(random[3]) / 2

    def move(electron: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        positions, inverse = state
        row = electron % PER_SPIN
        others = jnp.arange(ELECTRONS) != electron
        parallel = electron // PER_SPIN == SPINS

        def pair_terms(point: Array) -> Array:
            return pair_function(_length(_nearest_image(point[:, None] - positions)), parallel)

        old, new = positions[:, electron], proposals[:, electron]
        jastrow_change = jnp.sum(others * (pair_terms(new) - pair_terms(old)))
        overlaps = inverse @ new_orbitals[electron]
        ratio = overlaps[row]
        accept = jnp.log(jnp.abs(ratio)) + jastrow_change > thresholds[electron]
        change = jnp.where(accept, (overlaps - (jnp.arange(PER_SPIN) == row)) / ratio, 0)
        positions = positions.at[:, electron].set(jnp.where(accept, new, old))
        return positions, inverse - jnp.outer(change, inverse[row])

    positions, up = lax.fori_loop(0, PER_SPIN, move, (positions, inverses[0]))
    positions, down = lax.fori_loop(PER_SPIN, ELECTRONS, move, (positions, inverses[1]))
    return positions, jnp.stack([up, down])


def sample(
    walkers: int = 10, steps: int = 1000, *, sweeps: int = 2, seed: int = 0
) -> dict[str, np.ndarray]:
    """Return `energy` as (walker, step), moving every electron `sweeps` times between steps."""
    discarded = -(-WARMUP_SWEEPS // sweeps)
    with jax.enable_x64(True):
        keys = jax.random.split(jax.random.key(seed), walkers)
        energy = [np.asarray(_walk(key, discarded + steps, sweeps))[discarded:] for key in keys]
    return {"energy": np.stack(energy)}


@jax.jit(static_argnames=["steps", "sweeps"])
def _walk(key: Array, steps: int, sweeps: int) -> Array:
    def step(state: tuple[Array, Array], keys: Array) -> tuple[tuple[Array, Array], Array]:
        positions, _ = lax.fori_loop(0, sweeps, lambda i, s: move_electrons(*s, keys[i]), state)
        # Inverting afresh keeps the updates' rounding errors from piling up.
        inverses = slater_inverses(positions)
        energy = kinetic_energy(positions, inverses) + potential_energy(positions)
        return (positions, inverses), energy / ELECTRONS

    start_key, moves_key = jax.random.split(key)
    start = jax.random.uniform(start_key, (3, ELECTRONS), maxval=SIDE)
    keys = jax.random.split(moves_key, (steps, sweeps))
    return lax.scan(step, (start, slater_inverses(start)), keys)[1]


def _waves(positions: Array, harmonics: int) -> Array:
    """1, then the cosines, then the sines of each coordinate, along a new last axis."""
    phases = WAVENUMBER * positions[..., None] * np.arange(1, harmonics + 1)
    return jnp.concatenate([jnp.ones_like(phases[..., :1]), jnp.cos(phases), jnp.sin(phases)], -1)


def _products(x: Array, y: Array, z: Array) -> Array:
    cube = x[..., :, None, None] * y[..., None, :, None] * z[..., None, None, :]
    return cube.reshape(*x.shape[:-1], -1)


def _nearest_image(offsets: Array) -> Array:
    return offsets - SIDE * jnp.floor(offsets / SIDE + 0.5)


def _length(offsets: Array) -> Array:
    return jnp.sqrt(offsets[0] ** 2 + offsets[1] ** 2 + offsets[2] ** 2)


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("output", help="the .npz file to write")
    parser.add_argument("--walkers", type=int, default=100)
    parser.add_argument("--steps", type=int, default=1000, help="samples from each walker")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args(argv)
    if min(args.walkers, args.steps) < 1 or args.seed < 0:
        parser.error("--walkers and --steps must be positive, and --seed not negative")

    try:
        check_output(args.output)
        arrays = sample(args.walkers, args.steps, seed=args.seed)
        with atomic_path(args.output) as scratch, open(scratch, "wb") as file:
            np.savez(file, **arrays)
    except BayestreError as error:
        parser.error(str(error))

    print(f"Mean energy per electron: {arrays['energy'].mean():.5f}")
    print(f"Next: bayestre estimate {shlex.quote(args.output)} --column energy --form local-energy")


if __name__ == "__main__":
    main()
