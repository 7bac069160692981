"""Whether the posterior and the regression agree, and the one wording of that."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayestre.core.scope import Scope

# Two sound estimates from the same data pass these limits in all but a few percent of the coverage
# study's sets. The posterior may be much narrower, since it knows that no tail is negative.
LARGEST_SHIFT, NARROWEST_RATIO, WIDEST_RATIO = 1.5, 0.2, 2.5
# The limits stand for so many standard deviations, and widen for one quantity among many.
_DEVIATIONS = 2.5
_MOST_NAMED = 3


class Difference(NamedTuple):
    """How the posterior's estimate of one quantity differs from the regression's."""

    name: str
    #: In the regression's errors.
    shift: float
    #: The posterior's width over the regression's.
    width_ratio: float


class Agreement(NamedTuple):
    agree: bool
    verdict: str


def disagreements(difference: Difference, among: int = 1) -> list[str]:
    name, shift, width_ratio = difference
    leeway = Scope(among).needed(_DEVIATIONS) / _DEVIATIONS
    faults = []
    if abs(shift) > LARGEST_SHIFT * leeway * max(1, width_ratio):
        faults.append(f"the posterior's {name} lies {abs(shift):.1f} errors away")
    if not NARROWEST_RATIO**leeway <= width_ratio <= WIDEST_RATIO**leeway:
        faults.append(f"the posterior's {name} interval is {width_ratio:.2g} times as wide")
    return faults


def agreement(differences: Sequence[Difference], observables: int) -> Agreement:
    """The verdict on some differences, which are of so many `observables`."""
    faults = [fault for one in differences for fault in disagreements(one, observables)]
    if faults:
        unnamed = len(faults) - _MOST_NAMED
        more = f"; and {unnamed} more" if unnamed > 0 else ""
        return Agreement(
            agree=False,
            verdict=f"The posterior and the regression disagree: {'; '.join(faults[:_MOST_NAMED])}"
            f"{more}. Look at the yx plots, and quote the wider interval.",
        )
    shift = max((abs(one.shift) for one in differences), default=0)
    ratio = np.median([one.width_ratio for one in differences] or [1])
    return Agreement(
        agree=True,
        verdict=f"The posterior and the regression agree: they differ by at most {shift:.1f} "
        f"errors, and the posterior's intervals are typically {ratio:.2f} times as wide.",
    )
