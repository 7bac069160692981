"""PyQMC's HDF5 file: a dataset for each accumulated quantity, whose first axis is the block."""

import numpy as np

from bayestre.codes.candidate import Candidate
from bayestre.codes.description import Averaging, Calculation, Recognised
from bayestre.io.arrays import ArraySource
from bayestre.io.containers import hdf5_arrays

# These hold the walkers' latest state, and are no series.
_STATE = ("configs", "weights")
_RAW_VALUES = "run VMC with the accumulator in docs/input.md, which keeps every walker's value"


def recognised(candidate: Candidate) -> Recognised:
    root = candidate.root
    if root is None or "energytotal" not in root or not ("block" in root or "step" in root):
        return None
    arrays = {name: array for name, array in hdf5_arrays(root).items() if name not in _STATE}
    walkers = arrays["energytotal"].shape[1:]
    is_raw = "nconfig" in arrays and np.all(root["nconfig"][:] == np.prod(walkers))
    is_dmc = "weight" in arrays
    return ArraySource("HDF5", [arrays], candidate.options), Calculation(
        code="PyQMC",
        format="PyQMC",
        energy="energytotal",
        weights="weight" if is_dmc else None,
        is_dmc=is_dmc,
        axes=(0, (1,) if walkers else ()),
        averaging=None if is_raw else Averaging(_RAW_VALUES),
    )
