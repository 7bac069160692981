"""The far tail, which no sample shows: the plain moment's share, and the allowance in the error.

A fit and the plain moment differ in what they put beyond the outermost samples. The plain moment
puts nothing there, and the fit goes on with its series. The yardstick for both is a pure power law
through the outermost samples. docs/method.md gives each constant's reason.

Every array may have leading axes of observables.
"""

from typing import NamedTuple

import numpy as np

from bayestre.core.cells import Groups
from bayestre.core.correlation import correlation_time
from bayestre.core.hill import FarSamples, far_samples, stated_inverse
from bayestre.core.numerics import Array, trust
from bayestre.core.observed import Observed, OwnTimes
from bayestre.core.plain import plain_influence, plain_moments
from bayestre.form import tail_form
from bayestre.form.tail_form import TailForm

#: The numbers of outermost independent samples that are looked at.
DEPTHS = (8.0, 16.0, 32.0)
#: With so few independent samples, a late tail that rules a variance is as likely missed as seen.
TOO_FEW = 1000
#: What is left of a gap, after every benefit of doubt, counts so many times.
UNEXPLAINED_FACTOR = 2.0
# A tail seldom puts its outermost sample so many times further out than the next.
_STRAY = 10.0
# So small a share would gain next to nothing, and it would let a stray sample move the estimate.
_LEAST_SHARE = 0.05


class Unseen(NamedTuple):
    """(..., tail, 3): what a pure power law adds to the norm, the mean and the variance."""

    #: Beyond the first of the `DEPTHS`, which a run may well lack.
    possible: Array
    #: The same, but as steep as the samples are, where they clearly fall off faster than stated.
    likely: Array
    #: Beyond the outermost sample, which a typical run does lack.
    typical: Array
    #: (..., 3): from 0 to 1, the belief that the tails reach their power law late.
    lateness: Array


class Gap(NamedTuple):
    """A fitted moment less the plain one."""

    value: Array
    #: The same for the sample as `pulled_in` leaves it.
    without_strays: Array
    #: The sampling variances of the gap, of the fitted moment, and of the plain one.
    variance: Array
    of_fit: Array
    of_plain: Array


def converges(form: TailForm) -> np.ndarray:
    """(3,): whether each plain moment tends to the true one. The norm is no estimate."""
    powers = np.arange(3)
    return (powers > 0) & (tail_form.mus(form).min() - 1 - powers > tail_form.EXPONENT_TOLERANCE)


def rests_on_tails(form: TailForm) -> np.ndarray:
    """(3,): whether a late tail could rule each moment.

    It could a variance, and so the mean of squares too: that of lopsided values without a variance.
    """
    has_variance = converges(form)[2]
    return np.array([False, not (form.symmetric or has_variance), True])


def net(of_tails: Array) -> Array:
    """(..., 3): the size of what the tails add together. To a mean they add with opposite signs."""
    return abs(of_tails.sum(axis=-2))


def margin_for_noise(form: TailForm, errors: float) -> np.ndarray:
    """(tail, 3): a factor that keeps `Unseen.possible` above what a run typically lacks, even where
    the few samples that it rests on make it too small by so many of its `errors`.

    It is 1 unless mu is near the moment's limit: elsewhere the possible is far above the typical.
    """
    growth = _growth(form, stated_inverse(form))[:, 0]
    noise = np.exp(errors * growth / np.sqrt(DEPTHS[0]))
    return np.maximum(noise / DEPTHS[0] ** (1 - growth), 1)


def unseen_parts(groups: Groups, form: TailForm, far_time: Array, mean_time: Array) -> Unseen:
    """`far_time` and `mean_time` are the correlation times of the far tails and of the mean."""
    xp, signs = groups.value.__array_namespace__(), tail_form.signs(form)
    # One stray sample must not pass for a late tail.
    outermost = xp.ones((*far_time.shape, len(signs)), int)
    depths = xp.minimum(np.array(DEPTHS), xp.sqrt(groups.effective_count / far_time)[..., None])
    far = far_samples(groups, signs, far_time, outermost).at(depths)

    inverse = stated_inverse(form)
    measured = far._replace(size=xp.maximum(far.size - 1 / far_time[..., None, None], far.size / 2))
    measured = measured.pooled() if form.symmetric else measured
    excess = measured.excess(inverse)
    hidden = 1 / (1 + (groups.effective_count / mean_time / TOO_FEW)[..., None] ** 2)
    seen = trust(excess.max(axis=(-2, -1)))[..., None]

    as_measured = inverse + trust(-excess[..., -1:]) * (measured.hill[..., -1:] - inverse)
    content = _beyond(far, form, inverse)
    to_outermost = far.size[..., -1:] ** (inverse * np.arange(3) - 1)
    return Unseen(
        possible=content[..., 0, :],
        likely=_beyond(far, form, as_measured)[..., 0, :],
        typical=xp.where(converges(form), content[..., -1, :] * to_outermost, 0),
        lateness=xp.maximum(seen, hidden * rests_on_tails(form)) * converges(form),
    )


