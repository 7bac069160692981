"""The words for a run that is not stationary."""

from collections.abc import Iterator
from typing import Any

from bayestre.checks.examined import Examined
from bayestre.checks.warmup import change_of, follows_the_weights, step_at, warmup_steps
from bayestre.support.remarks import WARNING, Kind, Remark

_CHANGE = (
    "the run drifts: its {what} differs before and after step {step} by {errors:.1f} standard "
    "errors, so every estimate may be biased."
)
EARLY_CHANGE = Kind(
    "early-drift",
    WARNING,
    _CHANGE,
    "That looks like warm-up; drop it with {option:warmup={warmup}}.",
)
LATE_CHANGE = Kind(
    "late-drift",
    WARNING,
    _CHANGE,
    "Something changed late in the run; cut it off with {option:stop={step}}.",
)
MIDDLE_CHANGE = Kind(
    "drift",
    WARNING,
    _CHANGE,
    "That is a trend, a warm-up that outlasts half of the run, or two runs that differ; look at "
    "the trace plot.",
)
NO_ORDER_OF_TIME = (
    "The weights change along the run too, so this is no warm-up. If the rows are independent and "
    "in no order of time, as those of nested sampling are, give {option:correlation=none}."
)
CHANGE_WITH_WEIGHTS = Kind("drift", WARNING, _CHANGE, NO_ORDER_OF_TIME)
TREND = Kind(
    "trend",
    WARNING,
    "the run drifts: its level has a trend of {errors:.1f} standard errors, so every estimate may "
    "be biased.",
    "Look at the trace plot.",
)
UNLIKE_STEPS = Kind(
    "unlike-steps",
    WARNING,
    "the steps differ from each other far more than chance allows.",
    "If the second axis holds atoms or observables and not steps, they were pooled: give time as "
    "the second axis, (chain, draw, ...). Otherwise the run has not settled.",
)


def drift(examined: Examined) -> Iterator[Remark]:
    summary, change = examined.summary, change_of(examined.summary)
    if change is None or not change.is_found(summary.scope):
        return
    if change.has_unlike_steps:
        yield UNLIKE_STEPS()
        return
    if not change.is_abrupt(summary.scope):
        yield TREND(errors=float(change.slope))
        return
    figures: dict[str, Any] = {
        "what": "width" if change.is_of_width else "level",
        "step": summary.step_of_run(step_at(summary, change.place)),
        "errors": float(change.significance),
    }
    if change.share < 1 / 3 and (steps := warmup_steps(summary)):
        warmup = summary.step_of_run(steps) if summary.is_streamed else "auto"
        yield EARLY_CHANGE(**figures, warmup=warmup)
    elif follows_the_weights(change):
        yield CHANGE_WITH_WEIGHTS(**figures)
    else:
        yield (LATE_CHANGE if change.share > 2 / 3 else MIDDLE_CHANGE)(**figures)
