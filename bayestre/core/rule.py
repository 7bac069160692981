"""The default rule: how much each order and threshold counts in one moment.

The order that fits best has a bias about as large as its error, which no test can see. So the
weights move on to higher orders, and what may remain of the bias is judged from how much the
estimate still changes. docs/method.md follows these steps, and gives each constant's reason.

Arrays run over (..., threshold, order). Leading axes are observables, and the other two rise.
"""

from typing import NamedTuple

import numpy as np

from bayestre.core.numerics import Array, least_from_here, pad, running_max, tiny

COST_PER_COEFFICIENT = 2.5
CLEAR_GAIN = 10.0
MOST_ORDERS_UP = 3
MISFIT_SCALE = 4.0
PRECISION_POWER = 4.0
SPREAD_SHARE = 0.5

# Smaller shares are set to zero, which saves work and changes nothing.
_NEGLIGIBLE = 1e-4


class Evidence(NamedTuple):
    """What the data say of every setting, for one moment."""

    #: False where the tail has too few samples for the order. The rest is then meaningless.
    usable: Array
    deviance: Array
    freedom: Array
    value: Array
    error: Array
    #: (threshold, order - 1): the error of the change in value from each order to the next.
    step_error: Array


class Weights(NamedTuple):
    """Two weightings of the settings, each of which adds up to 1."""

    #: At the orders that fit best.
    by_fit: Array
    #: After the move to higher orders. These give the estimate.
    moved: Array


def weigh(evidence: Evidence, order_is_fixed: bool) -> Weights:
    xp = evidence.usable.__array_namespace__()
    usable, deviance, freedom = evidence.usable, evidence.deviance, evidence.freedom
    orders = np.arange(usable.shape[-1])
    error = running_max(xp.where(usable, evidence.error, 0))
    is_usable = usable[..., :1]

    # Step 2. Akaike's weights of the orders at each threshold.
    score = xp.where(usable, deviance - COST_PER_COEFFICIENT * freedom, xp.inf)
    by_fit = xp.exp((score.min(axis=-1, keepdims=True) - score) / 2)
    by_fit = by_fit / by_fit.sum(axis=-1, keepdims=True)

    # Step 3. Undersmooth. The highest order has nowhere to move, and loses its weight.
    if order_is_fixed:
        steps, counts = xp.zeros_like(error), usable & (orders == 0)
    else:
        steps = _steps_up(error, usable, 1 + share_of_misfit(evidence))
        counts = usable & (steps > 0)
    by_fit = (by_fit + 1e-30) * counts
    kept = by_fit.sum(axis=-1, keepdims=True)
    by_fit = xp.where(is_usable & (kept > 0), by_fit / kept, 0)
    # A move by a fraction of a step divides the weight between two orders.
    arrivals = xp.maximum(1 - abs((orders + steps)[..., None] - orders), 0)
    moved = (by_fit[..., None] * arrivals).sum(axis=-2)

    # Step 4. Weigh the thresholds by their fit, beside those further out, and by their precision.
    excess = xp.where(usable, deviance - freedom, xp.inf).min(axis=-1)
    misfit = (excess - least_from_here(excess))[..., None]
    typical_error = (moved * error).sum(axis=-1, keepdims=True)
    merit = xp.log(kept) - misfit / MISFIT_SCALE - PRECISION_POWER * xp.log(typical_error)
    merit = xp.where(is_usable & (kept > 0), merit, -xp.inf)
    shares = xp.exp(merit - merit.max(axis=-2, keepdims=True))
    return Weights(by_fit=_normalised(shares * by_fit), moved=_normalised(shares * moved))


def _total(array: Array) -> Array:
    """The sum over all settings, which keeps their axes."""
    return array.sum(axis=(-2, -1), keepdims=True)


def share_of_misfit(evidence: Evidence) -> Array:
    """How much of a misfit reaches the moment, from 0 to 1.

    Where one more order clearly improves the fit, the moment's squared change in standard errors
    is set against the gain in deviance. A variance feels nearly all of it, and the mean of tails
    that are almost mirror images very little.
    """
    xp = evidence.usable.__array_namespace__()
    both = evidence.usable[..., 1:] & (evidence.step_error > 0)
    gain = xp.where(both, -xp.diff(evidence.deviance), 0)
    felt = xp.where(both, xp.diff(evidence.value) / evidence.step_error, 0) ** 2
    clear = xp.clip(gain / CLEAR_GAIN - 1, 0, 1)
    # One imagined step that is felt in full keeps this cautious where no gain is clear.
    return (_total(clear * xp.minimum(felt / xp.maximum(gain, CLEAR_GAIN), 1)) + 1) / (
        _total(clear) + 1
    )


def truncation_error(evidence: Evidence, weightings: Weights, sampling: Array) -> Array:
    """Estimate the bias that is left, from two signs of it: how the settings scatter about their
    average, and how far the move to higher orders shifted that average.

    A noisy setting is bound to scatter, so it counts by its precision beside the average's.
    """
    by_fit, weights = weightings
    xp = weights.__array_namespace__()
    value = xp.where(evidence.usable, evidence.value, 0)
    error = xp.where(evidence.usable, evidence.error, xp.inf)
    average = _total(weights * value)
    precision = xp.minimum(sampling[..., None, None] / error, 1)
    spread = _total(weights * (precision * (value - average)) ** 2)
    # A fixed order has not moved. The next one shows what it lacks, but more noisily.
    own, following, next_value = (
        _total(xp.where(weights[..., :1] > 0, weights[..., :1] * part[..., None], 0))
        for part in (error[..., 0], error[..., 1], value[..., 1])
    )
    move = xp.where(
        _total(weights[..., 1:]) > 0,
        average - _total(by_fit * value),
        (average - next_value) / xp.maximum(following / own, 1),
    )
    return xp.sqrt(SPREAD_SHARE * spread + move**2)[..., 0, 0]


def _steps_up(error: Array, usable: Array, growth: Array) -> Array:
    """For each setting, count the orders to add until its error has grown by this factor."""
    xp = error.__array_namespace__()
    steps, below = xp.zeros_like(error), error
    for count in range(1, MOST_ORDERS_UP + 1):
        above, exists = (pad(part, 0, count)[..., count:] for part in (error, usable))
        rise = xp.maximum(above - below, 1e-9 * error + tiny(error))
        steps = steps + exists * xp.clip((growth * error - below) / rise, 0, 1)
        below = above
    return steps


def _normalised(weights: Array) -> Array:
    weights = weights * (weights > _NEGLIGIBLE * _total(weights))
    return weights / _total(weights)
