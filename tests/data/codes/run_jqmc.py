"""H2 by jQMC's VMC with forces, and by its LRDMC. The wave function is that of Hartree-Fock."""

import numpy as np
from jqmc._checkpoint import merge_rank_checkpoints
from jqmc.atomic_orbital import AOs_cart_data
from jqmc.coulomb_potential import Coulomb_potential_data
from jqmc.determinant import Geminal_data
from jqmc.hamiltonians import Hamiltonian_data
from jqmc.jastrow_factor import Jastrow_data
from jqmc.jqmc_gfmc import GFMC_t
from jqmc.jqmc_mcmc import MCMC
from jqmc.structure import Structure_data
from jqmc.wavefunction import Wavefunction_data

atoms = Structure_data(
    positions=np.array([[0, 0, -0.6], [0, 0, 0.6]]),
    atomic_numbers=(1, 1),
    element_symbols=("H", "H"),
    atomic_labels=("H", "H"),
)
orbitals = AOs_cart_data(
    structure_data=atoms,
    nucleus_index=(0, 1),
    num_ao=2,
    num_ao_prim=6,
    orbital_indices=(0, 0, 0, 1, 1, 1),
    exponents=np.tile([3.425, 0.624, 0.169], 2),
    coefficients=np.tile([0.154, 0.535, 0.445], 2),
    angular_momentums=(0, 0),
    polynominal_order_x=(0, 0),
    polynominal_order_y=(0, 0),
    polynominal_order_z=(0, 0),
)
wave = Wavefunction_data(Jastrow_data(), Geminal_data(1, 1, orbitals, orbitals, np.ones((2, 2))))
hamiltonian = Hamiltonian_data(atoms, Coulomb_potential_data(atoms, ecp_flag=False), wave)


def save(driver, name):
    driver.save_to_hdf5("._restart_rank0.h5")
    kind = type(driver).__name__
    merge_rank_checkpoints(name, mpi_size=1, driver_type=kind, hamiltonian_data=hamiltonian)


vmc = MCMC(hamiltonian, num_walkers=10, comput_position_deriv=True, use_swct=False)
vmc.run(1030)
print("VMC energy", vmc.get_E(30, 20)[:2], "forces", vmc.get_aF(30, 20))
save(vmc, "jqmc_vmc.h5")
lrdmc = GFMC_t(hamiltonian, num_walkers=4, num_gfmc_collect_steps=8, alat=0.3)
lrdmc.run(438)
print("LRDMC energy", lrdmc.get_E(30, 20)[:2])
save(lrdmc, "jqmc_lrdmc.h5")
