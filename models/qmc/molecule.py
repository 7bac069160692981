"""Variational Monte Carlo of a small closed-shell molecule, with all that a force needs.

    python models/qmc/molecule.py "Li 0 0 0; H 0.3 0.2 2.7" lih.npz

The wave function is a Hartree-Fock determinant of s and p Gaussians, so PySCF knows its exact
energy and forces. With --jastrow it has Slater orbitals and a Jastrow factor, which give it every
cusp, and then nothing is known exactly. Units are atomic.
"""

import argparse
from collections import defaultdict
from typing import NamedTuple

import numba
import numpy as np
from pyscf import dft, grad, gto, scf
from scipy.linalg import null_space

compiled = numba.njit(fastmath=True, error_model="numpy")
inlined = numba.njit(fastmath=True, error_model="numpy", inline="always")
SAMPLERS = ("mixing", "sticking", "guided")
WARMUP_SWEEPS = 150
JASTROW_DECAY = 0.3
#: The guided sampler lifts the wave function on this share of the configurations nearest a node.
GUIDED_SHARE = 0.1


class System(NamedTuple):
    """A wave function and its Hamiltonian, as the arrays that compiled code can take.

    Orbital o is the sum over g of exp(-exponents[g] d²) (c[g, 0, o] + c[g, 1:, o] . d), where c is
    ``coefficients`` and d is measured from the atom ``owners[g]``. With ``jastrow``, |d|
    stands in place of d².
    """

    positions: np.ndarray
    charges: np.ndarray
    owners: np.ndarray
    exponents: np.ndarray
    coefficients: np.ndarray
    #: Rows of (atom, is nonlocal, power of r, exponent, factor), the terms of the pseudopotentials.
    pseudo: np.ndarray
    jastrow: bool


def solve(atoms: str, pseudopotential: bool = False) -> scf.hf.RHF:
    """The determinant: 6-31G for all electrons, or ccECP with the s and p shells of its basis."""
    mol = gto.M(atom=atoms, basis="6-31g", unit="bohr", verbose=0)
    if pseudopotential:
        shells = {name: gto.basis.load("ccecp-cc-pvdz", name) for name in mol.elements}
        basis = {n: [s for s in shells[n] if s[0] <= (n != "H")] for n in shells}
        mol = gto.M(atom=atoms, basis=basis, ecp="ccecp", unit="bohr", verbose=0)
    return scf.RHF(mol).run(conv_tol=1e-12)


def exact(determinant: scf.hf.RHF) -> dict[str, np.ndarray]:
    """The energy, and the Hellmann-Feynman and total forces, without a Jastrow factor."""
    mol, force = determinant.mol, -grad.rhf.grad_nuc(determinant.mol)
    for atom, charge in enumerate(mol.atom_charges()):
        with mol.with_rinv_at_nucleus(atom):
            slope = charge * mol.intor("int1e_iprinv")
            if mol.has_ecp():
                slope -= mol.intor("ECPscalar_iprinv")
        force[atom] += 2 * np.einsum("xij,ji->x", slope, determinant.make_rdm1())
    total = -determinant.nuc_grad_method().kernel()
    return {"energy": determinant.e_tot, "force": force, "total_force": total}


def gaussian_orbitals(mol: gto.Mole, occupied: np.ndarray) -> tuple[np.ndarray, ...]:
    """The owners, exponents and coefficients of a `System`."""
    gaussians: dict = defaultdict(lambda: np.zeros((4, occupied.shape[1])))
    for shell, first in enumerate(mol.ao_loc[:-1]):
        momentum, exponents = mol.bas_angular(shell), mol.bas_exp(shell)
        width = 2 * momentum + 1
        norms = gto.gto_norm(momentum, exponents) * np.sqrt(width / (4 * np.pi))
        rows = occupied[first : mol.ao_loc[shell + 1]].reshape(-1, width, occupied.shape[1])
        parts = np.einsum("g,gc,cmo->gmo", norms, mol.bas_ctr_coeff(shell), rows)
        for exponent, part in zip(exponents, parts, strict=True):
            gaussians[mol.bas_atom(shell), exponent][momentum : momentum + width] += part
    return *map(np.array, zip(*gaussians, strict=True)), np.array(list(gaussians.values()))


