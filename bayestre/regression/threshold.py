"""The regression at one threshold: its plan, and its evaluation on the sample itself."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval

from bayestre.core import basis, integrals, regression
from bayestre.core.regression import Fit, Plan, Sums
from bayestre.data.points import Points
from bayestre.data.problem import Problem, scaled_constraints
from bayestre.exceptions import EstimationError
from bayestre.form import tail_form

#: Fits made at each threshold, and the terms each is padded to unless a higher order is asked for.
ROWS = 9
_NODES = 48

Orders = tuple[int, ...]


class Nodes(NamedTuple):
    """A quadrature of the regression's sums, (tail, node). Node 0 is the threshold itself."""

    log_ratio: Any
    quantile: Any
    hill: Any


@dataclass(frozen=True, eq=False)
class Threshold:
    problem: Problem
    mlogq: tuple[float, ...]
    #: The orders, per tail, of each fit to make.
    orders: tuple[Orders, ...]
    #: The points that values are taken from, and how many of them each tail holds.
    points: Points
    taken: tuple[int, ...]
    plan: Plan
    nodes: Nodes

    def leading(self, row: Any) -> "Threshold":
        """The same, with the coefficients and contributions of `row` reported."""
        return replace(self, plan=self.plan._replace(lead=np.asarray(row, np.int32)))

    @cached_property
    def tail_counts(self) -> tuple[int, ...]:
        pairs = zip(self.problem.signs, self.taken, strict=True)
        return tuple(self.points.inwards(sign)[:taken].count for sign, taken in pairs)

    @cached_property
    def _sums(self) -> Sums:
        per_tail = []
        for tail, (sign, taken) in enumerate(zip(self.problem.signs, self.taken, strict=True)):
            one = slice(tail, tail + 1)
            plan = self.plan._replace(
                mu=self.plan.mu[one],
                delta=self.plan.delta[one],
                recurrence=basis.Recurrence(*(part[one] for part in self.plan.recurrence)),
            )
            slabs = [
                regression.normal_sums(log_ratio[None], quantile[None], hill[None], plan)
                for log_ratio, quantile, hill in tail_points(self.problem, self.points, sign, taken)
            ]
            per_tail.append([sum(parts) for parts in zip(*slabs, strict=True)])
        return Sums(*(np.concatenate(parts) for parts in zip(*per_tail, strict=True)))

    @cached_property
    def central(self) -> np.ndarray:
        return self.problem.central_moments(self.points, self.taken)

    def fit(self, row: int | np.ndarray | None = None) -> Fit:
        """The estimator on the sample itself, with the details of `row` or of the lead row."""
        plan = self.plan if row is None else self.leading(row).plan
        with np.errstate(all="ignore"):  # a failed fit shows as NaN, which callers test for
            return regression.solve(self._sums, plan.log_reference, self.central, plan)

    def is_positive(self, row: int) -> bool:
        """Whether the fitted y is positive from the threshold out to infinity."""
        amplitudes = self.fit(row).coefficients / (self.plan.exponents - 1)
        return bool(np.all(polyval(np.linspace(0, 1, 65), amplitudes.T) > 0))


def tail_size(points: Points, sign: int, mlogq: float) -> int:
    """The number of groups whose last has the sample quantile closest to ``exp(-mlogq)``."""
    return round(points.inwards(sign).position(np.exp(-mlogq) * points.total)) + 1


def threshold_distance(problem: Problem, points: Points, sign: int, taken: int) -> float:
    """The distance from the centre to the threshold; not positive if it lies past the centre."""
    if taken >= len(points):
        return 0.0
    return float(problem.distance(points.inwards(sign).edge(taken), sign))


