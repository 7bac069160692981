"""Serial correlation: by how much it raises the variance of a sum of influence values.

The samples themselves may have no variance, and then their autocorrelation means nothing. Their
influence values do have one, and the estimator is, to first order, their sum. Every array may have
leading axes of observables.
"""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from bayestre.core.numerics import Array, pad, running_max, significance, tiny

#: The most rows of a table of stretches, and of a table of chains or of steps.
MAX_BLOCKS, MAX_GROUPS = 1 << 14, 1 << 11
#: So many stretches are faster to work on, and enough for weighing settings.
ROUGH_BLOCKS = 2048
FEWEST_BLOCKS = 24
#: A run cut into so many stretches has each one longer than most episodes of a stuck walker.
STRETCHES = 256

_TAIL_LEVELS = 2.0 ** np.arange(-26, -5)
#: The probabilities at which the histograms' edges lie: even in the core, halving in the tails.
LEVELS = np.concatenate([_TAIL_LEVELS, np.arange(1, 32) / 32, 1 - _TAIL_LEVELS[::-1]])
BINS = len(LEVELS) + 1

# Where neighbours look independent, a longer view must be this many standard errors above them.
# With few degrees of freedom an estimate has heavier tails than chi-squared, and needs more.
_CORRELATED = 3.0
_FEW_DEGREES, _CORRELATED_BY_FEW = 20, 4.5
# A noisier estimate takes over gradually as its excess grows between these numbers of its errors.
# Only the population's sum can show walkers that share ancestors, so it has the benefit of doubt.
_TAKEOVER = (2.0, 3.0)
_TAKEOVER_BY_POPULATION = (0.0, 1.0)


class Grid(NamedTuple):
    """Which row of each table a sample is added to."""

    block_length: int
    #: Rows of chains wrap around after `MAX_GROUPS`.
    chains_per_row: Fraction
    steps_per_row: Fraction
    #: The number of walkers in values that came flat, step after step; else 0. Steps are then
    #: counted in values, and all walkers of a step go where its first one does.
    period: int = 0
    #: Whether walkers are born, die or are copied, so that some share ancestors.
    branching: bool = False
    #: Whether each block counts for the chain and the step that it starts in, which is faster.
    by_blocks: bool = False


