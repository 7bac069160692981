"""Replicas of a choice, by the grouped or by the literal bootstrap."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from bayestre.core.numerics import Array
from bayestre.core.plan import Plan
from bayestre.core.replicas import (
    Refit,
    Sorted,
    batch_size,
    draw_replicas,
    draw_resamples,
    fit_replicas,
    fit_resamples,
    window_for,
)
from bayestre.core.scan import ROWS, Fits
from bayestre.core.selection import is_single, linear_parts, refitted_thresholds, replica_moments
from bayestre.regression.choice import Choice
from bayestre.sample.summary import Problem
from bayestre.support.devices import Backend
from bayestre.support.kernels import compiled

# How many of each moment's heaviest thresholds are fitted anew on every replica.
_REFITTED = {"bootstrap": 1, "exact-bootstrap": 3}


def replica_outputs(
    choice: Choice, method: str, replicas: int, key: np.ndarray, backend: Backend
) -> np.ndarray:
    """(replica, output): the choice's outputs on each replica. A failed one has NaN."""
    problem, task, average = choice.problem, choice.task, choice.average
    slots, is_new = refitted_thresholds(average, task, _REFITTED[method])
    slots, is_new, row = slots[is_new], is_new[is_new], int(average.row)
    linear = linear_parts(average, task, slots, is_new) * ~is_single(average)
    plans = [threshold_plan(average.fits, threshold) for threshold in slots]
    if method == "bootstrap":
        means, fits = grouped_replicas(problem, plans, row, linear, replicas, key, backend)
    else:
        mlogq = task.mlogq[slots]
        means, fits = _literal_replicas(problem, plans, mlogq, row, linear, replicas, key, backend)
    refits = np.stack([fit.moments[:, : average.shares.shape[1]] for fit in fits], axis=1)
    with np.errstate(all="ignore"):  # a moment that is undefined
        moments = replica_moments(average, problem.cells, slots, is_new, refits, means)
    return np.hstack([moments, fits[0].details])


def threshold_plan(fits: Fits, threshold: int) -> Plan:
    """One threshold's plan, with its rows padded so that one compilation serves all."""
    plan = Plan(*(part[threshold] for part in fits.plan))
    return plan._replace(included=plan.included[np.minimum(range(ROWS), len(plan.included) - 1)])


def grouped_replicas(
    problem: Problem,
    plans: Sequence[Plan],
    row: int,
    linear: np.ndarray,
    replicas: int,
    key: np.ndarray,
    backend: Backend,
) -> tuple[np.ndarray, list[Refit]]:
    """The replicas' means of the (cell, k) functions `linear`, and their fits by each plan."""
    signs = problem.signs
    draw, fit = compiled(draw_replicas), compiled(fit_replicas, "signs")
    key, cells, functions, plans, detailed = backend.put(
        (key, problem.cells, linear, plans, np.int32(row))
    )

    def kernel(indices: Array) -> tuple[Array, list[Refit]]:
        drawn, means = draw(key, indices, cells, functions)
        return means, [fit(drawn, cells, plan, detailed, signs=signs) for plan in plans]

    return backend.map_replicas(kernel, replicas, "bootstrap")


def _literal_replicas(
    problem: Problem,
    plans: Sequence[Plan],
    mlogq: np.ndarray,
    row: int,
    linear: np.ndarray,
    replicas: int,
    key: np.ndarray,
    backend: Backend,
) -> tuple[np.ndarray, list[Refit]]:
    """The same from literal resamples of the (value, weight) pairs, at a cost that grows as M."""
    points, signs = problem.summary.exact, problem.signs
    draw = compiled(draw_resamples)
    fit = partial(compiled(fit_resamples, "signs", "window", "kind"), kind=problem.fit_weights)
    value = problem.distance(points.value, 1)
    equal = points.mass.min() == points.mass.max()
    with np.errstate(divide="ignore"):
        sample = Sorted(value, np.log(np.abs(value)), None if equal else points.mass)
    functions = None
    if linear.any():
        middles = (np.cumsum(points.mass) - points.mass / 2) / points.total
        functions = linear[np.searchsorted(np.cumsum(problem.cells.mass)[:-1], middles)]
    windows = [_window(problem, np.exp(-levels), equal) for levels in mlogq]
    key, sample, functions, plans, quantiles, detailed = backend.put(
        (key, sample, functions, plans, list(np.exp(-mlogq)), np.int32(row))
    )

    def kernel(indices: Array) -> tuple[Array, list[Refit]]:
        picks, means = draw(key, indices, sample, functions)
        return means, [
            fit(picks, sample, quantile, plan, detailed, signs=signs, window=window)
            for plan, quantile, window in zip(plans, quantiles, windows, strict=True)
        ]

    batch = backend.batch_size or batch_size(len(points))
    means, fits = replace(backend, batch_size=batch).map_replicas(
        kernel, replicas, "exact bootstrap"
    )
    return np.broadcast_to(means, (replicas, linear.shape[1])), fits


def _window(problem: Problem, quantiles: np.ndarray, equal_weights: bool) -> int:
    """A number of points that holds either tail of any resample, and the next point."""
    points = problem.summary.exact
    if not equal_weights:
        quantiles = quantiles + 8 * np.sqrt(quantiles / points.effective_count)
    pairs = zip(problem.signs, quantiles, strict=True)
    reach = max(points.inwards(sign).position(share * points.total) for sign, share in pairs)
    return window_for(reach + 8 * np.sqrt(reach))
