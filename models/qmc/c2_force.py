"""The force in all-electron C2, sampled by VMC or DMC through PyQMC.

The wave function is the RHF/cc-pVDZ determinant at a bond length of 2 bohr. The force is that
along z on the atom at the origin, so positive means away from the other. Atomic units throughout.

    python c2_force.py c2.npz
    python c2_force.py c2_dmc.npz --method dmc
"""

import argparse
import functools
import shlex
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from pyqmc.api import EnergyAccumulator, Slater
from pyqmc.configurations.coord import OpenConfigs
from pyqmc.method.dmc import dmc_propagate
from pyscf import gto, scf

from bayestre import BayestreError
from bayestre.atomic import atomic_path, check_output

NUCLEI = np.array([[0.0, 0.0, 0.0], [0.0, 0.0, -2.0]])
CHARGE = 6
ELECTRONS = 12
WARMUP_SWEEPS = 60

# A core and a valence cloud, exp(-decay r), on each nucleus: a rough electron density. They
# guide the VMC moves, so they change how fast the walkers mix but not what they sample.
CLOUD_CENTRES = np.repeat(NUCLEI, 2, axis=0)
CLOUD_DECAYS = np.array([11.0, 1.9, 11.0, 1.9])
CLOUD_ELECTRONS = np.array([2, 4, 2, 4])


@functools.cache
def hartree_fock() -> scf.hf.RHF:
    """The converged restricted Hartree-Fock calculation."""
    atoms = [("C", position) for position in NUCLEI]
    molecule = gto.M(atom=atoms, basis="cc-pvdz", unit="bohr", verbose=0)
    return scf.RHF(molecule).run(conv_tol=1e-12)


def nuclear_repulsion() -> float:
    """The second nucleus's part of the force."""
    return float(CHARGE**2 / (NUCLEI[0, 2] - NUCLEI[1, 2]) ** 2)


def exact() -> dict[str, float]:
    """The determinant's forces and energy from analytic integrals: what VMC must reproduce."""
    solution = hartree_fock()
    with solution.mol.with_rinv_origin(NUCLEI[0]):
        # By parts, <i| z/r^3 |j> is <di/dz| 1/r |j> plus its transpose.
        half_field = solution.mol.intor("int1e_iprinv")[2]
    attraction = 2 * CHARGE * np.sum(half_field * solution.make_rdm1())
    return {
        "force": float(attraction + nuclear_repulsion()),
        "energy": float(solution.e_tot),
        # The energy is stationary in the orbitals' coefficients, so they may be held fixed.
        "total_force": float(-solution.nuc_grad_method().kernel()[0, 2]),
    }


def local_force(positions: np.ndarray) -> np.ndarray:
    """The local force of electrons at `positions`, of shape (..., electron, 3)."""
    offsets = positions - NUCLEI[0]
    field = offsets[..., 2] / np.linalg.norm(offsets, axis=-1) ** 3
    return CHARGE * field.sum(axis=-1) + nuclear_repulsion()


