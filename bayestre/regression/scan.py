"""The regression on the sample itself, at several thresholds and orders at once."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayestre.core.plan import Orders, Plan, make_plan, quadrature, rank_weights
from bayestre.core.regression import Solution, Sums, normal_sums, solve
from bayestre.exceptions import EstimationError
from bayestre.form import tail_form
from bayestre.sample.points import Points
from bayestre.sample.summary import Problem

#: Orders fitted at each threshold, and the terms of each unless a higher order is asked for.
#: Arrays are padded to this, so that one compilation of the bootstrap serves every setting.
ROWS = 9


@dataclass(frozen=True, eq=False)
class Scan:
    """Fits on a grid of thresholds and orders. Arrays have a first axis of thresholds."""

    problem: Problem
    #: (threshold, tail): -log of the share of the samples in each tail.
    mlogq: np.ndarray
    orders: tuple[Orders, ...]
    plan: Plan
    #: The normal equations, and the central region's three moments.
    sums: Sums
    central: np.ndarray

    @cached_property
    def solution(self) -> Solution:
        with np.errstate(all="ignore"):  # a failed fit shows as NaN, which callers test for
            return solve(self.sums, self.plan.log_reference, self.central, self.plan)

    @property
    def amplitudes(self) -> np.ndarray:
        """(threshold, row, tail, n): the a_n of `core.integrals`, which are y's coefficients."""
        return self.solution.coefficients / (self.plan.exponents[:, None] - 1)

    def at(self, thresholds: Sequence[int] | np.ndarray) -> "Scan":
        """The same fits at some of the thresholds."""
        return replace(
            self,
            mlogq=self.mlogq[thresholds],
            plan=Plan(*(part[thresholds] for part in self.plan)),
            sums=Sums(*(part[thresholds] for part in self.sums)),
            central=self.central[thresholds],
        )

    def setting(self, threshold: int, row: int) -> "Scan":
        """One fit alone."""
        one = self.at([threshold])
        plan = one.plan._replace(included=one.plan.included[:, row : row + 1])
        return replace(one, orders=(self.orders[row],), plan=plan)


def make_scan(
    problem: Problem, mlogq: np.ndarray, orders: Sequence[Orders], *, exact: bool = False
) -> Scan:
    """Fit up to `ROWS` orders at each row of `mlogq`, on the `exact` sample or on its groups."""
    narrow = problem.summary.points
    points = problem.summary.exact if exact else narrow
    taken = [tail_sizes(problem, points, levels) for levels in mlogq]
    distances = [_distances(problem, points, *pair) for pair in zip(taken, mlogq, strict=True)]
    slabs = [_narrow_tails(problem, levels) for levels in mlogq]
    nodes = [[quadrature(*tail) for tail in tails] for tails in slabs]
    with np.errstate(over="ignore"):
        plan = make_plan(
            problem.form,
            orders,
            max(ROWS, np.max(orders) + 1),
            np.array(nodes),
            np.log(distances),
            np.log(problem.scale),
            problem.summary.bessel,
        )
    shapes = (plan.to_amplitudes.shape, plan.shift.shape, plan.mu.shape)
    sums = Sums(*map(np.zeros, shapes))
    with np.errstate(all="ignore"):  # a failed fit shows as NaN, which callers test for
        for at in np.ndindex(plan.mu.shape):
            threshold, tail = at
            one_tail = plan._replace(
                mu=plan.mu[at], delta=plan.delta[at], shift=plan.shift[at], step=plan.step[at]
            )
            pieces: Iterable[np.ndarray] = [slabs[threshold][tail]]
            if points is not narrow:
                pieces = _tail_points(problem, points, problem.signs[tail], taken[threshold][tail])
            for log_ratio, quantile, by_rank in pieces:
                parts = normal_sums(log_ratio, quantile, by_rank, one_tail)
                for total, part in zip(sums, parts, strict=True):
                    total[at] += part
    central = np.array([problem.central_moments(points, sizes) for sizes in taken])
    return Scan(problem, np.asarray(mlogq), tuple(orders), plan, sums, central)


def tail_sizes(problem: Problem, points: Points, mlogq: Sequence[float]) -> list[int]:
    return [points.tail_size(sign, level) for sign, level in zip(problem.signs, mlogq, strict=True)]


def lies_beyond_centre(problem: Problem, mlogq: Sequence[float]) -> bool:
    """Whether each tail's threshold is on its own side of the centre."""
    points = problem.summary.points
    pairs = zip(problem.signs, tail_sizes(problem, points, mlogq), strict=True)
    return all(_threshold_distance(problem, points, sign, taken) > 0 for sign, taken in pairs)


def _threshold_distance(problem: Problem, points: Points, sign: int, taken: int) -> float:
    """The distance from the centre to the threshold; not positive if it lies past the centre."""
    if taken >= len(points):
        return 0.0
    return float(problem.distance(points.inwards(sign).edge(taken), sign))


def _distances(
    problem: Problem, points: Points, taken: Sequence[int], mlogq: Sequence[float]
) -> list[float]:
    distances = []
    for tail, side in enumerate(tail_form.tails(problem.form)):
        distances.append(_threshold_distance(problem, points, problem.signs[tail], taken[tail]))
        if distances[-1] <= 0:
            raise EstimationError(
                f"mlogq = {mlogq[tail]:g} puts the {side} threshold at or past the centre, "
                f"{problem.centre:.6g}. Raise mlogq, so that the tail holds fewer samples."
            )
    return distances


def _narrow_tails(problem: Problem, mlogq: Sequence[float]) -> list[np.ndarray]:
    """For each tail, all of its `_tail_points` among the sample's narrow groups."""
    points, tails = problem.summary.points, []
    for sign, taken in zip(problem.signs, tail_sizes(problem, points, mlogq), strict=True):
        # A group's edge may pass the centre where the sample's own threshold just does not.
        while taken > 1 and _threshold_distance(problem, points, sign, taken) <= 0:
            taken -= 1
        tails.append(np.hstack(list(_tail_points(problem, points, sign, taken))))
    return tails


def _tail_points(problem: Problem, points: Points, sign: int, taken: int) -> Iterator[np.ndarray]:
    """Slabs of log distance over the threshold's, sample quantile (eq. 47) and rank weight."""
    side = points.inwards(sign)
    slabs = list(side[:taken].slabs())
    log_threshold = np.log(_threshold_distance(problem, points, sign, taken))
    masses = np.array([slab.mass.sum() for slab in slabs])
    for index, slab in enumerate(slabs):
        rank = masses[:index].sum() + np.cumsum(slab.mass) - slab.mass / 2
        # Summed from the threshold, since a difference of ranks would lose the smallest weights.
        gap = masses[index + 1 :].sum() + np.cumsum(slab.mass[::-1])[::-1]
        gap += (side.mass[taken] - slab.mass) / 2
        by_rank = rank_weights(problem.fit_weights, slab.mass / points.total, rank, gap)
        log_ratio = np.log(problem.distance(slab.value, sign)) - log_threshold
        yield np.array([log_ratio, rank / points.total, by_rank])
    # The Hill weights sum to the logarithm of the tail's size, so grouping by n loses log n of it.
    quantile = masses.sum() / points.total
    lost = np.log(max(side.size[taken - 1], 1)) if problem.fit_weights == "hill" else 0
    yield np.array([[0], [quantile], [quantile * lost]])
