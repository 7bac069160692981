"""The records that several kinds of result share."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayestre.results.quantity import Quantity


@dataclass(frozen=True)
class Standard:
    """The sample mean and variance. Their errors are nominal: they assume independent samples,
    and moments that heavy tails do not have. None where a number overflows."""

    mean: Quantity | None
    variance: Quantity | None


@dataclass(frozen=True)
class Correlation:
    #: The factor by which serial correlation raises the variance of the mean; 1 if there is none.
    time: float
    #: The number of independent samples of equal weight that would be as informative.
    effective_count: float


@dataclass(frozen=True)
class Setting:
    """One order and threshold that was tried. A pair means (left, right)."""

    order: int | tuple[int, ...]
    mlogq: float | tuple[float, ...]
    #: Its share of the reported estimate.
    weight: float
    #: None where undefined, or not computed because the setting was ruled out first.
    norm: Quantity | None = None
    mean: Quantity | None = None
    variance: Quantity | None = None
    #: The deviance of the tails' bin counts and its degrees of freedom (calibrated selection).
    deviance: float | None = None
    freedom: int | None = None
    #: The regression's chi-squared, in arbitrary units (the paper's selection).
    chi2: Quantity | None = None
    #: Why it was ruled out, if it was.
    rejected: str | None = None


@dataclass(frozen=True)
class Provenance:
    """What any run needs, beside the data, the form and its method's options, to be repeated."""

    correlation: str
    seed: int
    device: str
    precision: str
    versions: dict[str, str]


class Profile(NamedTuple):
    """The sample in about a thousand bins, for plots."""

    #: (bin + 1,): ascending, from the least sample to the greatest.
    edges: np.ndarray
    #: (bin,): each bin's share of the weight, and the variance of that share.
    mass: np.ndarray
    mass2: np.ndarray
