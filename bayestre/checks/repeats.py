"""Stretches of a run that occur twice, as after jobs with one seed or overlapping restarts."""

import numpy as np

from bayestre.data.summary import Summary

_WINDOW, _FEWEST_DISTINCT = 24, 8
_MOST_WINDOWS = 1 << 11
_SLAB = 1 << 22
_FEWEST_MATCHES, _LEAST_SHARE = 2, 0.005


def repeat_warnings(summary: Summary) -> list[str]:
    """Windows start wherever a value enters a narrow band, so both copies have the same ones."""
    sample = summary.sample
    if sample is None or summary.blocks is None or sample.count < 2 * _WINDOW:
        return []
    band = min(0.25, _MOST_WINDOWS / sample.count)
    low, high = summary.exact.quantile(0.4), summary.exact.quantile(0.4 + band)
    values, starts = sample.values, []
    for first in range(0, sample.count - _WINDOW, _SLAB):
        slab = values[first : min(first + _SLAB, sample.count - _WINDOW)]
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
