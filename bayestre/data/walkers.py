"""Structure in a run that nobody stated: walkers written step by step, and branching."""

import numpy as np

from bayestre.data.sample import Sample

# The start of the run is compared with itself at every lag up to this one.
_LONGEST_PERIOD, _PROBE = 1 << 18, 1 << 13
# Shorter periods show in the ordinary correlation time.
_SHORTEST_PERIOD = 8
# In standard errors. The largest of so many lags reaches 5 by chance.
_SIGNIFICANT = 6.5


def walker_period(values: np.ndarray) -> int:
    """The number of walkers, if flat values are many walkers step after step; else 0.

    Then a value is like the one a whole period later, and unlike that one's neighbours.
    Differences of neighbours keep such a spike, and remove the slow decay of a single chain.
    """
    values = values[: _LONGEST_PERIOD + _PROBE]
    probe = min(_PROBE, len(values) // 2)
    if probe < 8 * _SHORTEST_PERIOD:
        return 0
    low, high = np.quantile(values[:: max(len(values) // 1024, 1)], [0.1, 0.9])
    if not 0 < high - low < np.inf:
        return 0
    changes = np.diff((np.clip(values, low, high) - low) / (high - low)).astype(np.float32)
    size = 1 << (len(changes) - 1).bit_length()
    spectrum = np.fft.rfft(changes, size) * np.fft.rfft(changes[:probe], size).conj()
    products = np.fft.irfft(spectrum, size)[_SHORTEST_PERIOD : len(changes) - probe + 2]
    noise = np.sqrt(np.mean(products**2))
    if not products.max() > _SIGNIFICANT * noise:
        return 0
    # Multiples of the period have spikes too, which may be as high within the noise.
    return _SHORTEST_PERIOD + int(np.argmax(products > 0.75 * products.max()))


def is_branching(sample: Sample) -> bool:
    """Whether walkers are born during the run, or are copies of each other at the same step."""
    lengths = sample.chain_lengths
    if len(lengths) < 2:
        return False
    if sample.steps is not None:
        return bool(np.count_nonzero(sample.steps[np.cumsum(lengths) - lengths]) > len(lengths) / 4)
    if lengths.min() < lengths.max():
        return False
    table = sample.values.reshape(len(lengths), -1)[:4096]
    steps = np.sort(table[:, :: max(table.shape[1] // 32, 1)], axis=0)
    twins = np.count_nonzero(steps[1:] == steps[:-1])
    # Discrete values tie by chance, and then as often between steps as within one.
    rows = np.arange(len(table))[:, None]
    staggered = table[rows, (rows * 37 + np.arange(steps.shape[1])) % table.shape[1]]
    by_chance = np.count_nonzero(np.diff(np.sort(staggered, axis=0), axis=0) == 0)
    return bool(twins > 2 * by_chance + 8)