def whole_grid(count: int, chains: int, steps: int, period: int, branching: bool) -> Grid:
    """For a run whose size is known, so that its rows can be filled evenly."""
    if period:
        chains, steps = period, -(-steps // period)
    return Grid(
        max(-(-count // MAX_BLOCKS), min(count // 1024, 8)),
        Fraction(chains, min(chains, MAX_GROUPS)),
        Fraction(steps * (period or 1), min(steps, MAX_GROUPS)),
        period,
        branching,
    )


def row_of(place: Array, per_row: Fraction) -> Array:
    return place if per_row == 1 else place * per_row.denominator // per_row.numerator


class Series(NamedTuple):
    """Weighted sums of several functions of mean zero, over the same rows as in `Blocks`."""

    #: (row, function)
    in_order: Array
    by_chain: Array | None
    by_step: Array | None
    #: (function,): the variance that the total would have for independent samples.
    independent: Array
    #: (1,): the number of equal chains that the rows of `by_chain` are worth, and as in `Grid`.
    chain_count: Array
    branching: Array


class Blocks(NamedTuple):
    """The run in order of time, as sums of weights in bins of value."""

    #: (block, bin): consecutive stretches of the run, one chain after another.
    in_order: Array
    #: (row, bin): whole chains, and all chains together step by step; None for a single chain.
    by_chain: Array | None
    by_step: Array | None
    #: (bin,): over the whole run, the share of the weight and the sum of squared weights.
    shares: Array
    mass2: Array
    #: Bin j holds ``edges[j - 1] < value <= edges[j]``.
    edges: Array
    #: Whether the values came sorted, and so have no time order.
    is_sorted: Any = False
    #: As in `Grid`.
    branching: Any = False
    period: Any = 0
    #: The steps of the longest chain.
    steps: Any = 0

    def series(self, mass: Array, functions: Array) -> Series:
        """Sum (cell, function) values along the run. Cells of this `mass` match bins by rank."""
        xp = functions.__array_namespace__()
        cell_bounds, bounds = (pad(part.cumsum(axis=-1), 1, 0) for part in (mass, self.shares))
        lower, upper = bounds[..., :-1, None], bounds[..., 1:, None]
        overlap = xp.diff(xp.minimum(xp.maximum(cell_bounds[..., None, :], lower), upper))
        with np.errstate(all="ignore"):  # a function may be undefined
            values = overlap @ functions / xp.maximum(overlap.sum(-1, keepdims=True), tiny(mass))
            values = values - self.shares[..., None, :] @ values
            in_order, by_chain, by_step = (None if t is None else t @ values for t in self[:3])
            independent = (self.mass2[..., None, :] @ values**2)[..., 0, :]
        chains = self.shares[..., :1] if self.by_chain is None else self.by_chain.sum(axis=-1)
        branching = xp.asarray(self.branching)[..., None]
        return Series(in_order, by_chain, by_step, independent, effective_count(chains), branching)

    def by_time(self, series: Series) -> tuple[Array, Array]:
        """The histograms and the `series`' sums step by step, with all chains taken together."""
        if self.by_step is None or series.by_step is None:
            return self.in_order, series.in_order
        return self.by_step, series.by_step

    def roughened(self) -> "Blocks":
        factor = -(-self.in_order.shape[-2] // ROUGH_BLOCKS)
        return self._replace(in_order=merged_rows(self.in_order, factor))


def effective_count(mass: Array) -> Array:
    """(..., 1): the number of equal weights that those along the last axis are worth."""
    return 1 / ((mass / mass.sum(axis=-1, keepdims=True)) ** 2).sum(axis=-1, keepdims=True)


def merged_rows(table: Array, factor: int) -> Array:
    """Add up every `factor` consecutive rows of (..., row, column), and then any rest."""
    if factor == 1:
        return table
    xp, (*batch, count, columns) = table.__array_namespace__(), table.shape
    whole = count // factor * factor
    rows = xp.einsum("...ijk->...ik", table[..., :whole, :].reshape(*batch, -1, factor, columns))
    rest = table[..., whole:, :].sum(axis=-2, keepdims=True)
    return xp.concat([rows, rest], axis=-2) if whole < count else rows


class CorrelationTime(NamedTuple):
    #: The variance over that of as many independent samples; 1 for those.
    value: Array
    relative_error: Array
    #: The factor for a squared error: the time, and more where it rests on a few episodes.
    widening: Array


def correlation_time(blocks: Blocks | None, mass: Array, function: Array) -> CorrelationTime:
    """The integrated correlation time of (..., cell, ...) functions on cells of this `mass`."""
    xp, shape = mass.__array_namespace__(), (*mass.shape[:-1], *function.shape[mass.ndim :])
    independent = CorrelationTime(xp.ones(shape), xp.zeros(shape), xp.ones(shape))
    if blocks is None:
        return independent
    measured = series_time(blocks.series(mass, function.reshape(*mass.shape, -1)))
    is_sorted = xp.asarray(blocks.is_sorted).reshape(
        mass.shape[:-1] + (1,) * (function.ndim - mass.ndim)
    )
    pairs = zip(independent, measured, strict=True)
    return CorrelationTime(
        *(xp.where(is_sorted, one, other.reshape(shape)) for one, other in pairs)
    )


class _View(NamedTuple):
    """One estimate of the variance of a function's total."""

    variance: Array
    freedom: Array
    #: The excesses over the time so far, in standard errors, between which it replaces that time.
    takeover: tuple[float, float]


def series_time(series: Series) -> CorrelationTime:
    """Take the time from the shortest stretches, unless longer ones clearly show more."""
    xp = series.independent.__array_namespace__()
    time = xp.ones_like(series.independent)
    relative_error = xp.zeros_like(series.independent)
    with np.errstate(all="ignore"):  # a function that is constant or undefined keeps the time 1
        for number, view in enumerate(_views(series)):
            own_time = view.variance / series.independent
            excess = significance(own_time / time, view.freedom)
            is_expected = (number == 0) | series.branching | (time > 1)
            trust = _trust(view, excess, is_expected)
            time = xp.where(trust > 0, time + trust * (own_time - time), time)
            rules = excess > _TAKEOVER[1]
            relative_error = xp.where(rules, xp.sqrt(2 / view.freedom), relative_error)
        # Independent chains measure the time however short each is.
        of_chains = xp.minimum(relative_error, xp.sqrt(2 / (series.chain_count - 1)))
        relative_error = xp.where(
            (series.chain_count > 1.5) & ~series.branching, of_chains, relative_error
        )
        widening = xp.where(time > 1, 1 + (time - 1) * _student_factor(series.in_order), time)
    return CorrelationTime(time, relative_error, widening)


def _trust(view: _View, excess: Array, is_expected: Array) -> Array:
    """The share, from 0 to 1, by which a view replaces the time so far.

    `excess` is how far the view lies above that time, in standard errors. A clear one is trusted.
    A smaller one counts only where correlation `is_expected`: between neighbours, with branching,
    or once some has been seen. Its share is then (excess - start) / (end - start).
    """
    xp = excess.__array_namespace__()
    start, end = view.takeover
    gradual = xp.clip((excess - start) / (end - start), 0, 1)
    clear = xp.where(view.freedom >= _FEW_DEGREES, _CORRELATED, _CORRELATED_BY_FEW)
    return xp.where(excess > clear, 1, xp.where(is_expected, gradual, 0))


def _student_factor(sums: Array) -> Array:
    """(function,): the square of Student's two-error quantile over the normal one.

    A variance that a few stretches of the run make up is itself uncertain. Its degrees of freedom
    are Satterthwaite's: as many as the stretches if those are alike, and 2 if one rules.
    """
    stretches = merged_rows(sums, -(-sums.shape[-2] // STRETCHES)).mT
    squares = (stretches / abs(stretches).max(axis=-1, keepdims=True)) ** 2
    inverse_freedom = (1 / effective_count(squares)[..., 0] - 1 / squares.shape[-1]) / 2
    return (1 + 5 / 4 * inverse_freedom + 49 / 32 * inverse_freedom**2) ** 2  # Fisher's expansion


def _views(series: Series) -> Iterator[_View]:
    """Yield estimates of the total's variance, each from one view of the run.

    One slow mode shows only in longer blocks, walkers of few steps only in whole chains, and
    correlation between walkers only in the population's sum.
    """
    sums, xp = series.in_order, series.in_order.__array_namespace__()
    while sums.shape[-2] >= FEWEST_BLOCKS:
        variance, freedom = total_variance(sums)
        yield _View(variance, freedom, _TAKEOVER)
        sums = merged_rows(sums, 4)
    if series.by_chain is not None:
        freedom = xp.where(series.chain_count > 1.5, series.chain_count - 1, xp.nan)
        yield _View((series.by_chain**2).sum(axis=-2) * (1 + 1 / freedom), freedom, _TAKEOVER)
    if series.by_step is not None and series.by_step.shape[-2] >= FEWEST_BLOCKS:
        variance, freedom = total_variance(series.by_step)
        # With branching the error rests on this estimate alone, and so has Student's wider tails.
        variance = variance * (1 + series.branching * 2 / xp.maximum(freedom, 2))
        yield _View(variance, freedom, _TAKEOVER_BY_POPULATION)


def total_variance(sums: Array) -> tuple[Array, Array]:
    """The variance of each column's total by Geyer's initial sequence, and its freedom."""
    xp, count = sums.__array_namespace__(), sums.shape[-2]
    # Lags up to a quarter of the series are used, so that much padding keeps them from wrapping.
    padded = 5 << max((count - 1).bit_length() - 2, 0)
    spectrum = xp.fft.rfft(sums.mT, padded)
    covariance = xp.fft.irfft(spectrum.real**2 + spectrum.imag**2, padded)[..., : count // 8 * 2]
    pairs = -running_max(-(covariance[..., ::2] + covariance[..., 1::2]))
    kept = pairs > 0
    variance = 2 * (pairs * kept).sum(axis=-1) - covariance[..., 0]
    window = 4 * xp.maximum(kept.sum(axis=-1), 1) - 1
    # Subtracting the mean takes a share window / count from the sum.
    return xp.maximum(variance, 0) / (1 - window / count), count / window
