"""One order and threshold, fitted on every sample."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayestre.core.cells import Ends, ends_of
from bayestre.core.numerics import map_leaves
from bayestre.core.plan import Orders, make_plan
from bayestre.core.regression import normal_sums
from bayestre.core.scan import (
    Fits,
    Thresholds,
    central_moments,
    find_thresholds,
    fit_thresholds,
    influence,
    tail_points,
)
from bayestre.core.selection import Shares, averaged, tail_ends
from bayestre.exceptions import EstimationError
from bayestre.form import tail_form
from bayestre.form.tail_form import MOMENTS, FixedSetting
from bayestre.regression.choice import Choice
from bayestre.results.estimate import Setting
from bayestre.sample.points import SLAB, as_groups
from bayestre.sample.summary import Problem
from bayestre.support import arguments
from bayestre.support.remarks import WARNING, Kind

_SIGNIFICANT = 3.5

NOT_CONVERGED = Kind(
    "not-converged",
    WARNING,
    "the {moment} is not converged at order {order}: higher orders move it by more than its error "
    "and their noise.",
    "Raise the order or mlogq, or leave them out.",
)


@np.errstate(all="ignore")  # a fit that fails shows as NaN, which callers test for
def fits_at(problem: Problem, mlogq: Sequence[float], orders: Sequence[Orders]) -> Fits:
    """The fits of these orders at one threshold, on the sample's narrow groups."""
    groups, levels = problem.observed.groups, np.array([mlogq])
    _exact_thresholds(problem, mlogq)
    ends = tail_ends(groups, problem.form, levels)
    # A group's edge may pass the centre where the sample's own threshold just does not.
    cut = find_thresholds(
        ends, np.minimum(np.exp(-levels), (ends.rank * (ends.edge > 0)).max(axis=1))
    )
    log_scale = problem.observed.log_scale
    return fit_thresholds(groups, ends, cut, log_scale, problem.form, orders, problem.fit_weights)


def _exact_thresholds(problem: Problem, mlogq: Sequence[float]) -> Thresholds:
    """`find_thresholds` on every sample. Only the few next to each threshold are handed to it."""
    points, found = problem.summary.exact, []
    for side, sign, level in zip(tail_form.tails(problem.form), problem.signs, mlogq, strict=True):
        start = max(points.tail_size(sign, level) - 2, 0)
        nearby = _slab_ends(problem, sign, start, 4, points.inwards(sign).mass[:start].sum())
        cut = find_thresholds(nearby, np.exp([[-level]]))
        if np.isnan(cut.log_distance).any() or start + 2 >= len(points):
            raise EstimationError(
                f"mlogq = {level:g} puts the {side} threshold at or past the centre, "
                f"{problem.centre:.6g}. Raise mlogq, so that the tail holds fewer samples."
            )
        found.append(cut._replace(taken=cut.taken + start))
    return map_leaves(lambda *tails: np.hstack(tails), *found)


def _slab_ends(problem: Problem, sign: int, start: int, count: int, beyond: float) -> Ends:
    """`count` samples of one tail from number `start` on. Those before them weigh `beyond`."""
    points = problem.summary.exact
    slab = points.inwards(sign)[start : start + count].inwards(sign)
    ends = ends_of(as_groups(slab, problem.centre, problem.scale, points.total), (sign,), count)
    return ends._replace(rank=ends.rank + beyond / points.total)


