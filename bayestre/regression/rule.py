"""The default rule: how much each order and threshold counts in one moment.

The order that fits best has a bias about as large as its error, which no test can see. So the
weights move on to higher orders, and what may remain of the bias is judged from how much the
estimate still changes. docs/method.md follows these steps, and gives each constant's reason.

Arrays run over (threshold, order), both rising.
"""

from typing import NamedTuple

import numpy as np

COST_PER_COEFFICIENT = 2.5
WIDE_FREEDOM = 24
CLEAR_GAIN = 10.0
MOST_ORDERS_UP = 3
MISFIT_SCALE = 4.0
PRECISION_POWER = 4.0
SPREAD_SHARE, MOVE_SHARE = 0.5, 2.0

# Smaller shares are set to zero, which saves work and changes nothing.
_NEGLIGIBLE = 1e-4


class Evidence(NamedTuple):
    """What the data say of every setting, for one moment."""

    #: False where the tail has too few samples for the order. The rest is then meaningless.
    usable: np.ndarray
    deviance: np.ndarray
    freedom: np.ndarray
    value: np.ndarray
    error: np.ndarray
    #: (threshold, order - 1): the error of the change in value from each order to the next.
    step_error: np.ndarray


def weigh(evidence: Evidence, order_is_fixed: bool) -> tuple[np.ndarray, np.ndarray]:
    """Weigh the settings twice: at the orders that fit best, and after the move to higher ones.

    Each set of weights adds up to 1. The second gives the estimate.
    """
    usable, freedom = evidence.usable, evidence.freedom
    deviance = evidence.deviance / dispersion(evidence)
    error = np.maximum.accumulate(np.where(usable, evidence.error, 0), axis=1)

    # 1. Akaike's weights of the orders at each threshold.
    score = np.where(usable, deviance - COST_PER_COEFFICIENT * freedom, np.inf)
    by_fit = np.exp((score.min(axis=1, keepdims=True) - score) / 2)
    by_fit /= by_fit.sum(axis=1, keepdims=True)

    # 2. Undersmooth. What cannot move far enough before the orders run out loses its weight.
    if order_is_fixed:
        steps, room = np.zeros_like(error), usable & (np.arange(usable.shape[1]) == 0)
    else:
        steps, room = _steps_up(error, usable, 1 + share_of_misfit(evidence))
    by_fit = (by_fit + 1e-30) * room
    kept = by_fit.sum(axis=1)
    by_fit /= kept[:, None]
    orders = np.arange(usable.shape[1])
    moved = (by_fit[:, None] @ np.maximum(1 - np.abs((orders + steps)[..., None] - orders), 0))[
        :, 0
    ]

    # 3. Weigh the thresholds by their fit, beside those further out, and by their precision.
    excess = np.where(usable, deviance - freedom, np.inf).min(axis=1)
    misfit = excess - np.minimum.accumulate(excess[::-1])[::-1]
    merit = np.log(kept) - misfit / MISFIT_SCALE - PRECISION_POWER * np.log((moved * error).sum(1))
    shares = np.exp(merit - merit.max())[:, None]
    return _normalised(shares * by_fit), _normalised(shares * moved)


def dispersion(evidence: Evidence) -> float:
    """The factor, from 1 to 2, by which the counts are rougher than independent ones.

    It is the least deviance per degree of freedom that the highest order leaves at any wide
    threshold. Such roughness is noise, and would otherwise count against thresholds of many bins.
    """
    wide = evidence.usable[:, -1] & (evidence.freedom[:, -1] >= WIDE_FREEDOM)
    ratios = evidence.deviance[wide, -1] / evidence.freedom[wide, -1]
    return float(np.clip(ratios.min(), 1, 2)) if len(ratios) > 1 else 1.0


def share_of_misfit(evidence: Evidence) -> float:
    """How much of a misfit reaches the moment, from 0 to 1.

    Where one more order clearly improves the fit, the moment's squared change in standard errors
    is set against the gain in deviance. A variance feels nearly all of it, and the mean of tails
    that are almost mirror images very little.
    """
    both = evidence.usable[:, 1:] & (evidence.step_error > 0)
    gain = -np.diff(evidence.deviance)[both]
    felt = (np.diff(evidence.value)[both] / evidence.step_error[both]) ** 2
    clear = np.clip(gain / CLEAR_GAIN - 1, 0, 1)
    # One imagined step that is felt in full keeps this cautious where no gain is clear.
    return (clear @ np.minimum(felt / np.maximum(gain, CLEAR_GAIN), 1) + 1) / (clear.sum() + 1)


def truncation_error(
    evidence: Evidence, by_fit: np.ndarray, weights: np.ndarray, sampling: float
) -> float:
    """Estimate the bias that is left, from two signs of it: how the settings scatter about their
    average, and how far the move to higher orders shifted that average.

    A noisy setting is bound to scatter, so it counts by its precision beside the average's.
    """
    value = np.where(evidence.usable, evidence.value, 0)
    error = np.where(evidence.usable, evidence.error, np.inf)
    average = np.sum(weights * value)
    spread = np.sum(weights * (np.minimum(sampling / error, 1) * (value - average)) ** 2)
    move = average - np.sum(by_fit * value)
    if not weights[:, 1:].any():
        # A fixed order has not moved. The next one shows what it lacks, but more noisily.
        noise = np.sum(weights[:, 0] * error[:, 1]) / np.sum(weights[:, 0] * error[:, 0])
        move = (average - weights[:, 0] @ value[:, 1]) / max(noise, 1)
    return float(np.sqrt(SPREAD_SHARE * spread + MOVE_SHARE * move**2))


def plain_share(regression_error: float, plain_error: float) -> float:
    """Step 4 of the rule: give the plain moment a share by its precision, as the thresholds got."""
    share = 1 / (1 + (plain_error / regression_error) ** PRECISION_POWER)
    return float(share) if share > 10 * _NEGLIGIBLE else 0.0


def _steps_up(
    error: np.ndarray, usable: np.ndarray, growth: float
) -> tuple[np.ndarray, np.ndarray]:
    """For each setting, count the orders to add until its error has grown by the factor `growth`.

    Also return the fraction of that growth that the available orders reach.
    """
    steps, below = np.zeros_like(error), error
    for count in range(1, MOST_ORDERS_UP + 1):
        above, exists = (np.pad(part, ((0, 0), (0, count)))[:, count:] for part in (error, usable))
        rise = np.maximum(above - below, 1e-9 * error + 1e-300)
        steps += exists * np.clip((growth * error - below) / rise, 0, 1)
        below = above
    reached = (error[:, -1:] / np.where(usable, error, np.inf) - 1) / (growth - 1)
    room = np.clip(np.maximum(reached, steps / MOST_ORDERS_UP), 0, 1)
    return steps, np.where(steps > 0, room, 0) * usable


def _normalised(weights: np.ndarray) -> np.ndarray:
    weights = np.where(weights > _NEGLIGIBLE * weights.sum(), weights, 0)
    return weights / weights.sum()
