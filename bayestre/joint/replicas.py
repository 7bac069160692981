"""The bootstrap's draws of several observables, made to vary together.

Each observable is resampled by itself, so its replicas know nothing of the others'.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np

from bayestre.results.estimate import FitResult
from bayestre.results.sources import correlation_of
from bayestre.sample.roots import axes_of_matrix

Key = TypeVar("Key")


def with_correlated_draws(
    estimates: Mapping[Key, FitResult], moments: Mapping[Key, tuple[str, ...]]
) -> dict[Key, FitResult]:
    """Mix the `draws` of each estimate's `moments`, so that they have the moments' correlation."""
    drawn = {
        (key, name): quantity
        for name in ("mean", "variance")
        for key, estimate in estimates.items()
        if name in moments[key]
        if (quantity := getattr(estimate, name)).replicas is not None and quantity.error > 0
    }
    count = min((len(one.draws) for one in drawn.values()), default=0)
    mixed = dict(estimates)
    if len({key for key, _ in drawn}) < 2 or count <= len(drawn):
        return mixed
    white = _whitened(np.array([one.draws[:count] for one in drawn.values()]))
    rows = axes_of_matrix(correlation_of(list(drawn.values()))).power_times(0.5, white)
    for ((key, name), one), row in zip(drawn.items(), rows, strict=True):
        moment = {name: replace(one, draws=one.value + one.error * row)}
        mixed[key] = replace(mixed[key], **moment)
    return mixed


def _whitened(draws: np.ndarray) -> np.ndarray:
    """(row, draw): the rows made uncorrelated, with mean 0 and variance 1."""
    offsets = draws - draws.mean(axis=1, keepdims=True)
    offsets /= np.ptp(offsets, axis=1, keepdims=True)  # so that no square leaves float64
    offsets /= offsets.std(axis=1, ddof=1, keepdims=True)
    return axes_of_matrix(np.cov(offsets)).power_times(-0.5, offsets)
