"""The cut-off that a tail of unknown form may have.

Whoever states no exponent has not promised that the power law goes on for ever. So each draw of the
series is followed by a draw of a cut-off u_c, given that series and the counts. The share of the
samples beyond u is then less by the factor exp(-u / u_c), as in the tapered Pareto distribution.
"""

from typing import NamedTuple

import numpy as np

from bayestre.bayes.counts import Counts
from bayestre.core.numerics import Array, pad

# The prior of log(u_c / u), where u is the reach of the samples. A cut-off further in is plain to
# see, and one further out is as good as none, which has even odds against all of these.
_LOG_CUT_OFFS = np.linspace(-3, 3, 24)
#: So far beyond the reach, in log distance, no cut-off leaves anything.
LOG_TAPERED_RANGE = _LOG_CUT_OFFS[-1] + 3


class Tapers(NamedTuple):
    #: (tail, choice): log(u_c / u_0).
    log_cut_off: Array
    #: (tail, choice, bin): the factor at each bin's inner edge.
    kept: Array


def tapers_of(counts: Counts, log_reference: np.ndarray) -> Tapers:
    log_cut_off = counts.log_reach[:, None] + _LOG_CUT_OFFS
    kept = np.exp(-np.exp(counts.log_edge[:, None] - log_cut_off[..., None]))
    return Tapers(log_cut_off - log_reference[:, None], kept)


def drawn_cut_off(tapers: Tapers, counts: Array, expected: Array, uniform: Array) -> Array:
    """(..., tail): log(u_c / u_0), or inf for none.

    `expected` is (..., tail, bin): the counts without a cut-off. `uniform` is (..., tail).
    """
    xp, expected = expected.__array_namespace__(), expected[..., None, :]
    tapered = xp.diff(pad(xp.cumsum(expected, axis=-1) * tapers.kept, 1, 0), axis=-1)
    log_factor = xp.log(tapered.clip(1e-300)) - xp.log(expected.clip(1e-300))
    log_odds = xp.sum(counts[:, None] * log_factor - tapered + expected, axis=-1)
    log_odds -= np.log(len(_LOG_CUT_OFFS))
    top = xp.maximum(log_odds.max(axis=-1, keepdims=True), 0)
    running = xp.cumsum(xp.exp(log_odds - top), axis=-1)
    drawn = uniform[..., None] * (running[..., -1:] + xp.exp(-top))
    return xp.where(running > drawn, tapers.log_cut_off, xp.inf).min(axis=-1)


def tapered_powers(log_ratio: Array) -> Array:
    """(..., 3): the factors by which a cut-off lowers the powers 0 to 2 at log(u / u_c)."""
    xp = log_ratio.__array_namespace__()
    # The limits keep the difference below from rounding to nothing, and t from overflowing.
    t = xp.exp(xp.clip(log_ratio, -18, 100))
    first = -xp.expm1(-t) / t
    return xp.stack([xp.ones_like(t), first, 2 * (first - xp.exp(-t)) / t], axis=-1)
