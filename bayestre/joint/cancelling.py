"""How far the errors of fitted means may cancel.

Where the tails of the terms cancel, what is left may have other tails, which no fit has seen. The
same combination of plain means is then the only check on it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayestre.core.allowance import DEPTHS
from bayestre.sample.roots import NEGLIGIBLE, axes_of_root, unit_rows


class PlainMean(NamedTuple):
    """The plain mean beside an estimated one, in units of that one's error."""

    #: The estimate's row in the root of the correlation.
    row: int
    #: False for the light form, whose estimate is the plain mean.
    has_tails: bool
    gap: float
    error: float
    #: (stretch,): what each stretch of the run adds to the plain mean.
    stretches: np.ndarray


def cancelling_no_more(root: np.ndarray, means: Sequence[PlainMean]) -> np.ndarray:
    """The `root`, with the error of each combination raised at most to independent terms'.

    The error must reach the same combination of plain means, and what that may lack: as much again
    as its outermost stretches hold.
    """
    if not any(one.has_tails for one in means):
        return root
    rows, has_tails, gaps, errors, stretches = map(np.array, zip(*means, strict=True))
    (axes, variances), outermost = axes_of_root(root[rows]), int(DEPTHS[0])
    ordered = np.sort(axes.T @ stretches)
    lacks = ordered[:, :outermost].sum(axis=1) + ordered[:, -outermost:].sum(axis=1)
    reach = np.hypot(gaps @ axes, lacks * (has_tails @ axes**2))
    # Plain means that are noisier than the fits count by their precision.
    reach /= np.maximum(errors**2 @ axes**2, 1)
    lacking = np.minimum(reach, 1) ** 2 - variances
    is_raised = lacking > NEGLIGIBLE
    more = np.zeros((len(root), is_raised.sum()))
    more[rows] = axes[:, is_raised] * np.sqrt(lacking[is_raised])
    return unit_rows(np.hstack([root, more * root.any(axis=1, keepdims=True)]))