def _growth(form: TailForm, inverse: Array) -> Array:
    """(..., tail, 1, 3): a sample's term in each moment goes as its rank to minus this power."""
    return inverse[..., None] * np.arange(3) * converges(form)


def _beyond(far: FarSamples, form: TailForm, inverse: Array) -> Array:
    """(..., tail, depth, 3): how much more a power law holds than samples at its start would.

    `inverse` is (..., tail, 1): its 1 / (mu - 1).
    """
    xp, powers = far.share.__array_namespace__(), np.arange(3)
    growth = _growth(form, inverse)
    factors = np.array(tail_form.signs(form))[:, None, None] ** powers * growth / (1 - growth)
    content = far.share[..., None] * far.distance[..., None] ** powers * factors
    return xp.where(converges(form), content, 0)


def pulled_in(groups: Groups) -> Groups:
    """The sample with a stray at either end moved in, so that one corrupt value voids no error."""
    low, high = (_STRAY * abs(groups.value[..., [place]]) for place in (1, -2))
    return groups._replace(value=groups.value.clip(-low, high))


def beside_plain(
    observed: Observed, own: OwnTimes, form: TailForm, fitted: Array, slopes: Array
) -> tuple[Gap, Unseen]:
    """Compare (3,) `fitted` moments, of the influence functions `slopes`, with the plain ones."""
    groups, cells, blocks, _ = observed
    plain = plain_influence(cells)
    functions = slopes.__array_namespace__().stack([slopes, slopes - plain], axis=-1)
    time = correlation_time(blocks, cells.mass, functions)
    variances = cells.variance_of(functions) * time.widening
    gap = Gap(
        value=fitted - plain_moments(groups),
        without_strays=fitted - plain_moments(pulled_in(groups)),
        variance=variances[..., 1],
        of_fit=variances[..., 0],
        of_plain=cells.variance_of(plain) * own.plain.widening,
    )
    return gap, unseen_parts(groups, form, own.far, time.value[..., 1, 0])


def plain_share(gap: Gap, truncation: Array, unseen: Unseen) -> Array:
    """The share of the plain moment that gives the mixture its least mean square miss.

    The fit's bias is its `truncation` error, and that of the plain moment what it lacks.
    """
    xp = gap.value.__array_namespace__()
    lack = xp.minimum(net(unseen.possible), net(unseen.likely))
    of_fit, of_plain = gap.of_fit + truncation**2, gap.of_plain + lack**2
    of_gap = gap.variance + truncation**2 + lack**2
    best = (of_fit - of_plain + of_gap) / (2 * of_gap)
    # A fit that is mostly noise would get a share for noise that cancels by chance.
    share = xp.maximum(best, 1 - of_plain / of_fit)
    return xp.where(
        share > _LEAST_SHARE, xp.minimum((share - _LEAST_SHARE) / (1 - _LEAST_SHARE), 1), 0
    )


def allowance_of_fit(gap: Gap, unseen: Unseen) -> Array:
    """By how much a fit may miss because of the far tail. It is 0 where the samples bear it out.

    If the tails are late, the truth may lie past the plain moment by all that this may lack. And a
    gap that the plain moment's typical lack does not explain is the fit's fault.
    """
    xp = gap.value.__array_namespace__()
    if_late = unseen.lateness * (abs(gap.without_strays) + net(unseen.possible))
    # A lucky far sample explains a gap too, but only by pulling the plain moment towards its tail.
    may_be_luck = (unseen.typical * gap.value[..., None, :] < 0).any(axis=-2)
    luck = xp.where(may_be_luck, 2 * xp.sqrt(gap.variance), 0)
    unexplained = abs(gap.value) - xp.hypot(net(unseen.typical), luck)
    return xp.maximum(if_late, xp.where(unexplained > 0, UNEXPLAINED_FACTOR * unexplained, 0))


def shortfall(gap: Gap, unseen: Unseen) -> Array:
    """What a fitted variance fails to add to the plain one, of all that this typically lacks.

    This is for a fit that gives the plain moment no share, and so overrules the samples beyond it.
    It is at most the fit's sampling error: a strong tail is known better than the plain variance.
    """
    xp, typical = gap.value.__array_namespace__(), net(unseen.typical)
    lacking = xp.clip(typical - gap.value, 0, xp.minimum(typical, xp.sqrt(gap.of_fit)))
    return xp.where(np.arange(3) == 2, lacking, 0)
