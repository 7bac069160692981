"""Serial correlation: by how much it raises the variance of a sum of influence values.

The samples themselves may have no variance, and then their autocorrelation means nothing. Their
influence values do have one, and the estimator is, to first order, their sum. That sum's variance
is measured along the walkers, and again on all walkers together. Every array may have leading axes
of observables.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayestre.core.blocks import Blocks, Series, effective_count, merged_rows
from bayestre.core.numerics import Array, running_max, significance, trust

FEWEST_BLOCKS = 24
#: A run cut into so many stretches has each one longer than most episodes of a stuck walker.
STRETCHES = 256
#: So many of the population's slowest waves are averaged. Fewer are too noisy to show a weak mode,
#: and more reach past the frequencies that it has.
SLOWEST_WAVES = 8
# A weak mode shows soonest where each wave counts as much as the mode's own spectrum holds of it.
# This is the spectrum of one that fades within the slowest waves, as far out as it matters.
_MODE_SPECTRUM = 1 / (1 + (np.arange(1, 4 * SLOWEST_WAVES + 1) / SLOWEST_WAVES) ** 2)
# What up to so many walkers share shows along each of them too.
_FEW_WALKERS = 8


class CorrelationTime(NamedTuple):
    #: The variance over that of as many independent samples; 1 for those.
    value: Array
    #: The factor for a squared error: the time, and more where it rests on few observations.
    widening: Array
    #: The relative error of the time along the walkers.
    relative_error: Array
    #: By how many standard errors the walkers vary more together than apart, and the relative
    #: error with which that is known. Both are 0 for a single chain.
    shared: Array
    shared_error: Array


class _View(NamedTuple):
    """One estimate of the variance of a function's total, and its degrees of freedom."""

    variance: Array
    freedom: Array

    def excess(self, other: "_View") -> Array:
        """By how many of its own standard errors this view exceeds another; 0 if it is void."""
        xp = self.variance.__array_namespace__()
        return xp.nan_to_num(significance(self.variance / other.variance, self.freedom), posinf=0)


def correlation_time(blocks: Blocks | None, mass: Array, function: Array) -> CorrelationTime:
    """The integrated correlation time of (..., cell, ...) functions on cells of this `mass`."""
    xp, shape = mass.__array_namespace__(), (*mass.shape[:-1], *function.shape[mass.ndim :])
    one, zero = xp.ones(shape), xp.zeros(shape)
    independent = CorrelationTime(one, one, relative_error=zero, shared=zero, shared_error=zero)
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


@np.errstate(all="ignore")  # a function that is constant or undefined keeps the time 1
def series_time(series: Series) -> CorrelationTime:
    xp = series.independent.__array_namespace__()
    apart = _along_walkers(series)
    benefit = _benefit_of_doubt(series)
    together, shared = _of_population(series, apart, benefit)
    added = xp.maximum(together.variance - apart.variance, 0)
    # Geyer's own count of so few degrees of freedom is too rough to go by.
    freedom = xp.maximum(together.freedom, SLOWEST_WAVES)
    doubt = trust(shared + benefit) * (_student_factor(1 / freedom) - 1)
    time = (apart.variance + added) / series.independent
    cautious_time = time + doubt * added / series.independent
    widening = 1 + (cautious_time - 1) * _student_factor(_inverse_episodes(series.in_order))
    return CorrelationTime(
        value=xp.where(time > 1, time, 1),
        widening=xp.where(time > 1, widening, 1),
        relative_error=xp.sqrt(2 / apart.freedom),
        shared=shared,
        shared_error=xp.sqrt(2 / together.freedom),
    )


def _along_walkers(series: Series) -> _View:
    """A slow mode shows only in longer blocks, and walkers of few steps only in whole chains."""
    xp = series.independent.__array_namespace__()
    found = _best_of(series, _of_blocks(series.in_order, series.in_order.shape[-2]))
    if series.by_chain is None or series.chain_mass is None:
        return found
    for view in _of_chains(series.by_chain, series.chain_mass):
        found = _taken_over(found, view)
    # Independent chains measure the time however short each is.
    return found._replace(freedom=xp.maximum(found.freedom, effective_count(series.chain_mass) - 1))


def _benefit_of_doubt(series: Series) -> Array:
    """Nothing but their sum can show what many walkers share, so it is trusted up to one standard
    error sooner than the other views."""
    if series.chain_mass is None:
        return 0.0
    return (1 - _FEW_WALKERS / effective_count(series.chain_mass)).clip(0)


def _of_population(series: Series, apart: _View, benefit: Array) -> tuple[_View, Array]:
    """The variance that the sums over all walkers give, and its excess over theirs `apart`."""
    xp = series.independent.__array_namespace__()
    if series.by_step is None or series.chain_mass is None:
        return _independent(series), xp.zeros_like(series.independent)
    # With fewer than two walkers' worth of weight, the steps say nothing new.
    rows = xp.where(effective_count(series.chain_mass) > 1.5, series.step_rows, 0)
    by_blocks = _best_of(series, _of_blocks(series.by_step, rows))
    by_waves = _of_waves(series.by_step, rows, np.ones(SLOWEST_WAVES))
    like_a_mode = _of_waves(series.by_step, rows, _MODE_SPECTRUM)
    excess = xp.maximum(by_waves.excess(apart), like_a_mode.excess(apart))
    weight = trust(excess + benefit)
    so_far = xp.maximum(by_blocks.variance, apart.variance)
    is_slower = (weight > 0) & (by_waves.variance > so_far)
    together = _View(
        xp.where(is_slower, so_far + weight * (by_waves.variance - so_far), by_blocks.variance),
        xp.where(is_slower, by_waves.freedom, by_blocks.freedom),
    )
    return together, xp.maximum(by_blocks.excess(apart), excess)


