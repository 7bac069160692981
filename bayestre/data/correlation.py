"""Serial correlation: by how much it raises the variance of a sum of influence values.

The samples themselves have no variance, so their autocorrelation means nothing. Their influence
values do have one, and the estimator is, to first order, their sum.
"""

from typing import NamedTuple

import numpy as np

from bayestre.core.chi_squared import significance
from bayestre.data.blocks import Blocks

# An estimate from longer stretches is noisier, and is taken only if it is this many errors higher.
_SIGNIFICANCE = 3.0
# With fewer degrees of freedom than this, an estimate has heavier tails than chi-squared.
_FEW_DEGREES, _SIGNIFICANCE_OF_FEW = 20, 4.5
_FEWEST_BLOCKS = 24


class CorrelationTime(NamedTuple):
    #: The variance over that of as many independent samples; 1 for those.
    value: float
    relative_error: float


def correlation_time(
    blocks: Blocks | None, mass: np.ndarray, function: np.ndarray
) -> CorrelationTime:
    """The integrated correlation time of a `function` given on ascending cells of `mass`."""
    best = CorrelationTime(1.0, 0.0)
    if blocks is None or blocks.is_sorted:
        return best
    bin_values = _centred_on_bins(blocks, mass, function)
    independent = blocks.mass2 @ bin_values**2
    if not 0 < independent < np.inf:
        return best

    # Walkers written step by step, or one slow mode, show only in longer blocks, in whole chains
    # or in the population's sum. So each is tried.
    sums = blocks.in_order @ bin_values
    estimates = []
    while len(sums) >= _FEWEST_BLOCKS:
        estimates.append(_series_variance(sums))
        sums = np.add.reduceat(sums, np.arange(0, len(sums), 4))
    if blocks.by_chain is not None:
        chains = blocks.by_chain @ bin_values
        estimates.append((chains @ chains * len(chains) / (len(chains) - 1), len(chains) - 1.0))
    if blocks.by_step is not None and len(blocks.by_step) >= _FEWEST_BLOCKS:
        estimates.append(_series_variance(blocks.by_step @ bin_values))

    for variance, freedom in sorted(estimates, key=lambda estimate: -estimate[1]):
        needed = _SIGNIFICANCE if freedom >= _FEW_DEGREES else _SIGNIFICANCE_OF_FEW
        if significance(variance / independent / best.value, freedom) > needed:
            best = CorrelationTime(float(variance / independent), float(np.sqrt(2 / freedom)))
    return best


def _series_variance(sums: np.ndarray) -> tuple[float, float]:
    """The variance of a series' total by Geyer's initial sequence, and its degrees of freedom."""
    count = len(sums)
    # Lags up to a quarter of the series are used, so that much padding keeps them from wrapping.
    padded = 5 << max((count - 1).bit_length() - 2, 0)
    spectrum = np.fft.rfft(sums, padded)
    covariance = np.fft.irfft(spectrum.real**2 + spectrum.imag**2, padded)
    pairs = covariance[: count // 8 * 2].reshape(-1, 2).sum(axis=1)
    ended = np.flatnonzero(pairs[1:] <= 0)
    kept = ended[0] + 1 if len(ended) else len(pairs)
    variance = 2 * np.minimum.accumulate(pairs[:kept]).sum() - covariance[0]
    window = 4 * kept - 1
    # Subtracting the mean takes a share window / count from the sum.
    return max(variance, 0.0) / (1 - window / count), count / window


def _centred_on_bins(blocks: Blocks, mass: np.ndarray, function: np.ndarray) -> np.ndarray:
    """Average a function over the blocks' bins, matched to the cells by rank."""
    bounds = np.append(0, np.cumsum(blocks.shares))
    integral = np.interp(
        bounds, np.append(0, np.cumsum(mass)), np.append(0, np.cumsum(mass * function))
    )
    values = np.diff(integral) / np.where(np.diff(bounds) > 0, np.diff(bounds), np.inf)
    return values - values @ blocks.shares
