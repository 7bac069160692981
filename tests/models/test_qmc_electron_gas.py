import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from models.qmc import electron_gas as gas

pytestmark = pytest.mark.system

PAPER_ENERGY = 0.53285
CUBE = np.array(list(itertools.product([-1, 0, 1], repeat=3)))

pair_function = jax.jit(gas.pair_function)
potential_energy = jax.jit(gas.potential_energy)
slater_inverses = jax.jit(gas.slater_inverses)


@pytest.fixture
def positions():
    with jax.enable_x64(True):
        yield jnp.asarray(np.random.default_rng(0).uniform(0, gas.SIDE, (3, gas.ELECTRONS)))


def log_psi(positions, xp=jnp):
    """The trial function written plainly, with cos(k.r) + sin(k.r) for each wave vector."""
    phases = (2 * np.pi / gas.SIDE * positions.T @ CUBE.T).reshape(2, 27, 27)
    slater = xp.linalg.slogdet(xp.cos(phases) + xp.sin(phases))[1]
    i, j = np.triu_indices(gas.ELECTRONS, 1)
    offsets = (positions[:, i] - positions[:, j] + gas.SIDE / 2) % gas.SIDE - gas.SIDE / 2
    pairs = pair_function(xp.linalg.norm(offsets, axis=0), (i < 27) == (j < 27))
    return slater.sum() + pairs.sum()


def kinetic_energy(positions):
    return jax.jit(gas.kinetic_energy)(positions, slater_inverses(positions))


def test_kinetic_energy_matches_autodiff(positions):
    @jax.jit
    def curvature_of_psi(direction):
        def slope(x):
            return jax.jvp(log_psi, (x,), (direction,))[1]

        first, second = jax.jvp(slope, (positions,), (direction,))
        return second + first**2

    directions = np.eye(positions.size).reshape(-1, *positions.shape)
    expected = -sum(float(curvature_of_psi(direction)) for direction in directions) / 2
    assert float(kinetic_energy(positions)) == pytest.approx(expected, rel=1e-8)


def test_ewald_sum_gives_the_madelung_energy_of_the_bcc_crystal(positions):
    crystal = np.concatenate([CUBE, CUBE + 0.5]).T * gas.SIDE / 3 + 0.123
    assert float(potential_energy(crystal)) / 54 == pytest.approx(-0.895929, abs=2e-5)


def test_ewald_sum_does_not_depend_on_the_splitting(positions, monkeypatch):
    energy = float(potential_energy(positions))
    monkeypatch.setattr(gas, "EWALD_SPLIT", 9 / gas.SIDE)
    monkeypatch.setattr(gas, "EWALD_HARMONICS", 12)
    converged = float(jax.jit(lambda x: gas.potential_energy(x))(positions))
    assert energy / 54 == pytest.approx(converged / 54, abs=2e-5)


@pytest.mark.parametrize("partner", [1, 30], ids=["parallel", "antiparallel"])
def test_cusps_cancel_the_coulomb_divergence(positions, partner):
    def energy(gap):
        close = positions.at[:, partner].set(positions[:, 0] + np.array([gap, 0, 0]))
        return float(kinetic_energy(close) + potential_energy(close))

    # The Coulomb term alone changes by 90000.
    assert energy(1e-5) == pytest.approx(energy(1e-4), abs=5)


def test_a_sweep_makes_the_moves_that_the_plain_wave_function_would(positions):
    key = jax.random.key(0)
    moved, inverses = jax.jit(gas.move_electrons)(positions, slater_inverses(positions), key)

    random = np.asarray(jax.random.uniform(key, (4, gas.ELECTRONS)))
    steps = gas.STEP_LENGTH * np.sqrt(3) * (2 * random[:3] - 1)
    expected = np.array(positions)
    for electron in range(gas.ELECTRONS):
        trial = expected.copy()
        trial[:, electron] = (trial[:, electron] + steps[:, electron]) % gas.SIDE
        if np.log(random[3, electron]) < 2 * (log_psi(trial, np) - log_psi(expected, np)):
            expected = trial

    assert np.any(expected != positions)
    np.testing.assert_allclose(moved, expected, atol=1e-12)
    np.testing.assert_allclose(inverses, slater_inverses(moved), atol=1e-8)


def test_the_script_writes_energies_within_two_percent_above_the_paper(tmp_path, capsys):
    path = tmp_path / "gas.npz"
    gas.main([str(path), "--walkers", "1", "--steps", "800"])
    with np.load(path) as written:
        energy = written["energy"]
    assert energy.shape == (1, 800)
    assert energy.dtype == np.float64
    # Neighbouring steps are correlated, so the error comes from blocks of 20.
    blocks = energy.reshape(-1, 20).mean(axis=1)
    error = blocks.std(ddof=1) / np.sqrt(blocks.size)
    assert PAPER_ENERGY - 5 * error < energy.mean() < 1.02 * PAPER_ENERGY
    assert f"bayestre estimate {path} --column energy" in capsys.readouterr().out
