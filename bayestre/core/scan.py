"""Cutting the tails at several thresholds, fitting each order, and the fits' influence functions.

An influence function says how much an estimate moves when weight is added at each value. To first
order the estimate is its mean over the samples, and so has the variance and the serial correlation
of that mean. The regression sees the sample only through a few quantiles and the central moments.
Their influence functions are known exactly, and the estimator's follows by the chain rule.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bayestre.core.cells import Cells, Ends, Groups, Signs, bounded
from bayestre.core.lookups import interp, select, take
from bayestre.core.numerics import Array, derivative, extent, map_leaves, pad, tiny
from bayestre.core.plan import (
    Orders,
    Plan,
    make_plan,
    polynomials,
    quadrature,
    rank_weights,
    yx_scale,
)
from bayestre.core.regression import Solution, Sums, normal_sums, solve
from bayestre.form import tail_form
from bayestre.form.tail_form import TailForm

#: Orders fitted at each threshold, and the terms of each unless a higher order is asked for.
#: Arrays are padded to this, so that one compilation of the bootstrap serves every setting.
ROWS = 9

Outputs = Callable[[Solution], Array]


class Thresholds(NamedTuple):
    """(..., threshold, tail): where the tails are cut."""

    #: The number of groups in the tail, and the samples in the last of them.
    taken: Array
    last_size: Array
    #: NaN if the threshold lies at or past the centre.
    log_distance: Array
    #: The tail's share of the weight, and the rank of the first group that it leaves out.
    quantile: Array
    next_rank: Array


class Fits(NamedTuple):
    """The fits at several thresholds. Each array has an axis of them, after any of observables."""

    plan: Plan
    #: The normal equations, and the central region's three moments.
    sums: Sums
    central: Array

    def solved(self) -> Solution:
        return solve(self.sums, self.plan.log_reference, self.central, self.plan)

    def setting(self, threshold: Array, row: Array) -> "Fits":
        """For each observable, its one fit at this threshold and row."""
        xp = threshold.__array_namespace__()
        one = map_leaves(lambda part: select(part, threshold), self)
        plan = one.plan._replace(included=select(one.plan.included, row)[..., None, :, :])
        return map_leaves(lambda part: xp.expand_dims(part, row.ndim), one._replace(plan=plan))


def find_thresholds(ends: Ends, quantile: Array) -> Thresholds:
    """Cut after the groups whose ranks are nearest to (..., threshold, tail) quantiles."""
    xp, length = ends.rank.__array_namespace__(), ends.rank.shape[-1]
    position = interp(quantile.mT, ends.rank, xp.arange(length, dtype=ends.rank.dtype))
    last = xp.minimum(xp.round(position).astype(int), length - 2)
    edge = take(ends.edge, last)
    parts = (
        last + 1,
        take(ends.size, last),
        xp.log(xp.where(edge > 0, edge, xp.nan)),
        take(ends.rank, last) + take(ends.mass, last) / 2,
        take(ends.rank, last + 1),
    )
    return Thresholds(*(part.mT for part in parts))


def tail_points(
    ends: Ends, cut: Thresholds, kind: str, start: int = 0
) -> tuple[Array, Array, Array]:
    """(..., threshold, tail, point): log distance over the threshold's, quantile, and rank weight.

    A point inside the threshold stands at the threshold, and has no weight. `kind` is that of the
    `rank_weights`. The `ends` may be a slab that begins at the point `start`.
    """
    xp, index = ends.rank.__array_namespace__(), start + np.arange(ends.rank.shape[-1])
    ends = map_leaves(lambda part: part[..., None, :, :], ends)
    cut = map_leaves(lambda part: part[..., None], cut)
    in_tail, rank = index < cut.taken, xp.maximum(ends.rank, tiny(ends.rank))
    # The difference of two ranks may round to zero, which no gap is.
    gap = xp.maximum(cut.next_rank - rank, xp.maximum(ends.mass / 2, tiny(rank)))
    # Hill's weights add up to the log of the tail's size, so grouping by n loses log n of them.
    lost = cut.quantile * xp.log(xp.maximum(cut.last_size, 1)) * (kind == "hill")
    return (
        xp.where(in_tail, ends.log_distance - cut.log_distance, 0),
        xp.where(in_tail, rank, cut.quantile),
        xp.where(in_tail, rank_weights(kind, ends.mass, rank, gap), lost * (index == cut.taken)),
    )


def central_moments(value: Array, spread: Array, mass: Array, taken: Array, signs: Signs) -> Array:
    """(..., threshold, 3): the moments of the ascending groups that the tails have not `taken`."""
    xp, index = value.__array_namespace__(), np.arange(value.shape[-1])
    sides = [index[::-sign] >= taken[..., tail, None] for tail, sign in enumerate(signs)]
    inside, value = sides[0] & sides[-1], bounded(value)
    terms = xp.stack([mass, mass * value, mass * (value**2 + spread)], axis=-1)
    return xp.asarray(inside, terms.dtype) @ terms


def fit_thresholds(
    groups: Groups,
    ends: Ends,
    cut: Thresholds,
    log_scale: Array,
    form: TailForm,
    orders: Sequence[Orders],
    kind: str,
) -> Fits:
    """Set up the fit of every order at every threshold. One that is past the centre gives NaN."""
    points = tail_points(ends, cut, kind)
    plan = make_plan(
        form,
        orders,
        max(ROWS, int(np.max(orders)) + 1),
        quadrature(*points),
        cut.log_distance,
        log_scale[..., None, None],
        groups.bessel[..., None],
    )
    central = central_moments(
        groups.value, groups.spread, groups.mass, cut.taken, tail_form.signs(form)
    )
    return Fits(plan, normal_sums(*points, plan), central)


def influence(
    fits: Fits, cells: Cells, signs: Signs, outputs: Outputs = lambda solution: solution.moments
) -> Array:
    """(..., cell, threshold, row, output), with mean zero. It is NaN where a fit fails."""
    with np.errstate(all="ignore"):
        by_sum, others = _slopes(fits, outputs)
        values = _chained(fits.plan, cells, signs, _node_slopes(fits, by_sum), others)
        return values.__array_namespace__().moveaxis(values, -1, -4)


def _slopes(fits: Fits, outputs: Outputs) -> tuple[Array, Array]:
    """The derivatives in all that `solve` is given of the sample.

    First, (..., threshold, row, tail, n, output): in the right-hand side of the normal equations.
    Then, (..., threshold, tail + 2, row, output): in the log of each tail's threshold, and in the
    first and the second moment of the central region.
    """
    plan, moment, xp = fits.plan, fits.sums.moment, fits.central.__array_namespace__()
    tails, terms = moment.shape[-2:]
    length = xp.exp(plan.log_reference.max(axis=-1, keepdims=True))
    typical = xp.repeat(moment[..., 0], terms, axis=-1), length ** np.array([0] * tails + [1, 2])
    sizes, first_other = xp.concat(typical, axis=-1), tails * terms

    def moved(by: Array) -> Array:
        of_sums = by[..., :first_other].reshape(*by.shape[:-1], tails, terms)
        sums = fits.sums._replace(moment=moment + of_sums)
        central = fits.central + pad(by[..., -2:], 1, 0)
        return outputs(solve(sums, plan.log_reference + by[..., first_other:-2], central, plan))

    each_alone = np.eye(sizes.shape[-1]).reshape(-1, *(1,) * (sizes.ndim - 1), sizes.shape[-1])
    slopes = derivative(moved, xp.zeros_like(sizes), sizes * each_alone)
    slopes = xp.moveaxis(slopes, 0, -3) / sizes[..., None, None]
    by_sum = xp.swapaxes(slopes[..., :first_other, :, :], -3, -2)
    by_sum = by_sum.reshape(*by_sum.shape[:-2], tails, terms, -1)
    return by_sum, slopes[..., first_other:, :, :]


def _node_slopes(fits: Fits, by_sum: Array) -> Array:
    """(..., threshold, tail, node, row, output): the derivative in each node's log ratio.

    The normal equations say that the weighted residuals sum to zero along each polynomial. A node
    that moves changes its term of those sums, which acts as a change of their right-hand side.
    """
    plan, series, xp = fits.plan, fits.solved().series, by_sum.__array_namespace__()

    def node_terms(log_ratio: Array) -> Array:
        x, y = yx_scale(log_ratio, plan.node_quantile, plan.mu, plan.delta)
        basis = polynomials(x, plan.shift, plan.step).mT[..., None, :, :, :]
        residual = 1 - (basis @ series[..., None]) / y[..., None, :, :, None]
        return (
            (plan.node_weight * plan.node_quantile)[..., None, :, :, None]
            * residual
            * (basis @ by_sum)
        )

    return xp.moveaxis(derivative(node_terms, plan.node_log_ratio, xp.ones(())), -4, -2)


def _chained(plan: Plan, cells: Cells, signs: Signs, by_node: Array, others: Array) -> Array:
    """Apply the chain rule: sum d(output)/d(x) times the influence function of x, over every x.

    An x is a node's quantile of the sample, or a central moment. The result is (..., threshold,
    row, output, cell), since NumPy is fastest along a long last axis.
    """
    xp, shape, count = others.__array_namespace__(), others.shape[-2:], cells.mass.shape[-1]
    by_node, others = (part.reshape(*part.shape[:-2], -1) for part in (by_node, others))
    central, total = cells.moments.mT[..., None, :, :], 0
    for tail, sign in enumerate(signs):
        quantile = plan.node_quantile[..., tail, :]
        distance = xp.exp(plan.node_log_ratio[..., tail, :] + plan.log_reference[..., tail, None])
        # Node 0 is the threshold, which every log ratio is measured from.
        slopes = by_node[..., tail, :, :]
        first = others[..., tail, None, :] - slopes[..., 1:, :].sum(axis=-2, keepdims=True)
        slopes = xp.concat([first, slopes[..., 1:, :]], axis=-2)
        # Weight beyond a quantile pushes it outwards.
        push = -sign * _arcsinh_slope(cells, quantile, sign) * xp.hypot(1, 1 / distance)
        beyond = _share_beyond(cells, quantile, sign)
        missing = (0, count - beyond.shape[-1])[::-sign]
        total = total + pad((push[..., None] * slopes).mT @ beyond, *missing)
        # A trimmed moment's influence is the winsorised value.
        trimmed = pad(beyond[..., :1, :], *missing)
        at_threshold = (sign * distance[..., :1, None]) ** np.arange(1, 3)[:, None]
        central = (1 - trimmed) * central + trimmed * at_threshold
    total = total + others[..., len(signs) :, :].mT @ central
    total = total - total @ cells.mass[..., None, :, None]
    return total.reshape(*total.shape[:-2], *shape, count)


def _share_beyond(cells: Cells, quantile: Array, sign: int) -> Array:
    """(..., threshold, node, cell): how much of each cell lies beyond each quantile of one tail.

    The cells that no quantile reaches may be left out.
    """
    xp, start = quantile.__array_namespace__(), cells.rank(sign) - cells.mass / 2
    reached = extent((start < quantile.max(axis=(-2, -1))[..., None])[..., ::-sign])
    own = slice(reached) if sign < 0 else slice(-reached, None)
    mass, start = (
        part[..., None, None, own] for part in (xp.where(cells.mass > 0, cells.mass, 1), start)
    )
    return xp.clip((quantile[..., None] - start) / mass, 0, 1)


def _arcsinh_slope(cells: Cells, quantile: Array, sign: int) -> Array:
    """The derivative of the arcsinh of the value in the quantile of the tail `sign`."""
    xp, log_rank = quantile.__array_namespace__(), cells.rank(sign)[..., ::-sign]
    log_rank, flat = (
        xp.log(xp.maximum(log_rank, tiny(log_rank))),
        quantile.reshape(*log_rank.shape[:-1], -1),
    )
    # The gap between neighbouring samples is a very noisy slope. It is taken instead over the
    # range that sampling moves the rank through, as a bootstrap does.
    reach = xp.clip(2 * xp.sqrt(cells.mass2.sum(axis=-1, keepdims=True) / flat), 0.01, 1.5)
    outer = xp.maximum(xp.log(flat) - reach, log_rank[..., :1])
    inner = xp.maximum(xp.log(flat), outer) + reach
    at_outer, at_inner = interp(
        xp.stack([outer, inner]), log_rank, cells.arcsinh_middle[..., ::-sign]
    )
    return ((at_inner - at_outer) / (inner - outer) / flat).reshape(quantile.shape)
