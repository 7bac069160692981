"""From the sample's narrow groups to the core's cells."""

import numpy as np

from bayestre.core.cells import CELLS, Cells, cell_ranks
from bayestre.data.points import Points, starts_at_ranks


def make_cells(points: Points, centre: float, scale: float) -> Cells:
    starts = starts_at_ranks(points, cell_ranks(points.count))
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