def slater_orbitals(mol: gto.Mole, occupied: np.ndarray) -> tuple[np.ndarray, ...]:
    """The same for the Slater functions that fit the orbitals best and have the nuclear cusps."""
    charges, positions = mol.atom_charges(), mol.atom_coords()
    ladders = [np.geomspace(0.7, 1.4 * charge, 2 + charge) for charge in charges]
    owners = np.repeat(np.arange(mol.natm), [len(ladder) for ladder in ladders])
    exponents = np.concatenate(ladders)

    def basis(points: np.ndarray) -> np.ndarray:
        d = points[:, None] - positions[owners]
        height = np.exp(-exponents * np.linalg.norm(d, axis=-1))[..., None]
        return (height * np.insert(d, 0, 1, axis=-1)).reshape(len(points), -1)

    grid = dft.gen_grid.Grids(mol).build()
    root = np.sqrt(np.abs(grid.weights))[:, None]
    # At each nucleus, the spherical average of an orbital has the slope -Z times its value.
    cusps = charges[:, None] * basis(positions)
    cusps[owners, 4 * np.arange(len(owners))] -= exponents
    allowed = null_space(cusps)
    target = root * (mol.eval_gto("GTOval", grid.coords) @ occupied)
    fit = np.linalg.lstsq(root * basis(grid.coords) @ allowed, target)[0]
    return owners, exponents, (allowed @ fit).reshape(len(owners), 4, -1)


def system_of(determinant: scf.hf.RHF, jastrow: bool) -> System:
    mol, pseudo = determinant.mol, []
    for atom, name in enumerate(mol.elements):
        for channel, powers in mol._ecp.get(name, (0, []))[1]:
            terms = [(n - 2, *term) for n, some in enumerate(powers) for term in some if term[1]]
            if terms and channel > 0:
                raise ValueError(f"{name} needs nonlocal channels beyond s. Use H to Ne only.")
            pseudo += [(atom, channel == 0, *term) for term in terms]
    occupied = determinant.mo_coeff[:, determinant.mo_occ > 0]
    return System(
        mol.atom_coords(),
        mol.atom_charges().astype(float),
        *(slater_orbitals if jastrow else gaussian_orbitals)(mol, occupied),
        np.array(pseudo, float).reshape(-1, 5),
        jastrow,
    )


# Vectors are tuples here, since compiled code would allocate memory for each small array.
@compiled
def between(a, b):
    """The vector from b to a, and its length."""
    d = (a[0] - b[0], a[1] - b[1], a[2] - b[2])
    return d, np.sqrt(d[0] ** 2 + d[1] ** 2 + d[2] ** 2)


@inlined
def orbitals(system, point, out):
    positions, owners, exponents = system.positions, system.owners, system.exponents
    c = system.coefficients
    out[:] = 0
    for g in range(len(owners)):
        x = point[0] - positions[owners[g], 0]
        y = point[1] - positions[owners[g], 1]
        z = point[2] - positions[owners[g], 2]
        square = x * x + y * y + z * z
        power = exponents[g] * (np.sqrt(square) if system.jastrow else square)
        if power < 40:
            height = np.exp(-power)
            for o in range(len(out)):
                out[o] += height * (c[g, 0, o] + c[g, 1, o] * x + c[g, 2, o] * y + c[g, 3, o] * z)


@inlined
def combined_orbital(system, mixed, point, slopes):
    """The value and Laplacian of one orbital; ``slopes`` gets each atom's part of its gradient."""
    positions, owners, exponents = system.positions, system.owners, system.exponents
    value = laplacian = 0.0
    slopes[:] = 0
    for g in range(len(owners)):
        atom, a = owners[g], exponents[g]
        d = (
            point[0] - positions[atom, 0],
            point[1] - positions[atom, 1],
            point[2] - positions[atom, 2],
        )
        square = d[0] ** 2 + d[1] ** 2 + d[2] ** 2
        # Over the radial function itself, its gradient is -fall d and its Laplacian is `bend`.
        power, fall, bend = a * square, 2 * a, a * (4 * a * square - 6)
        if system.jastrow:
            power, fall = a * np.sqrt(square), a / np.sqrt(square)
            bend = a * a - 2 * fall
        if power < 40:
            height = np.exp(-power)
            linear = mixed[g, 1] * d[0] + mixed[g, 2] * d[1] + mixed[g, 3] * d[2]
            factor = mixed[g, 0] + linear
            value += height * factor
            laplacian += height * (bend * factor - 2 * fall * linear)
            for k in range(3):
                slopes[atom, k] += height * (mixed[g, 1 + k] - fall * d[k] * factor)
    return value, laplacian


