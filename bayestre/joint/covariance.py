"""The correlation of several estimates from one run.

Each estimate is to first order a sum of influence values over the same samples. So their
covariance is that of those sums, and is measured along the run as a single variance is.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bayestre.data.blocks import MAX_GROUPS, Series, block_length, merged_rows
from bayestre.data.correlation import STRETCHES, series_time
from bayestre.data.digest.raw import Raw
from bayestre.results.estimate import Estimate

# Directions of a correlation matrix that are rounding noise.
_NEGLIGIBLE = 1e-12


class Shape(NamedTuple):
    """Of the whole run, so that the sums of its chunks fit together."""

    samples: int
    steps: int
    #: As in `Blocks`.
    period: int
    branching: bool
    #: A typical weight, which keeps the squares of the others within float64.
    weight_unit: float


@dataclass(frozen=True, eq=False)
class RunSums:
    """Weighted sums of several functions over part of a run. The last function is 1."""

    in_order: np.ndarray
    by_chain: np.ndarray
    by_step: np.ndarray
    #: (function, function): the sums of their products, with squared weights.
    products: np.ndarray

    def __add__(self, later: "RunSums") -> "RunSums":
        return RunSums(
            np.vstack([self.in_order, later.in_order]),
            self.by_chain + later.by_chain,
            self.by_step + later.by_step,
            self.products + later.products,
        )

    def beside(self, other: "RunSums") -> "RunSums":
        """The sum with a run that has also numbered its chains from 0."""
        used = np.count_nonzero(self.by_chain[:, -1])
        return self + replace(other, by_chain=np.roll(other.by_chain, used, axis=0))

    def first(self, count: int) -> "RunSums":
        """The sums of the first functions only."""
        kept = [*range(count), -1]
        products = self.products[np.ix_(kept, kept)]
        return RunSums(
            self.in_order[:, kept], self.by_chain[:, kept], self.by_step[:, kept], products
        )


def chunk_sums(raw: Raw, functions: np.ndarray, shape: Shape) -> RunSums:
    """`functions` is (function, sample), over the samples of `raw`."""
    terms = np.vstack([functions, np.ones(raw.count)])
    if raw.weights is not None:
        terms *= np.abs(raw.weights) / shape.weight_unit
    (chain, step), steps = raw.places(1), shape.steps
    if shape.period:
        (step, chain), steps = np.divmod(step, shape.period), -(-steps // shape.period)
    rows = min(steps, MAX_GROUPS)
    in_order = np.add.reduceat(terms, np.arange(0, raw.count, block_length(shape.samples)), axis=1)
    starts = np.flatnonzero(np.diff(chain, prepend=-1))
    by_run = np.add.reduceat(terms, starts, axis=1)
    by_chain = [np.bincount(chain[starts] % MAX_GROUPS, row, MAX_GROUPS) for row in by_run]
    stretch = step * rows // steps
    by_step = [np.bincount(stretch, row, rows) for row in terms]
    return RunSums(in_order.T, np.transpose(by_chain), np.transpose(by_step), terms @ terms.T)


def correlation_matrix(sums: RunSums, shape: Shape, serial: bool) -> np.ndarray:
    total = sums.in_order.sum(axis=0)
    centring = np.vstack([np.eye(len(total) - 1), -total[:-1] / total[-1]])
    independent = centring.T @ sums.products @ centring
    spread = np.sqrt(np.maximum(np.diag(independent), 0))
    centring = centring / np.where(spread > 0, spread, np.inf)
    variances, axes = np.linalg.eigh(centring.T @ sums.products @ centring)
    kept = variances > _NEGLIGIBLE
    # The functions are `mixing` times combinations that are uncorrelated sample by sample.
    mixing = axes[:, kept] * np.sqrt(variances[kept])
    if serial and kept.any():
        combinations = centring @ (axes[:, kept] / np.sqrt(variances[kept]))
        turn, times = _slow_directions(sums, combinations, shape)
        mixing = mixing @ turn * np.sqrt(times)
    length = np.linalg.norm(mixing, axis=1, keepdims=True)
    mixing = mixing / np.where(length > 0, length, 1)
    correlation = mixing @ mixing.T
    np.fill_diagonal(correlation, 1)
    return correlation


def _slow_directions(
    sums: RunSums, combinations: np.ndarray, shape: Shape
) -> tuple[np.ndarray, np.ndarray]:
    """A rotation to combinations that are uncorrelated over long stretches too, and their times."""
    chains = sums.by_chain[sums.by_chain[:, -1] > 0]
    several = len(chains) > 1
    chain_count = chains[:, -1].sum() ** 2 / np.sum(chains[:, -1] ** 2)

    def times_along(axes: np.ndarray) -> np.ndarray:
        by_chain, by_step = (table @ axes if several else None for table in (chains, sums.by_step))
        ones = np.ones(axes.shape[1])
        series = Series(sums.in_order @ axes, by_chain, by_step, chain_count, ones, shape.branching)
        return series_time(series).value

    size = combinations.shape[1]
    times = times_along(combinations)
    if times.max() == 1:  # a rotation would only pick out noise
        return np.eye(size), times
    length = -(-len(sums.in_order) // max(STRETCHES, 16 * size))
    stretches = merged_rows(sums.in_order, length)
    stretches = (chains if shape.period else stretches) @ combinations
    turn = np.linalg.eigh(stretches.T @ stretches)[1]
    return turn, times_along(combinations @ turn)


def with_correlated_draws(
    estimates: Sequence[Estimate], moments: Sequence[tuple[int, str]], correlation: np.ndarray
) -> list[Estimate]:
    """Mix the `draws` of these (estimate, moment) pairs so that they have this correlation.

    Each observable is resampled by itself, so its replicas know nothing of the others'.
    """
    quantities = [getattr(estimates[number], name) for number, name in moments]
    drawn = [k for k, one in enumerate(quantities) if one.draws is not None and one.error > 0]
    count = min((len(quantities[k].draws) for k in drawn), default=0)
    mixed = list(estimates)
    if len({moments[k][0] for k in drawn}) < 2 or count <= len(drawn):
        return mixed
    offsets = np.array([quantities[k].draws[:count] for k in drawn])
    offsets -= offsets.mean(axis=1, keepdims=True)
    offsets /= offsets.std(axis=1, ddof=1, keepdims=True)
    whitened = _power(np.cov(offsets), -0.5) @ offsets
    for k, row in zip(
        drawn, _power(correlation[np.ix_(drawn, drawn)], 0.5) @ whitened, strict=True
    ):
        (number, name), one = moments[k], quantities[k]
        mixed[number] = replace(
            mixed[number], **{name: replace(one, draws=one.value + one.error * row)}
        )
    return mixed


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, axes = np.linalg.eigh(matrix)
    return axes * np.maximum(values, _NEGLIGIBLE) ** exponent @ axes.T
