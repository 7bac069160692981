"""Counts of each tail in bins, and the deviance of fits to them, which is a true test of fit.

The regression's own chi-squared is no test, because the points of a cumulative plot share their
noise. Counts in separate bins do not. The Bayesian model observes the same bins.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bayestre.core.blocks import BINS, Blocks, merged_in_room
from bayestre.core.cells import Ends, Groups, Signs, inwards
from bayestre.core.factorisations import orthonormal_columns
from bayestre.core.integrals import survival
from bayestre.core.lookups import interp, searchsorted, take
from bayestre.core.newton import Quadratic, newton
from bayestre.core.numerics import Array, extent, least_from_here, pad
from bayestre.core.plan import Orders, amplitude_space
from bayestre.core.programs import scan
from bayestre.core.scan import find_thresholds
from bayestre.form import tail_form
from bayestre.form.tail_form import TailForm

#: Bin edges in -log q. They crowd towards the centre, where the density changes fastest.
LEVELS = np.concatenate(
    [np.arange(16, 25) / 20, np.arange(10, 18) / 8, np.arange(9, 12) / 4, np.arange(24, 240, 3) / 8]
)
_FEWEST_IN_BIN = 3.0
_STRETCHES = 512
# Roughness within this many of 1 / sqrt(stretches) is taken for noise.
_NOISE = 3.0
_NEWTON_STEPS = 8
# Below this ratio of fitted to observed mass the logarithm goes on as a parabola, so that Newton's
# method may start from a fit that is negative in some bin.
_LEAST_RATIO = 0.05


class TailBins(NamedTuple):
    """(..., tail, bin), from the far end inwards. The outermost bin has no outer edge.

    Padding follows the last bin. It repeats that bin's edge, and is empty.
    """

    #: The logarithm of the distance from the centre to each bin's inner edge, in scale units.
    log_edge: Array
    #: The -log q that each inner edge stands for; -1 in padding.
    level: Array
    #: Each bin's share of the total weight.
    mass: Array
    #: The number of independent samples of equal weight that would fill it as evenly.
    counts: Array
    #: The factor by which serial correlation has reduced each of those counts.
    clumping: Array
    #: The number of groups beyond each inner edge.
    taken: Array


def _to_front(kept: Array, *arrays: Array) -> list[Array]:
    """Select entries as ``array[kept]`` would, but without changing the shape, which JAX forbids.

    The kept entries of each array move to the front of its last axis, and copies of the last kept
    one pad the rest. Returns a mask that is False in the padding, and then the arrays.
    """
    xp = kept.__array_namespace__()
    count = kept.sum(axis=-1, keepdims=True)
    places = xp.arange(kept.shape[-1])
    order = searchsorted(kept.cumsum(axis=-1), xp.minimum(places + 1, count))
    return [places < count, *(take(xp.broadcast_to(one, kept.shape), order) for one in arrays)]


def clumping(blocks: Blocks, signs: Signs) -> tuple[Array, Array]:
    """(..., tail, bin): log ranks, and how much correlation raises a bin's variance at each.

    A walker that drifts fills neighbouring bins together, which leaves their ratio about as steady
    as for independent samples. One that sticks puts a clump in one bin, and may do so mostly far
    out. So this compares each bin with the next one in, stretch by stretch.
    """
    xp = blocks.shares.__array_namespace__()
    shares, mass2, columns = (
        inwards(part, signs, BINS) for part in (blocks.shares, blocks.mass2, np.arange(BINS))
    )
    filled, shares, mass2, columns = _to_front(shares > 0, shares, mass2, columns)
    factor = blocks.stretches // _STRETCHES + (blocks.stretches < _STRETCHES)
    rows = -(-blocks.stretches // factor)
    mass = merged_in_room(blocks.in_order, factor, 2 * _STRETCHES)
    mass = take(mass.mT[..., None, :, :], columns[..., None], axis=-2)
    outer, inner, total = mass[..., :-1, :], mass[..., 1:, :], mass.sum(axis=-1)
    ratio = total[..., :-1] / total[..., 1:]
    times = ((outer - ratio[..., None] * inner) ** 2).sum(axis=-1)
    times = times / (mass2[..., :-1] + ratio**2 * mass2[..., 1:])
    # Far out a single clump fills several bins, and shows only against the run as a whole.
    beyond, beyond2 = outer.cumsum(axis=-2), mass2[..., :-1].cumsum(axis=-1)
    all_beyond = total[..., :-1].cumsum(axis=-1)
    rare = all_beyond**2 / beyond2 < rows / 4
    alone = ((beyond**2).sum(axis=-1) - all_beyond**2 / rows) / beyond2
    logs = xp.log(xp.maximum(xp.where(rare, xp.maximum(times, alone), times), 0.1))
    places, last = xp.arange(logs.shape[-1]), filled.sum(axis=-1, keepdims=True) - 2
    typical = xp.exp(sum(take(logs, xp.minimum(places + k, last)) for k in (-1, 0, 1)) / 3)
    is_rough = (typical > 1 + _NOISE / rows**0.5) & (last >= 0)
    is_rough &= ~xp.asarray(blocks.is_sorted)[..., None, None]
    return xp.log(shares[..., :-1].cumsum(axis=-1)), xp.where(is_rough, typical, 1.0)


def bin_levels(mlogq: np.ndarray, depth: float) -> np.ndarray:
    """(tail, edge): the -log q of the bins' edges, from `depth` inwards to each tail's `mlogq`."""
    levels = LEVELS[(mlogq.min() + 0.02 < LEVELS) & (depth + 1 > LEVELS)][::-1]
    return np.column_stack(
        [np.where(levels > mlogq[:, None] + 0.02, levels, mlogq[:, None]), mlogq]
    )


def tail_bins(
    groups: Groups, ends: Ends, blocks: Blocks | None, signs: Signs, levels: np.ndarray
) -> TailBins:
    """Cut each tail into bins at `bin_levels`, as far in as the centre and ties allow."""
    mlogq = levels[:, -1]
    xp, length = ends.rank.__array_namespace__(), ends.rank.shape[-1]
    mass, mass2 = ends.rank + ends.mass / 2, inwards(groups.mass2, signs, length).cumsum(axis=-1)
    innermost = find_thresholds(ends, np.exp(-mlogq)[None]).taken.mT
    wanted = xp.minimum(searchsorted(mass, np.exp(-levels)), innermost - 1)
    wanted = xp.where(levels == mlogq[:, None], innermost - 1, wanted)
    # An edge between distinct values is exact for rounded data; one inside a tie is not.
    differs = groups.high[..., :-1] != groups.low[..., 1:]
    is_gap = inwards(pad(differs, 0, 1), signs, length, pad(differs, 1, 0))
    last = take(least_from_here(xp.where(is_gap, xp.arange(length), length)), wanted)
    is_edge = (last < length) & (xp.diff(last, prepend=-1) > 0) & (take(ends.edge, last) > 0)
    mass, mass2, times = take(mass, last), take(mass2, last), xp.ones(last.shape)
    if blocks is not None:
        times = interp(xp.log(mass), *clumping(blocks, signs))

    def close_bin(below: tuple[Array, Array], edge: tuple[Array, ...]) -> tuple[Any, Array]:
        is_edge, mass, mass2, time = edge
        is_full = is_edge & (
            (mass - below[0]) ** 2 >= (_FEWEST_IN_BIN * time - 1e-3) * (mass2 - below[1])
        )
        return (xp.where(is_full, mass, below[0]), xp.where(is_full, mass2, below[1])), is_full

    columns = tuple(xp.moveaxis(part, -1, 0) for part in (is_edge, mass, mass2, times))
    kept = xp.moveaxis(scan(close_bin, (0 * mass[..., 0], 0 * mass[..., 0]), columns), 0, -1)
    # What is left over joins the last bin.
    kept = (kept & ~_is_last(kept)) | _is_last(is_edge)
    filled, mass, mass2, times, levels, last = _to_front(kept, mass, mass2, times, levels, last)
    share, share2 = (xp.diff(running, prepend=0) * filled for running in (mass, mass2))
    counts = share**2 / xp.where(share2 > 0, share2, 1) / times
    log_edge = xp.log(xp.where(filled[..., :1], take(ends.edge, last), 1))
    bins = log_edge, xp.where(filled, levels, -1), share, counts, times, last + 1
    return TailBins(*(part[..., : extent(filled)] for part in bins))


def _is_last(marked: Array) -> Array:
    return marked & (marked[..., ::-1].cumsum(axis=-1)[..., ::-1] == 1)


def deviances(
    form: TailForm, log_scale: Array, bins: TailBins, beyond: Array, orders: Sequence[Orders]
) -> tuple[Array, Array]:
    """(..., threshold, order): the least deviance, and its degrees of freedom.

    `beyond` is (..., threshold, tail, bin), and marks the bins of each threshold. `orders` rise.
    """
    xp = beyond.__array_namespace__()
    offset, design, counts = _linear_model(form, log_scale, bins, beyond, orders[-1])
    size, width = design.shape[-2:]
    free = width - (np.sum(orders[-1]) - np.sum(orders, axis=1))
    # In these coordinates the fit of a lower order uses the first columns, and Newton's matrix is
    # close to the identity.
    root = xp.sqrt(counts)[..., None]
    basis = orthonormal_columns(pad(design * root, 0, max(width - size, 0), axis=-2))[..., :size, :]
    basis = basis / xp.where(root > 0, root, xp.inf)
    freedom = beyond.sum(axis=(-2, -1))[..., None] - free
    active = (np.arange(width) < free[:, None]) & (freedom[..., None] > 0)
    start = (
        offset[..., None, :] + (((counts * (1 - offset))[..., None, :] @ basis) * active) @ basis.mT
    )

    # Newton's method takes all fits in one list.
    threshold = xp.arange(freedom.size) // len(orders)
    of_fits = counts.reshape(-1, size), basis.reshape(-1, size, width), active.reshape(-1, width)

    def expand(ratio: Array, at: Array) -> Quadratic:
        own = threshold[at]
        return _quadratic(ratio, of_fits[0][own], of_fits[1][own], of_fits[2][at])

    ratio = newton(expand, start.reshape(-1, size), _NEWTON_STEPS).reshape(start.shape)
    safe = xp.maximum(ratio, _LEAST_RATIO)
    below = (ratio - safe) / safe
    terms = 2 * (ratio - 1 - xp.log(safe) - below + below**2 / 2)
    return (terms @ counts[..., None])[..., 0], freedom


def _linear_model(
    form: TailForm, log_scale: Array, bins: TailBins, beyond: Array, orders: Orders
) -> tuple[Array, Array, Array]:
    """Fitted over observed mass is ``offset + design @ z``, for the bins of all tails in one list.

    Bins inside a threshold get the count 0.
    """
    xp, batch = beyond.__array_namespace__(), beyond.shape[:-2]
    log_edge, mass, counts = (
        part[..., None, :, :] for part in (bins.log_edge, bins.mass, bins.counts)
    )
    log_threshold = take(log_edge, beyond.sum(axis=-1, keepdims=True) - 1)
    origin, directions = amplitude_space(
        form, log_threshold[..., 0] + log_scale[..., None, None], orders
    )
    ratios = _terms_in_bins(form, origin.shape[-1], xp.maximum(log_edge - log_threshold, 0))
    ratios = ratios / xp.where(beyond, mass, xp.inf)[..., None]
    offset, design = ratios @ origin[..., None], ratios @ directions
    design = design.reshape(*batch, -1, design.shape[-1])
    return offset.reshape(*batch, -1), design, (counts * beyond).reshape(*batch, -1)


def _terms_in_bins(form: TailForm, terms: int, log_ratio: Array) -> Array:
    """(..., tail, bin, n): terms that span the series of each order, as their shares in each bin.

    Powers of x are so nearly collinear that float32 would lose the deviance of a high order. So
    from the first term that no constraint ties, Chebyshev polynomials multiply it in their place.
    """
    xp, first_free = log_ratio.__array_namespace__(), tail_form.least_order(form) + 1
    n = np.arange(terms)
    exponents = tail_form.exponents(form, terms)[:, np.minimum(n, first_free)]
    x = xp.exp(-tail_form.deltas(form)[:, None] * log_ratio)
    polynomials = xp.cos(np.maximum(n - first_free, 0) * xp.arccos(2 * x - 1)[..., None])
    return xp.diff(survival(xp.asarray(exponents), log_ratio) * polynomials, axis=-2, prepend=0)


def _quadratic(ratio: Array, counts: Array, basis: Array, active: Array) -> Quadratic:
    """The log likelihood of a list of fits, along the `active` columns of their `basis`."""
    xp = ratio.__array_namespace__()
    safe = xp.maximum(ratio, _LEAST_RATIO)
    gradient = ((counts * (1 / safe - (ratio - safe) / safe**2 - 1))[:, None, :] @ basis)[:, 0]
    hessian = (basis.mT * (counts / safe**2)[:, None, :]) @ basis
    identity = xp.eye(basis.shape[-1])
    # A hair on the diagonal keeps one degenerate fit from failing the whole list.
    hessian = xp.where(active[:, :, None] & active[:, None, :], hessian + 1e-9 * identity, identity)

    def follow(step: Array, gain: Array) -> tuple[Array, Array]:
        change = (basis @ step[..., None])[..., 0]
        overshoot = 1.5 * xp.max(-change / safe * (ratio > _LEAST_RATIO), axis=1, keepdims=True)
        # The next gain is far smaller than this one, so most fits are done after a step or two.
        return change / xp.maximum(overshoot, 1), gain > 0.05

    return Quadratic(gradient * active, hessian, follow)
