"""The plain moments, and their errors where the tails have a known form."""

from bayestre.core.cells import Cells, Groups, Signs, bounded, inwards
from bayestre.core.correlation import Blocks, correlation_time
from bayestre.core.numerics import Array, interp, significance, take
from bayestre.form import tail_form
from bayestre.form.tail_form import TailForm

#: The fewest samples that a tail fit takes.
MIN_COUNT = 100
#: The fewest independent samples that show how steeply a tail ends.
END_SAMPLES = 12
#: Below this many independent samples, the tails that rule a variance are hardly seen.
FEW_SAMPLES = 2000
# The outermost samples, by which the unseen part of a tail is scaled. Fewer are too noisy.
_UNSEEN_SAMPLES = 3.0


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


def excess_beyond(values: Array, mass: Array) -> Array:
    """Entry k: how far the mean of the first k + 1 `values` lies above the next one.

    For log distances from the far end inwards, that is Hill's estimate of 1 / (mu - 1) (eq. 48).
    """
    mass = mass[..., :-1]
    return (mass * values[..., :-1]).cumsum(axis=-1) / mass.cumsum(axis=-1) - values[..., 1:]


def hill_significance(measured: Array, stated: Array, size: Array) -> Array:
    """By how many standard errors Hill's estimate from `size` samples exceeds the stated one."""
    # The estimate is a mean of exponentials, each of which has two degrees of freedom.
    return significance(measured / stated, 2 * size)


def plain_errors(groups: Groups, cells: Cells, blocks: Blocks | None, form: TailForm) -> Array:
    """(..., 2, 3): each plain moment's sampling error, and what the tails may hold unseen.

    The second is what the tails would put beyond the outermost few samples. It is small for a weak
    tail, and so large for a strong one that the plain moment gets no share. Both are infinite for a
    moment that diverges.
    """
    xp, signs, mu = groups.value.__array_namespace__(), tail_form.signs(form), tail_form.mus(form)
    slopes, length = plain_influence(cells), groups.value.shape[-1] // 2
    variance = cells.variance_of(slopes) * correlation_time(blocks, cells.mass, slopes).value
    distance = xp.asarray(signs)[:, None] * inwards(groups.value, signs, length)
    mass = inwards(groups.mass, signs, length)
    share = xp.minimum(_UNSEEN_SAMPLES / groups.effective_count, 0.25)
    edge = abs(interp(share[..., None, None], mass.cumsum(axis=-1) - mass / 2, distance))[..., 0]
    # Runs that miss a tail get too small an error of the variance, so it keeps the worst case.
    beyond = [0 * edge, edge * _reach(groups, distance, signs, mu), 2 * edge**2 / (mu - 3)]
    unseen = share[..., None] * xp.linalg.norm(xp.stack(beyond, axis=-1), axis=-2)
    converges = mu.min() - xp.arange(1, 4) > tail_form.EXPONENT_TOLERANCE
    return xp.where(converges, xp.stack([xp.sqrt(variance), unseen], axis=-2), xp.inf)


def _reach(groups: Groups, distance: Array, signs: Signs, mu: Array) -> Array:
    """(..., tail): how far samples beyond a distance lie past it on average, in units of it.

    That is 1 / (mu - 2) for a power law. Where the last samples fall off faster, other noise still
    buries the power law, and the stated mu counts only by its likelihood beside their own.
    """
    xp = distance.__array_namespace__()
    mass, mass2 = (inwards(part, signs, distance.shape[-1]) for part in (groups.mass, groups.mass2))
    size = mass.cumsum(axis=-1) ** 2 / mass2.cumsum(axis=-1)
    at = xp.argmax(size >= END_SAMPLES - 1e-3, axis=-1, keepdims=True)
    hill = take(excess_beyond(xp.log(xp.where(distance > 0, distance, xp.nan)), mass), at)[..., 0]
    hill = xp.maximum(hill, 1e-3)
    # Chance alone gives the measured exponent a lead of 1/2 in log likelihood.
    lead = hill_significance(hill, 1 / (mu - 1), take(size, at)[..., 0]) ** 2
    belief = xp.minimum(xp.exp((1 - lead) / 2), 1)
    mixed = belief / (mu - 2) + (1 - belief) / (1 / hill - 1)
    return xp.where(hill < 1 / (mu - 1), mixed, 1 / (mu - 2))


def least_error(fitted: Array, plain: Array, errors: Array) -> Array:
    """(..., 3): the least error of each fitted moment, where the fit may have missed a late tail.

    That is the gap to the `plain` moment and that moment's own `errors`, added in quadrature.
    """
    return ((fitted - plain) ** 2 + (errors**2).sum(axis=-2)) ** 0.5
