"""Serial correlation: by how much it raises the variance of a sum of influence values.

The samples themselves may have no variance, and then their autocorrelation means nothing. Their
influence values do have one, and the estimator is, to first order, their sum.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayestre.core.numerics import significance
from bayestre.sample.tally import Blocks, Series, merged_rows

FEWEST_BLOCKS = 24
#: A run cut into so many stretches has each one longer than most episodes of a stuck walker.
STRETCHES = 256
# Where neighbours look independent, a longer view must be this many standard errors above them.
# With few degrees of freedom an estimate has heavier tails than chi-squared, and needs more.
_CORRELATED = 3.0
_FEW_DEGREES, _CORRELATED_BY_FEW = 20, 4.5
# A noisier estimate takes over gradually as its excess grows between these numbers of its errors.
# Only the population's sum can show walkers that share ancestors, so it has the benefit of doubt.
_TAKEOVER = (2.0, 3.0)
_TAKEOVER_BY_POPULATION = (0.0, 1.0)


class CorrelationTime(NamedTuple):
    #: The variance over that of as many independent samples; 1 for those.
    value: np.ndarray
    relative_error: np.ndarray
    #: The factor for a squared error: the time, and more where it rests on a few episodes.
    widening: np.ndarray


def correlation_time(
    blocks: Blocks | None, mass: np.ndarray, function: np.ndarray
) -> CorrelationTime:
    """The integrated correlation time of (cell, ...) functions on ascending cells of `mass`."""
    shape = function.shape[1:]
    if blocks is None or blocks.is_sorted:
        return CorrelationTime(np.ones(shape), np.zeros(shape), np.ones(shape))
    series = blocks.series(mass, function.reshape(len(function), -1))
    return CorrelationTime(*(part.reshape(shape) for part in series_time(series)))


def series_time(series: Series) -> CorrelationTime:
    """Take the time from the shortest stretches, and raise it where longer ones clearly show
    more."""
    time, relative_error = np.ones(series.independent.shape), np.zeros(series.independent.shape)
    with np.errstate(all="ignore"):  # a function that is constant or undefined keeps the time 1
        for number, (variance, freedom, (start, end)) in enumerate(_views(series)):
            ratio = variance / series.independent
            excess = significance(ratio / time, freedom)
            needed = np.where(freedom >= _FEW_DEGREES, _CORRELATED, _CORRELATED_BY_FEW)
            trust = np.clip((excess - start) / (end - start), 0, 1)
            if number > 0 and not series.branching:
                trust = np.where(time > 1, trust, 0)
            trust = np.where(excess > needed, 1, trust)
            time = np.where(trust > 0, time + trust * (ratio - time), time)
            relative_error = np.where(excess > _TAKEOVER[1], np.sqrt(2 / freedom), relative_error)
    if series.by_chain is not None and series.chain_count > 1.5 and not series.branching:
        # Independent chains measure the time however short each is.
        relative_error = np.minimum(relative_error, np.sqrt(2 / (series.chain_count - 1)))
    widening = np.where(time > 1, 1 + (time - 1) * _student_factor(series.in_order), time)
    return CorrelationTime(time, relative_error, widening)


def _student_factor(sums: np.ndarray) -> np.ndarray:
    """(function,): the square of Student's two-error quantile over the normal one.

    A variance that a few stretches of the run make up is itself uncertain. Its degrees of freedom
    are Satterthwaite's: as many as the stretches if those are alike, and 2 if one rules.
    """
    stretches = merged_rows(sums, -(-len(sums) // STRETCHES))
    with np.errstate(all="ignore"):  # a function that is constant or undefined has the time 1
        shares = (stretches / np.abs(stretches).max(axis=0)) ** 2
        shares /= shares.sum(axis=0)
        inverse_freedom = ((shares**2).sum(axis=0) - 1 / len(shares)) / 2
    return (1 + 5 / 4 * inverse_freedom + 49 / 32 * inverse_freedom**2) ** 2  # Fisher's expansion


def _views(series: Series) -> Iterator[tuple[np.ndarray, np.ndarray, tuple[float, float]]]:
    """Yield estimates of the total's variance, each from one view of the run.

    With each come its degrees of freedom, and the excesses over the time so far, in standard
    errors, between which it replaces that time. One slow mode shows only in longer blocks, walkers
    of few steps only in whole chains, and correlation between walkers only in the population's sum.
    So each is tried.
    """
    sums = series.in_order
    while len(sums) >= FEWEST_BLOCKS:
        yield *total_variance(sums), _TAKEOVER
        sums = merged_rows(sums, 4)
    if series.by_chain is not None and series.chain_count > 1.5:
        freedom = np.full(series.independent.shape, series.chain_count - 1)
        yield (series.by_chain**2).sum(axis=0) * (1 + 1 / freedom), freedom, _TAKEOVER
    if series.by_step is not None and len(series.by_step) >= FEWEST_BLOCKS:
        variance, freedom = total_variance(series.by_step)
        if series.branching:
            # The error then rests on this estimate alone, and so has Student's wider tails.
            variance *= 1 + 2 / np.maximum(freedom, 2)
        yield variance, freedom, _TAKEOVER_BY_POPULATION


def total_variance(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The variance of each column's total by Geyer's initial sequence, and its freedom."""
    count = len(sums)
    # Lags up to a quarter of the series are used, so that much padding keeps them from wrapping.
    padded = 5 << max((count - 1).bit_length() - 2, 0)
    spectrum = np.fft.rfft(sums.T, padded)
    covariance = np.fft.irfft(spectrum.real**2 + spectrum.imag**2, padded)[:, : count // 8 * 2]
    pairs = np.minimum.accumulate(covariance[:, ::2] + covariance[:, 1::2], axis=1)
    kept = pairs > 0
    variance = 2 * (pairs * kept).sum(axis=1) - covariance[:, 0]
    window = 4 * np.maximum(kept.sum(axis=1), 1) - 1
    # Subtracting the mean takes a share window / count from the sum.
    return np.maximum(variance, 0) / (1 - window / count), count / window
