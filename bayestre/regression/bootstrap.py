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
from bayestre.regression.choice import Choice, weighted_sum
from bayestre.regression.scan import ROWS, Scan
from bayestre.sample.summary import Problem
from bayestre.support.devices import Backend
from bayestre.support.kernels import compiled

# The heaviest thresholds of each moment are fitted anew on every replica. The others, and the plain
# moments, follow the same replica through their influence functions, which costs next to nothing.
_REFITTED = {"bootstrap": 1, "exact-bootstrap": 3}
# The replicas that are refitted to find out whether the others need to be.
_PILOT = 256


def replica_outputs(
    choice: Choice, method: str, replicas: int, key: np.ndarray, backend: Backend
) -> np.ndarray:
    """(replica, output): `choice.outputs` on each replica. A failed one has NaN."""
    if method == "bootstrap" and choice.is_average and replicas > 2 * _PILOT:
        outputs = _from_pilot(choice, replicas, key, backend)
        if outputs is not None:
            return outputs
    return refitted_outputs(choice, method, replicas, key, backend)


def _from_pilot(
    choice: Choice, replicas: int, key: np.ndarray, backend: Backend
) -> np.ndarray | None:
    """Two-level Monte Carlo: every replica to first order, and only the first few refitted.

    An average of many fits is nearly linear in the sample, so a few refits tell by what factor the
    first order misjudges its scatter. None unless they fix that factor more closely than refitting
    every replica would fix the error.
    """
    problem = choice.problem
    pilot = refitted_outputs(choice, "bootstrap", _PILOT, key, backend)
    functions = np.pad(_defined_influence(choice), ((0, 0), (0, 3)))  # the pilot's compiled shape
    linear = grouped_replicas(problem, [], 0, functions, replicas, key, backend)[0][:, :-3]
    with np.errstate(all="ignore"):  # outputs that are undefined, or fixed by a constraint
        paired = np.stack([pilot, linear[:_PILOT]])
        middle, spread = paired.mean(axis=1), paired.std(axis=1)
        squares = ((paired - middle[:, None]) / spread[:, None]) ** 2
        # The relative error of the ratio of the two spreads, by the delta method.
        doubt = (squares[0] - squares[1]).std(axis=0) / 2 / np.sqrt(_PILOT)
        stretch = np.where(spread[1] > 0, spread[0] / spread[1], 0)
        others = middle[0] + stretch * (linear[_PILOT:] - middle[1])
    if not np.all(doubt[problem.wanted_powers] < 1 / np.sqrt(2 * replicas)):
        return None
    return np.vstack([pilot, others])


def _defined_influence(choice: Choice) -> np.ndarray:
    influence = np.nan_to_num(choice.output_influence, nan=0, posinf=0, neginf=0)
    influence[:, :3] *= choice.problem.defined
    return influence


def refitted_outputs(
    choice: Choice, method: str, replicas: int, key: np.ndarray, backend: Backend
) -> np.ndarray:
    """As `replica_outputs`, with the heaviest thresholds fitted anew on every replica."""
    problem, (leading, row) = choice.problem, choice.leading_index
    totals = choice.shares.sum(axis=1)[:, problem.defined]
    heaviest = np.argsort(-totals, axis=0, kind="stable")[: _REFITTED[method]]
    found = np.take_along_axis(totals, heaviest, 0) > 0
    refitted = list(dict.fromkeys([leading, *heaviest[found].tolist()]))
    shares, whole = choice.shares[refitted], _defined_influence(choice)
    of_refitted = np.where(problem.defined, weighted_sum(shares, choice.influences[:, refitted]), 0)
    linear = np.hstack([whole[:, :3] if method != "bootstrap" else whole, of_refitted])
    if not choice.is_average:
        linear[:] = 0
    plans = [threshold_plan(choice.scan, threshold) for threshold in refitted]
    if method == "bootstrap":
        means, fits = grouped_replicas(problem, plans, row, linear, replicas, key, backend)
    else:
        mlogq = choice.scan.mlogq[refitted]
        means, fits = _literal_replicas(problem, plans, mlogq, row, linear, replicas, key, backend)

    moments = np.stack([fit.moments[:, : len(choice.scan.orders)] for fit in fits], axis=1)
    beyond_linear = weighted_sum(shares, moments - choice.scan.solution.moments[refitted])
    beyond_linear -= means[:, -3:]
    if choice.is_average:
        # On a replica that makes a fit run wild, the rule would have taken that fit's share away.
        limit = (1 - choice.plain_shares) * np.sqrt(problem.cells.variance_of(whole[:, :3]))
        beyond_linear = np.clip(beyond_linear, -limit, limit)
    change = means[:, :3] + beyond_linear
    return np.hstack([choice.outputs[:3] + change, fits[0].details])


def threshold_plan(scan: Scan, threshold: int) -> Plan:
    """One threshold's plan, with its rows padded so that one compilation serves all."""
    plan = Plan(*(part[threshold] for part in scan.plan))
    return plan._replace(included=plan.included[np.minimum(range(ROWS), len(scan.orders) - 1)])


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
