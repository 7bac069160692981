"""Whether tails that were called light are too heavy for plain errors."""

from collections.abc import Iterator

import numpy as np

from bayestre.checks.examined import Examined
from bayestre.core.numerics import significance
from bayestre.sample.hill import hill_scan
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
    summary, points = examined.summary, examined.summary.points
    # So far out, even an exponential tail is steeper than mu = 5.
    size = min(np.sqrt(points.count), points.count / 200)
    if not examined.is_light or size < 10:
        return
    needed = summary.scope.needed(_SIGNIFICANT)
    has_variance = summary.scope.variance and not summary.is_averaged
    for side, sign in (("left", -1), ("right", 1)):
        scan = hill_scan(points, sign, summary.median)
        at = int(np.searchsorted(scan.size, size))
        if at >= len(scan.size) or scan.hill[at] <= 1 / 4:
            continue
        count = scan.effective_size[at] / summary.tail_time(-np.log(scan.quantile[at]), [sign])
        if significance(2.2 * scan.hill[at], 2 * count) > needed:
            yield HEAVY_TAIL(["mean", "variance"] if has_variance else ["mean"], side=side)
        elif has_variance and significance(4 * scan.hill[at], 2 * count) > needed:
            yield HEAVY_FOR_VARIANCE(side=side)