def local_values(positions: np.ndarray) -> dict[str, np.ndarray]:
    """All that the total force needs, for electrons at (walker, electron, 3) `positions`.

    `dlogpsi` is the derivative of log|psi| in the first nucleus's z. `zero_variance_force` is minus
    that of the local energy: the force plus a term of mean zero, which moves the divergence from
    the nucleus to the nodes if the orbitals have cusps.
    """
    molecule, orbitals = hartree_fock().mol, hartree_fock().mo_coeff[:, : ELECTRONS // 2]
    basis = molecule.eval_gto("GTOval_sph_deriv3", positions.reshape(-1, 3))
    basis = basis.reshape(len(basis), len(positions), 2, ELECTRONS // 2, -1)
    # The basis functions on the first nucleus move with it. PySCF orders derivatives as x, y, z,
    # xx, xy, ..., so 3 is z, (4, 7, 9) are xx, yy, zz, and (12, 17, 19) those with one more z.
    moving = slice(*molecule.aoslice_by_atom()[0, 2:])
    inverse = np.linalg.inv(basis[0] @ orbitals)
    curvature = inverse @ (basis[[4, 7, 9]].sum(axis=0) @ orbitals)
    slope = -inverse @ (basis[3, ..., moving] @ orbitals[moving])
    curvature_slope = -inverse @ (basis[[12, 17, 19], ..., moving].sum(axis=0) @ orbitals[moving])

    def trace(matrices: np.ndarray) -> np.ndarray:
        return np.einsum("wsii->w", matrices)

    force = local_force(positions)
    return {
        "force": force,
        "energy": _potential(positions) - trace(curvature) / 2,
        "dlogpsi": trace(slope),
        "zero_variance_force": force + trace(curvature_slope - slope @ curvature) / 2,
    }


def _potential(positions: np.ndarray) -> np.ndarray:
    first, second = np.triu_indices(ELECTRONS, 1)
    repulsion = 1 / np.linalg.norm(positions[:, first] - positions[:, second], axis=-1)
    attraction = CHARGE / np.linalg.norm(positions[:, :, None] - NUCLEI, axis=-1)
    return repulsion.sum(axis=1) - attraction.sum(axis=(1, 2)) + hartree_fock().energy_nuc()


def sample_vmc(
    walkers: int = 1000, steps: int = 100, *, sweeps: int = 3, seed: int = 0
) -> dict[str, np.ndarray]:
    """Return `local_values` as (walker, step). Each electron moves `sweeps` times a step."""
    rng = np.random.default_rng(seed)
    wave, configs = _equilibrated_walkers(walkers, rng)
    records = []
    for _ in range(steps):
        _move_electrons(wave, configs, sweeps, rng)
        records.append(local_values(configs.configs))
    return {name: np.stack([record[name] for record in records], axis=1) for name in records[0]}


def sample_dmc(
    walkers: int = 1000,
    steps: int = 100,
    *,
    sweeps: int = 5,
    time_step: float = 0.01,
    warmup: float = 2.0,
    seed: int = 0,
) -> dict[str, np.ndarray]:
    """Return `force`, `energy` and `weight` as (walker, step), from the mixed distribution.

    Steps are `sweeps` time steps apart, and start after an imaginary time of `warmup`.
    """
    rng = np.random.default_rng(seed)
    wave, configs = _equilibrated_walkers(walkers, rng)
    local_energy = EnergyAccumulator(hartree_fock().mol)
    reference = hartree_fock().e_tot
    # Gaussian orbitals have no cusp, so the local energy is unbounded at the nuclei. This cap on
    # its effect on the weights is lifted as the time step goes to zero.
    energy_cap = 0.2 * np.sqrt(ELECTRONS / time_step)
    discarded = round(warmup / (sweeps * time_step))
    records = []
    with _seeded_global_generator(seed):
        for _ in range(discarded + steps):
            _, configs, weight = dmc_propagate(
                wave,
                configs,
                np.ones(walkers),
                time_step,
                energy_cap,
                e_trial=reference,
                e_est=reference,
                nsteps=sweeps,
                accumulators={"energy": local_energy},
            )
            energy = local_energy(configs, wave)["total"]
            records.append((local_force(configs.configs), energy, weight))
            reference += 0.1 * (np.average(energy, weights=weight) - reference)
            configs.resample(choose_parents(weight, rng))
    kept = np.stack(records[discarded:], axis=-1)
    return dict(zip(("force", "energy", "weight"), kept, strict=True))


def choose_parents(weight: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Branch at a fixed population: the walker that each row continues from.

    Survivors keep their rows, so that serial correlation can be seen along a row. PyQMC's own
    branching moves them.
    """
    rows = np.arange(len(weight))
    teeth = (rows + rng.random()) / len(weight)
    chosen = np.searchsorted(np.cumsum(weight)[:-1] / weight.sum(), teeth)
    copies = np.bincount(chosen, minlength=len(weight))
    parents = rows.copy()
    parents[copies == 0] = np.repeat(rows, np.maximum(copies - 1, 0))
    return parents


def _cloud_densities(points: np.ndarray) -> np.ndarray:
    """Each cloud's density at (walker, 3) points, as (cloud, walker), up to a common factor."""
    offsets = points - CLOUD_CENTRES[:, None]
    distances = np.sqrt(np.einsum("cwx,cwx->cw", offsets, offsets))
    heights = CLOUD_ELECTRONS * CLOUD_DECAYS**3
    return heights[:, None] * np.exp(-CLOUD_DECAYS[:, None] * distances)


def _draw_from_clouds(cloud: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    direction = rng.normal(size=(*cloud.shape, 3))
    radius = rng.gamma(3, size=cloud.shape) / CLOUD_DECAYS[cloud]
    scale = radius / np.linalg.norm(direction, axis=-1)
    return CLOUD_CENTRES[cloud] + scale[..., None] * direction


def _move_electrons(
    wave: Slater, configs: OpenConfigs, sweeps: int, rng: np.random.Generator
) -> None:
    """Metropolis sweeps in which an electron is drawn afresh from the cloud that it is in.

    The force's tails come from core electrons. With one step length for all electrons, as in
    PyQMC's `vmc`, those are nearly always rejected and each large force is recorded many times.
    """
    wave.recompute(configs)
    for electron in list(range(ELECTRONS)) * sweeps:
        cumulative = np.cumsum(_cloud_densities(configs.configs[:, electron]), axis=0)
        density = cumulative[-1]
        cloud = np.sum(cumulative < density * rng.random(density.shape), axis=0)
        proposal = configs.make_irreducible(electron, _draw_from_clouds(cloud, rng))
        ratio, saved = wave.testvalue(electron, proposal)
        # The proposal is reversible with respect to the clouds' total density.
        odds = ratio**2 * density / _cloud_densities(proposal.configs).sum(axis=0)
        accept = rng.random(odds.shape) < odds
        configs.move(electron, proposal, accept)
        wave.updateinternals(electron, proposal, configs, mask=accept, saved_values=saved)


def _equilibrated_walkers(walkers: int, rng: np.random.Generator) -> tuple[Slater, OpenConfigs]:
    wave = Slater(hartree_fock().mol, hartree_fock())
    one_spin = np.repeat(np.arange(len(CLOUD_DECAYS)), CLOUD_ELECTRONS // 2)
    configs = OpenConfigs(_draw_from_clouds(np.tile(one_spin, (walkers, 2)), rng))
    _move_electrons(wave, configs, WARMUP_SWEEPS, rng)
    return wave, configs


@contextmanager
def _seeded_global_generator(seed: int) -> Iterator[None]:
    """Seed NumPy's global generator, which PyQMC draws from, and put it back afterwards."""
    state = np.random.get_state()  # noqa: NPY002
    np.random.seed(seed)  # noqa: NPY002
    try:
        yield
    finally:
        np.random.set_state(state)  # noqa: NPY002


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("output", help="the .npz file to write")
    parser.add_argument("--method", choices=["vmc", "dmc"], default="vmc")
    parser.add_argument("--walkers", type=int, default=1000)
    parser.add_argument("--steps", type=int, default=100, help="samples from each walker")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args(argv)
    if min(args.walkers, args.steps) < 1 or args.seed < 0:
        parser.error("--walkers and --steps must be positive, and --seed not negative")

    sample = sample_vmc if args.method == "vmc" else sample_dmc
    try:
        check_output(args.output)
        arrays = sample(args.walkers, args.steps, seed=args.seed)
        with atomic_path(args.output) as scratch, open(scratch, "wb") as file:
            np.savez(file, **arrays)
    except BayestreError as error:
        parser.error(str(error))

    command = f"bayestre estimate {shlex.quote(args.output)} --column force --form hellmann-feynman"
    if args.method == "vmc":
        print(f"Exact Hellmann-Feynman force: {exact()['force']:.6f}\nNext: {command}")
        print(
            f"Exact total force: {exact()['total_force']:.6f}\nNext: bayestre forces "
            f"{shlex.quote(args.output)} --energy energy --hellmann-feynman force "
            "--log-derivative dlogpsi"
        )
    else:
        print(f"The DMC force has no exact value.\nNext: {command} --weights weight")


if __name__ == "__main__":
    main()
