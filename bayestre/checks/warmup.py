"""Finding a run's warm-up: an early transient, after which the run is stationary."""

import numpy as np

from bayestre.core.drift import Change, strongest_change
from bayestre.core.scope import Scope
from bayestre.sample.summary import Summary, sample_summary

# In standard errors. To drop steps in vain costs little, so this is below the limit of a warning.
_WORTH_DROPPING = 2.6
# The contrast of an exponential transient peaks at 1.26 decay times, and it is gone after three.
_SETTLING = 2.5
# A transient may outlast its first estimate, so what is left is looked at again.
_ROUNDS = 3
# In a run in order of time, the weight is spread over more of the steps than this.
_LEAST_EVENNESS = 0.5


def change_of(summary: Summary, **limits: float) -> Change | None:
    blocks = summary.rough_blocks
    return None if blocks is None else strongest_change(summary.cells, blocks, **limits)


def step_at(summary: Summary, place: np.ndarray) -> int:
    assert summary.blocks is not None
    return round(float(place) * summary.blocks.steps)


def follows_the_weights(change: Change) -> bool:
    """Whether the weights, too, run with the order of the rows."""
    return bool(change.evenness < _LEAST_EVENNESS)


def warmup_steps(summary: Summary, among: int = 1) -> int:
    """The steps to drop from the start, for one `among` so many observables.

    They are at most half of the steps, and hold at most half of the weight. If the run still drifts
    after that much, it has no stationary part to keep, and none are dropped.
    """
    whole = change_of(summary)
    if whole is None or follows_the_weights(whole):
        return 0
    most = min(step_at(summary, whole.middle), step_at(summary, np.array(0.5)))
    rest, dropped = summary, 0
    for _ in range(_ROUNDS):
        more = _transient_steps(rest, Scope(among))
        dropped = min(dropped + more, most)
        if not more or summary.sample is None:  # a digest cannot be looked at again
            return dropped
        rest = sample_summary(summary.sample.after(dropped))
        if dropped == most:
            left = change_of(rest)
            return 0 if left is not None and left.is_abrupt(Scope(among)) else dropped
    return dropped


def _transient_steps(summary: Summary, scope: Scope) -> int:
    change = change_of(summary, latest=0.5)
    if change is None or change.significance < scope.needed(_WORTH_DROPPING):
        return 0
    return step_at(summary, _SETTLING * change.place)
