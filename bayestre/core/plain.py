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


def plain_influence(cells: Cells) -> Array:
    """(..., cell, 3): the influence function of `plain_moments`."""
    value, square = cells.moments[..., 0], cells.moments[..., 1]
    about_mean = square - 2 * bounded(cells.mean_of(value)) * value
    influence = value.__array_namespace__().stack([0 * value, value, about_mean], axis=-1)
    return influence - cells.mean_of(influence)
