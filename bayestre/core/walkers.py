"""Structure in a run that nobody stated: sorted values, and walkers that were written flat.

Flat walkers come step after step, as one long column. A value is then like the one a whole
population later, and unlike those before and after that one. If walkers are born and die, that
likeness is smeared over some lags.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from bayestre.core.numerics import Array, is_surely, map_leaves, pad, take

# So many values at the start of the run are compared with the run at every lag up to this one.
_PROBE, _LONGEST_PERIOD = 1 << 15, 1 << 18
#: Shorter periods show in the ordinary correlation time.
SHORTEST_PERIOD = 8
# The numbers of neighbouring lags that are summed, for ever more smeared periods.
_WIDTHS = (4, 16, 64)
# In standard errors. The largest of so many lags reaches 5 by chance.
_SIGNIFICANT = 6.5
# Fewer moves may all go one way by chance. A glance at the first ones nearly always settles it.
_FEWEST_MOVES, _GLANCE = 8, 1024


class Population(NamedTuple):
    #: The number of walkers at the start of the run, or 0 if the values are not flat walkers.
    size: Array
    #: Whether every step has exactly so many.
    is_steady: Array


class _Peak(NamedTuple):
    """Both are 0 where there is none."""

    lag: Array
    height: Array


def is_sorted(values: Array, chain_lengths: np.ndarray) -> Array:
    """Whether every chain only rises, or every chain only falls. Walkers that stand do neither.

    The `values` are one chain after another.
    """
    xp, joints = values.__array_namespace__(), np.cumsum(chain_lengths)[:-1] - 1

    def has_any(moves: Array) -> Array:
        """From the end of one chain to the start of the next is no move."""
        return xp.count_nonzero(moves) > xp.count_nonzero(moves[joints[joints < len(moves)]])

    for part in (values[:_GLANCE], values):
        rises, falls = has_any(part[1:] > part[:-1]), has_any(part[1:] < part[:-1])
        if is_surely(rises & falls):
            break
    return (rises != falls) & (len(values) - len(chain_lengths) >= _FEWEST_MOVES)


def tamed(values: Array) -> Array:
    """Values with the tails pulled in, and with the mean 0."""
    xp = values.__array_namespace__()
    some = values[..., :: max(values.shape[-1] // 1024, 1)]
    low, high = xp.quantile(some, xp.asarray([0.1, 0.9]), axis=-1, keepdims=True)
    found = (xp.clip(values, low, high) - low) / xp.where(high > low, high - low, 1)
    return (found - found.mean(axis=-1, keepdims=True)).astype(np.float32)


@np.errstate(all="ignore")  # constant values have no noise to measure a peak by
def find_population(values: Array) -> Population:
    """Look for a period along the last axis of the `values`."""
    xp, count = values.__array_namespace__(), values.shape[-1]
    probe, lags = min(_PROBE, count // 2), min(_LONGEST_PERIOD, count // 2) + 1
    size = xp.zeros(values.shape[:-1], int)
    if probe < 8 * SHORTEST_PERIOD:
        return Population(size, size == 0)
    early = _likeness(values, probe, lags)
    exact, smeared = _first_peak(early, 1), _highest_peak(early)
    if is_surely(smeared.lag == 0):
        return Population(size, size == 0)
    # A copied stretch, or a change of width, gives a peak at one end of the run only.
    late = _likeness(values[..., ::-1], probe, lags)
    around = take(late, exact.lag[..., None] + np.arange(-1, 2))
    is_steady = 2 * around[..., 1] - around[..., 0] - around[..., 2] > exact.height / 2
    is_steady &= exact.height > smeared.height / 2
    is_changing = ~is_steady & (smeared.lag > 0) & (_highest_peak(late).lag > 0)
    # One chain that moves slowly has broad ripples by chance. Its neighbours are alike.
    is_changing &= early[..., 1] < early[..., 0] / 2
    return Population(xp.where(is_changing, smeared.lag, exact.lag * is_steady), ~is_changing)


def _likeness(values: Array, probe: int, lags: int) -> Array:
    """(..., lag): the sum of each of the first `probe` values times the one a lag later."""
    xp, values = values.__array_namespace__(), tamed(values[..., : probe + lags])
    size = 1 << (values.shape[-1] - 1).bit_length()
    spectrum = xp.fft.rfft(values, size) * xp.fft.rfft(values[..., :probe], size).conj()
    return xp.fft.irfft(spectrum, size)[..., : lags + 1]


def _highest_peak(likeness: Array) -> _Peak:
    """Of those of any width."""
    xp, found = likeness.__array_namespace__(), _first_peak(likeness, 1)
    for width in _WIDTHS:
        if likeness.shape[-1] > 8 * SHORTEST_PERIOD * width:
            wider = _first_peak(likeness, width)
            found = map_leaves(partial(xp.where, wider.height > found.height), wider, found)
    return found


def _first_peak(likeness: Array, width: int) -> _Peak:
    """The least lag around which so many lags stand out from their neighbours.

    Set against their neighbours, they lose the slow decay of a single chain.
    """
    xp, first = likeness.__array_namespace__(), max(SHORTEST_PERIOD, 2 * width)
    sums = likeness
    if width > 1:
        running = pad(likeness.cumsum(axis=-1), width // 2 + 1, 0)
        sums = running[..., width:] - running[..., :-width]
    sums = sums[..., first - width :]
    peaks = 2 * sums[..., width:-width] - sums[..., : -2 * width] - sums[..., 2 * width :]
    highest, noise = peaks.max(axis=-1), xp.sqrt((peaks**2).mean(axis=-1))
    # Multiples of the period have peaks too, which may be as high within the noise.
    lag = first + xp.argmax(peaks > 0.75 * highest[..., None], axis=-1)
    is_clear = highest > _SIGNIFICANT * noise
    return _Peak(xp.where(is_clear, lag, 0), xp.where(is_clear, highest, 0))
