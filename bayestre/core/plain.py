"""The plain moments: the sample's own, and their influence functions."""

from bayestre.core.cells import Cells, Groups, bounded
from bayestre.core.numerics import Array

#: The fewest samples that a tail fit takes.
MIN_COUNT = 100


def plain_moments(groups: Groups) -> Array:
    """(..., 3): the sample's own norm, mean and variance (eqs. 15 and 16)."""
    xp = groups.value.__array_namespace__()
    mean = (groups.mass * groups.value).sum(axis=-1)
    variance = (groups.mass * ((groups.value - mean[..., None]) ** 2 + groups.spread)).sum(axis=-1)
    return xp.stack([xp.ones_like(mean), mean, groups.bessel * variance], axis=-1)


def textbook_errors(groups: Groups) -> Array:
    """(2,): the errors of the plain mean and variance for independent samples (eq. 17)."""
    xp, count = groups.value.__array_namespace__(), groups.effective_count
    # In units of the range, so that a fourth power overflows only if the result does.
    unit = groups.high[-1] - groups.low[0]
    unit = xp.where(unit > 0, unit, 1)
    value, spread = groups.value / unit, groups.spread / unit / unit
    _, mean, unbiased = plain_moments(groups._replace(value=value, spread=spread))
    square, second = (value - mean) ** 2, unbiased / groups.bessel
    of_mean = groups.bessel * groups.mass2 @ (square + spread)
    scatter = groups.mass2 @ ((square - second) ** 2 + spread * (6 * square - 2 * second))
    # For equal weights this is the paper's (m_4 - S^4 (M - 3) / (M - 1)) / M.
    scatter += (second**2 - unbiased**2 * (count - 3) / (count - 1)) / count
    return xp.stack([xp.sqrt(of_mean) * unit, xp.sqrt(xp.maximum(scatter, 0)) * unit * unit])


def plain_influence(cells: Cells) -> Array:
    """(..., cell, 3): the influence function of `plain_moments`."""
    value, square = cells.moments[..., 0], cells.moments[..., 1]
    about_mean = square - 2 * bounded(cells.mean_of(value)) * value
    influence = value.__array_namespace__().stack([0 * value, value, about_mean], axis=-1)
    return influence - cells.mean_of(influence)
