"""Structure in a run that nobody stated: sorted values, and walkers that were written flat.

Flat walkers come step after step, as one long column. A value is then like the one a whole
population later, and unlike those before and after that one. If walkers are born and die, that
likeness is smeared over some lags.
"""

from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from bayestre.core.lookups import take
from bayestre.core.numerics import Array, fft_size, is_surely, map_leaves, on_host, pad

# So many values at the start of the run are compared with the run at every lag up to this one.
_PROBE, _LONGEST_PERIOD = 1 << 15, 1 << 18
#: Shorter periods show in the ordinary correlation time.
SHORTEST_PERIOD = 8
# The numbers of neighbouring lags that are summed, for ever more smeared periods.
_WIDTHS = (4, 16, 64)
# The numbers of a period's multiples that are summed, for ever weaker and longer memories.
_MULTIPLES = (8, 64, 512, 4096)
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

    for part in (values[:_GLANCE], values) if on_host(values) else (values,):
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
    exact, lasting = _first_peak(early), _lasting_peak(early)
    smeared = _highest_peak(early, exact)
    if is_surely((smeared.lag == 0) & (lasting.lag == 0)):
        return Population(size, size == 0)
    # A copied stretch, or a change of width, gives a peak at one end of the run only.
    late = _likeness(values[..., ::-1], probe, lags)
    is_steady = take(_sharpened(late), exact.lag[..., None])[..., 0] > exact.height / 2
    is_steady &= (exact.lag > 0) & (exact.height > smeared.height / 2)
    # One chain that moves slowly has ripples by chance. Its neighbours are alike.
    are_apart = early[..., 1] < early[..., 0] / 2
    at_the_end = _highest_peak(late, _first_peak(late))
    is_changing = ~is_steady & (smeared.lag > 0) & (at_the_end.lag > 0) & are_apart
    size = xp.where(is_changing, smeared.lag, exact.lag * is_steady)
    # A single peak that barely stands out may be at a multiple of the period.
    lasts = are_apart & ~is_changing & (lasting.height > exact.height * is_steady)
    lasts &= (lasting.lag == _lasting_peak(late).lag) & (size % xp.maximum(lasting.lag, 1) == 0)
    size = xp.where(lasts, lasting.lag, size)
    return Population(size, ~is_changing)


def _likeness(values: Array, probe: int, lags: int) -> Array:
    """(..., lag): the sum of each of the first `probe` values times the one a lag later."""
    xp, values = values.__array_namespace__(), tamed(values[..., : probe + lags])
    # Unless it is given a norm, NumPy transforms float32 in float64, which takes four times longer.
    options = {"n": fft_size(probe + lags), "norm": "ortho"}
    whole, first = (xp.fft.rfft(part, **options) for part in (values, values[..., :probe]))
    return xp.fft.irfft(whole * first.conj(), **options)[..., : lags + 1]


def _highest_peak(likeness: Array, sharp: _Peak) -> _Peak:
    """Of the `sharp` one, which has the width 1, and those of greater widths."""
    xp, found = likeness.__array_namespace__(), sharp
    running = likeness.cumsum(axis=-1)
    for width in _WIDTHS:
        if likeness.shape[-1] > 8 * SHORTEST_PERIOD * width:
            shifted = pad(running, width // 2 + 1, 0)
            wider = _first_peak(shifted[..., width:] - shifted[..., :-width], width)
            found = map_leaves(partial(xp.where, wider.height > found.height), wider, found)
    return found


def _first_peak(sums: Array, width: int = 1) -> _Peak:
    """The least lag at which the `sums` of so many lags stand out from their neighbours."""
    xp, first = sums.__array_namespace__(), max(SHORTEST_PERIOD, 2 * width)
    peaks = _sharpened(sums, width)[..., first:]
    highest, noise = peaks.max(axis=-1), xp.sqrt((peaks**2).mean(axis=-1))
    # Multiples of the period have peaks too, which may be as high within the noise.
    lag = first + xp.argmax(peaks > 0.75 * highest[..., None], axis=-1)
    is_clear = highest > _SIGNIFICANT * noise
    return _Peak(xp.where(is_clear, lag, 0), xp.where(is_clear, highest, 0))


def _lasting_peak(likeness: Array) -> _Peak:
    """The period whose multiples stand out most together. Its height has the noise of one lag.

    That finds walkers whose memory is weak and long, or of which only a few have any.
    """
    xp, peaks = likeness.__array_namespace__(), _sharpened(likeness[..., :_PROBE])
    size = peaks.shape[-1]
    lags, peaks = xp.arange(size), pad(peaks, 0, 1)
    periods, tables, counts = (_kept_multiples if on_host(peaks) else _multiples)(size, xp)
    sums = [xp.take(peaks, table, axis=-1, mode="clip").sum(axis=-2) for table in tables]
    every = xp.concat(sums, axis=-1) / xp.sqrt(counts)
    period, height = periods[every.argmax(axis=-1)], every.max(axis=-1)
    # So many peaks would swell the noise, as would the dips beside them.
    is_between = ((lags + 1) % period[..., None] > 2) & (lags >= SHORTEST_PERIOD)
    noise = xp.sqrt((peaks[..., :size] ** 2 * is_between).sum(axis=-1) / is_between.sum(axis=-1))
    is_clear = height > _SIGNIFICANT * noise
    return _Peak(xp.where(is_clear, period, 0), xp.where(is_clear, height, 0))


def _multiples(size: int, xp: Any) -> tuple[Array, list[Array], Array]:
    """The periods to try; a (multiple, period) table of lags for each of the `_MULTIPLES`; and how
    many of each period's lags are below `size`."""
    # Longer periods have so few multiples that the number before has taken them all.
    periods = [xp.arange(SHORTEST_PERIOD, min(8 * size // most, size)) for most in _MULTIPLES]
    pairs = list(zip(periods, _MULTIPLES, strict=True))
    tables = [xp.arange(1, most + 1)[:, None] * own for own, most in pairs]
    counts = [xp.minimum((size - 1) // own, most) for own, most in pairs]
    return xp.concat(periods), tables, xp.concat(counts)


_kept_multiples = lru_cache(maxsize=1)(_multiples)


def _sharpened(likeness: Array, width: int = 1) -> Array:
    """Each lag set against those a `width` away, which takes out the slow decay of one chain."""
    around = likeness[..., : -2 * width] + likeness[..., 2 * width :]
    return pad(2 * likeness[..., width:-width] - around, width, 0)
