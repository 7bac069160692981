"""Estimators of the tail exponent from the paper's appendix, at every tail size at once."""

from typing import NamedTuple

import numpy as np

from bayestre.core.hill import excess_beyond
from bayestre.sample.points import Points


class HillScan(NamedTuple):
    """Entry k describes the tail of the first k + 1 groups, measured from the next one."""

    size: np.ndarray
    #: The number of equal weights that the tail is worth, and its share of the total weight.
    effective_size: np.ndarray
    quantile: np.ndarray
    #: The distance of the first sample that the tail leaves out.
    distance: np.ndarray
    #: Hill's and the regression's estimates of 1 / (mu - 1).
    hill: np.ndarray
    regression: np.ndarray


def _log_coordinates(side: Points, sign: int, centre: float) -> tuple[np.ndarray, np.ndarray]:
    """-log q and log distance of the groups that lie beyond the centre."""
    distance = sign * (side.value - centre)
    mass = side.mass[distance > 0]
    return -np.log((np.cumsum(mass) - mass / 2) / side.total), np.log(distance[distance > 0])


def hill_scan(points: Points, sign: int, centre: float) -> HillScan:
    """Eqs. 48 to 50."""
    side = points.inwards(sign)
    depth, log_distance = _log_coordinates(side, sign, centre)
    tail = side[: max(len(depth) - 1, 0)]
    mass = np.cumsum(tail.mass)
    excess = excess_beyond(log_distance, side.mass[: len(depth)])
    # Under Hill's weights, the slope of a line through the next point is a ratio of two means.
    depth_excess = excess_beyond(depth, side.mass[: len(depth)])
    return HillScan(
        size=np.cumsum(tail.size),
        effective_size=mass**2 / np.cumsum(tail.mass2),
        quantile=mass / points.total,
        distance=np.exp(log_distance[1:]),
        hill=np.maximum(excess, 0),
        regression=np.maximum(excess, 0) / np.maximum(depth_excess, 1e-300),
    )


def regression_misfit(points: Points, sign: int, centre: float, index: int, slope: float) -> float:
    """The weighted mean square residual of the regression's line, for entry `index` of a scan."""
    side = points.inwards(sign)[: index + 2]
    depth, log_distance = _log_coordinates(side, sign, centre)
    depth, excess = depth[:-1] - depth[-1], log_distance[:-1] - log_distance[-1]
    residual = (excess - slope * depth) ** 2 / np.maximum(depth, 1e-300)
    return float(np.average(residual, weights=side.mass[:-1]))
