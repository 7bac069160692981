"""Walkers that were written flat, and the steps of such a population if its size changes."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayestre.core.walkers import SHORTEST_PERIOD, find_population, tamed
from bayestre.sample.run import Chunk

# So many walkers at the start of each step are sought in the next.
_FOLLOWED_WALKERS = 4096


class Walkers(NamedTuple):
    #: With `breaks` between its steps, if it is a population of changing size.
    chunk: Chunk
    #: The most walkers in a step, if the values came flat; else 0.
    period: int


def with_walkers(chunk: Chunk) -> Walkers:
    if len(chunk.runs) > 1 and np.ptp(chunk.runs[:, 0]):
        return Walkers(chunk, 0)
    if not chunk.is_population:
        size, is_steady = find_population(chunk.values)
        if is_steady:
            return Walkers(chunk, int(size))
        followed = replace(chunk, breaks=_step_starts(chunk.values, int(size)))
        if not followed.is_population:
            return Walkers(chunk, int(size))
        chunk = followed
    return Walkers(chunk, int(np.diff(chunk.breaks).max()))


def _step_starts(values: np.ndarray, size: int) -> np.ndarray:
    """Follow a population that starts with about `size` walkers, from each step to the next.

    The next step starts where the walkers at the start of this one are most nearly repeated.
    """
    values, starts = tamed(values), [0]
    while True:
        # Births and deaths are chance events, so they shift the list by a root of its length.
        smear = max(round(size**0.5 / 2), 1)
        reach = min(8 * smear, size // 4)
        followed = min(size, _FOLLOWED_WALKERS)
        first = starts[-1] + size - reach
        later = values[first : first + followed + 2 * reach]
        if len(later) < followed + 2 * reach:
            return np.array([*starts, starts[-1] + size][: len(starts) + (len(later) > reach)])
        likeness = np.correlate(later, values[starts[-1] : starts[-1] + followed])
        smoothed = np.convolve(likeness, np.bartlett(2 * smear + 1), "same")
        size = max(size - reach + int(smoothed.argmax()), SHORTEST_PERIOD)
        starts.append(starts[-1] + size)