def tail_points(
    problem: Problem, points: Points, sign: int, taken: int
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Slabs of log distance over the threshold's, sample quantile and Hill weight, inwards."""
    side = points.inwards(sign)
    tail, log_threshold = side[:taken], np.log(threshold_distance(problem, points, sign, taken))
    masses = np.array([slab.mass.sum() for slab in tail.slabs()])
    for index, slab in enumerate(tail.slabs()):
        rank = masses[:index].sum() + np.cumsum(slab.mass) - slab.mass / 2
        # Summed from the threshold, since a difference of ranks would lose the smallest weights.
        gap = masses[index + 1 :].sum() + np.cumsum(slab.mass[::-1])[::-1]
        gap += (side.mass[taken] - slab.mass) / 2
        hill = regression.hill_weights(slab.mass / points.total, rank, gap)
        yield np.log(problem.distance(slab.value, sign)) - log_threshold, rank / points.total, hill
    # The Hill weights sum to the logarithm of the tail's size, so grouping by n loses log n of it.
    quantile = np.array([tail.total / points.total])
    yield np.zeros(1), quantile, quantile * np.log(max(side.size[taken - 1], 1))


def prepare(
    problem: Problem, mlogq: Sequence[float], orders: Sequence[Orders], *, exact: bool = False
) -> Threshold:
    """Plan fits of up to `ROWS` orders, on the `exact` sample or on its narrow groups."""
    dataset, form = problem.dataset, problem.form
    points = dataset.exact if exact else dataset.points
    taken = tuple(tail_size(points, s, m) for s, m in zip(problem.signs, mlogq, strict=True))
    distance = [
        threshold_distance(problem, points, s, k) for s, k in zip(problem.signs, taken, strict=True)
    ]
    for side, value, level in zip(tail_form.tails(form), distance, mlogq, strict=True):
        if value <= 0:
            raise EstimationError(
                f"mlogq = {level:g} puts the {side} threshold at or past the centre, "
                f"{problem.centre:.6g}. Raise mlogq, so that the tail holds fewer samples."
            )
    log_ratio, quantile, hill = np.stack(
        [_quadrature(problem, s, m) for s, m in zip(problem.signs, mlogq, strict=True)], axis=1
    )
    terms = max(ROWS, np.max(orders) + 1)
    mu, delta = tail_form.mus(form), tail_form.deltas(form)
    with np.errstate(over="ignore"):
        x, y = regression.yx_scale(log_ratio, quantile, mu, delta)
    recurrence = basis.orthonormal_recurrence(x, regression.fit_weights(hill, quantile, y), terms)
    to_amplitudes = basis.monomial_matrix(recurrence).swapaxes(1, 2)
    exponents = tail_form.exponents(form, terms)
    padded = np.array([*orders, *[orders[-1]] * (ROWS - len(orders))])
    constraints, targets = scaled_constraints(problem, np.log(distance), terms)
    plan = Plan(
        sign=np.array(problem.signs, float),
        mu=mu,
        delta=delta,
        exponents=exponents,
        log_reference=np.log(distance),
        recurrence=recurrence,
        to_amplitudes=to_amplitudes,
        to_integrals=integrals.unit_integrals(exponents) @ to_amplitudes,
        constraints=constraints,
        targets=targets,
        included=(np.arange(terms) <= padded[..., None]).astype(float),
        lead=np.int32(0),
        bessel=np.float64(problem.bessel),
    )
    nodes = Nodes(log_ratio, quantile, hill)
    return Threshold(problem, tuple(mlogq), tuple(orders), points, taken, plan, nodes)


def _quadrature(problem: Problem, sign: int, mlogq: float) -> np.ndarray:
    """Share the points' Hill weights among nodes, dense near the threshold and then even in log q.

    The weights depend on the ranks alone, so they serve every replica.
    """
    points = problem.dataset.points
    taken = tail_size(points, sign, mlogq)
    while taken > 1 and threshold_distance(problem, points, sign, taken) <= 0:
        taken -= 1
    slabs = zip(*tail_points(problem, points, sign, taken), strict=True)
    log_ratio, quantile, hill = (np.concatenate(parts)[::-1] for parts in slabs)
    depth = np.log(quantile[0] / quantile)
    progress = np.log(depth + 0.01) + depth / 2
    position = (progress - progress[0]) / (progress[-1] - progress[0]) * (_NODES - 1)
    below = np.minimum(position.astype(int), _NODES - 2)
    shared = np.bincount(below, hill * (below + 1 - position), _NODES)
    shared += np.bincount(below + 1, hill * (position - below), _NODES)
    at_nodes = [np.interp(np.arange(_NODES), position, part) for part in (log_ratio, quantile)]
    return np.stack([*at_nodes, shared])
