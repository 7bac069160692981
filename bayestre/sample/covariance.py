"""The correlation of several estimates from one run.

Each estimate is to first order a sum of influence values over the same samples. So their
covariance is that of those sums, and is measured along the run as a single variance is. The
estimates of one observable are functions on its cells. Those of several need a pass over the rows.
"""

from collections.abc import Callable, Sequence

import numpy as np

from bayestre.core.blocks import Series, at_most
from bayestre.core.correlation import STRETCHES, series_time
from bayestre.sample.summary import Summary
from bayestre.sample.tally import Tally

# Directions of a correlation matrix that are rounding noise.
_NEGLIGIBLE = 1e-12

#: Takes a (function, combination) matrix, and sums those combinations along the run.
SeriesOf = Callable[[np.ndarray], Series]


def stretch_count(means: int) -> int:
    """The stretches of a run from which the slow directions among so many means are found."""
    return max(STRETCHES, 16 * means)


def with_unit_range(summary: Summary, functions: np.ndarray) -> np.ndarray:
    """(cell, function) values over their largest one. A function that is not finite becomes 0."""
    with np.errstate(all="ignore"):  # of a moment that is undefined
        return np.nan_to_num(functions / np.abs(functions[summary.cells.mass > 0]).max(axis=0))


def correlation_on_cells(summary: Summary, functions: np.ndarray, *, serial: bool) -> np.ndarray:
    """The correlation of estimates with these (cell, function) influence functions."""
    cells, blocks = summary.cells, summary.rough_blocks
    functions = np.where(cells.mass[:, None] > 0, with_unit_range(summary, functions), 0)
    centred = functions - cells.mass @ functions
    covariance = centred.T * cells.mass2 @ centred
    if not serial or blocks is None or blocks.is_sorted:
        return _correlation(covariance, None)
    return _correlation(covariance, lambda axes: blocks.series(cells.mass, centred @ axes))


def correlation_of_sums(sums: Tally, functions: Sequence[int], *, serial: bool) -> np.ndarray:
    """The correlation of the totals of some of the `functions`. The last of the `sums` is of 1."""
    columns = [*functions, -1]
    sums = sums.mapped(lambda table: table[:, columns], sums.squares[np.ix_(columns, columns)])
    total = sums.in_order.sum(axis=0)
    # It takes each function's mean, times the function 1, away from that function.
    centring = np.vstack([np.eye(len(functions)), -total[:-1] / total[-1]])
    chains = sums.by_chain[sums.by_chain[:, -1] > 0]

    def series_of(axes: np.ndarray) -> Series:
        combinations = centring @ axes
        return Series(
            in_order=sums.in_order @ combinations,
            by_chain=chains @ combinations if len(chains) > 1 else None,
            by_step=sums.by_step @ combinations if len(chains) > 1 else None,
            independent=np.ones(axes.shape[1]),
            chain_mass=chains[:, -1],
            step_rows=np.array([len(sums.by_step)]),
            stretches=len(sums.in_order),
        )

    covariance = centring.T @ sums.squares @ centring
    return _correlation(covariance, series_of if serial else None)


def _correlation(covariance: np.ndarray, series_of: SeriesOf | None) -> np.ndarray:
    """Widen the `covariance` of independent samples in the directions that are slow."""
    spread = np.sqrt(np.maximum(np.diag(covariance), 0))
    spread = np.where(spread > 0, spread, np.inf)
    variances, axes = np.linalg.eigh(covariance / spread / spread[:, None])
    kept = variances > _NEGLIGIBLE
    # The functions are `mixing` times `combinations`, which are uncorrelated sample by sample.
    mixing = axes[:, kept] * np.sqrt(variances[kept])
    combinations = axes[:, kept] / np.sqrt(variances[kept]) / spread[:, None]
    if series_of is not None and kept.any():
        series = series_of(combinations)
        if series_time(series).value.max() > 1:  # otherwise a rotation would only pick out noise
            turn = _slow_directions(series)
            times = series_time(series_of(combinations @ turn)).value
            mixing = mixing @ turn * np.sqrt(times)
    length = np.linalg.norm(mixing, axis=1, keepdims=True)
    mixing = mixing / np.where(length > 0, length, 1)
    correlation = mixing @ mixing.T
    np.fill_diagonal(correlation, 1)
    return correlation


def _slow_directions(series: Series) -> np.ndarray:
    """A rotation to combinations that are uncorrelated over long stretches too."""
    most = stretch_count(series.in_order.shape[1])
    stretches, _ = at_most(most, series.in_order, series.stretches)
    return np.linalg.eigh(stretches.T @ stretches)[1]