def _independent(series: Series) -> _View:
    xp = series.independent.__array_namespace__()
    return _View(series.independent, xp.full_like(series.independent, xp.inf))


def _best_of(series: Series, views: Iterator[_View]) -> _View:
    """Start from independent samples, and let each of ever noisier views have its say."""
    found = _independent(series)
    for view in views:
        found = _taken_over(found, view)
    return found


def _taken_over(so_far: _View, view: _View) -> _View:
    """A view replaces the variance so far as far as its excess over that is trusted."""
    xp = so_far.variance.__array_namespace__()
    weight = trust(view.excess(so_far))
    moved = so_far.variance + weight * (view.variance - so_far.variance)
    # Their errors add up as the variances do.
    noise = (1 - weight) * so_far.variance * so_far.freedom**-0.5
    noise = noise + weight * view.variance * view.freedom**-0.5
    return _View(
        xp.where(weight > 0, moved, so_far.variance),
        xp.where(weight > 0, (moved / noise) ** 2, so_far.freedom),
    )


def _of_blocks(sums: Array, rows: Array) -> Iterator[_View]:
    """Geyer's sum of the first so many `rows`, and of blocks that are ever four times longer."""
    xp = sums.__array_namespace__()
    while sums.shape[-2] >= FEWEST_BLOCKS:
        variance, freedom = total_variance(sums, rows)
        yield _View(xp.where(rows >= FEWEST_BLOCKS, variance, xp.nan), freedom)
        sums, rows = merged_rows(sums, 4), -(-rows // 4)


def _of_chains(sums: Array, mass: Array) -> Iterator[_View]:
    """The scatter of whole chains, and of ever wider bands of them.

    Where walkers are born and die, the others shift in the list, and stay only within a band.
    """
    xp, fewest = sums.__array_namespace__(), 1.5
    while sums.shape[-2] >= fewest:
        count = effective_count(mass)
        freedom = xp.where(count >= fewest, count - 1, xp.nan)
        yield _View((sums**2).sum(axis=-2) * (1 + 1 / freedom), freedom)
        sums, mass = merged_rows(sums, 4), merged_rows(mass[..., None], 4)[..., 0]
        fewest = FEWEST_BLOCKS


def _of_waves(sums: Array, rows: Array, weights: np.ndarray) -> _View:
    """The mean square of the slowest cosines along the first so many `rows`, by these `weights`.

    Geyer's sum stops where noise first hides the correlation, which under a weak mode is early.
    """
    xp, numbers = sums.__array_namespace__(), np.arange(1, len(weights) + 1)[:, None]
    phase = (xp.arange(sums.shape[-2]) + 0.5) / xp.maximum(rows, 1)
    waves = xp.cos(np.pi * numbers * phase[..., None, :])
    shares = weights[:, None] * (numbers < rows[..., None])
    shares = shares / shares.sum(axis=-2, keepdims=True)
    variance = 2 * (shares * (waves @ sums) ** 2).sum(axis=-2)
    freedom = xp.broadcast_to(1 / (shares**2).sum(axis=-2), variance.shape)
    return _View(xp.where(rows > SLOWEST_WAVES, variance, xp.nan), freedom)


def _inverse_episodes(sums: Array) -> Array:
    """(function,): one over the degrees of freedom of a variance that few stretches make up.

    They are Satterthwaite's: beyond count if all stretches are alike, and 2 if one rules.
    """
    stretches = merged_rows(sums, -(-sums.shape[-2] // STRETCHES)).mT
    squares = (stretches / abs(stretches).max(axis=-1, keepdims=True)) ** 2
    return (1 / effective_count(squares)[..., 0] - 1 / squares.shape[-1]) / 2


def _student_factor(inverse_freedom: Array) -> Array:
    """The square of Student's two-error quantile over the normal one, by Fisher's expansion."""
    return (1 + 5 / 4 * inverse_freedom + 49 / 32 * inverse_freedom**2) ** 2


def total_variance(sums: Array, rows: Array) -> tuple[Array, Array]:
    """The variance of each column's total by Geyer's initial sequence, and its freedom.

    `rows` is a number or (..., 1). Any rows after so many must be zero.
    """
    xp, size = sums.__array_namespace__(), sums.shape[-2]
    # Lags up to a quarter of the series are used, so that much padding keeps them from wrapping.
    padded = 5 << max((size - 1).bit_length() - 2, 0)
    spectrum = xp.fft.rfft(sums.mT, padded)
    covariance = xp.fft.irfft(spectrum.real**2 + spectrum.imag**2, padded)[..., : size // 8 * 2]
    pairs = -running_max(-(covariance[..., ::2] + covariance[..., 1::2]))
    kept = (pairs > 0) & (np.arange(size // 8) < xp.asarray(rows // 8)[..., None])
    variance = 2 * (pairs * kept).sum(axis=-1) - covariance[..., 0]
    window = 4 * xp.maximum(kept.sum(axis=-1), 1) - 1
    # Subtracting the mean takes a share window / rows from the sum.
    return xp.maximum(variance, 0) / (1 - window / rows), rows / window
