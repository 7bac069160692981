"""The shape of a reduction, which is the same in one process and on a cluster."""

from collections.abc import Callable, Sequence
from typing import Any

from bayestre.data.digest.accumulator import FAN_IN


def reduce_tree(
    items: Sequence[Any], leaf: Callable[[Any], Any], join: Callable[[list[Any]], Any]
) -> Any:
    """Depth first and in order, so that few results are held at a time."""
    if len(items) == 1:
        return leaf(items[0])
    width = 1
    while width * FAN_IN < len(items):
        width *= FAN_IN
    starts = range(0, len(items), width)
    return join([reduce_tree(items[start : start + width], leaf, join) for start in starts])
