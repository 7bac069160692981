"""Weights that leave an estimate without a variance, so that its error means little.

Every array may have leading axes of observables.
"""

from typing import NamedTuple

import numpy as np

from bayestre.core.cells import Groups
from bayestre.core.numerics import Array, is_surely, largest, tiny

# Above this Pareto k, a sum of such terms has no variance.
_NO_VARIANCE = 0.5
# Weights are harmless unless they are this uneven: the largest over the average, or those of a far
# tail over the typical one.
_UNEVEN, _RISING = 10.0, 2.0
_MOST_TERMS, _FEWEST_TERMS = 100_000, 100


class Unevenness(NamedTuple):
    #: Whether the weights have a heavy tail of their own, and its Pareto k.
    is_heavy: Array
    pareto_k: Array
    #: How many times the typical weight those of a far tail have.
    rise: Array
    #: (..., 3): the moments that this rise leaves without a variance.
    by_rise: Array


@np.errstate(all="ignore")
def unevenness(groups: Groups, weights: Array | None) -> Unevenness:
    """A digest has no `weights`. It keeps those of the outermost values, and sums the others."""
    xp, length = groups.mass.__array_namespace__(), groups.mass.shape[-1]
    typical = groups.mass / groups.size
    every = typical if weights is None else weights
    is_uneven = every.max(axis=-1) > _UNEVEN * every.mean(axis=-1)
    k = xp.zeros(is_uneven.shape) if is_surely(~is_uneven) else pareto_k(every)
    is_heavy = is_uneven & (k > _NO_VARIANCE)

    # Under JAX, samples without weight are kept in the bulk.
    size = xp.where(typical > 0, groups.size, 0)
    logs = xp.log(xp.maximum(typical, tiny(typical)))
    logs = logs - (size * logs).sum(axis=-1, keepdims=True) / size.sum(axis=-1, keepdims=True)
    far = xp.minimum(xp.round(xp.sqrt(size.sum(axis=-1, keepdims=True))), length // 10 + 1)
    in_tail = (np.arange(length) < far) / far
    rise = xp.exp(xp.maximum((logs * in_tail).sum(-1), (logs[..., ::-1] * in_tail).sum(-1)))
    is_rising = ((rise >= _RISING) & ~is_heavy)[..., None] & (np.arange(3) > 0)
    if not is_surely(~is_rising):
        distance = abs(groups.value) / abs(groups.value).max(axis=-1, keepdims=True)
        terms = typical[..., None, :] * distance[..., None, :] ** np.arange(3)[:, None]
        is_rising &= pareto_k(terms) > _NO_VARIANCE
    return Unevenness(is_heavy=is_heavy, pareto_k=k, rise=rise, by_rise=is_rising)


def pareto_k(terms: Array) -> Array:
    """The shape of a generalised Pareto tail along the last axis, or 0 if ties hide it.

    This is Zhang and Stephens's estimate, on the tail and with the prior that ArviZ takes. ArviZ's
    own cannot run under JAX.
    """
    xp, count = terms.__array_namespace__(), min(terms.shape[-1], _MOST_TERMS)
    if count < _FEWEST_TERMS:
        return xp.zeros(terms.shape[:-1])
    size = int(min(count / 5, 3 * count**0.5))
    top = largest(terms, size + 1)
    excess = (top[..., :-1] - top[..., -1:]) / (top[..., :1] - top[..., -1:])
    quartile = excess[..., size - round(size / 4), None]

    grid = 30 + int(size**0.5)
    slopes = 1 + (1 - np.sqrt(grid / (np.arange(grid) + 0.5))) / (3 * quartile)
    shapes = xp.log1p(-slopes[..., None] * excess[..., None, :]).mean(axis=-1)
    log_likelihood = size * (xp.log(-slopes / shapes) - shapes - 1)
    likelihood = xp.exp(log_likelihood - log_likelihood.max(axis=-1, keepdims=True))
    slope = (likelihood * slopes).sum(axis=-1) / likelihood.sum(axis=-1)
    shape = xp.log1p(-slope[..., None] * excess).mean(axis=-1)
    return xp.where(quartile[..., 0] > 0, (size * shape + 10 * 0.5) / (size + 10), 0)
