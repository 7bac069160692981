"""Whether tails that were called light are too heavy for plain errors."""

from collections.abc import Iterator

from bayestre.checks.examined import Examined
from bayestre.core.light import heaviness
from bayestre.support.remarks import NOTE, WARNING, Caller, Kind, Remark


def _advice(caller: Caller, **_: object) -> str:
    if caller.verb == "forces":
        return f"Leave out {caller.option('form', 'light')}, so that the tails are fitted."
    return "Run tail-index to see whether it is a power law, and of which form."


def _heavy_for_the_variance(caller: Caller, side: str) -> str:
    return f"the far {side} tail is heavy. The variance's error may be too small. {_advice(caller)}"


# No exponent is named: that of a tail which is no power law changes with the depth.
HEAVY_TAIL = Kind("heavy-tail", WARNING, "the far {side} tail is heavy.", _advice)
HEAVY_FOR_VARIANCE = Kind("heavy-tail", NOTE, _heavy_for_the_variance)


def heavy_tails(examined: Examined) -> Iterator[Remark]:
    summary = examined.summary
    if not examined.is_light:
        return
    found = heaviness(summary.observed, summary.scope)
    has_variance = summary.scope.variance and not summary.is_averaged
    for tail, side in enumerate(("left", "right")):
        if found.for_mean[tail]:
            yield HEAVY_TAIL(["mean", "variance"] if has_variance else ["mean"], side=side)
        elif has_variance and found.for_variance[tail]:
            yield HEAVY_FOR_VARIANCE(side=side)
