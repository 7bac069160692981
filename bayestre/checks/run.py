"""Checks of the run itself, which hold whatever the form: its order and its length."""

from collections.abc import Iterable, Iterator

import numpy as np

from bayestre.checks.drift import NO_ORDER_OF_TIME
from bayestre.checks.examined import Examined
from bayestre.checks.warmup import change_of, follows_the_weights
from bayestre.core import light
from bayestre.core.doubts import is_short, move_together
from bayestre.sample.run import AVERAGED_ROWS
from bayestre.support.remarks import NOTE, WARNING, Caller, Kind, Remark


def _flat_walkers(caller: Caller, walkers: int | None, is_steady: bool, warmup: int = 0) -> str:
    who = f"{walkers} walkers" if walkers else "walkers"
    who = who if is_steady else "a population of changing size"
    text = f"the values were taken as {who}, step after step."
    if not warmup:
        return text
    share = f", which is {warmup / walkers:.3g} steps of each walker" if walkers else ""
    return f"{text} In one column the warm-up counts values: {warmup:,} were dropped{share}."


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
SHORT_WITH_WEIGHTS = SHORT_RUN._replace(advice=NO_ORDER_OF_TIME)
SHARED_MODE = Kind(
    "short-run",
    WARNING,
    "the walkers move together, and the run is too short to measure how slowly (its correlation "
    "time is about {time:.3g} samples, or more), so every error may be too small.",
    "Run for more steps, and drop warm-up.",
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
        walkers = int(blocks.period) if summary.sample else None
        yield FLAT_WALKERS(walkers=walkers, is_steady=bool(blocks.is_steady), warmup=summary.warmup)


def length(examined: Examined) -> Iterator[Remark]:
    summary, blocks, time = examined.summary, examined.summary.blocks, examined.time
    if blocks is not None:
        has_strata = summary.sample is not None and summary.sample.twist_lengths is not None
        may_be_twists = blocks.by_chain is not None and not (has_strata or summary.is_streamed)
        if is_short(time, np.array(summary.count)):
            change = change_of(summary)
            kind = SHORT_WITH_WEIGHTS if change and follows_the_weights(change) else SHORT_RUN
            yield kind(time=float(time.value.max()), may_be_twists=may_be_twists)
        elif move_together(time, summary.scope):
            yield SHARED_MODE(time=float(time.value.max()))
    if summary.count < light.FEW_VALUES:
        yield FEW_VALUES(count=summary.count)
