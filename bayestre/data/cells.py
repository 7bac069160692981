"""The fixed number of cells that the bootstrap and the influence function work on."""

from typing import Any, NamedTuple

import numpy as np

from bayestre.data.points import Points, starts_at_ranks

#: One shape for every sample size, so that a kernel is compiled once.
CELLS = 512


class Cells(NamedTuple):
    """Cells in ascending order, measured from the centre in units of the scale."""

    #: The share of the total weight; 0 in padding.
    mass: Any
    #: The relative variance of that share under resampling: 1 / n for n equal weights.
    scatter: Any
    #: The inverse hyperbolic sine of the middle value, which fits any tail into float32.
    arcsinh_middle: Any
    #: (cell, 2): the mean of the value and of its square.
    moments: Any

    @property
    def mass2(self) -> Any:
        return self.scatter * self.mass**2

    def rank(self, sign: int) -> np.ndarray:
        """The mass beyond each cell's middle, towards the left (-1) or the right (+1)."""
        inwards = self.mass[::-sign]
        return (np.cumsum(inwards) - inwards / 2)[::-sign]


def make_cells(points: Points, centre: float, scale: float) -> Cells:
    starts = starts_at_ranks(points, _cell_ranks(points.count))
    groups = points.grouped(starts)
    lengths = np.diff(starts, append=len(points))
    middle = points.value[starts + lengths // 2] / 2 + points.value[starts + (lengths - 1) // 2] / 2
    # Cells this far out lie in a fitted tail, where their moments are multiplied by zero.
    mean = np.clip((groups.value - centre) / scale, -1e100, 1e100)
    square = mean**2 + np.minimum(np.sqrt(groups.spread) / scale, 1e100) ** 2
    cells = Cells(
        groups.mass / points.total,
        groups.mass2 / groups.mass / groups.mass,
        np.arcsinh((middle - centre) / scale),
        np.column_stack([mean, square]),
    )
    half = len(groups) // 2
    where = np.full(CELLS - len(groups), half)
    between = cells.arcsinh_middle[half - 1 : half + 1].mean()
    fills = (0.0, 0.0, between, 0.0)
    return Cells(*(np.insert(a, where, fill, axis=0) for a, fill in zip(cells, fills, strict=True)))


def _cell_ranks(count: int) -> np.ndarray:
    """Ranks that step by one at the extremes, then geometrically, and evenly near the centre."""
    half, steps = count // 2, CELLS // 2 - 1
    if half <= steps:
        return np.arange(half + 1)
    ranks = np.geomspace(1, half, 4096)
    # Thresholds close to the centre need narrow cells there, hence the linear part.
    progress = np.log(ranks + 16) + 6 * ranks / half
    spaced = np.interp(np.linspace(progress[0], progress[-1], steps), progress, ranks)
    return np.maximum(np.round(spaced), np.arange(1, steps + 1))
