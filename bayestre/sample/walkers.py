"""Structure in a run that nobody stated: sorted values, walkers written flat, and branching."""

from dataclasses import replace

import numpy as np

from bayestre.sample.run import Chunk

# The start of the run is compared with itself at every lag up to this one.
_LONGEST_PERIOD, _PROBE = 1 << 18, 1 << 13
# Shorter periods show in the ordinary correlation time.
_SHORTEST_PERIOD = 8
# In standard errors. The largest of so many lags reaches 5 by chance.
_SIGNIFICANT = 6.5
# Copies are sought among so many walkers, at about so many steps.
_PROBED_WALKERS, _PROBED_STEPS = 4096, 32
# Fewer births or copies than this may be chance, or chains that merely start late.
_FEWEST_EVENTS = 8


def walker_structure(chunk: Chunk) -> tuple[int, bool]:
    """The number of walkers if the values came flat, else 0; and whether the walkers branch."""
    if chunk.is_population:
        return int(np.diff(chunk.breaks).max()), True
    if len(chunk.runs) > 1 and np.ptp(chunk.runs[:, 0]):
        return 0, _has_births(chunk.runs) or _has_copies(chunk)
    if not (period := walker_period(chunk.values)):
        return 0, False
    if np.mean(np.diff(chunk.values[:_PROBE]) == 0) > 0.5:  # one chain that seldom moves
        return period, False
    steps = min(chunk.count // period, _PROBED_STEPS)
    table = chunk.values[: steps * period].reshape(steps, period).T
    runs = np.column_stack([np.arange(period), np.tile([0, steps], (period, 1))])
    return period, _has_copies(replace(chunk, values=table.ravel(), runs=runs))


def walker_period(values: np.ndarray) -> int:
    """The number of walkers, if flat values are many walkers step after step; else 0.

    Then a value is like the one a whole period later, and unlike that one's neighbours.
    Differences of neighbours keep such a spike, and remove the slow decay of a single chain.
    """
    probe = min(_PROBE, len(values) // 2)
    values = values[: min(_LONGEST_PERIOD, len(values) // 2 + 1) + probe]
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


def _has_births(runs: np.ndarray) -> bool:
    """Whether walkers are born during the run: under numbers of their own, or at the list's end."""
    chain, step, length = runs.T
    _, first_runs = np.unique(chain, return_index=True)
    if np.count_nonzero(step[first_runs] > step.min()) > max(len(first_runs) / 4, _FEWEST_EVENTS):
        return True
    times, event = np.unique(np.append(step, step + length), return_inverse=True)
    changes = np.bincount(event, np.repeat([1.0, -1.0], len(runs)))
    size = np.cumsum(changes)[:-1]
    # The numbers of n walkers add up to this only if they run from 0 to n - 1, without a gap.
    without_gaps = np.diff(times) @ (size * (size - 1) / 2)
    is_list = np.isclose((chain - chain.min()) @ length.astype(float), without_gaps, 1e-12, 0)
    return bool(is_list and np.count_nonzero(changes[1:] > 0) >= _FEWEST_EVENTS)


def _has_copies(chunk: Chunk) -> bool:
    """Whether walkers have equal values at the same step more often than at different steps."""
    chain, step, length = chunk.runs.T
    step, every = step - step.min(), max(int(np.ptp(step) + length.max()) // _PROBED_STEPS, 1)
    first = -(-step // every)
    taken = (-(-(step + length) // every) - first) * (chain < chain.min() + _PROBED_WALKERS)
    run = np.repeat(np.arange(len(taken)), taken)
    probe = first[run] + np.arange(len(run)) - (np.cumsum(taken) - taken)[run]
    values = chunk.values[(np.cumsum(length) - length - step)[run] + probe * every]

    def ties(labels: np.ndarray) -> int:
        order = np.lexsort((labels, values))
        return int(np.count_nonzero((np.diff(values[order]) == 0) & (np.diff(labels[order]) == 0)))

    # Discrete values tie by chance, and then as often when each walker's steps are staggered.
    if len(np.unique(values)) >= len(values) - _FEWEST_EVENTS:
        return False
    return ties(probe) > 2 * ties((probe + chain[run]) % (probe.max() + 1)) + _FEWEST_EVENTS


def is_monotonic(values: np.ndarray, chain_lengths: np.ndarray) -> bool:
    """Whether every chain only rises, or every chain only falls."""
    joints = np.cumsum(chain_lengths)[:-1] - 1
    if len(values) - len(chain_lengths) < 8:
        return False
    broken = np.empty(len(values) - 1, bool)  # one array serves both directions, to save memory
    for breaks in (np.less, np.greater):
        breaks(values[1:], values[:-1], out=broken)
        broken[joints] = False
        if not broken.any():
            return True
    return False
