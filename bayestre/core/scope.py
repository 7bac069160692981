"""What the checks of one observable are for."""

import math
from typing import NamedTuple


class Scope(NamedTuple):
    #: The observables that the same call checks. They share one rate of false alarms.
    among: int = 1
    #: False where only the mean enters the result.
    variance: bool = True
    #: True where the bulk of the values is bounded by nature, so that a tail may end abruptly.
    is_bounded: bool = False

    def needed(self, significance: float) -> float:
        """The standard errors that any observable exceeds as seldom as one does `significance`."""
        return math.sqrt(significance**2 + 2 * math.log(self.among))

    def asks(self, moment: str) -> bool:
        return self.variance or moment != "variance"
