"""All that the estimator sees of a sample. Every array may have leading axes of observables."""

from typing import NamedTuple

import numpy as np

from bayestre.core.blocks import Blocks
from bayestre.core.cells import Cells, Groups, Signs
from bayestre.core.correlation import CorrelationTime, correlation_times
from bayestre.core.hill import depths_beyond
from bayestre.core.numerics import Array
from bayestre.core.plain import plain_influence


class Observed(NamedTuple):
    groups: Groups
    cells: Cells
    #: `Blocks.roughened`, or None where samples count as independent.
    blocks: Blocks | None
    #: The log of the unit of length, which constraints need.
    log_scale: Array


class OwnTimes(NamedTuple):
    """The correlation times that depend on no fit."""

    #: That of Hill's estimator on the outermost sqrt(M) samples.
    far: Array
    #: (3,): those of the plain moments.
    plain: CorrelationTime


@np.errstate(all="ignore")  # a moment that overflows
def own_times(
    observed: Observed, signs: Signs, *others: Array
) -> tuple[OwnTimes, list[CorrelationTime]]:
    """Also measure any `others` functions on the cells, which costs little on the way."""
    groups, cells, blocks, _ = observed
    xp = cells.mass.__array_namespace__()
    depths = depths_beyond(cells, signs, xp.log(groups.effective_count) / 2)
    functions = [depths, plain_influence(cells), *others]
    far, plain, *of_others = correlation_times(blocks, cells.mass, functions)
    return OwnTimes(far.value.mean(axis=-1), plain), of_others
