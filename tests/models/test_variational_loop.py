import os
import re
import subprocess
import sys

import numpy as np
import pytest

from models.jax import variational_loop as example


@pytest.mark.study
def test_on_four_devices_it_finds_the_charge_and_holds_each_energy_within_4_errors():
    flags = {"JAX_NUM_CPU_DEVICES": "4", "JAX_PLATFORMS": "cpu"}
    command = [sys.executable, example.__file__]
    done = subprocess.run(command, env=os.environ | flags, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    rows = re.findall(
        r"charge (\S+), energy (\S+) \+- (\S+) \(exact (\S+)\), status OK", done.stdout
    )
    charge, energy, error, exact = np.array(rows, float).T
    assert len(rows) == 5
    assert charge[-1] == pytest.approx(27 / 16, abs=0.03)
    assert np.all(error < 0.03)
    assert np.all(abs(energy - exact) < 4 * error)
