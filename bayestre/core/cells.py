"""The sorted sample in a fixed number of cells, for the bootstrap and the influence function."""

from typing import NamedTuple

import numpy as np

from bayestre.core.numerics import Array

#: One shape for every sample size, so that a kernel is compiled once.
CELLS = 512


class Cells(NamedTuple):
    """Cells in ascending order, measured from the centre in units of the scale."""

    #: The share of the total weight; 0 in padding.
    mass: Array
    #: The relative variance of that share under resampling: 1 / n for n equal weights.
    scatter: Array
    #: The inverse hyperbolic sine of the middle value, which fits any tail into float32.
    arcsinh_middle: Array
    #: (cell, 2): the mean of the value and of its square.
    moments: Array

    @property
    def mass2(self) -> Array:
        """The variance of each cell's share."""
        return self.scatter * self.mass**2

    def rank(self, sign: int) -> np.ndarray:
        """The mass beyond each cell's middle, towards the left (-1) or the right (+1)."""
        inwards = self.mass[::-sign]
        return (np.cumsum(inwards) - inwards / 2)[::-sign]

    def variance_of(self, influence: np.ndarray) -> np.ndarray:
        """The variance, for independent samples, of the mean of a function given on the cells."""
        with np.errstate(over="ignore", invalid="ignore"):
            return np.tensordot(self.mass2, influence**2, 1)


def cell_ranks(count: int) -> np.ndarray:
    """Where cells end, counted from either end: single samples first, then ever more of them."""
    half, steps = count // 2, CELLS // 2 - 1
    if half <= steps:
        return np.arange(half + 1)
    ranks = np.geomspace(1, half, 4096)
    # Thresholds close to the centre need narrow cells there, hence the linear part.
    progress = np.log(ranks + 16) + 6 * ranks / half
    spaced = np.interp(np.linspace(progress[0], progress[-1], steps), progress, ranks)
    return np.maximum(np.round(spaced), np.arange(1, steps + 1))
