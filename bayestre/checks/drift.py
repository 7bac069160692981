"""Whether the run is stationary: an early transient, a trend or a late shift.

The series tested are the influence functions of the trimmed mean and of the trimmed width. They
are bounded, so a far sample cannot pass for a drift.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from bayestre.checks.examined import Examined
from bayestre.core.correlation import FEWEST_BLOCKS, total_variance
from bayestre.sample.scope import Scope
from bayestre.sample.summary import Summary
from bayestre.support.remarks import WARNING, Kind, Remark

_TRIMMED = 1 / 32
_SHORTEST_SHARE = 0.01
# In standard errors. The largest contrast of a stationary run exceeds the first in 1% of runs.
_SIGNIFICANT, _WORTH_DROPPING = 4.0, 2.6
# So does the slope exceed this.
_SIGNIFICANT_SLOPE = 2.6
# The contrast of an exponential transient peaks at 1.26 decay times, and it is gone after three.
_SETTLING = 2.5
# Steps whose means scatter by this many times their variance are not alike.
_UNLIKE_STEPS = 10

_CHANGE = (
    "the run drifts: its {what} differs before and after step {step} by {errors:.1f} standard "
    "errors, so every estimate may be biased."
)
EARLY_CHANGE = Kind(
    "early-drift",
    WARNING,
    _CHANGE,
    "That looks like warm-up; drop it with {option:warmup={warmup}}.",
)
LATE_CHANGE = Kind(
    "late-drift",
    WARNING,
    _CHANGE,
    "Something changed late in the run; cut it off with {option:stop={step}}.",
)
MIDDLE_CHANGE = Kind(
    "drift", WARNING, _CHANGE, "That is a trend, or two runs that differ; look at the trace plot."
)
TREND = Kind(
    "trend",
    WARNING,
    "the run drifts: its level has a trend of {errors:.1f} standard errors, so every estimate may "
    "be biased.",
    "Look at the trace plot.",
)
UNLIKE_STEPS = Kind(
    "unlike-steps",
    WARNING,
    "the steps differ from each other far more than chance allows.",
    "If the second axis holds atoms or observables and not steps, they were pooled: give time as "
    "the second axis, (chain, draw, ...). Otherwise the run has not settled.",
)


class Change(NamedTuple):
    """The split of the run at which the two parts differ most."""

    step: int
    #: The share of the run before it.
    share: float
    significance: float
    #: "level" or "width".
    what: str
    #: The significance of a straight line through the level, which shows a slow trend sooner.
    slope: float


def drift(examined: Examined) -> Iterator[Remark]:
    summary = examined.summary
    change = strongest_change(summary)
    if change is None:
        return
    if _steps_are_unlike(summary):
        yield UNLIKE_STEPS()
    elif change.significance >= summary.scope.needed(_SIGNIFICANT):
        by_third = (EARLY_CHANGE, MIDDLE_CHANGE, LATE_CHANGE)
        kind = by_third[int(3 * change.share)]
        figures: dict[str, Any] = {"what": change.what, "step": summary.step_of_run(change.step)}
        if kind is EARLY_CHANGE:
            steps = summary.step_of_run(transient_steps(summary))
            figures["warmup"] = steps if summary.is_streamed else "auto"
        yield kind(**figures, errors=change.significance)
    elif change.slope >= summary.scope.needed(_SIGNIFICANT_SLOPE):
        yield TREND(errors=change.slope)


def transient_steps(summary: Summary, among: int = 1) -> int:
    """The steps to drop from the start, at most half, for one `among` so many observables."""
    change = strongest_change(summary, latest=0.5)
    needed = Scope(among).needed(_WORTH_DROPPING)
    if summary.blocks is None or change is None or change.significance < needed:
        return 0
    return min(round(_SETTLING * change.step), summary.blocks.steps // 2)


def trimmed_functions(summary: Summary) -> np.ndarray:
    """(cell, 2): the value and its distance from the median, with the tails pulled in."""
    cells = summary.cells
    value = cells.moments[:, 0]
    level = np.clip(value, *np.interp([_TRIMMED, 1 - _TRIMMED], cells.rank(-1), value))
    return np.column_stack([level, np.abs(level)])


def strongest_change(summary: Summary, latest: float = 1 - _SHORTEST_SHARE) -> Change | None:
    blocks = summary.rough_blocks
    if blocks is None or blocks.is_sorted:
        return None
    series = blocks.series(summary.cells.mass, trimmed_functions(summary))
    table, sums = blocks.by_time(series)
    share = np.cumsum(table.sum(axis=1))[:-1] / table.sum()
    allowed = (share >= _SHORTEST_SHARE) & (share <= latest)
    if len(series.in_order) < FEWEST_BLOCKS or not allowed.any():
        return None
    contrast = np.abs(np.cumsum(sums, axis=0)[:-1][allowed])
    contrast /= np.sqrt(share * (1 - share))[allowed, None]

    # The noise must be measured where a drift does not swell it: within and between the chains,
    # and in the half of the run that is further from the split, less its trend.
    noise = series.independent
    if series.by_chain is not None and series.by_step is not None:
        within = [total_variance(series.in_order)[0], (series.by_chain**2).sum(axis=0)]
        noise = np.max([noise, *within], axis=0)
    best, half = contrast.argmax(axis=0), len(sums) // 2
    if half >= FEWEST_BLOCKS:
        quiet = np.where(share[allowed][best] < 0.5, sums[-half:], sums[:half])
        time = np.linspace(-1, 1, half)[:, None]
        quiet = quiet - quiet.mean(axis=0) - time * (time.T @ quiet) / (time.T @ time)
        variance, freedom = total_variance(quiet)
        if series.by_step is None or series.branching:
            # Nothing else bounds the noise here, so allow for how roughly it is known.
            variance *= 1 + _SIGNIFICANT**2 / 2 / freedom
        noise = np.maximum(noise, 2 * variance)
    spread = np.sqrt(np.where(noise > 0, noise, np.inf))
    significance = contrast.max(axis=0) / spread
    which = int(significance.argmax())
    row = np.flatnonzero(allowed)[best[which]]
    step = round((row + 1) * blocks.steps / len(sums))
    # The sum of the partial sums is the contrast of a straight line, whose variance is 1/12.
    slope = abs(np.cumsum(sums[:, 0]).mean()) * np.sqrt(12) / spread[0]
    what = ("level", "width")[which]
    return Change(step, float(share[row]), float(significance[which]), what, float(slope))


def _steps_are_unlike(summary: Summary) -> bool:
    """Whether the steps of many short chains differ as much as separate observables would."""
    blocks = summary.rough_blocks
    if blocks is None or blocks.by_step is None or blocks.period:
        return False
    if summary.count < 10 * len(blocks.by_step) ** 2:
        return False
    series = blocks.series(summary.cells.mass, trimmed_functions(summary))
    assert series.by_step is not None
    return bool(np.any((series.by_step**2).sum(axis=0) > _UNLIKE_STEPS * series.independent))
