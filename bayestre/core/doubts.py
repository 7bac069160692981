"""From the checks' statistics to doubts: which moments each finding puts in question.

`core.estimate` returns them as flags, and the host words them. Short of refuting the form, a
departure from the bare power law is no fault if the error reaches the sample's own moment.

Every array may have leading axes of observables.
"""

from enum import IntFlag, auto
from typing import NamedTuple

import numpy as np

from bayestre.core.allowance import TOO_FEW, converges, margin_for_noise, net, rests_on_tails
from bayestre.core.cells import Groups, Signs, inwards
from bayestre.core.correlation import CorrelationTime
from bayestre.core.lookups import searchsorted, take
from bayestre.core.numerics import Array
from bayestre.core.premises import Premises
from bayestre.core.scope import Scope
from bayestre.form import tail_form
from bayestre.form.tail_form import TailForm

#: Below this many independent samples, the tails that rule a variance are hardly seen.
FEW_SAMPLES = 2 * TOO_FEW
# A gap of up to this many of an estimate's errors is its own uncertainty.
_OWN_ERRORS = 2.0
# In standard normal deviations: from here on, a fit to the counts is doubted.
_POOR_FIT = 4.0
# A run is short if it has fewer correlation times, or gives that time with a larger relative error.
_FEW_CORRELATION_TIMES, _ROUGH_TIME = 200, 0.4
# In standard errors: what shows that walkers move together.
_SHARED = 2.3


class Doubt(IntFlag):
    """Why the errors of `estimate` may be wrong. `bayestre.estimate` warns of each, with a remedy.

    Examples
    --------
    >>> from bayestre import core
    >>> found = core.Doubt.DRIFT | core.Doubt.OUTLIERS
    >>> core.Doubt.DRIFT in core.Doubt(int(found))
    True
    """

    #: The far samples fall off more slowly than mu says.
    HEAVIER_TAIL = auto()
    #: Tails that were called symmetric are not.
    ASYMMETRIC_TAILS = auto()
    #: A tail follows its power law, and then ends abruptly.
    CLIPPED_TAIL = auto()
    #: The fit puts more into a tail than the samples leave room for.
    CUT_OFF_TAIL = auto()
    #: The fit discounts samples that lie further out than its power law allows.
    OUTLIERS = auto()
    #: Far samples are equal, as clipping or a stuck walker leaves them.
    EQUAL_VALUES = auto()
    #: Within `mu_error`, a moment may not exist.
    UNCERTAIN_MU = auto()
    #: No setting fits the tails' counts well.
    POOR_FIT = auto()
    #: There are too few independent samples for a tail fit.
    FEW_SAMPLES = auto()
    #: The run has a warm-up, a trend or a shift.
    DRIFT = auto()
    #: The run is too short to measure its correlation time.
    SHORT_RUN = auto()
    #: The values are sorted, and so were taken as independent.
    SORTED_VALUES = auto()
    #: The weights have a heavy tail, or rise along that of the values.
    HEAVY_WEIGHTS = auto()
    RISING_WEIGHTS = auto()
    #: So many samples equal a threshold that the fit is biased.
    ROUNDED_VALUES = auto()
    NEGATIVE_VARIANCE = auto()
    #: Some bootstrap replicas could not be fitted.
    FAILED_REPLICAS = auto()
    #: The values are a population of changing size, whose steps only the host can follow.
    CHANGING_POPULATION = auto()


class Judged(NamedTuple):
    """What a method has made of the samples. Moments are (..., 3), in scaled units."""

    #: NaN for a moment that has no estimate.
    value: Array
    error: Array
    #: The error without any allowance for the far tail.
    error_of_fit: Array
    #: From 0 to 1: how far the error allows for a late tail.
    lateness: Array
    #: By how many standard deviations each moment's fits miss the counts.
    miss: Array
    #: (...): the number of independent samples that the run is worth.
    worth: Array


class Finding(NamedTuple):
    """A departure from the form."""

    #: (..., tail)
    is_found: Array
    #: (..., tail, 3): the moments for which it refutes the form, whatever the fit does; and those
    #: whose fit may merely lack something.
    refutes: Array
    weakens: Array


class Verdict(NamedTuple):
    is_found: Array
    #: (..., tail, 3): the moments that it puts in doubt, and those whose errors allow for it.
    doubted: Array
    allowed: Array


@np.errstate(all="ignore")  # a moment that is undefined
def tail_verdicts(
    premises: Premises, fit: Judged, form: TailForm, wanted: list[int], scope: Scope, averaged: bool
) -> dict[Doubt, Verdict]:
    """`averaged` is False at a single setting, where every finding is a doubt."""
    xp = fit.value.__array_namespace__()
    is_wanted = np.isin(range(3), wanted)
    is_asked = is_wanted & (scope.variance | (np.arange(3) < 2))
    gap = abs(fit.value - premises.plain.value)
    reaches = _OWN_ERRORS * fit.error >= xp.hypot(gap, net(premises.plain.unseen))
    reaches = (reaches & converges(form) & averaged)[..., None, :]
    # Far samples that the mean leaves out may be faults, which no error covers. Outliers swell the
    # plain mean's error as much as they move it, so that error excuses only other findings.
    discounts_outliers = (gap > _OWN_ERRORS * fit.error_of_fit)[..., None, 1:2]
    disagrees = discounts_outliers & (gap > _OWN_ERRORS * premises.plain.error)[..., None, 1:2]
    is_widened = fit.lateness[..., None, :] >= 1 / (1 + (FEW_SAMPLES / TOO_FEW) ** 2)

    verdicts = {}
    for doubt, finding in _findings(premises, fit, form, wanted, scope, averaged).items():
        is_found = finding.is_found[..., None]
        refutes, weakens = (is_found & part & is_wanted for part in finding[1:])
        is_discounted = discounts_outliers if doubt == Doubt.OUTLIERS else disagrees
        is_covered = reaches & ~(is_discounted & weakens[..., 1:2])
        doubted = xp.where(refutes.any(axis=-1, keepdims=True), refutes, weakens & ~is_covered)
        verdicts[doubt] = Verdict(
            is_found=finding.is_found,
            doubted=doubted & is_asked,
            allowed=weakens & is_covered & is_widened & is_asked,
        )
    return verdicts


