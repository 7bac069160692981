"""Whether tails that were called light are too heavy for plain errors."""

from collections.abc import Iterator

import numpy as np

from bayestre.checks.examined import Examined
from bayestre.core.hill import far_samples
from bayestre.support.remarks import NOTE, WARNING, Caller, Kind, Remark

_SIGNIFICANT = 2.0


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
    """A tail with mu <= 3 voids the mean's error, and one with mu <= 5 the variance's."""
    summary, count = examined.summary, examined.summary.points.count
    # So far out, even an exponential tail is steeper than mu = 5.
    size = min(np.sqrt(count), count / 200)
    if not examined.is_light or size < 10:
        return
    signs = (-1, 1)
    time = np.array(summary.tail_time(np.log(count / size), signs))
    far = far_samples(summary.groups, signs, time, np.zeros(2, int)).at(size / time[None])
    needed = summary.scope.needed(_SIGNIFICANT)
    has_variance = summary.scope.variance and not summary.is_averaged
    for tail, side in enumerate(("left", "right")):
        if far.excess(1 / 2.2)[tail, 0] > needed:
            yield HEAVY_TAIL(["mean", "variance"] if has_variance else ["mean"], side=side)
        elif has_variance and far.excess(1 / 4)[tail, 0] > needed:
            yield HEAVY_FOR_VARIANCE(side=side)
