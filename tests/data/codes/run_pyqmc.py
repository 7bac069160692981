"""Helium by PyQMC: VMC with the manual's accumulator for raw values, and then DMC."""

import numpy as np
import pyqmc.api as pyq
import pyscf


class RawEnergy(pyq.EnergyAccumulator):
    def avg(self, configs, wf):
        return self(configs, wf)


atom = pyscf.M(atom="He 0 0 0", basis="cc-pvdz", verbose=0)
wave, configs = pyq.generate_wf(atom, atom.RHF().run())[0], pyq.initial_guess(atom, 10)
pyq.vmc(wave, configs, nblocks=5)
raw = {"energy": RawEnergy(atom)}
run, _ = pyq.vmc(
    wave, configs, nblocks=100, nsteps_per_block=1, accumulators=raw, hdf_file="pyqmc_vmc.h5"
)
print("VMC", run["energytotal"].mean())
usual = {"energy": pyq.EnergyAccumulator(atom)}
run = pyq.rundmc(wave, configs, nblocks=40, accumulators=usual, hdf_file="pyqmc_dmc.h5")[0]
print("DMC", np.average(run["energytotal"], weights=run["weight"]))