@compiled
def pair_term(i, j, count, r):
    """Two electrons' term in the Jastrow exponent, and its first two derivatives."""
    cusp, s = 0.25 if (i < count // 2) == (j < count // 2) else 0.5, 1 / (1 + JASTROW_DECAY * r)
    return -cusp * s**3 / (3 * JASTROW_DECAY), cusp * s**4, -4 * JASTROW_DECAY * cusp * s**5


@compiled
def jastrow_exponent(r, i, point):
    """The terms that hold electron i, were it at this point."""
    total = 0.0
    for j in range(len(r)):
        if j != i:
            total += pair_term(i, j, len(r), between(point, r[j])[1])[0]
    return total


@inlined
def reach(system, point, sticking):
    """The length of a step. It shrinks near a nucleus, unless the sampler is to stick there."""
    if sticking:
        return 0.5
    near = 1 / 0.6
    for atom, charge in enumerate(system.charges):
        near = min(near, between(point, system.positions[atom])[1] + 0.5 / charge)
    return 0.6 * near


@compiled
def node_distance(rows, duals):
    """Attaccalite and Sorella's measure, with normalised rows so that no far electron counts."""
    total = 0.0
    for i in range(len(rows)):
        row = dual = 0.0
        for o in range(rows.shape[1]):
            row += rows[i, o] ** 2
            dual += duals[i, o] ** 2
        total += row * dual
    return total**-0.5


@compiled
def guiding_weight(rows, duals, epsilon):
    """The square of the wave function over that of the guiding function."""
    if epsilon == 0:
        return 1.0
    x = min(node_distance(rows, duals) / epsilon, 1.0)
    return x ** (2 - 2 * x)


@compiled
def refresh(system, r, rows, duals):
    """Each electron's orbitals, and its row of the transposed inverse of its Slater matrix."""
    n = rows.shape[1]
    for i in range(len(r)):
        orbitals(system, r[i], rows[i])
    for first in (0, n):
        duals[first : first + n] = np.linalg.inv(rows[first : first + n]).T


@compiled
def sweep(system, rng, r, rows, duals, sticking, epsilon):
    """Try a Metropolis move of each electron."""
    n = rows.shape[1]
    point, row, kept = np.empty(3), np.empty(n), np.empty((n, n))
    weight = guiding_weight(rows, duals, epsilon)
    for i in range(len(r)):
        old = reach(system, r[i], sticking)
        for k in range(3):
            point[k] = r[i, k] + old * rng.standard_normal()
        new, length = reach(system, point, sticking), between(point, r[i])[1]
        orbitals(system, point, row)
        ratio, exponent = 0.0, length**2 * (old**-2 - new**-2) / 2
        for o in range(n):
            ratio += row[o] * duals[i, o]
        if system.jastrow:
            exponent += 2 * (jastrow_exponent(r, i, point) - jastrow_exponent(r, i, r[i]))
        odds, bar = ratio**2 * (old / new) ** 3 * np.exp(exponent), rng.random()
        if ratio == 0 or (epsilon == 0 and odds < bar):
            continue
        # The guiding function needs the new inverse, so the move is made and may be taken back.
        first = i // n * n
        for j in range(n):
            for o in range(n):
                kept[j, o] = duals[first + j, o]
        for j in range(first, first + n):
            overlap = -1.0 if j == i else 0.0
            for o in range(n):
                overlap += row[o] * kept[j - first, o]
            for o in range(n):
                duals[j, o] -= overlap / ratio * kept[i - first, o]
        for o in range(n):
            rows[i, o], row[o] = row[o], rows[i, o]
        new_weight = guiding_weight(rows, duals, epsilon)
        if odds * weight >= bar * new_weight:
            weight, r[i, 0], r[i, 1], r[i, 2] = new_weight, point[0], point[1], point[2]
        else:
            rows[i], duals[first : first + n] = row, kept


@compiled
def pseudopotential(system, rng, mixed, electron, force, slopes):
    """One electron's energy in the pseudopotentials; their forces are added to ``force``."""
    energy, point = 0.0, np.empty(3)
    for atom, nonlocal_, power, exponent, factor in system.pseudo:
        a = int(atom)
        d, r = between(electron, system.positions[a])
        if exponent * r * r > 25:
            continue
        v = factor * r ** int(power) * np.exp(-exponent * r * r)
        pull = v * (power / r - 2 * exponent * r) / r
        if not nonlocal_:
            energy += v
            for k in range(3):
                force[a, k] += pull * d[k]
            continue
        # The s channel averages the wave function over a sphere, here on a random octahedron.
        u = rng.standard_normal(3)
        u /= np.sqrt(np.sum(u**2))
        w = np.cross(u, rng.standard_normal(3))
        w /= np.sqrt(np.sum(w**2))
        for axis in (u, w, np.cross(u, w)):
            for side in (-1, 1):
                for k in range(3):
                    point[k] = system.positions[a, k] + side * r * axis[k]
                ratio, outward = combined_orbital(system, mixed, point, slopes)[0], 0.0
                energy += v * ratio / 6
                for k in range(3):
                    gradient = slopes[:, k].sum()
                    outward += side * axis[k] * gradient
                    force[a, k] += (pull * d[k] * ratio - v * gradient) / 6
                for k in range(3):
                    force[a, k] += v * outward * d[k] / (6 * r)
    return energy


@compiled
def measure(system, rng, r, duals, vectors):
    """The electrons' local energy and 1 / |grad ln psi|.

    ``vectors`` gets the electrons' bare and zero-variance forces, and d ln psi / dR.
    """
    force, smooth, dlogpsi = vectors[0], vectors[1], vectors[2]
    vectors[:] = 0
    c, atoms = system.coefficients, len(system.charges)
    mixed, slopes, drift = np.empty(c.shape[:2]), np.empty((atoms, 3)), np.empty((2, 3))
    energy = speed = 0.0
    for i in range(len(r)):
        # The determinant, as a function of this electron alone, is one combination of the orbitals.
        for g in range(len(c)):
            for m in range(4):
                total = 0.0
                for o in range(c.shape[2]):
                    total += c[g, m, o] * duals[i, o]
                mixed[g, m] = total
        laplacian = combined_orbital(system, mixed, r[i], slopes)[1]
        drift[:] = 0  # The first row is the determinant's, and the second the Jastrow factor's.
        for atom in range(atoms):
            for k in range(3):
                drift[0, k] += slopes[atom, k]
                dlogpsi[atom, k] -= slopes[atom, k]
        for j in range(len(r)):
            if j != i:
                d, far = between(r[i], r[j])
                energy += 0.5 / far
                if system.jastrow:
                    _, first, second = pair_term(i, j, len(r), far)
                    laplacian += second + 2 * first / far
                    for k in range(3):
                        drift[1, k] += first * d[k] / far
        for k in range(3):
            laplacian += drift[1, k] * (2 * drift[0, k] + drift[1, k])
            drift[0, k] += drift[1, k]
            speed += drift[0, k] ** 2
        energy -= laplacian / 2
        for atom, charge in enumerate(system.charges):
            d, far = between(r[i], system.positions[atom])
            along = d[0] * drift[0, 0] + d[1] * drift[0, 1] + d[2] * drift[0, 2]
            energy -= charge / far
            for k in range(3):
                force[atom, k] += charge * d[k] / far**3
                smooth[atom, k] += charge * (drift[0, k] / far - d[k] * along / far**3)
        if len(system.pseudo):
            energy += pseudopotential(system, rng, mixed, r[i], force, slopes)
    return energy, speed**-0.5


@compiled
def walk(system, rng, r, sticking, epsilon, scalars, vectors):
    """Warm one walker up, and fill its rows of ``scalars`` and ``vectors``."""
    rows = np.empty((len(r), len(r) // 2))
    duals, measured = np.empty_like(rows), np.empty(vectors.shape[1:])
    for turn in range(WARMUP_SWEEPS):
        if turn % 10 == 0:
            refresh(system, r, rows, duals)
        sweep(system, rng, r, rows, duals, False, epsilon if turn > WARMUP_SWEEPS // 2 else 0.0)
    for step in range(len(scalars)):
        if step % 20 == 0:  # Rounding errors build up in the updated inverse.
            refresh(system, r, rows, duals)
        for _ in range(1 if sticking else 3):
            sweep(system, rng, r, rows, duals, sticking, epsilon)
        scalars[step, 0], scalars[step, 1] = measure(system, rng, r, duals, measured)
        scalars[step, 2] = guiding_weight(rows, duals, epsilon)
        scalars[step, 3] = node_distance(rows, duals)
        vectors[step] = measured


def sample(
    determinant: scf.hf.RHF,
    walkers: int,
    steps: int,
    *,
    sampler: str = "mixing",
    jastrow: bool = False,
    seed: int | list[int] = 0,
) -> dict[str, np.ndarray]:
    """Arrays of shape (walker, step) or (walker, step, atom, 3).

    ``force`` is the bare Hellmann-Feynman force. ``force_zv`` is Assaraf and Caffarel's, of the
    same mean; under pseudopotentials it is left out. ``node`` is 1 / |grad ln psi|.
    The sampler "sticking" keeps every sweep, with one length of step for core and valence alike.
    "guided" lifts the wave function at its nodes, as Attaccalite and Sorella do, with ``weight``.
    """
    mol, system = determinant.mol, system_of(determinant, jastrow)
    if jastrow and mol.has_ecp():
        raise ValueError(
            "The Jastrow factor is for all-electron runs. Drop it, or the pseudopotential."
        )
    rng = np.random.default_rng(seed)
    homes = np.repeat(system.positions, mol.atom_charges(), axis=0)
    homes = np.concatenate([homes[::2], homes[1::2]])

    def run(count: int, epsilon: float) -> tuple[np.ndarray, np.ndarray]:
        scalars = np.empty((count, steps, 4))
        vectors = np.empty((count, steps, 3, mol.natm, 3), np.float32)
        for rows in zip(scalars, vectors, strict=True):
            start = homes + 0.4 * rng.standard_normal(homes.shape)
            walk(system, rng, start, sampler == "sticking", epsilon, *rows)
        return scalars, vectors

    guided = sampler == "guided"
    epsilon = np.quantile(run(10, 0.0)[0][..., 3], GUIDED_SHARE) if guided else 0.0
    scalars, vectors = run(walkers, epsilon)
    vectors[:, :, :2] -= grad.rhf.grad_nuc(mol)
    arrays = {"energy": scalars[..., 0] + mol.energy_nuc(), "node": scalars[..., 1]}
    arrays |= {"force": vectors[:, :, 0], "dlogpsi": vectors[:, :, 2]}
    if not mol.has_ecp():
        arrays["force_zv"] = vectors[:, :, 1]
    if guided:
        arrays["weight"] = scalars[..., 2]
    return arrays


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("atoms", help='in bohr, such as "H 0 0 0; H 0 0 1.4"')
    parser.add_argument("output", help="an .npz file")
    parser.add_argument("--walkers", type=int, default=100)
    parser.add_argument("--steps", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--sampler", choices=SAMPLERS, default="mixing")
    kind = parser.add_mutually_exclusive_group()
    kind.add_argument("--jastrow", action="store_true")
    kind.add_argument("--pseudopotential", action="store_true")
    args = parser.parse_args()
    determinant = solve(args.atoms, args.pseudopotential)
    options = {"sampler": args.sampler, "jastrow": args.jastrow, "seed": args.seed}
    np.savez(args.output, **sample(determinant, args.walkers, args.steps, **options))
    if not args.jastrow:
        print(f"Exact total forces:\n{exact(determinant)['total_force']}")
    flags = "--sum-rules translation"
    flags += " --weights weight" * (args.sampler == "guided")
    flags += " --form hellmann-feynman" + "-pseudopotential" * args.pseudopotential
    print(f"Next: bayestre forces {args.output} {flags}")


if __name__ == "__main__":
    main()
