"""Whether the run is stationary: an early transient, a trend or a late shift.

The series tested are the influence functions of the trimmed mean and of the trimmed width. They
are bounded, so a far sample cannot pass for a drift. Every array may have leading axes of
observables.
"""

from typing import NamedTuple

import numpy as np

from bayestre.core.blocks import Blocks, Series, effective_count
from bayestre.core.cells import Cells
from bayestre.core.correlation import FEWEST_BLOCKS, total_variance
from bayestre.core.lookups import interp, select, take
from bayestre.core.numerics import Array, running_max
from bayestre.core.scope import Scope

_TRIMMED = 1 / 32
_SHORTEST_SHARE = 0.01
_STRETCHES = 16
# In standard errors. The largest contrast of a stationary run exceeds the first in 1% of runs, and
# so does its slope the second.
_SIGNIFICANT, _SIGNIFICANT_SLOPE = 4.0, 2.6
# Steps whose means scatter by this many times their variance are not alike.
_UNLIKE_STEPS = 10


class Change(NamedTuple):
    """The split of the run at which the two parts differ most."""

    #: The share of the steps before the split, and that of the weight.
    place: Array
    share: Array
    #: The contrast in standard errors, which is 0 where the run is too short for a test.
    significance: Array
    #: Whether it is the width that differs, and not the level.
    is_of_width: Array
    #: The significance of a straight line through the level, which shows a slow trend sooner.
    slope: Array
    #: Whether the steps of many short chains differ as much as separate observables would.
    has_unlike_steps: Array
    #: The share of the steps that holds the first half of the weight.
    middle: Array
    #: The share of the steps that the weight is effectively spread over.
    evenness: Array

    def is_abrupt(self, scope: Scope) -> Array:
        return self.significance >= scope.needed(_SIGNIFICANT)

    def is_found(self, scope: Scope) -> Array:
        is_trend = self.slope >= scope.needed(_SIGNIFICANT_SLOPE)
        return self.has_unlike_steps | self.is_abrupt(scope) | is_trend


def trimmed_functions(cells: Cells) -> Array:
    """(..., cell, 2): the value and its distance from the median, with the tails pulled in."""
    xp, value = cells.mass.__array_namespace__(), cells.moments[..., 0]
    # Cells of padding have no value, so they take that of the cell before.
    filled = running_max(xp.where(cells.mass > 0, value, value[..., :1]))
    marks = interp(xp.asarray([_TRIMMED, 0.5, 1 - _TRIMMED]), cells.rank(-1), filled)
    level = xp.clip(value, marks[..., :1], marks[..., 2:])
    return xp.stack([level, abs(level - marks[..., 1:2])], axis=-1)


@np.errstate(all="ignore")  # constant values, and rows without weight, have no contrast
def strongest_change(cells: Cells, blocks: Blocks, latest: float = 1 - _SHORTEST_SHARE) -> Change:
    """`blocks` are roughened. No split lies after the share `latest` of the weight."""
    xp = cells.mass.__array_namespace__()
    series = blocks.series(cells.mass, trimmed_functions(cells))
    table, sums = blocks.by_time(series)
    rows = series.step_rows
    if blocks.by_step is None:
        rows = xp.full_like(rows, series.stretches)
    share = table.sum(axis=-1).cumsum(axis=-1)
    share = (share / share[..., -1:])[..., None]
    is_testable = ~xp.asarray(blocks.is_sorted) & (series.stretches >= FEWEST_BLOCKS)
    allowed = (share >= _SHORTEST_SHARE) & (share <= latest) & is_testable[..., None, None]
    partial_sums = sums.cumsum(axis=-2)
    contrast = xp.where(allowed, abs(partial_sums) / xp.sqrt(share * (1 - share)), 0)
    best = contrast.argmax(axis=-2)
    before = take(share[..., 0], best)

    noise = _noise(series, sums, rows, is_early=before < 0.5)
    spread = xp.sqrt(xp.where(noise > 0, noise, xp.inf))
    significance = contrast.max(axis=-2) / spread
    which = significance.argmax(axis=-1)
    # The sum of the partial sums is the contrast of a straight line, whose variance is 1/12.
    slope = abs(partial_sums[..., 0].sum(axis=-1)) / rows[..., 0] * np.sqrt(12) / spread[..., 0]
    is_tested = allowed.any(axis=(-2, -1))
    return Change(
        place=(select(best, which) + 1) / rows[..., 0],
        share=select(before, which),
        significance=select(significance, which),
        is_of_width=which == 1,
        slope=slope * is_tested,
        has_unlike_steps=_has_unlike_steps(blocks, series) & is_tested,
        middle=(share <= 0.5 + 1e-6).sum(axis=(-2, -1)) / rows[..., 0],
        evenness=_evenness(share[..., 0], rows),
    )


def _evenness(share: Array, rows: Array) -> Array:
    """From the running `share` of the weight. Single rows are too noisy, so stretches serve."""
    ends = (np.arange(1, _STRETCHES + 1) * rows - 1) // _STRETCHES
    stretches = share.__array_namespace__().diff(take(share, ends), prepend=0)
    return effective_count(stretches)[..., 0] / rows[..., 0].clip(max=_STRETCHES)


def _noise(series: Series, sums: Array, rows: Array, is_early: Array) -> Array:
    """(..., function): the variance of the total, measured where a drift does not swell it.

    That is within and between the chains, and in the half of the run further from the split.
    """
    xp, size = sums.__array_namespace__(), sums.shape[-2]
    noise = series.independent
    if series.by_chain is not None and series.chain_mass is not None:
        along, _ = total_variance(series.in_order, series.stretches)
        apart = xp.maximum(along, (series.by_chain**2).sum(axis=-2))
        noise = xp.where(effective_count(series.chain_mass) > 1.5, xp.maximum(noise, apart), noise)
    if size < 2 * FEWEST_BLOCKS:
        return noise
    half, row = rows[..., None] // 2, np.arange(size // 2)[:, None]
    start = xp.where(is_early[..., None, :], rows[..., None] - half, 0)
    is_used = row < half
    quiet = take(sums, start + row, axis=-2) * is_used
    time = (row - (half - 1) / 2) * is_used
    trend = time * (time * quiet).sum(-2, keepdims=True) / (time**2).sum(-2, keepdims=True)
    quiet = quiet - is_used * quiet.sum(axis=-2, keepdims=True) / half - trend
    variance, freedom = total_variance(quiet, half[..., 0])
    # Beyond the noise that is known well, allow for how roughly this is known.
    more = xp.maximum(2 * variance - noise, 0) * (1 + _SIGNIFICANT**2 / 2 / freedom)
    return xp.where(half[..., 0] >= FEWEST_BLOCKS, noise + more, noise)


def _has_unlike_steps(blocks: Blocks, series: Series) -> Array:
    xp = series.independent.__array_namespace__()
    if series.by_step is None or series.chain_mass is None:
        return xp.zeros(series.independent.shape[:-1], bool)
    count = blocks.in_order.sum(axis=(-2, -1)) ** 2 / blocks.mass2.sum(axis=-1)
    are_short = (xp.sqrt(count / 10) >= blocks.steps) & (xp.asarray(blocks.period) == 0)
    are_short &= effective_count(series.chain_mass)[..., 0] > 1.5
    scatter = (series.by_step**2).sum(axis=-2)
    return are_short & (scatter > _UNLIKE_STEPS * series.independent).any(axis=-1)
