"""The default's average of fits on bootstrap replicas.

To fit every setting anew would be slow, and the average is nearly linear in the samples. So a
replica refits only the thresholds of most weight, and the rest follow to first order.
"""

import numpy as np

from bayestre.core.cells import Cells
from bayestre.core.lookups import take
from bayestre.core.numerics import Array
from bayestre.core.selection import Average, Task, weighted_sum

#: A bootstrap in which a greater share of the replicas fails gives no estimate.
MOST_FAILURES = 0.2


def refitted_thresholds(average: Average, task: Task, heaviest: int) -> tuple[Array, Array]:
    """(slot,): the thresholds that each replica fits anew, and which of them are no repeats.

    They are the leading one, and the `heaviest` few of each moment. The others, and the plain
    moments, follow the same replica through their influence functions.
    """
    xp = average.shares.__array_namespace__()
    totals = average.shares.sum(axis=-2).T[np.array(task.wanted)]
    best = xp.argsort(-totals, axis=-1, stable=True)[:, :heaviest]
    slots = xp.append(average.threshold, xp.where(take(totals, best) > 0, best, average.threshold))
    return slots, ~xp.tril(slots == slots[:, None], -1).any(axis=-1)


def linear_parts(average: Average, task: Task, slots: Array, is_new: Array) -> Array:
    """(cell, 6): the influence functions of the averages, and of their refitted parts."""
    xp = slots.__array_namespace__()
    refitted = xp.where(is_new[:, None], average.parts[:, slots], 0).sum(axis=1)
    both = xp.nan_to_num(
        xp.concat([average.influence[:, :3], refitted], axis=1), posinf=0, neginf=0
    )
    return both * np.tile(task.defined, 2)


def replica_moments(
    average: Average, cells: Cells, slots: Array, is_new: Array, refits: Array, linear: Array
) -> Array:
    """(replica, 3): the averages on each replica; NaN where the only fit fails.

    `refits` is (replica, slot, row, 3), and `linear` holds each replica's means of `linear_parts`.
    """
    xp, shares = slots.__array_namespace__(), average.shares[slots] * is_new[:, None, None]
    beyond_linear = (
        weighted_sum(shares, refits - average.moments[slots]).sum(axis=-2) - linear[:, 3:]
    )
    # On a replica that makes a fit run wild or fail, the rule would have taken its share away.
    beyond_linear = xp.where(xp.isfinite(beyond_linear) | is_single(average), beyond_linear, 0)
    limit = (1 - average.plain_shares) * xp.sqrt(cells.variance_of(average.influence[:, :3]))
    limit = xp.where(is_single(average), xp.inf, limit)
    return average.outputs[:3] + linear[:, :3] + xp.clip(beyond_linear, -limit, limit)


def is_single(average: Average) -> Array:
    """Whether one fit alone makes the estimates."""
    return ((average.shares[..., 0] > 0).sum() == 1) & ~(average.plain_shares > 0).any()


@np.errstate(all="ignore")  # a moment that is undefined
def bootstrap_scatter(average: Average, cells: Cells, moments: Array, linear: Array) -> Array:
    """(3,): the variances of the (replica, 3) `moments`, whose linear parts are `linear`.

    The linear part's variance is known exactly, so the replicas need only tell what the rest adds.
    Left to them, it would be some percent off; and alike in every sample whose error a few cells
    rule, since one seed gives those cells the same draws.
    """
    xp = moments.__array_namespace__()
    is_sound = xp.isfinite(moments)
    is_counted = is_sound | ~is_sound.any(axis=0)  # NumPy warns of a variance of nothing
    drawn, of_linear = (
        xp.where(is_sound, part, 0).var(axis=0, where=is_counted) for part in (moments, linear)
    )
    exact = cells.variance_of(average.influence[:, :3])
    count = is_sound.sum(axis=0)
    return drawn * xp.where(of_linear > 0, exact / of_linear, count / (count - 1))
