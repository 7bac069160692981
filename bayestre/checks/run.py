"""Checks of the run itself, which hold whatever the form: its order and its length."""

from collections.abc import Iterable, Iterator

import numpy as np

from bayestre.checks.examined import Examined
from bayestre.sample.run import AVERAGED_ROWS
from bayestre.support.remarks import NOTE, WARNING, Caller, Kind, Remark

_FEW_SAMPLES = 24
_FEW_CORRELATION_TIMES = 200
_ROUGH_TIME = 0.4


def _flat_walkers(caller: Caller, walkers: int | None) -> str:
    return f"the values were taken as {f'{walkers} ' if walkers else ''}walkers, step after step."


def _run_longer(caller: Caller, may_be_twists: bool, **_: object) -> str:
    advice = "Run longer, and drop warm-up."
    if may_be_twists:
        strata = caller.option("strata", "True")
        advice += f" If the chains differ by design, as twists do, give {strata}."
    return advice


SORTED = Kind(
    "sorted-values",
    WARNING,
    "the values are sorted, so they have no time order and are treated as independent.",
    "If they come from a Markov chain, pass them in their original order.",
)
FLAT_WALKERS = Kind("flat-walkers", NOTE, _flat_walkers)
SHORT_RUN = Kind(
    "short-run",
    WARNING,
    "the run is too short to measure its correlation time (about {time:.3g} samples, or more), so "
    "every error may be too small.",
    _run_longer,
)
FEW_VALUES = Kind(
    "few-values",
    WARNING,
    "{count} values are too few to measure their correlation, and give only a rough error.",
    "Supply a hundred or more.",
)


def from_reading(examined: Examined) -> Iterable[Remark]:
    remarks = examined.summary.remarks
    if examined.is_light:  # raw rows would gain nothing where no tail is fitted
        return [remark for remark in remarks if remark.kind != AVERAGED_ROWS]
    return remarks


def time_order(examined: Examined) -> Iterator[Remark]:
    summary, blocks = examined.summary, examined.summary.blocks
    if blocks is None:
        return
    if blocks.is_sorted:
        yield SORTED()
    elif blocks.period:
        # A digest groups the walkers, so their number is not known.
        yield FLAT_WALKERS(walkers=int(blocks.period) if summary.sample else None)


def length(examined: Examined) -> Iterator[Remark]:
    summary, blocks, time = examined.summary, examined.summary.blocks, examined.time
    slowest = np.argmax(time.value)
    is_short = summary.count < _FEW_CORRELATION_TIMES * time.value[slowest]
    is_rough = time.relative_error[slowest] > _ROUGH_TIME
    if blocks is not None and time.value[slowest] > 1 and (is_short or is_rough):
        has_strata = summary.sample is not None and summary.sample.twist_lengths is not None
        may_be_twists = blocks.by_chain is not None and not (has_strata or summary.is_streamed)
        yield SHORT_RUN(time=float(time.value[slowest]), may_be_twists=may_be_twists)
    if summary.count < _FEW_SAMPLES:
        yield FEW_VALUES(count=summary.count)
