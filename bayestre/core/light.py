"""Whether tails that were called light are too heavy for plain errors."""

from typing import NamedTuple

import numpy as np

from bayestre.core.correlation import correlation_time
from bayestre.core.hill import depths_beyond, far_samples
from bayestre.core.numerics import Array
from bayestre.core.observed import Observed
from bayestre.core.scope import Scope

#: Fewer values than this cannot show their correlation.
FEW_VALUES = 24
_SIGNS = (-1, 1)
# In standard errors; and the fewest far samples that are judged.
_SIGNIFICANT, _FEWEST = 2.0, 10


class Heaviness(NamedTuple):
    """(tail,): one with mu <= 3 voids the mean's error, and one with mu <= 5 the variance's."""

    for_mean: Array
    for_variance: Array


@np.errstate(all="ignore")  # tails that are empty or constant show nothing
def heaviness(observed: Observed, scope: Scope) -> Heaviness:
    groups, cells, blocks, _ = observed
    xp, count = groups.size.__array_namespace__(), groups.size.sum()
    if len(groups.size) < _FEWEST:
        return Heaviness(xp.zeros(2, bool), xp.zeros(2, bool))
    # So far out, even an exponential tail is steeper than mu = 5.
    size = xp.minimum(xp.sqrt(count), count / 200)
    depths = depths_beyond(cells, _SIGNS, xp.log(count / size))
    time = correlation_time(blocks, cells.mass, depths).value.mean()
    far = far_samples(groups, _SIGNS, time, xp.zeros(2, int)).at(size / time[None])
    is_heavier = (far.excess(1 / np.array([2.2, 4])) > scope.needed(_SIGNIFICANT)) & (
        size >= _FEWEST
    )
    return Heaviness(for_mean=is_heavier[:, 0], for_variance=is_heavier[:, 1])
