"""Replicas of a choice, by the grouped or by the literal bootstrap."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bayestre.core.numerics import Array
from bayestre.core.plan import Plan
from bayestre.core.refitting import is_single, linear_parts, refitted_thresholds, replica_moments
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
from bayestre.regression.choice import Choice, Replicas
from bayestre.sample.summary import Problem
from bayestre.support.devices import Backend
from bayestre.support.kernels import compiled

# How many of each moment's heaviest thresholds are fitted anew on every replica.
_REFITTED = {"bootstrap": 1, "exact-bootstrap": 3}


class Resampling(NamedTuple):
    """How many replicas to draw, from which key, and where."""

    replicas: int
    key: np.ndarray
    backend: Backend


class Refitting(NamedTuple):
    """What to work out on each replica."""

    #: A plan for each threshold that is fitted anew, and that threshold's (tail,) mlogq.
    plans: Sequence[Plan]
    mlogq: np.ndarray
    #: The row of the plans whose coefficients and contributions are wanted.
    detailed_row: int
    #: (cell, k): functions whose means are wanted.
    linear: np.ndarray


def replica_outputs(choice: Choice, method: str, resampling: Resampling) -> Replicas:
    problem, task, average = choice.problem, choice.task, choice.average
    slots, is_new = refitted_thresholds(average, task, _REFITTED[method])
    slots, is_new = slots[is_new], is_new[is_new]
    refitting = Refitting(
        plans=[threshold_plan(average.fits, threshold) for threshold in slots],
        mlogq=task.mlogq[slots],
        detailed_row=int(average.row),
        linear=linear_parts(average, task, slots, is_new) * ~is_single(average),
    )
    draw = grouped_replicas if method == "bootstrap" else _literal_replicas
    means, fits = draw(problem, refitting, resampling)
    refits = np.stack([fit.moments[:, : average.shares.shape[1]] for fit in fits], axis=1)
    with np.errstate(all="ignore"):  # a moment that is undefined
        moments = replica_moments(average, problem.cells, slots, is_new, refits, means)
    return Replicas(outputs=np.hstack([moments, fits[0].details]), linear=means[:, :3])


def threshold_plan(fits: Fits, threshold: int) -> Plan:
    """One threshold's plan, with its rows padded so that one compilation serves all."""
    plan = Plan(*(part[threshold] for part in fits.plan))
    return plan._replace(included=plan.included[np.minimum(range(ROWS), len(plan.included) - 1)])


def grouped_replicas(
    problem: Problem, refitting: Refitting, resampling: Resampling
) -> tuple[np.ndarray, list[Refit]]:
    """The replicas' means of the linear functions, and their fits by each plan."""
    signs, backend = problem.signs, resampling.backend
    draw, fit = compiled(draw_replicas), compiled(fit_replicas, "signs")
    key, cells = backend.put((resampling.key, problem.cells))
    functions, plans, detailed = backend.put(
        (refitting.linear, refitting.plans, np.int32(refitting.detailed_row))
    )

    def kernel(indices: Array) -> tuple[Array, list[Refit]]:
        drawn, means = draw(key, indices, cells, functions)
        return means, [fit(drawn, cells, plan, detailed, signs=signs) for plan in plans]

    return backend.map_replicas(kernel, resampling.replicas, "bootstrap")


def _literal_replicas(
    problem: Problem, refitting: Refitting, resampling: Resampling
) -> tuple[np.ndarray, list[Refit]]:
    """The same from literal resamples of the (value, weight) pairs, at a cost that grows as M."""
    points, signs = problem.summary.exact, problem.signs
    backend, linear = resampling.backend, refitting.linear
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
    windows = [_window(problem, np.exp(-levels), equal) for levels in refitting.mlogq]
    key, sample, functions = backend.put((resampling.key, sample, functions))
    plans, quantiles, detailed = backend.put(
        (refitting.plans, list(np.exp(-refitting.mlogq)), np.int32(refitting.detailed_row))
    )

    def kernel(indices: Array) -> tuple[Array, list[Refit]]:
        picks, means = draw(key, indices, sample, functions)
        return means, [
            fit(picks, sample, quantile, plan, detailed, signs=signs, window=window)
            for plan, quantile, window in zip(plans, quantiles, windows, strict=True)
        ]

    batch = backend.batch_size or batch_size(len(points))
    means, fits = replace(backend, batch_size=batch).map_replicas(
        kernel, resampling.replicas, "exact bootstrap"
    )
    return np.broadcast_to(means, (resampling.replicas, linear.shape[1])), fits


def _window(problem: Problem, quantiles: np.ndarray, equal_weights: bool) -> int:
    """A number of points that holds either tail of any resample, and the next point."""
    points = problem.summary.exact
    if not equal_weights:
        quantiles = quantiles + 8 * np.sqrt(quantiles / points.effective_count)
    pairs = zip(problem.signs, quantiles, strict=True)
    reach = max(points.inwards(sign).position(share * points.total) for sign, share in pairs)
    return window_for(reach + 8 * np.sqrt(reach))
