"""The correlation of several estimates from one run.

Each estimate is to first order a sum of influence values over the same samples. So their
covariance is that of those sums, and is measured along the run as a single variance is.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayestre.core.correlation import (
    Grid,
    Series,
    effective_count,
    merged_rows,
    series_time,
)
from bayestre.results.conditions import stretch_count
from bayestre.results.estimate import FitResult
from bayestre.results.propagation import matrix_power, whitened, with_shared_part
from bayestre.sample.run import Chunk
from bayestre.sample.tally import Tally, tally_functions

# Directions of a correlation matrix that are rounding noise.
_NEGLIGIBLE = 1e-12


def chunk_sums(chunk: Chunk, functions: np.ndarray, grid: Grid, weight_unit: float) -> Tally:
    """The tally of (function, sample) `functions`, and last of the function 1.

    `weight_unit` is a typical weight, which keeps the squares of the others within float64.
    """
    terms = np.vstack([functions, np.ones(chunk.count)])
    if chunk.weights is not None:
        terms *= np.abs(chunk.weights) / weight_unit
    return tally_functions(chunk, grid, terms)


def correlation_matrix(sums: Tally, count: int, serial: bool) -> np.ndarray:
    """The correlation of the totals of the first `count` functions of `chunk_sums`."""
    first = [*range(count), -1]
    sums = sums.mapped(lambda table: table[:, first], sums.squares[np.ix_(first, first)])
    total = sums.in_order.sum(axis=0)
    centring = np.vstack([np.eye(len(total) - 1), -total[:-1] / total[-1]])
    independent = centring.T @ sums.squares @ centring
    spread = np.sqrt(np.maximum(np.diag(independent), 0))
    centring = centring / np.where(spread > 0, spread, np.inf)
    variances, axes = np.linalg.eigh(centring.T @ sums.squares @ centring)
    kept = variances > _NEGLIGIBLE
    # The functions are `mixing` times combinations that are uncorrelated sample by sample.
    mixing = axes[:, kept] * np.sqrt(variances[kept])
    if serial and kept.any():
        combinations = centring @ (axes[:, kept] / np.sqrt(variances[kept]))
        turn, times = _slow_directions(sums, combinations)
        mixing = mixing @ turn * np.sqrt(times)
    length = np.linalg.norm(mixing, axis=1, keepdims=True)
    mixing = mixing / np.where(length > 0, length, 1)
    correlation = mixing @ mixing.T
    np.fill_diagonal(correlation, 1)
    return correlation


def _slow_directions(sums: Tally, combinations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A rotation to combinations that are uncorrelated over long stretches too, and their times."""
    chains = sums.by_chain[sums.by_chain[:, -1] > 0]
    several = len(chains) > 1
    chain_count, branching = effective_count(chains[:, -1]), np.array(sums.grid.branching)

    def times_along(axes: np.ndarray) -> np.ndarray:
        by_chain, by_step = (table @ axes if several else None for table in (chains, sums.by_step))
        ones = np.ones(axes.shape[1])
        series = Series(sums.in_order @ axes, by_chain, by_step, ones, chain_count, branching)
        return series_time(series).value

    size = combinations.shape[1]
    times = times_along(combinations)
    if times.max() == 1:  # a rotation would only pick out noise
        return np.eye(size), times
    length = -(-len(sums.in_order) // stretch_count(size))
    stretches = merged_rows(sums.in_order, length)
    stretches = (chains if sums.grid.period else stretches) @ combinations
    turn = np.linalg.eigh(stretches.T @ stretches)[1]
    return turn, times_along(combinations @ turn)


def with_shared_exponent(
    estimates: Sequence[FitResult], moments: Sequence[tuple[int, str]], sampling: np.ndarray
) -> np.ndarray:
    """The moments' whole correlation. An error of mu moves all those of one form together."""
    shares, forms = np.zeros(len(moments)), {}
    for k, (number, name) in enumerate(moments):
        if influence := estimates[number].influence:
            shares[k] = influence.exponent[int(name == "variance")]
        forms[k] = estimates[number].form
    kinds = list(dict.fromkeys(forms.values()))
    kind = np.array([kinds.index(form) for form in forms.values()])
    return with_shared_part(sampling, shares, kind == kind[:, None])


def with_correlated_draws(
    estimates: Sequence[FitResult], moments: Sequence[tuple[int, str]], correlation: np.ndarray
) -> list[FitResult]:
    """Mix the `draws` of these (estimate, moment) pairs so that they have this correlation.

    Each observable is resampled by itself, so its replicas know nothing of the others'.
    """
    quantities = [getattr(estimates[number], name) for number, name in moments]
    drawn = [k for k, one in enumerate(quantities) if one.replicas is not None and one.error > 0]
    count = min((len(quantities[k].draws) for k in drawn), default=0)
    mixed = list(estimates)
    if len({moments[k][0] for k in drawn}) < 2 or count <= len(drawn):
        return mixed
    white = whitened(np.array([quantities[k].draws[:count] for k in drawn]))
    rows = matrix_power(correlation[np.ix_(drawn, drawn)], 0.5) @ white
    for k, row in zip(drawn, rows, strict=True):
        (number, name), one = moments[k], quantities[k]
        mixed[number] = replace(
            mixed[number], **{name: replace(one, draws=one.value + one.error * row)}
        )
    return mixed
