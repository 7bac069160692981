"""The correlation of several estimates from one run.

Each estimate is to first order a sum of influence values over the same samples. So their
covariance is that of those sums, and is measured along the run as a single variance is. The
estimates of one observable are functions on its cells. Those of several need a pass over the rows.
"""

from collections.abc import Callable

import numpy as np

from bayestre.core.blocks import Series, at_most
from bayestre.core.correlation import STRETCHES, series_time
from bayestre.sample.roots import Products, unit_rows
from bayestre.sample.summary import Summary
from bayestre.sample.tally import Tally

#: Takes a (function, combination) matrix, and sums those combinations along the run.
SeriesOf = Callable[[np.ndarray], Series]
# Far above rounding, and far below the noise of any stretches.
_TIE_BREAK = 1e-5


def stretch_count(means: int) -> int:
    """The stretches of a run from which the slow directions among so many means are found."""
    return max(STRETCHES, 16 * means)


def with_unit_range(summary: Summary, functions: np.ndarray) -> np.ndarray:
    """(cell, function) values over their largest one. A function that is not finite becomes 0."""
    with np.errstate(all="ignore"):  # of a moment that is undefined
        return np.nan_to_num(functions / np.abs(functions[summary.cells.mass > 0]).max(axis=0))


def root_on_cells(summary: Summary, functions: np.ndarray, *, serial: bool) -> np.ndarray:
    """The root of the correlation of estimates with these (cell, function) influence functions."""
    cells, blocks = summary.cells, summary.rough_blocks
    functions = np.where(cells.mass[:, None] > 0, with_unit_range(summary, functions), 0)
    centred = functions - cells.mass @ functions
    products = Products(centred.T * cells.mass2 @ centred)
    if not serial or blocks is None or blocks.is_sorted:
        return _root(products, None)
    return _root(products, lambda axes: blocks.series(cells.mass, centred @ axes))


def root_of_sums(sums: Tally, count: int, *, serial: bool) -> np.ndarray:
    """The root of the correlation of the totals of the first so many functions. The last is 1."""
    total = sums.in_order.sum(axis=0)
    means = total[:count] / total[-1]

    def centred(table: np.ndarray) -> np.ndarray:
        return table[:, :count] - table[:, -1:] * means

    chains = sums.by_chain[sums.by_chain[:, -1] > 0]

    def series_of(axes: np.ndarray) -> Series:
        def summed(table: np.ndarray) -> np.ndarray:
            return table[:, :count] @ axes - table[:, -1:] * (means @ axes)

        return Series(
            in_order=summed(sums.in_order),
            by_chain=summed(chains) if len(chains) > 1 else None,
            by_step=summed(sums.by_step) if len(chains) > 1 else None,
            independent=np.ones(axes.shape[1]),
            chain_mass=chains[:, -1],
            step_rows=np.array([len(sums.by_step)]),
            stretches=len(sums.in_order),
        )

    return _root(sums.squares.mapped(centred), series_of if serial else None)


def _root(products: Products, series_of: SeriesOf | None) -> np.ndarray:
    """Widen the covariance of independent samples in the directions that are slow."""
    axes, size = products.normalised()
    # The functions are `mixing` times `combinations`, which are uncorrelated sample by sample.
    mixing = axes.root()
    if series_of is not None and len(axes.variances):
        combinations = axes.whitening() / size
        series = series_of(combinations)
        if series_time(series).value.max() > 1:  # otherwise a rotation would only pick out noise
            turn = _slow_directions(series)
            mixing = mixing @ turn * np.sqrt(series_time(series_of(combinations @ turn)).value)
    return unit_rows(mixing)


def _slow_directions(series: Series) -> np.ndarray:
    """A rotation to combinations that are uncorrelated over long stretches too.

    Stretches of single samples, or too few of them, leave directions tied. Rounding would choose
    among those, so a hair on the diagonal keeps them as they came.
    """
    most = stretch_count(series.in_order.shape[1])
    stretches, _ = at_most(most, series.in_order, series.stretches)
    products = stretches.T @ stretches
    hair = _TIE_BREAK * products.diagonal().mean() * np.linspace(0, 1, len(products))
    return np.linalg.eigh(products + np.diag(hair))[1]
