"""Stretches of a run that occur twice, as after jobs with one seed or overlapping restarts."""

from collections.abc import Iterator

import numpy as np

from bayestre.checks.examined import Examined
from bayestre.sample.run import Sample
from bayestre.sample.summary import Summary
from bayestre.support.remarks import NOTE, WARNING, Kind, Remark

_WINDOW, _FEWEST_DISTINCT = 24, 8
# Among flat walkers, a window recurs a step later if all of its walkers rejected their move. So
# many do not, even if only one move in fifty is accepted.
_WINDOW_OF_WALKERS = 512
_MOST_WINDOWS = 1 << 11
_SEARCHED_AT_ONCE = 1 << 22
_FEWEST_MATCHES, _LEAST_SHARE = 2, 0.005

REPEATS = Kind(
    "repeated-stretches",
    WARNING,
    "about {share:.0%} of the run repeats exactly: near step {step} of chain {chain} are the "
    "values of step {first_step} of chain {first_chain}. Copies make every error too small.",
    "Give each job its own seed, and cut the overlap of restarts.",
)
NOT_SEARCHED = Kind(
    "repeats-not-searched", NOTE, "a search for repeated stretches needs the samples, not a digest."
)


def repeated_stretches(examined: Examined) -> Iterator[Remark]:
    summary, sample = examined.summary, examined.summary.sample
    if summary.blocks is None or summary.blocks.is_sorted:
        return
    if sample is None:
        yield NOT_SEARCHED()
        return
    if sample.count < 2 * _WINDOW:
        return
    starts = _window_starts(summary, sample)
    if len(np.unique(sample.values[starts])) == len(starts):  # so no two windows are equal
        return
    windows = sample.values[starts[:, None] + np.arange(_WINDOW)]
    varied = np.count_nonzero(np.diff(np.sort(windows, axis=1)), axis=1) >= _FEWEST_DISTINCT - 1
    starts = starts[varied]
    as_bytes = np.ascontiguousarray(windows[varied]).view(f"V{8 * _WINDOW}").ravel()
    _, first_seen, group = np.unique(as_bytes, return_index=True, return_inverse=True)
    copies = np.flatnonzero(first_seen[group] != np.arange(len(starts)))
    if summary.blocks.period:
        copies = copies[_go_on(sample.values, starts[copies], starts[first_seen[group[copies]]])]
    if len(copies) < max(_FEWEST_MATCHES, _LEAST_SHARE * len(starts)):
        return
    chains, steps = sample.places(starts[[copies[0], first_seen[group[copies[0]]]]])
    yield REPEATS(
        share=len(copies) / len(starts),
        chain=int(chains[0]),
        step=examined.summary.step_of_run(int(steps[0])),
        first_chain=int(chains[1]),
        first_step=examined.summary.step_of_run(int(steps[1])),
    )


def _go_on(values: np.ndarray, later: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    """Whether the windows that start at these places are part of far longer equal stretches."""
    ahead = np.arange(_WINDOW_OF_WALKERS)
    ahead = np.minimum(ahead, len(values) - 1 - later[:, None])
    is_long = ahead[:, -1] == _WINDOW_OF_WALKERS - 1
    return is_long & (values[later[:, None] + ahead] == values[earlier[:, None] + ahead]).all(
        axis=1
    )


def _window_starts(summary: Summary, sample: Sample) -> np.ndarray:
    """A window starts wherever a value lies in a narrow band, so two copies get the same ones."""
    band = min(0.25, _MOST_WINDOWS / sample.count)
    low, high = summary.exact.quantile(0.4), summary.exact.quantile(0.4 + band)
    values, found = sample.values, []
    for first in range(0, sample.count - _WINDOW, _SEARCHED_AT_ONCE):
        slab = values[first : min(first + _SEARCHED_AT_ONCE, sample.count - _WINDOW)]
        found.append(first + np.flatnonzero((slab >= low) & (slab <= high)))
    starts = np.concatenate(found)
    starts = starts[values[starts] != values[starts + 1]]
    # Discrete values fill the band. A rule on the window's own content thins out both copies alike.
    for offset in range(1, _WINDOW - 1):
        if len(starts) > 8 * _MOST_WINDOWS:
            starts = starts[values[starts + offset] < values[starts + offset + 1]]
    return starts
