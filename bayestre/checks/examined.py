"""What every check is given."""

from typing import NamedTuple

from bayestre.checks.verdict import FarTails, Fitted, Survival
from bayestre.core.correlation import CorrelationTime
from bayestre.sample.summary import Summary


class FittedTails(NamedTuple):
    far: FarTails
    #: Empty for samples that the user will fit.
    moments: Fitted
    survival: Survival | None


class Examined(NamedTuple):
    summary: Summary
    #: The correlation times of the `moments`.
    time: CorrelationTime
    #: Those of "mean" and "variance" that are reported.
    moments: list[str]
    #: None under the form "light", and for `inspect`, which has no form.
    tails: FittedTails | None = None
    #: Whether the user has stated that there are no heavy tails.
    is_light: bool = False
