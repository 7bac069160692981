"""The plain mean and variance (eqs. 15 to 17), and the histogram that results keep."""

import numpy as np

from bayestre.data.correlation import CorrelationTime
from bayestre.data.points import starts_at_ranks
from bayestre.data.summary import Summary
from bayestre.results.parts import Profile, Standard
from bayestre.results.quantity import finite_quantity


def standard_estimates(summary: Summary) -> Standard:
    points = summary.points
    count = points.effective_count
    if count <= 1:
        return Standard(finite_quantity(summary.mean, 0), None)
    with np.errstate(over="ignore", invalid="ignore"):
        # In units of the range, so that a fourth power overflows only if the result does.
        unit = points.high[-1] - points.low[0] or np.float64(1)
        square = ((points.value - summary.mean) / unit) ** 2
        spread, share2 = points.spread / unit / unit, points.mass2 / points.total**2
        unbiased = summary.plain_variance(unit)
        second = unbiased / summary.bessel
        mean_variance = summary.bessel * share2 @ (square + spread)
        scatter = share2 @ ((square - second) ** 2 + spread * (6 * square - 2 * second))
        # For equal weights this is the paper's (m_4 - S^4 (M - 3) / (M - 1)) / M.
        scatter += (second**2 - unbiased**2 * (count - 3) / (count - 1)) / count
        mean = finite_quantity(summary.mean, unit * np.sqrt(mean_variance))
        variance = unbiased * unit * unit
        if variance == 0 < second:  # an underflow
            return Standard(mean, None)
        return Standard(mean, finite_quantity(variance, np.sqrt(max(scatter, 0)) * unit * unit))


def profile(summary: Summary) -> Profile:
    points = summary.points
    half = points.count / 2
    ranks = np.round(np.append(np.geomspace(1, half, 400), np.linspace(1, half, 150)))
    bins = points.grouped(starts_at_ranks(points, ranks))
    edges = np.concatenate([bins.low[:1], bins.edge(np.arange(1, len(bins))), bins.high[-1:]])
    return Profile(edges, bins.mass / points.total, bins.mass2 / points.total**2)


def reblocked_estimates(summary: Summary) -> tuple[Standard, CorrelationTime]:
    """The standard estimates with errors that allow for serial correlation, and its two times."""
    standard = standard_estimates(summary)
    time = summary.correlation_time(summary.plain_influence[:, 1:])
    widened = [
        quantity and finite_quantity(quantity.value, quantity.error * np.sqrt(factor))
        for quantity, factor in zip((standard.mean, standard.variance), time.value, strict=True)
    ]
    return Standard(*widened), time
