"""The two bootstraps: fits at given thresholds on shared replicas."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayestre.core import grouped, literal
from bayestre.core.devices import Backend, compiled
from bayestre.core.regression import Fit
from bayestre.regression.threshold import Threshold


def grouped_bootstrap(
    thresholds: Sequence[Threshold], replicas: int, key: np.ndarray, backend: Backend
) -> list[Fit]:
    """One `Fit` for each threshold, with a first axis of replicas."""
    problem = thresholds[0].problem
    signs = problem.signs
    draw, fit = compiled(grouped.draw_replicas, "signs"), compiled(grouped.fit_replicas, "signs")
    key, cells, plans = backend.put((key, problem.cells, [(t.plan, t.nodes) for t in thresholds]))

    def kernel(indices: grouped.Array) -> list[Fit]:
        drawn = draw(key, indices, cells, signs)
        return [fit(drawn, cells, plan, nodes, signs) for plan, nodes in plans]

    return backend.map_replicas(kernel, replicas, "bootstrap")


def exact_bootstrap(
    thresholds: Sequence[Threshold], replicas: int, key: np.ndarray, backend: Backend
) -> list[Fit]:
    """The same from literal resamples of the (value, weight) pairs, at a cost that grows as M."""
    problem = thresholds[0].problem
    points = problem.dataset.exact
    draw, fit = compiled(literal.draw_resamples), compiled(literal.fit_resamples, "signs", "window")
    weights = None if points.mass.min() == points.mass.max() else points.mass
    quantiles = [np.exp(-np.array(threshold.mlogq)) for threshold in thresholds]
    windows = [literal.window(points, problem.signs, quantile) for quantile in quantiles]
    plans = [(t.plan, quantile) for t, quantile in zip(thresholds, quantiles, strict=True)]
    key, values, weights, plans = backend.put(
        (key, problem.distance(points.value, 1), weights, plans)
    )

    def kernel(indices: grouped.Array) -> list[Fit]:
        drawn = draw(key, indices, values, weights)
        return [
            fit(drawn, quantile, plan, problem.signs, window)
            for (plan, quantile), window in zip(plans, windows, strict=True)
        ]

    batch = backend.batch_size or int(np.clip(2**17 // len(points), 1, 64))
    return replace(backend, batch_size=batch).map_replicas(kernel, replicas, "exact bootstrap")