@np.errstate(all="ignore")
def _on_every_sample(problem: Problem, mlogq: Sequence[float], order: Orders) -> Fits:
    """One fit, with its sums taken over the samples themselves, slab by slab."""
    points, cut = problem.summary.exact, _exact_thresholds(problem, mlogq)
    narrow = fits_at(problem, mlogq, [order]).plan
    nodes = np.stack([narrow.node_log_ratio, narrow.node_quantile, narrow.node_weight], axis=-2)
    terms, log_scale = narrow.shift.shape[-1], problem.observed.log_scale
    plan = make_plan(
        problem.form, [order], terms, nodes, cut.log_distance, log_scale, narrow.bessel
    )
    sums = []
    for tail, sign in enumerate(problem.signs):
        own = Thresholds(*(part[:, [tail]] for part in cut))
        of_tail = plan._replace(
            **{n: getattr(plan, n)[:, [tail]] for n in ("mu", "delta", "shift", "step")}
        )
        slabs, beyond, stop = [], 0.0, int(own.taken.item()) + 1
        for start in range(0, stop, SLAB):
            ends = _slab_ends(problem, sign, start, min(SLAB, stop - start), beyond)
            slabs.append(normal_sums(*tail_points(ends, own, problem.fit_weights, start), of_tail))
            beyond += ends.mass.sum() * points.total
        sums.append(map_leaves(lambda *parts: sum(parts), *slabs))
    outside, central = dict(zip(problem.signs, cut.taken[0], strict=True)), np.zeros((1, 3))
    for slab in points[outside.get(-1, 0) : len(points) - outside.get(1, 0)].slabs():
        value, spread = problem.distance(slab.value, 1), slab.spread / problem.scale / problem.scale
        central += central_moments(value, spread, slab.mass / points.total, np.zeros((1, 1)), (1,))
    return Fits(plan, map_leaves(lambda *tails: np.hstack(tails), *sums), central)


def single_setting(
    problem: Problem, order: Orders, mlogq: Sequence[float], settings: Sequence[Setting] = ()
) -> Choice:
    """One order and threshold, evaluated on every sample."""
    fits, points = _on_every_sample(problem, mlogq, order), problem.summary.exact
    sides = zip(tail_form.tails(problem.form), problem.signs, mlogq, order, strict=True)
    for side, sign, level, n in sides:
        tail = points.inwards(sign)[: points.tail_size(sign, level)]
        distinct = 1 + np.count_nonzero(np.diff(tail.value[:: max(len(tail) // 10**5, 1)]))
        if distinct < 2 * (n + 1):
            raise EstimationError(
                f"the {side} tail cannot carry order {n}: it holds {distinct} distinct values, and "
                f"{n + 1} coefficients need at least {2 * (n + 1)}. Lower the order or mlogq."
            )
    with np.errstate(all="ignore"):
        moments = fits.solved().moments[0, 0]
    if not np.isfinite(moments[problem.defined]).all():
        raise EstimationError(
            f"the tail cannot carry order {arguments.collapsed(order)}: its points do not "
            "determine that many coefficients. Lower the order or mlogq, or check mu and delta."
        )
    task = problem.task(FixedSetting(order, tuple(mlogq)))
    slopes = influence(fits, problem.cells, problem.signs)[:, :, 0]
    none = np.zeros(3)
    alone = Shares(np.ones((1, 1, 3)), plain=none, truncation=none, far_tail=none, lateness=none)
    average = averaged(problem.observed, task, fits, slopes, alone)
    return Choice(problem, task, average, settings)


def checked_setting(problem: Problem, order: Orders, mlogq: tuple[float, ...]) -> Choice:
    """A setting that the user gave, with a warning if two higher orders contradict it."""
    choice = single_setting(problem, order, mlogq)
    ladder = fits_at(problem, mlogq, choice.task.orders)
    slopes = influence(ladder, problem.cells, problem.signs)[:, 0]
    time = problem.summary.correlation_time(slopes[:, 0], rough=True).value
    with np.errstate(all="ignore"):
        values = ladder.solved().moments[0]
        error = np.sqrt(time * problem.cells.variance_of(slopes[:, 0]))
        noise = np.sqrt(time * problem.cells.variance_of(slopes - slopes[:, :1]))
        drifts = (np.abs(values - values[0]) > _SIGNIFICANT * noise + error).any(axis=0)
    warnings = [
        NOT_CONVERGED(moment=name, order=arguments.collapsed(order))
        for name, drifting in zip(MOMENTS[1:], (drifts & problem.defined)[1:], strict=True)
        if drifting
    ]
    return replace(choice, remarks=warnings)
