"""Serial correlation: by how much it raises the variance of a sum of influence values.

The samples themselves may have no variance, and then their autocorrelation means nothing. Their
influence values do have one, and the estimator is, to first order, their sum. That sum's variance
is measured along the walkers, and again on all walkers together. Every array may have leading axes
of observables.
"""

from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from bayestre.core.blocks import Blocks, Series, at_most, effective_count, quartered
from bayestre.core.numerics import (
    Array,
    fft_size,
    is_surely,
    map_leaves,
    running_max,
    significance,
    trust,
)
from bayestre.core.programs import repeat, traced_once

FEWEST_BLOCKS = 24
#: A run cut into so many stretches has each one longer than most episodes of a stuck walker.
STRETCHES = 256
#: So many of the population's slowest waves are averaged. Fewer are too noisy to show a weak mode,
#: and more reach past the frequencies that it has.
SLOWEST_WAVES = 8
# A weak mode shows soonest where each wave counts as much as the mode's own spectrum holds of it.
# That of one which fades within the slowest waves matters for four times as many.
# This is no array, since JAX gives an array that outlives a trace the precision of its first one.
_WAVES = range(1, 4 * SLOWEST_WAVES + 1)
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
    return correlation_times(blocks, mass, [function])[0]


def correlation_times(
    blocks: Blocks | None, mass: Array, functions: Sequence[Array]
) -> list[CorrelationTime]:
    """`correlation_time` for each of several arrays, at the cost of one."""
    xp, batch = mass.__array_namespace__(), mass.shape[:-1]
    columns = [function.reshape(*mass.shape, -1) for function in functions]
    every = xp.concat(columns, axis=-1)
    one, zero = xp.ones((*batch, every.shape[-1])), xp.zeros((*batch, every.shape[-1]))
    times = CorrelationTime(one, one, relative_error=zero, shared=zero, shared_error=zero)
    if blocks is not None:
        measured = series_time(blocks.series(mass, every))
        is_sorted = xp.asarray(blocks.is_sorted)[..., None]
        times = map_leaves(partial(xp.where, is_sorted), times, measured)
    found, start = [], 0
    for function, own in zip(functions, columns, strict=True):
        shape, stop = (*batch, *function.shape[mass.ndim :]), start + own.shape[-1]
        found.append(CorrelationTime(*(part[..., start:stop].reshape(shape) for part in times)))
        start = stop
    return found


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
    widening = 1 + (cautious_time - 1) * _student_factor(_inverse_episodes(series))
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
    rows = xp.full_like(series.step_rows, series.stretches)
    found = _by_blocks(_independent(series), series.in_order, rows)
    if series.by_chain is None or series.chain_mass is None:
        return found
    found = _by_chains(found, series.by_chain, series.chain_mass)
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
    by_blocks = _by_blocks(_independent(series), series.by_step, rows)
    by_waves, like_a_mode = _of_waves(series.by_step, rows)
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