def _findings(
    premises: Premises, fit: Judged, form: TailForm, wanted: list[int], scope: Scope, averaged: bool
) -> dict[Doubt, Finding]:
    """One that is of no tail in particular has an axis of length 1 in place of the tails'."""
    xp, powers = fit.value.__array_namespace__(), np.arange(3)
    every, none = np.ones(3, bool), np.zeros(3, bool)
    always = xp.ones_like(fit.worth, bool)[..., None]
    is_near_limit = tail_form.mu_margin(form) <= 2 * form.mu_error < np.inf
    # A variance hangs on the far tail, which the series may meet late. A mean has no such excuse.
    misfits = (fit.miss > scope.needed(_POOR_FIT))[..., None, :] & np.isin(powers, wanted)
    refuted_by_misfit = misfits & misfits[..., :2].any(axis=-1, keepdims=True)
    cut_off = _cut_off(premises, fit, form, scope) & np.isin(powers, wanted)
    is_few = fit.worth[..., None] < FEW_SAMPLES
    return {
        Doubt.OUTLIERS: Finding(premises.extremes.outliers > 0, none, every),
        Doubt.UNCERTAIN_MU: Finding(always & is_near_limit, powers == wanted[-1], none),
        Doubt.CLIPPED_TAIL: Finding(premises.ends_abruptly, premises.refuted_by_end, none),
        Doubt.ASYMMETRIC_TAILS: Finding(premises.asymmetry.is_found[..., None], every, none),
        Doubt.HEAVIER_TAIL: Finding(premises.heavier.is_found, premises.refuted_by_heavier, every),
        Doubt.POOR_FIT: Finding(misfits.any(axis=-1), refuted_by_misfit, misfits),
        Doubt.FEW_SAMPLES: Finding(is_few, none, rests_on_tails(form) if averaged else every),
        Doubt.CUT_OFF_TAIL: Finding(cut_off.any(axis=-1), cut_off, none),
    }


def _cut_off(premises: Premises, fit: Judged, form: TailForm, scope: Scope) -> Array:
    """(..., tail, 3): where the fit goes further past the plain moment than a tail can explain."""
    xp, plain = fit.value.__array_namespace__(), premises.plain
    gap = (fit.value - plain.value)[..., None, :]
    size = abs(plain.unseen)
    at_most = size * margin_for_noise(form, _OWN_ERRORS)
    explained = at_most.sum(axis=-2) + scope.needed(_OWN_ERRORS) * plain.error
    limit = xp.maximum(explained, _OWN_ERRORS * fit.error_of_fit)[..., None, :]
    is_outwards = gap * np.array(tail_form.signs(form))[:, None] ** np.arange(3) > limit
    # Symmetric tails that are both cut off leave the mean where it was.
    is_moved = converges(form) & np.array([False, not form.symmetric, True])
    is_blamed = (size == size.max(axis=-2, keepdims=True)) | form.symmetric | (np.arange(3) == 1)
    return is_outwards & is_moved & is_blamed


def is_short(time: CorrelationTime, count: Array) -> Array:
    """Whether a run of `count` samples is too short to measure the times of its moments."""
    xp = time.value.__array_namespace__()
    is_brief = xp.asarray(count)[..., None] < _FEW_CORRELATION_TIMES * time.value
    slowest = xp.argmax(time.value, axis=-1, keepdims=True)
    is_rough = (time.value > 1) & (is_brief | (time.relative_error > _ROUGH_TIME))
    return take(is_rough, slowest)[..., 0]


def move_together(time: CorrelationTime, scope: Scope) -> Array:
    """Whether walkers share a mode that is too slow for the run to measure."""
    is_shared = (time.shared > scope.needed(_SHARED)) & (time.value > 1)
    return (is_shared & (time.shared_error > _ROUGH_TIME)).any(axis=-1)


class Ties(NamedTuple):
    """(..., tail): the samples that equal each tail's threshold."""

    #: Whether they are more than noise would move it by. The fit is pinned there, and so biased.
    are_too_many: Array
    count: Array
    #: The last group of the tail, counted from its far end.
    group: Array


def ties_at(groups: Groups, signs: Signs, mlogq: Array, time: Array) -> Ties:
    """`mlogq` is (..., tail), and `time` the correlation time of the far tails."""
    xp, length = groups.mass.__array_namespace__(), groups.mass.shape[-1]
    mass, size = (inwards(part, signs, length) for part in (groups.mass, groups.size))
    last = searchsorted(mass.cumsum(axis=-1), xp.exp(-mlogq)[..., None])
    edge = take(inwards(groups.high, signs, length, groups.low), last)
    is_equal = (groups.low[..., None, :] == edge) & (groups.high[..., None, :] == edge)
    count = (groups.size[..., None, :] * is_equal).sum(axis=-1)
    noise = xp.sqrt(take(size.cumsum(axis=-1), last)[..., 0] * time[..., None])
    return Ties(are_too_many=count > 4 * noise, count=count, group=last[..., 0])
