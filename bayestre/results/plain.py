"""The sample's own mean and variance, with the textbook's errors and with reblocked ones."""

from typing import NamedTuple

import numpy as np

from bayestre.core.correlation import CorrelationTime
from bayestre.core.plain import plain_moments, textbook_errors
from bayestre.results.estimate import Standard
from bayestre.results.quantity import Quantity, finite_quantity
from bayestre.sample.points import as_groups
from bayestre.sample.summary import Summary


class ReblockedMoments(NamedTuple):
    mean: Quantity | None
    variance: Quantity | None
    #: Their two correlation times.
    time: CorrelationTime


def standard_estimates(summary: Summary) -> Standard:
    """The plain mean and variance, with the errors of the textbook (eqs. 15 to 17)."""
    points = summary.points
    if points.effective_count <= 1:
        return Standard(finite_quantity(summary.mean, 0), None)
    with np.errstate(over="ignore", invalid="ignore"):
        # In units of the range, nothing overflows unless the result does.
        unit = points.high[-1] - points.low[0] or np.float64(1)
        groups = as_groups(points, summary.mean, unit)
        variance, (mean_error, error) = plain_moments(groups)[2], textbook_errors(groups)
        mean = finite_quantity(summary.mean, mean_error * unit)
        if summary.is_averaged or variance * unit * unit == 0 < variance:  # the latter underflows
            return Standard(mean, None)
        return Standard(mean, finite_quantity(variance * unit * unit, error * unit * unit))


def reblocked_estimates(summary: Summary) -> ReblockedMoments:
    """The standard estimates, with errors that allow for serial correlation."""
    standard = standard_estimates(summary)
    time = summary.correlation_time(summary.plain_influence[:, 1:])
    mean, variance = (
        quantity and finite_quantity(quantity.value, quantity.error * np.sqrt(factor))
        for quantity, factor in zip((standard.mean, standard.variance), time.widening, strict=True)
    )
    return ReblockedMoments(mean, variance, time)
