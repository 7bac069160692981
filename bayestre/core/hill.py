"""The outermost samples of each tail, and the exponent that they show by Hill's estimator.

Nothing here goes through a fit. Every array may have leading axes of observables.
"""

from typing import NamedTuple

import numpy as np

from bayestre.core.cells import Cells, Groups, Signs, inwards
from bayestre.core.lookups import interp, take
from bayestre.core.numerics import Array, running_max, significance, tiny
from bayestre.form import tail_form
from bayestre.form.tail_form import TailForm

# Samples that lie further in than this share of the weight belong to no tail.
_WIDEST_TAIL = 0.25


def stated_inverse(form: TailForm) -> np.ndarray:
    """(tail, 1): the form's 1 / (mu - 1), to set beside Hill's estimate at any depth."""
    return 1 / (tail_form.mus(form)[:, None] - 1)


class FarSamples(NamedTuple):
    """(..., tail, depth): the outermost samples of each tail, taken ever further in."""

    #: The number of independent samples of equal weight that they are worth.
    size: Array
    #: Their share of the weight, and the distance from the centre beyond which they lie.
    share: Array
    distance: Array
    #: Hill's estimate of 1 / (mu - 1) from them.
    hill: Array

    def at(self, sizes: Array) -> "FarSamples":
        """At these (..., depth) `sizes`, or as far in as the tails go."""
        return FarSamples(*(interp(sizes[..., None, :], self.size, part) for part in self))

    def pooled(self) -> "FarSamples":
        """As one exponent for all tails, which is repeated for each."""
        size = self.size.sum(axis=-2, keepdims=True)
        hill = (self.size * self.hill).sum(axis=-2, keepdims=True) / size
        return self._replace(size=size + 0 * self.size, hill=hill + 0 * self.hill)

    def excess(self, inverse: Array) -> Array:
        """In standard errors, how much heavier they are than this 1 / (mu - 1) says."""
        # Hill's estimate is a mean of exponentials, each of which has two degrees of freedom.
        return significance(self.hill / inverse, 2 * self.size)

    @property
    def mu(self) -> Array:
        return 1 + 1 / self.hill.__array_namespace__().maximum(self.hill, 1e-3)


def excess_beyond(values: Array, mass: Array) -> Array:
    """Entry k: how far the mean of the first k + 1 `values` lies above the next one.

    For log distances from the far end inwards, that is Hill's estimate of 1 / (mu - 1) (eq. 48).
    """
    mass = mass[..., :-1]
    return (mass * values[..., :-1]).cumsum(axis=-1) / mass.cumsum(axis=-1) - values[..., 1:]


def far_samples(groups: Groups, signs: Signs, time: Array, pulled_in: Array) -> FarSamples:
    """At every depth. `time` is the far tails' correlation time.

    So many (..., tail) of the outermost groups are `pulled_in`: they count as lying beyond the
    next one, but not by how much.
    """
    xp, length = groups.value.__array_namespace__(), groups.value.shape[-1] // 2
    distance = xp.asarray(signs)[:, None] * inwards(groups.value, signs, length)
    mass, mass2 = (inwards(part, signs, length) for part in (groups.mass, groups.mass2))
    share = mass.cumsum(axis=-1)
    size = running_max(share**2 / xp.maximum(mass2.cumsum(axis=-1), tiny(mass)))

    logs = xp.log(xp.maximum(distance, tiny(mass)))
    logs = xp.minimum(logs, take(logs, pulled_in[..., None]))
    measured = (mass * (np.arange(length) >= pulled_in[..., None])).cumsum(axis=-1)
    hill = excess_beyond(logs, mass) * (share / xp.where(measured > 0, measured, xp.inf))[..., :-1]

    in_tail = (distance[..., 1:] > 0) & (share[..., :-1] <= _WIDEST_TAIL)
    # Entries beyond a tail's inner end repeat its last one.
    depth = xp.minimum(np.arange(length - 1), in_tail.sum(axis=-1, keepdims=True) - 1)
    return FarSamples(
        size=take(size, depth) / time[..., None, None],
        share=take(share[..., :-1] + mass[..., 1:] / 2, depth),
        distance=xp.maximum(take(distance[..., 1:], depth), 0),
        hill=xp.maximum(take(hill, depth), 0),
    )


def depths_beyond(cells: Cells, signs: Signs, mlogq: Array) -> Array:
    """(..., cell, tail): the terms of Hill's estimator beyond a threshold, but for their factor."""
    xp = cells.mass.__array_namespace__()
    ranks = xp.stack([cells.rank(sign) for sign in signs], axis=-1)
    depth = -xp.log(xp.maximum(ranks, tiny(ranks))) - xp.asarray(mlogq)[..., None, None]
    return xp.maximum(depth, 0)
