import numpy as np
import pytest

import bayestre

pytest.importorskip("pyqmc")

from pyscf import gto, scf

from models.qmc.pyqmc_forces import run


@pytest.mark.study
def test_the_accumulators_file_gives_pyscfs_forces(tmp_path):
    """Within 4 errors. Pulay's term is 0.1 here, so a wrong sign would show."""
    mol = gto.M(atom="H 0 0 0; H 0 0 1.1", basis="sto-3g", unit="bohr", verbose=0)
    determinant = scf.RHF(mol).run()
    run(determinant, 1000, 100, str(tmp_path / "h2.h5"))
    found = bayestre.forces(
        tmp_path / "h2.h5", time_axis=0, sum_rules="translation", errors="analytic"
    )
    assert np.all(np.abs(found.value + determinant.nuc_grad_method().kernel()) < 4 * found.error)
    assert found.error.max() < 0.03
