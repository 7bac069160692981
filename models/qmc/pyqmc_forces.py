"""An accumulator with which PyQMC's VMC stores what `bayestre forces` needs.

    python models/qmc/pyqmc_forces.py h2.h5

It is for all-electron molecules, and for any wave function that you can build at a moved geometry.
Serial VMC must take one step in each block, so that every walker's values are kept.
"""

import argparse
from collections.abc import Callable
from typing import Any

import numpy as np
import pyqmc.api as pyq
from pyscf import grad, gto, scf

#: In bohr. The derivative of psi is a central difference with this step.
STEP = 1e-4


class ForceAccumulator:
    def __init__(self, mol: gto.Mole, wave_function: Callable[[gto.Mole], Any]) -> None:
        """`wave_function` builds psi, with the same parameters, on a molecule's atoms."""
        if mol.has_ecp():
            raise ValueError("This force lacks the pseudopotentials' terms. Use all electrons.")
        self.mol, self.energy = mol, pyq.EnergyAccumulator(mol)
        moves = STEP * np.eye(3 * mol.natm).reshape(-1, mol.natm, 3)
        self.moved = [
            [
                wave_function(mol.set_geom_(mol.atom_coords() + sign * move, "bohr", inplace=False))
                for sign in (1, -1)
            ]
            for move in moves
        ]

    def __call__(self, configs: Any, wf: Any) -> dict[str, np.ndarray]:
        apart = configs.configs[:, :, None] - self.mol.atom_coords()
        pull = (apart / np.linalg.norm(apart, axis=-1, keepdims=True) ** 3).sum(axis=1)
        force = self.mol.atom_charges()[:, None] * pull - grad.rhf.grad_nuc(self.mol)
        sign, log = wf.value()

        def ratio(other: Any) -> np.ndarray:
            """Psi itself is smooth at its nodes, where its logarithm is not."""
            own_sign, own_log = other.recompute(configs)
            return np.real(own_sign / sign * np.exp(own_log - log))

        slopes = np.transpose([ratio(up) - ratio(down) for up, down in self.moved]) / (2 * STEP)
        energy = self.energy(configs, wf)["total"]
        return {"energy": energy, "force": force, "dlogpsi": slopes.reshape(force.shape)}

    avg = __call__


def run(determinant: scf.hf.RHF, walkers: int, steps: int, path: str) -> None:
    def wave_function(mol: gto.Mole) -> Any:
        return pyq.Slater(mol, determinant)

    mol = determinant.mol
    wf, accumulators = wave_function(mol), {"": ForceAccumulator(mol, wave_function)}
    _, configs = pyq.vmc(wf, pyq.initial_guess(mol, walkers), nblocks=1, nsteps_per_block=50)
    pyq.vmc(
        wf, configs, nblocks=steps, nsteps_per_block=1, accumulators=accumulators, hdf_file=path
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("output", help="an HDF5 file")
    parser.add_argument("--walkers", type=int, default=500)
    parser.add_argument("--steps", type=int, default=200)
    args = parser.parse_args()
    mol = gto.M(atom="H 0 0 0; H 0 0 1.1", basis="sto-3g", unit="bohr", verbose=0)
    determinant = scf.RHF(mol).run()
    run(determinant, args.walkers, args.steps, args.output)
    print(f"Exact total forces:\n{-determinant.nuc_grad_method().kernel()}")
    print(f"Next: bayestre forces {args.output} --time-axis 0")


if __name__ == "__main__":
    main()
