"""Where the far tails of the data depart from the stated form.

These tests look at the outermost few hundred samples, and do not go through the fit: a polynomial
of high order can absorb a false premise without a trace. Real tails reach their power law late, so
a departure is only a finding. `core.doubts` sets it beside the fit. None of it changes an error.

Every array may have leading axes of observables.
"""

from typing import NamedTuple

import numpy as np

from bayestre.core.allowance import unseen_parts
from bayestre.core.extremes import Extremes, find_extremes
from bayestre.core.hill import FarSamples, far_samples, stated_inverse
from bayestre.core.lookups import interp, take
from bayestre.core.numerics import Array, significance
from bayestre.core.observed import Observed, OwnTimes
from bayestre.core.plain import plain_influence, plain_moments
from bayestre.core.scope import Scope
from bayestre.form import tail_form
from bayestre.form.tail_form import TailForm

# A finding needs this many standard errors, and a sign of the same trend still further out.
_SIGNIFICANT, _CONFIRMED = 3.1, 1.0
_HEAVIER_FAR, _STILL_THERE, _ABRUPT = 3.4, 2.0, 4.0
# By the number of tails pooled. Two make one test, and their samples lie further out.
_HEAVIER_MIDWAY = {1: 2.8, 2: 2.45}
# Higher terms shift the local exponent and the tails' ratio by less than this, that far out.
_EXPONENT_SLACK, _RATIO_SLACK = 0.3, 1.3
# One exponent must hold over this many samples, all in the outer tenth, to count as a power law.
_STEADY_SAMPLES = 400
# The fewest independent samples that show how steeply a tail ends, and those that lead up to them.
_END_SAMPLES, _INNER_SAMPLES = 12, 200


class Exponent(NamedTuple):
    """(..., tail): a departure from mu. Symmetric tails are tested together."""

    is_found: Array
    #: The exponent that the far samples show.
    mu: Array


class Asymmetry(NamedTuple):
    is_found: Array
    #: The right tail's weight over the left one's.
    ratio: Array


class Plain(NamedTuple):
    """(..., 3): the plain moments, and their sampling errors."""

    value: Array
    error: Array
    #: (..., tail, 3): what each tail may hold unseen, as in `Unseen.possible`.
    unseen: Array


class Premises(NamedTuple):
    #: The correlation time of the far tails.
    time: Array
    extremes: Extremes
    heavier: Exponent
    steeper: Exponent
    #: (..., tail)
    ends_abruptly: Array
    #: (..., tail, 3): the moments for which a heavier tail, or an abrupt end, refutes the form.
    refuted_by_heavier: Array
    refuted_by_end: Array
    asymmetry: Asymmetry
    plain: Plain


@np.errstate(all="ignore")  # tails that are empty or constant show nothing
def examine_tails(observed: Observed, times: OwnTimes, *, form: TailForm, scope: Scope) -> Premises:
    groups, cells, time = observed.groups, observed.cells, times.far
    xp, signs = groups.value.__array_namespace__(), tail_form.signs(form)
    extremes = find_extremes(groups, form, time, scope)
    far = far_samples(groups, signs, time, extremes.suspect)
    worth = (groups.effective_count / time)[..., None]
    nested = xp.clip(0.4 * xp.sqrt(worth), 24, 4000) / np.array([1, 2, 4])

    shells = _outermost(far, nested, form)
    heavier, shown = _heavier(shells, form, scope)
    is_wrong = heavier.is_found & _is_steady(far, nested[..., :1], worth, form)
    is_wrong &= extremes.outliers == 0  # they lie beyond even the exponent that was measured
    ends, at_end = _abrupt_end(far, worth, form, scope)
    ends &= (extremes.suspect == 0) & (not scope.is_bounded)

    variances = cells.variance_of(plain_influence(cells)) * times.plain.widening
    unseen = unseen_parts(groups, form, time, xp.ones_like(time)).possible
    return Premises(
        time=time,
        extremes=extremes,
        heavier=heavier,
        steeper=_steeper(shells, form),
        ends_abruptly=ends,
        refuted_by_heavier=is_wrong[..., None] & _hanging_on(shown, form),
        refuted_by_end=ends[..., None] & _hanging_on(at_end, form),
        asymmetry=_asymmetry(far, nested, form, scope),
        plain=Plain(plain_moments(groups), xp.sqrt(variances), unseen),
    )


def _outermost(far: FarSamples, sizes: Array, form: TailForm) -> FarSamples:
    """So many samples of each tail, or of symmetric tails together."""
    return far.at(sizes / 2).pooled() if form.symmetric else far.at(sizes)


def _at_depth(far: FarSamples, depth: Array) -> FarSamples:
    """(..., tail, 1), for a (..., tail) `depth`."""
    return FarSamples(*(take(part, depth[..., None]) for part in far))


def _hanging_on(far: FarSamples, form: TailForm) -> Array:
    """(..., tail, 3): the moments whose errors depend on these samples, and not on the bulk."""
    xp = far.hill.__array_namespace__()
    of_mean = (tail_form.mus(form).min() <= 3) | (far.excess(1 / 2) > _STILL_THERE)
    return xp.concat([xp.ones_like(of_mean), of_mean, far.mu <= 5], axis=-1)


def _slack(form: TailForm) -> np.ndarray:
    return _EXPONENT_SLACK * np.minimum(tail_form.mus(form) - 1, 1)


