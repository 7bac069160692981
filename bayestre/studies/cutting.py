"""Cutting one long run into parts that are nearly independent.

Walkers that have nothing to do with each other are laid end to end, and that line is cut evenly.
If they branch or move together, only time parts them, and each part has all walkers for some steps.
"""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from bayestre.exceptions import InputError
from bayestre.sample.run import Sample, as_chunk
from bayestre.sample.summary import Summary, sample_summary
from bayestre.sample.twists import part_of
from bayestre.studies.branching import is_branching
from bayestre.support.remarks import Caller

# In standard errors: what shows that walkers move together, or that stretches are correlated.
_SIGNIFICANT = 3.0
# Neighbouring quarters of parts may have this correlation. If it decays exponentially, whole parts
# then have 0.14, and whether each holds the truth is correlated by far less.
_QUARTERS, _MOST_CORRELATION = 4, 0.5
# With fewer stretches than this, that much correlation may be chance.
_FEWEST_STRETCHES = round((_SIGNIFICANT / _MOST_CORRELATION) ** 2)
# So much of each tail is pulled in, so that the values have a correlation.
_TAMED_SHARE = 0.01


class Line(NamedTuple):
    """A run, with each value's position on the line that is cut."""

    sample: Sample
    #: From 0 to the number of values. Each twist spans the whole line, so each part has all twists.
    position: np.ndarray
    #: The least length of line that is sure to hold values of every twist.
    grain: int
    is_in_time: bool

    @classmethod
    def of(cls, sample: Sample, parts: int) -> Self:
        """A run whose `parts` would not be nearly independent is refused."""
        sizes = None if sample.weights is None else np.abs(sample.weights)
        summary = sample_summary(replace(sample, weights=sizes))
        if summary.is_constant:
            raise InputError("all values are equal. Check that this is the right column.")
        if summary.blocks is not None and summary.blocks.is_sorted:
            raise InputError(
                "the values are sorted, so no piece of them is like the whole. Give them in the "
                "order in which they were drawn; or if they are independent, shuffle them."
            )
        tamed = _tamed(summary)
        steps = _shared_steps(sample, summary, tamed)
        line = cls(sample, *_positions(sample, steps), is_in_time=steps is not None)
        line._require_independent(parts, tamed)
        return line

    def start(self, part: int, parts: int) -> int:
        return part * (self.sample.count // parts)

    def between(self, start: int, stop: int) -> Sample:
        """This stretch of the line, as a run of its own that begins at step 0."""
        return self._taken((start <= self.position) & (self.position < stop))

    def without(self, start: int, stop: int) -> Sample:
        """The run with a gap in place of this stretch of the line."""
        return self._taken((self.position < start) | (stop <= self.position))

    def _taken(self, is_kept: np.ndarray) -> Sample:
        part = replace(part_of(self.sample, is_kept), steps=None)
        _, steps = self.sample.places(np.flatnonzero(is_kept))
        if self.is_in_time:
            steps = steps - steps.min()
        else:  # independent walkers need no common clock
            lengths = part.chain_lengths
            steps = steps - np.repeat(steps[np.cumsum(lengths) - lengths], lengths)
        is_regular = np.array_equal(steps, part.places(np.arange(part.count))[1])
        return part if is_regular else replace(part, steps=steps)

    def _require_independent(self, parts: int, tamed: np.ndarray) -> None:
        if self._are_independent(parts, tamed):
            return
        option, fewer = Caller("study").option, parts // 2
        while fewer >= 2 and not self._are_independent(fewer, tamed):
            fewer //= 2
        remedy = f"Give {option('sets', fewer)}, or a" if fewer >= 2 else "Give a"
        how = " Its walkers branch or move together, so it is cut in time." * self.is_in_time
        raise InputError(
            f"the run is too short to cut into {parts} pieces that are nearly independent.{how} "
            f"{remedy} longer run. If it still has its warm-up, drop that with "
            f"{option('warmup', 'auto')}."
        )

    def _are_independent(self, parts: int, tamed: np.ndarray) -> bool:
        count = self.sample.count
        starts = self.position[np.cumsum(self.sample.chain_lengths) - self.sample.chain_lengths]
        cuts = [self.start(part, parts) for part in range(parts)]
        if not self.is_in_time and np.isin(cuts, starts).all():  # each part has walkers of its own
            return True
        finest = max(_QUARTERS * parts, _FEWEST_STRETCHES)
        if count // finest < self.grain and self.is_in_time:
            return False
        # A weak, slow mode shows in whole parts, and not in their quarters.
        for stretches in (finest, parts):
            sums = np.bincount(self.position * stretches // count, tamed, stretches)
            limit = max(_MOST_CORRELATION, _SIGNIFICANT / np.sqrt(stretches))
            if sums[1:] @ sums[:-1] > limit * (sums @ sums):
                return False
        return True


def _shared_steps(sample: Sample, summary: Summary, tamed: np.ndarray) -> np.ndarray | None:
    """Each value's step, if the run has to be cut in time."""
    blocks = summary.blocks
    assert blocks is not None
    chains, steps = sample.places(np.arange(sample.count))
    if blocks.period or is_branching(as_chunk(sample)) or _move_together(summary):
        return steps // (blocks.period or 1)
    return steps if _neighbours_are_kin(chains, steps, tamed) else None


def _neighbours_are_kin(chains: np.ndarray, steps: np.ndarray, tamed: np.ndarray) -> bool:
    """Whether each walker is like the next at the same time, as resampling leaves them."""
    rows = chains * _FEWEST_STRETCHES + steps * _FEWEST_STRETCHES // (steps.max() + 1)
    flat = np.bincount(rows, tamed, (chains[-1] + 1) * _FEWEST_STRETCHES)
    sums = flat.reshape(-1, _FEWEST_STRETCHES)
    likeness = np.sum(sums[1:] * sums[:-1], axis=1)  # for independent walkers, these are too
    return bool(likeness.sum() > _SIGNIFICANT * np.linalg.norm(likeness))


def _move_together(summary: Summary) -> bool:
    """Whether the sum over all walkers varies more than that of independent ones would."""
    rank = summary.cells.rank(1)
    level_and_width = np.column_stack([rank, np.abs(rank - 0.5)])
    return bool(summary.correlation_time(level_and_width).shared.max() > _SIGNIFICANT)


def _positions(sample: Sample, steps: np.ndarray | None) -> tuple[np.ndarray, int]:
    """`Line.position` and `Line.grain`. The values of one step share their position."""
    lengths = [sample.count] if sample.twist_lengths is None else sample.twist_lengths.tolist()
    positions, grain, first = [], 1, 0
    for length in lengths:
        own = np.arange(length) if steps is None else steps[first : first + length]
        population = np.bincount(own)
        earlier = (np.cumsum(population) - population)[own]
        positions.append(earlier * sample.count // length)
        grain = max(grain, -(-int(population.max()) * sample.count // length))
        first += length
    return np.concatenate(positions), grain


def _tamed(summary: Summary) -> np.ndarray:
    """Each value's weighted distance from the mean, without the tails and the twists' levels."""
    assert summary.sample is not None
    values, weights = summary.sample.values, summary.sample.weights
    low, high = (summary.points.quantile(share) for share in (_TAMED_SHARE, 1 - _TAMED_SHARE))
    tamed = (np.clip(values, low, high) - summary.median) / summary.scale
    tamed -= np.average(tamed, weights=weights)
    return tamed if weights is None else tamed * (weights / weights.max())
