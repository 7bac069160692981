"""Checks of the run itself, which hold whatever the form: its order, length and stationarity."""

import numpy as np

from bayestre.checks.drift import drift_warnings
from bayestre.checks.repeats import repeat_warnings
from bayestre.data.correlation import CorrelationTime
from bayestre.data.summary import Summary
from bayestre.support.remarks import Note

_FEW_CORRELATION_TIMES = 200
_ROUGH_TIME = 0.4


def run_remarks(summary: Summary, time: CorrelationTime) -> list[str]:
    """`time` holds the correlation times of the moments that are reported."""
    remarks, blocks = list(summary.notes), summary.blocks
    if blocks is None:
        return remarks
    if blocks.is_sorted:
        return [
            *remarks,
            "the values are sorted, so they have no time order and are treated as independent. "
            "If they come from a Markov chain, pass them in their original order.",
        ]
    if blocks.period:
        walkers = f"{blocks.period} " if summary.sample else ""  # a digest groups them
        remarks.append(Note(f"the values were taken as {walkers}walkers, step after step."))
    if summary.sample is None:
        remarks.append(Note("a search for repeated stretches needs the samples, not a digest."))
    remarks += [*repeat_warnings(summary), *drift_warnings(summary)]
    slowest = np.argmax(time.value)
    short = summary.count < _FEW_CORRELATION_TIMES * time.value[slowest]
    if time.value[slowest] > 1 and (short or time.relative_error[slowest] > _ROUGH_TIME):
        advice = "Run longer, and drop warm-up."
        if blocks.by_chain is not None:
            advice += " If the chains differ by design, as twists do, give --strata."
        remarks.append(
            f"the run is too short to measure its correlation time (about "
            f"{time.value[slowest]:.3g} samples, or more), so every error may be too small. "
            f"{advice}"
        )
    return remarks