def _heavier(shells: FarSamples, form: TailForm, scope: Scope) -> tuple[Exponent, FarSamples]:
    """Also return the samples that show it best."""
    xp = shells.hill.__array_namespace__()
    least = np.maximum(tail_form.mus(form) - 2 * form.mu_error, 1.01)
    excess, midway, confirmation = xp.moveaxis(shells.excess(1 / (least[:, None] - 1)), -1, 0)
    # A light core that reaches into a weak tail makes it look steep. Half as many samples may be
    # clear of it, and they feel the higher terms less, so they have a say of their own.
    is_significant = excess > scope.needed(_HEAVIER_FAR)
    is_significant |= midway > scope.needed(_HEAVIER_MIDWAY[1 + form.symmetric])
    shown = _at_depth(shells, (midway > excess).astype(int))
    mu = shown.mu[..., 0]
    is_found = is_significant & (confirmation > _CONFIRMED) & (least - mu > _slack(form))
    return Exponent(is_found, mu), shown


def _steeper(shells: FarSamples, form: TailForm) -> Exponent:
    xp, mu = shells.hill.__array_namespace__(), shells.mu[..., 0]
    most = tail_form.mus(form) + 2 * form.mu_error
    excess, midway, confirmation = xp.moveaxis(shells.excess(1 / (most[:, None] - 1)), -1, 0)
    is_significant = (excess < -_SIGNIFICANT) & (midway < xp.maximum(excess, -_STILL_THERE))
    return Exponent(is_significant & (confirmation < -_CONFIRMED) & (mu - most > _slack(form)), mu)


def _is_steady(far: FarSamples, size: Array, worth: Array, form: TailForm) -> Array:
    """(..., tail): whether one exponent holds all along the far tail.

    It does if mu is wrong. A shoulder, such as that of Gaussian orbitals at a nucleus, is as heavy
    on average, but its exponent changes from each shell of samples to the next.
    """
    xp = far.hill.__array_namespace__()
    size = xp.maximum(size, _STEADY_SAMPLES)
    nested = _outermost(far, size / 2.0 ** np.arange(4, -1, -1), form)
    sizes, sums = (xp.diff(part, prepend=0) for part in (nested.size, nested.size * nested.hill))
    ratio = xp.maximum(sums / sizes / nested.hill[..., -1:], 1e-9)
    deviance = 2 * xp.where(sizes > 0, sizes * (ratio - 1 - xp.log(ratio)), 0).sum(axis=-1)
    is_far = (0.9 * size < nested.size[..., -1]) & (nested.size[..., -1] < worth / 10)
    return is_far & (significance(deviance / 4, 4) < _SIGNIFICANT)


def _abrupt_end(
    far: FarSamples, worth: Array, form: TailForm, scope: Scope
) -> tuple[Array, FarSamples]:
    """Find a tail that follows the stated power law and then stops, as clipping leaves it.

    A tail of another shape that stops is simply bounded. Also return the power law as it was.
    """
    xp, stated = far.hill.__array_namespace__(), stated_inverse(form)
    end = far.at(xp.full_like(worth, _END_SAMPLES))
    # A cut steepens the samples near it too, so the power law is also sought further in.
    sizes = [xp.minimum(_INNER_SAMPLES, worth / 10), worth / 100, worth / 20]
    inner = far.at(xp.concat(sizes, axis=-1))
    ratios = inner.hill / stated
    was_as_stated = (ratios[..., :2].max(axis=-1) > 0.5) & (ratios.max(axis=-1) < 1.5)
    excess = end.excess(xp.minimum(stated, inner.hill[..., :1]))[..., 0]
    as_stated = end._replace(size=inner.size[..., :1], hill=stated + 0 * end.hill)
    return was_as_stated & (excess < -scope.needed(_ABRUPT)), as_stated


def _asymmetry(far: FarSamples, nested: Array, form: TailForm, scope: Scope) -> Asymmetry:
    """Compare the tails' weights among the `nested` numbers of outermost samples of both."""
    xp = far.hill.__array_namespace__()
    if not form.symmetric:
        return Asymmetry(xp.zeros(nested.shape[:-1], bool), xp.ones(nested.shape[:-1]))
    inward = -far.distance
    both = xp.sort(inward.reshape(*inward.shape[:-2], 1, -1), axis=-1)
    together = interp(both, inward, far.size).sum(axis=-2)
    cuts = interp(nested, together, both[..., 0, :])[..., None, :]
    share, size = (interp(cuts, inward, part) for part in (far.share, far.size))
    left, right = share[..., 0, :], share[..., 1, :]
    differences = (right - left) / xp.sqrt((share**2 / size).sum(axis=-2))

    # Higher terms part the tails too, but ever less the further out one looks.
    ratio = right[..., 0] / left[..., 0]
    excess, midway, farther = xp.moveaxis(differences * xp.sign(differences[..., :1]), -1, 0)
    is_found = (excess > scope.needed(_SIGNIFICANT)) & (midway > _STILL_THERE)
    is_found &= (farther > _CONFIRMED) & (xp.maximum(ratio, 1 / ratio) > _RATIO_SLACK)
    # Only the power laws need be alike. A tail that is still far steeper belongs to the core.
    mu = far.at(nested[..., :1]).mu[..., 0]
    heavier_mu = xp.where(ratio > 1, mu[..., 1], mu[..., 0])
    return Asymmetry(is_found & (heavier_mu - 1 < 1.5 * (tail_form.mus(form)[0] - 1)), ratio)
