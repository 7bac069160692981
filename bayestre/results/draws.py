"""Joint draws of any quantities, by which a posterior's lopsided interval passes through functions.

Each source of errors has a fixed table of normal numbers. A quantity's parts combine those into its
normal scores, and its own draws are put into the order of its scores. So every quantity keeps its
own distribution, and they all have their correlations: they are joined by a Gaussian copula.
"""

from collections.abc import Sequence
from enum import IntEnum
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from bayestre.results.sources import Source, factors
from bayestre.sample.roots import axes_of_root


class Shape(IntEnum):
    """What a quantity's intervals follow. Files store these numbers."""

    NORMAL = 0
    #: The posterior's draws, in the sampler's order.
    POSTERIOR = 1
    #: Draws of a function of posteriors. They are in the order of `joint_draws` already.
    PROPAGATED = 2


class JointDraws(NamedTuple):
    #: (quantity, draw)
    draws: np.ndarray
    #: That of a function of these draws.
    shape: Shape


def has_posterior(quantity: Any) -> bool:
    return quantity._shape != Shape.NORMAL and quantity.draws is not None


def joint_draws(quantities: Sequence[Any], count: int | None = None) -> JointDraws:
    """As many draws as the shortest posterior has, or else `count`.

    A quantity without a posterior is normal.
    """
    lengths = [len(one.draws) for one in quantities if has_posterior(one)]
    count = min(lengths) if lengths else count
    assert count is not None
    matrices = factors(quantities)
    # Separate calls on the same samples have one seed, and yet count as independent.
    seeds_clash = len({source.seed for source in matrices}) < len(matrices)
    is_ordered = [one._shape == Shape.PROPAGATED and not seeds_clash for one in quantities]

    scores = np.zeros((len(quantities), max(lengths, default=count)))
    for number, (source, (entries, matrix)) in enumerate(matrices.items()):
        rows = matrix.any(axis=1) & ~np.array(is_ordered)
        if rows.any():
            table = _normal_table(source, number if seeds_clash else 0, scores.shape[1])
            scores[rows] += matrix[rows] @ table[entries]

    draws = np.zeros((len(quantities), count))
    for row, one in enumerate(quantities):
        if is_ordered[row]:
            draws[row] = one.draws[:count]
        elif has_posterior(one):
            draws[row] = in_order_of(one.draws, scores[row, : len(one.draws)])[:count]
        else:
            draws[row] = one.value + one.error * scores[row, :count]
    return JointDraws(draws, Shape.POSTERIOR if seeds_clash else Shape.PROPAGATED)


@lru_cache(maxsize=8)
def _normal_table(source: Source, variant: int, count: int) -> np.ndarray:
    """(entry, draw), with the source's correlation. A longer table starts with a shorter one."""
    generator = np.random.default_rng([source.seed, variant])
    independent = generator.standard_normal((count, len(source.root))).T
    is_alone = ~source.root.any(axis=1, keepdims=True)
    # Of all roots the symmetric one is taken, which rounding cannot turn.
    return axes_of_root(source.root).power_times(0.5, independent) + is_alone * independent


def in_order_of(draws: np.ndarray, guide: np.ndarray) -> np.ndarray:
    """One quantile of the `draws` for each entry of the `guide`, ranked as the guide is."""
    places = np.linspace(0, len(draws) - 1, len(guide))
    found = np.empty(len(guide))
    found[np.argsort(guide)] = np.interp(places, np.arange(len(draws)), np.sort(draws))
    return found