def _quarterings(rows: int) -> int:
    """How many times so many rows can be used and quartered before too few are left."""
    return 0 if rows < FEWEST_BLOCKS else 1 + _quarterings(-(-rows // 4))


@traced_once()
def _by_blocks(so_far: _View, sums: Array, rows: Array) -> _View:
    """Geyer's sum of the first so many `rows` has its say, and then that of ever longer blocks."""
    xp = sums.__array_namespace__()

    def take_turn(state: tuple[_View, Array, Array]) -> tuple[_View, Array, Array]:
        found, sums, rows = state
        variance, freedom = total_variance(sums, rows)
        view = _View(xp.where(rows >= FEWEST_BLOCKS, variance, xp.nan), freedom)
        return _taken_over(found, view), quartered(sums), -(-rows // 4)

    return repeat(take_turn, (so_far, sums, rows), _quarterings(sums.shape[-2]))[0]


def _by_chains(so_far: _View, sums: Array, mass: Array) -> _View:
    """The scatter of whole chains has its say, and then that of ever wider bands of them.

    Where walkers are born and die, the others shift in the list, and stay only within a band.
    """
    xp = sums.__array_namespace__()

    def take_turn(state: tuple[_View, Array, Array, Any]) -> tuple[_View, Array, Array, Any]:
        found, sums, mass, fewest = state
        count = effective_count(mass[..., 0])
        freedom = xp.where(count >= fewest, count - 1, xp.nan)
        view = _View((sums**2).sum(axis=-2) * (1 + 1 / freedom), freedom)
        return _taken_over(found, view), quartered(sums), quartered(mass), float(FEWEST_BLOCKS)

    turns = max(_quarterings(sums.shape[-2]), 1)
    return repeat(take_turn, (so_far, sums, mass[..., None], 1.5), turns)[0]


def _of_waves(sums: Array, rows: Array) -> tuple[_View, _View]:
    """Mean squares of the cosines along the first so many `rows`: of the slowest, and as in a mode.

    Geyer's sum stops where noise first hides the correlation, which under a weak mode is early.
    """
    xp, size = sums.__array_namespace__(), sums.shape[-2]
    waves = _whole_waves(size) if is_surely(rows == size) else _waves(size, rows)
    number = np.array(_WAVES)
    spectra = np.array([number <= SLOWEST_WAVES, 1 / (1 + (number / SLOWEST_WAVES) ** 2)])
    shares = spectra * (rows[..., None] > number)
    shares = shares / shares.sum(axis=-1, keepdims=True)
    variance = xp.where(rows[..., None] > SLOWEST_WAVES, 2 * shares @ (waves @ sums) ** 2, xp.nan)
    freedom = xp.broadcast_to(1 / (shares**2).sum(axis=-1, keepdims=True), variance.shape)
    flat, of_mode = (_View(variance[..., k, :], freedom[..., k, :]) for k in range(2))
    return flat, of_mode


def _waves(size: int, rows: Array) -> Array:
    """(..., wave, row): the cosines that fit the first so many `rows`."""
    xp = rows.__array_namespace__()
    phase = (xp.arange(size) + 0.5) / xp.maximum(rows, 1)
    return xp.cos(np.pi * np.array(_WAVES)[:, None] * phase[..., None, :])


@lru_cache(maxsize=1)
def _whole_waves(size: int) -> np.ndarray:
    return _waves(size, np.array([size]))


def _inverse_episodes(series: Series) -> Array:
    """(function,): one over the degrees of freedom of a variance that few stretches make up.

    They are Satterthwaite's: beyond count if all stretches are alike, and 2 if one rules.
    """
    stretches, count = at_most(STRETCHES, series.in_order, series.stretches)
    squares = (stretches.mT / abs(stretches.mT).max(axis=-1, keepdims=True)) ** 2
    return (1 / effective_count(squares)[..., 0] - 1 / count) / 2


def _student_factor(inverse_freedom: Array) -> Array:
    """The square of Student's two-error quantile over the normal one, by Fisher's expansion."""
    return (1 + 5 / 4 * inverse_freedom + 49 / 32 * inverse_freedom**2) ** 2


def total_variance(sums: Array, rows: Array) -> tuple[Array, Array]:
    """The variance of each column's total by Geyer's initial sequence, and its freedom.

    `rows` is a number or (..., 1). Any rows after so many must be zero.
    """
    xp, size = sums.__array_namespace__(), sums.shape[-2]
    # Lags up to a quarter of the series are used, so that much padding keeps them from wrapping.
    most, padded = max(size // 8, 1), fft_size(size + size // 4)
    spectrum = xp.fft.rfft(sums.mT, padded)
    covariance = xp.fft.irfft(spectrum.real**2 + spectrum.imag**2, padded)[..., : 2 * most]
    pairs = -running_max(-(covariance[..., ::2] + covariance[..., 1::2]))
    kept = (pairs > 0) & (np.arange(most) < xp.asarray(rows // 8)[..., None])
    variance = 2 * (pairs * kept).sum(axis=-1) - covariance[..., 0]
    window = 4 * xp.maximum(kept.sum(axis=-1), 1) - 1
    # Subtracting the mean takes a share window / rows from the sum.
    return xp.maximum(variance, 0) / (1 - window / rows), rows / window
