"""The bias that a fit betrays by giving a negative probability to part of a tail.

Where a light core reaches far out, a polynomial follows it well and then dives below zero past the
last sample. No count shows that, but a true tail is never negative: the bias is at least this.
"""

import numpy as np
from numpy.polynomial.polynomial import polyval

from bayestre.regression.threshold import ROWS, Threshold

_SHARES = (np.arange(64) + 0.5) / 64


def variance_deficit(threshold: Threshold) -> np.ndarray:
    """(row,): what the negative stretches of each fit take from the variance, which is defined."""
    plan = threshold.plan
    amplitudes = threshold.fit(np.arange(ROWS)).coefficients / (plan.exponents - 1)
    deficit = np.zeros(ROWS)
    for tail, (mu, delta) in enumerate(zip(plan.mu, plan.delta, strict=True)):
        # The integral of 2 u S(u), on points that each hold an equal share of a constant y.
        y = polyval(_SHARES ** (delta / (mu - 3)), amplitudes[:, tail].T)
        deficit += 2 / (mu - 3) * np.exp(2 * plan.log_reference[tail]) * np.maximum(-y, 0).mean(1)
    return deficit
