"""The sample's own mean and variance, with the textbook's errors and with reblocked ones."""

from typing import NamedTuple

import numpy as np

from bayestre.core.correlation import CorrelationTime
from bayestre.results.estimate import Standard
from bayestre.results.quantity import Quantity, finite_quantity
from bayestre.sample.summary import Summary


class ReblockedMoments(NamedTuple):
    mean: Quantity | None
    variance: Quantity | None
    #: Their two correlation times.
    time: CorrelationTime


def standard_estimates(summary: Summary) -> Standard:
    """The plain mean and variance, with the errors of the textbook (eqs. 15 to 17)."""
    points = summary.points
    count = points.effective_count
    if count <= 1:
        return Standard(finite_quantity(summary.mean, 0), None)
    with np.errstate(over="ignore", invalid="ignore"):
        # In units of the range, so that a fourth power overflows only if the result does.
        unit = points.high[-1] - points.low[0] or np.float64(1)
        square = ((points.value - summary.mean) / unit) ** 2
        spread = points.spread / unit / unit
        share2 = points.mass2 / points.total**2
        unbiased = summary.plain_variance(unit)
        second = unbiased / summary.bessel
        mean_variance = summary.bessel * share2 @ (square + spread)
        scatter = share2 @ ((square - second) ** 2 + spread * (6 * square - 2 * second))
        # For equal weights this is the paper's (m_4 - S^4 (M - 3) / (M - 1)) / M.
        scatter += (second**2 - unbiased**2 * (count - 3) / (count - 1)) / count
        mean = finite_quantity(summary.mean, unit * np.sqrt(mean_variance))
        variance = unbiased * unit * unit
        if summary.is_averaged or variance == 0 < second:  # the latter is an underflow
            return Standard(mean, None)
        return Standard(mean, finite_quantity(variance, np.sqrt(max(scatter, 0)) * unit * unit))


def reblocked_estimates(summary: Summary) -> ReblockedMoments:
    """The standard estimates, with errors that allow for serial correlation."""
    standard = standard_estimates(summary)
    time = summary.correlation_time(summary.plain_influence[:, 1:])
    mean, variance = (
        quantity and finite_quantity(quantity.value, quantity.error * np.sqrt(factor))
        for quantity, factor in zip((standard.mean, standard.variance), time.widening, strict=True)
    )
    return ReblockedMoments(mean, variance, time)
