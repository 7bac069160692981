"""Whether the walkers of a run are born or copied, and so share ancestors."""

import numpy as np

from bayestre.sample.run import Chunk

# Copies are sought among so many walkers, at about so many steps.
_PROBED_WALKERS, _PROBED_STEPS = 4096, 32
# Fewer births or copies than this may be chance, or chains that merely start late.
_FEWEST_EVENTS = 8


def is_branching(chunk: Chunk) -> bool:
    return chunk.chains > 1 and (_has_births(chunk.runs) or _has_copies(chunk))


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
