"""Samples that lie further out than a tail of the stated form allows, and piles of equal ones.

Every array may have leading axes of observables.
"""

from typing import NamedTuple

import numpy as np

from bayestre.core.cells import Groups, inwards
from bayestre.core.hill import stated_inverse
from bayestre.core.lookups import sum_by_index, take
from bayestre.core.numerics import Array, largest, pad, tiny
from bayestre.core.scope import Scope
from bayestre.form import tail_form
from bayestre.form.tail_form import TailForm

# The outermost distinct values are set against a power law anchored further in.
_MOST_SUSPECTS, _ANCHOR = 25, 200
# In standard errors. A right form exceeds it in about 1% of samples.
_SIGNIFICANT = 3.4
# A pile has so many samples, and so many times those of any other far value.
_FEWEST_REPEATS, _PILE_FACTOR = 5, 4


class Extremes(NamedTuple):
    """(..., tail). Groups are counted from the tail's far end."""

    #: The number of groups that are outliers.
    outliers: Array
    #: The first group of a pile, and the one after its last. They are equal if there is no pile.
    pile_start: Array
    pile_stop: Array

    @property
    def suspect(self) -> Array:
        """The number of groups at the tail's end that other checks should pass over."""
        xp = self.outliers.__array_namespace__()
        return xp.maximum(self.outliers, self.pile_stop * (self.pile_start == 0))


class _Distinct(NamedTuple):
    """(..., tail, value): the outermost distinct values, and sums over the samples at each."""

    distance: Array
    groups: Array
    size: Array
    mass: Array
    mass2: Array


def find_extremes(groups: Groups, form: TailForm, time: Array, scope: Scope) -> Extremes:
    """`time` is the correlation time of the far tails."""
    xp = groups.value.__array_namespace__()
    far, available = _distinct(groups, form)
    ends = pad(far.groups.cumsum(axis=-1), 1, 0).astype(int)
    strays = _too_far(far, available, form, time, scope)

    repeats = far.size[..., : 2 * _MOST_SUSPECTS]
    most, second = xp.moveaxis(largest(repeats, 2), -1, 0)
    is_pile = (most >= xp.maximum(_FEWEST_REPEATS, _PILE_FACTOR * second)) & (second > 0)
    place = xp.argmax(repeats, axis=-1, keepdims=True)
    start, stop = (take(ends, place + step)[..., 0] * is_pile for step in (0, 1))
    return Extremes(
        outliers=take(ends, strays[..., None])[..., 0], pile_start=start, pile_stop=stop
    )


def _distinct(groups: Groups, form: TailForm) -> tuple[_Distinct, Array]:
    """Take equal values together. Also count the distinct groups beyond the centre."""
    xp, signs = groups.value.__array_namespace__(), tail_form.signs(form)
    length, kept = groups.value.shape[-1], _ANCHOR + 1
    differs = groups.high[..., :-1] != groups.low[..., 1:]
    is_first = inwards(pad(differs, 1, 0), signs, length, pad(differs, 0, 1))
    is_first = is_first | (np.arange(length) == 0)
    label = xp.minimum(is_first.cumsum(axis=-1) - 1, kept)
    distance = xp.asarray(signs)[:, None] * inwards(groups.value, signs, length)

    def summed(terms: Array) -> Array:
        return sum_by_index(label, terms, kept + 1)[..., :kept]

    found = _Distinct(
        summed(xp.where(is_first, distance, 0)),
        summed(xp.ones_like(distance)),
        *(
            summed(inwards(part, signs, length))
            for part in (groups.size, groups.mass, groups.mass2)
        ),
    )
    return found, (is_first & (distance > 0)).sum(axis=-1, keepdims=True)


def _too_far(far: _Distinct, available: Array, form: TailForm, time: Array, scope: Scope) -> Array:
    """How many of the outermost distinct values are more than the tail has room for."""
    xp, place = far.size.__array_namespace__(), np.arange(_ANCHOR + 1)
    anchor = xp.minimum(available // 8, _ANCHOR)
    suspects = xp.minimum(anchor // 4, _MOST_SUSPECTS)
    beyond = place < anchor
    logs = xp.log(xp.maximum(far.distance, tiny(far.distance)))
    log_ratio = xp.where(beyond, logs - take(logs, anchor), 0)
    # Before its leading term rules, a tail may fall more slowly than mu says.
    others = xp.maximum(anchor - suspects, 1)
    measured = xp.minimum(log_ratio, take(log_ratio, suspects)).sum(-1, keepdims=True) / others
    measured = measured * (1 - others**-0.5)  # less its own standard error
    inverse = xp.maximum(stated_inverse(form), measured)
    log_expected = -log_ratio / inverse

    # Repeats count once here, each value with the weight of one of its samples.
    mass, mass2 = ((beyond * part / xp.maximum(far.size, 1)).cumsum(-1) for part in far[3:])
    seen = xp.minimum(mass / mass[..., -1:], 0.99)
    clumping = time[..., None, None] * anchor / (beyond * far.size).sum(axis=-1, keepdims=True)
    count = xp.maximum(mass**2 / mass2 / xp.maximum(clumping, 1), 1)
    divergence = seen * (xp.log(seen) - log_expected)
    divergence += (1 - seen) * xp.log((1 - seen) / -xp.expm1(log_expected))
    is_too_far = (place < suspects) & (xp.log(seen) > log_expected)
    is_too_far &= 2 * count / seen * divergence > scope.needed(_SIGNIFICANT) ** 2
    return (is_too_far * (place + 1)).max(axis=-1)
