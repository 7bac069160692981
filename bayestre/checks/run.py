"""Checks of the run itself, which hold whatever the form: its order, length and stationarity."""

from typing import NamedTuple

import numpy as np

from bayestre.core.correlation import FEWEST_BLOCKS, CorrelationTime, total_variance
from bayestre.sample.summary import Summary
from bayestre.support.remarks import Note, Scope

# Whether the run is stationary: an early transient, a trend or a late shift.
#
# The series tested are the influence functions of the trimmed mean and of the trimmed width. They
# are bounded, so a far sample cannot pass for a drift.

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


def drift_warnings(summary: Summary) -> list[str]:
    change = strongest_change(summary)
    if change is None:
        return []
    if _steps_are_unlike(summary):
        return [
            "the steps differ from each other far more than chance allows. If the second axis "
            "holds atoms or observables and not steps, they were pooled: give time as the second "
            "axis, (chain, draw, ...). Otherwise the run has not settled."
        ]
    if change.significance < summary.scope.needed(_SIGNIFICANT):
        if change.slope < summary.scope.needed(_SIGNIFICANT_SLOPE):
            return []
        return [
            f"the run drifts: its level has a trend of {change.slope:.1f} standard errors, so "
            "every estimate may be biased. Look at the trace plot."
        ]
    step = change.step + summary.warmup
    found = (
        f"the run drifts: its {change.what} differs before and after step {step} by "
        f"{change.significance:.1f} standard errors, so every estimate may be biased."
    )
    if change.share < 1 / 3:
        return [f"{found} That looks like warm-up; drop it with --warmup auto."]
    if change.share > 2 / 3:
        return [f"{found} Something changed late in the run; cut it off with --stop."]
    return [f"{found} That is a trend, or two runs that differ; look at the trace plot."]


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


_WINDOW, _FEWEST_DISTINCT = 24, 8
_MOST_WINDOWS = 1 << 11
_SEARCHED_AT_ONCE = 1 << 22
_FEWEST_MATCHES, _LEAST_SHARE = 2, 0.005


def repeat_warnings(summary: Summary) -> list[str]:
    """Warn of stretches that occur twice, as after jobs with one seed or overlapping restarts.

    Windows of values are compared. One starts wherever a value lies in a narrow band, so that both
    copies of a stretch have the same windows.
    """
    sample = summary.sample
    if sample is None or summary.blocks is None or sample.count < 2 * _WINDOW:
        return []
    band = min(0.25, _MOST_WINDOWS / sample.count)
    low, high = summary.exact.quantile(0.4), summary.exact.quantile(0.4 + band)
    values, starts = sample.values, []
    for first in range(0, sample.count - _WINDOW, _SEARCHED_AT_ONCE):
        slab = values[first : min(first + _SEARCHED_AT_ONCE, sample.count - _WINDOW)]
        starts.append(first + np.flatnonzero((slab >= low) & (slab <= high)))
    start = np.concatenate(starts)
    start = start[values[start] != values[start + 1]]
    # Discrete values fill the band. A rule on the window's own content thins out both copies alike.
    for offset in range(1, _WINDOW - 1):
        if len(start) > 8 * _MOST_WINDOWS:
            start = start[values[start + offset] < values[start + offset + 1]]
    windows = values[start[:, None] + np.arange(_WINDOW)]
    varied = np.count_nonzero(np.diff(np.sort(windows, axis=1)), axis=1) >= _FEWEST_DISTINCT - 1
    start, rows = start[varied], np.ascontiguousarray(windows[varied]).view(f"V{8 * _WINDOW}")
    _, first_seen, group = np.unique(rows.ravel(), return_index=True, return_inverse=True)
    copies = np.flatnonzero(first_seen[group] != np.arange(len(start)))
    if len(copies) < max(_FEWEST_MATCHES, _LEAST_SHARE * len(start)):
        return []
    chain, step = sample.places(start[[copies[0], first_seen[group[copies[0]]]]])
    step = step + sample.warmup
    return [
        f"about {len(copies) / len(start):.0%} of the run repeats exactly: near step {step[0]} of "
        f"chain {chain[0]} are the values of step {step[1]} of chain {chain[1]}. Copies make "
        "every error too small. Give each job its own seed, and cut the overlap of restarts."
    ]


_FEW_CORRELATION_TIMES = 200
_ROUGH_TIME = 0.4


def run_remarks(summary: Summary, time: CorrelationTime) -> list[str]:
    """All remarks on the run. `time` holds the correlation times of the reported moments."""
    remarks, blocks = list(summary.notes), summary.blocks
    if blocks is None:
        return remarks
    if blocks.is_sorted:
        return [
            *remarks,
            "the values are sorted, so they have no time order and are treated as independent. "
            "If they come from a Markov chain, pass them in their original order.",
        ]
    if blocks.period:
        walkers = f"{blocks.period} " if summary.sample else ""  # a digest groups them
        remarks.append(Note(f"the values were taken as {walkers}walkers, step after step."))
    if summary.sample is None:
        remarks.append(Note("a search for repeated stretches needs the samples, not a digest."))
    remarks += [*repeat_warnings(summary), *drift_warnings(summary)]
    slowest = np.argmax(time.value)
    short = summary.count < _FEW_CORRELATION_TIMES * time.value[slowest]
    if time.value[slowest] > 1 and (short or time.relative_error[slowest] > _ROUGH_TIME):
        advice = "Run longer, and drop warm-up."
        has_strata = summary.sample is not None and summary.sample.twist_lengths is not None
        if blocks.by_chain is not None and not has_strata:
            advice += " If the chains differ by design, as twists do, give --strata."
        remarks.append(
            f"the run is too short to measure its correlation time (about "
            f"{time.value[slowest]:.3g} samples, or more), so every error may be too small. "
            f"{advice}"
        )
    return remarks
