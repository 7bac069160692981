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
        second = points.mass @ (square + spread) / points.total
        bessel = count / (count - 1)
        mean_variance = bessel * share2 @ (square + spread)
        scatter = share2 @ ((square - second) ** 2 + spread * (6 * square - 2 * second))
        # For equal weights this is the paper's (m_4 - S^4 (M - 3) / (M - 1)) / M.
        scatter += (second**2 - (bessel * second) ** 2 * (count - 3) / (count - 1)) / count
        mean = finite_quantity(summary.mean, unit * np.sqrt(mean_variance))
        variance = bessel * second * unit * unit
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


def plain_moments(summary: Summary) -> tuple[np.ndarray, np.ndarray]:
    """Norm, mean and variance of the sample itself, and their (cell, 3) influence function.

    They are in units of the scale, and the mean is measured from the median.
    """
    points, (value, square) = summary.points, summary.cells.moments.T
    mean = (summary.mean - summary.centre("median")) / summary.scale
    with np.errstate(over="ignore", invalid="ignore"):
        offset = (points.value - summary.mean) / summary.scale
        variance = points.mass @ (offset**2 + points.spread / summary.scale / summary.scale)
        variance /= points.total * (1 - 1 / points.effective_count)
        influence = np.column_stack([0 * value, value, square - 2 * mean * value])
        return np.array([1, mean, variance]), influence - summary.cells.mass @ influence


def reblocked_estimates(summary: Summary) -> tuple[Standard, CorrelationTime]:
    """The standard estimates with errors that allow for serial correlation, and its two times."""
    standard = standard_estimates(summary)
    time = summary.correlation_time(plain_moments(summary)[1][:, 1:])
    widened = [
        quantity and finite_quantity(quantity.value, quantity.error * np.sqrt(factor))
        for quantity, factor in zip((standard.mean, standard.variance), time.value, strict=True)
    ]
    return Standard(*widened), time
