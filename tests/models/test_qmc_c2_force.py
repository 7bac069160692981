import numpy as np
import pytest

pytest.importorskip("pyqmc")

from pyqmc.api import EnergyAccumulator, Slater
from pyqmc.configurations.coord import OpenConfigs
from pyscf import dft

from models.qmc import c2_force as c2

pytestmark = pytest.mark.study


def electron_density():
    """Quadrature points, and the number of electrons that each stands for."""
    solution = c2.hartree_fock()
    grid = dft.gen_grid.Grids(solution.mol)
    grid.atom_grid = (200, 194)
    grid.prune = None
    grid.build(sort_grids=False)
    orbitals = solution.mol.eval_gto("GTOval", grid.coords) @ solution.mo_coeff
    return grid.coords, grid.weights * (orbitals**2 @ solution.mo_occ)


@pytest.fixture(scope="module")
def force():
    return c2.sample_vmc(400, 25)["force"]


def test_exact_force_matches_quadrature_of_the_local_force():
    points, electrons = electron_density()
    attraction = c2.local_force(points[:, None]) - c2.nuclear_repulsion()
    expected = electrons @ attraction + 6 * 6 / 2**2
    assert electrons.sum() == pytest.approx(12, abs=1e-5)
    assert c2.exact()["force"] == pytest.approx(expected, abs=1e-4)


def test_local_values_match_finite_differences_in_pyqmc():
    positions = np.random.default_rng(0).normal(0, 0.8, (5, c2.ELECTRONS, 3)) + c2.NUCLEI.mean(0)

    def at(shift):
        solution = c2.hartree_fock().copy()
        nuclei = c2.NUCLEI + np.array([[0, 0, shift], [0, 0, 0]])
        solution.mol = solution.mol.set_geom_(nuclei, unit="bohr", inplace=False)
        wave, configs = Slater(solution.mol, solution), OpenConfigs(positions)
        log_psi = wave.recompute(configs)[1]
        return np.array([log_psi, EnergyAccumulator(solution.mol)(configs, wave)["total"]])

    found, slopes = c2.local_values(positions), (at(1e-5) - at(-1e-5)) / 2e-5
    np.testing.assert_allclose(found["energy"], at(0)[1], rtol=1e-9)
    np.testing.assert_allclose(found["dlogpsi"], slopes[0], rtol=1e-4)
    np.testing.assert_allclose(found["zero_variance_force"], -slopes[1], rtol=1e-4)


def test_vmc_tails_have_the_weight_that_the_density_gives_within_five_errors(force):
    # So large a force is almost wholly that of one electron, within a lobe r^2 < Z |cos| / F.
    threshold = 1000
    nodes, weights = np.polynomial.legendre.leggauss(20)
    cosine, fraction = np.meshgrid(nodes, (nodes + 1) / 2)
    edge = np.sqrt(c2.CHARGE * np.abs(cosine) / threshold)
    radius = edge * fraction
    points = np.stack([radius * np.sqrt(1 - cosine**2), 0 * radius, radius * cosine], axis=-1)
    solution = c2.hartree_fock()
    orbitals = solution.mol.eval_gto("GTOval", points.reshape(-1, 3)) @ solution.mo_coeff
    volume = np.pi * np.outer(weights, weights) * edge * radius**2
    expected = volume.ravel() @ (orbitals**2 @ solution.mo_occ)

    per_walker = np.mean(np.abs(force) > threshold, axis=1)
    assert abs(per_walker.mean() - expected) < 5 * per_walker.std() / np.sqrt(len(force))


def test_vmc_core_electrons_move_between_steps(force):
    clipped = np.clip(force, -1000, 1000)
    correlation = np.corrcoef(clipped[:, 1:].ravel(), clipped[:, :-1].ravel())[0, 1]
    assert correlation < 0.03 + 5 / np.sqrt(force.size)


def test_branching_follows_the_weights_and_keeps_survivors_in_their_rows():
    rng = np.random.default_rng(0)
    weight = rng.lognormal(sigma=0.7, size=50)
    share = weight / weight.mean()
    parents = np.array([c2.choose_parents(weight, rng) for _ in range(1000)])
    copies = np.array([np.bincount(row, minlength=50) for row in parents])
    np.testing.assert_array_equal(parents == np.arange(50), copies > 0)
    # Each count is one of two neighbouring integers, so its deviation is at most 1/2.
    np.testing.assert_allclose(copies.mean(axis=0), share, atol=5 * 0.5 / np.sqrt(1000))


def test_dmc_is_weighted_and_depends_on_its_seed_alone(monkeypatch):
    monkeypatch.setattr(c2, "WARMUP_SWEEPS", 5)
    first, second = (c2.sample_dmc(10, 3, sweeps=2, warmup=0.02, seed=3) for _ in range(2))
    assert {name: array.shape for name, array in first.items()} == dict.fromkeys(
        ["force", "energy", "weight"], (10, 3)
    )
    assert np.all(first["weight"] > 0)
    assert np.ptp(first["weight"]) > 0
    np.testing.assert_equal(first, second)


def test_the_script_writes_samples_and_says_what_comes_next(tmp_path, capsys):
    path = tmp_path / "c2.npz"
    c2.main([str(path), "--walkers", "3", "--steps", "4"])
    with np.load(path) as written:
        assert written["force"].shape == (3, 4)
    printed = capsys.readouterr().out
    assert "0.530217" in printed
    assert f"bayestre estimate {path} --column force --form hellmann-feynman" in printed
