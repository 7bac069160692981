"""The records that several kinds of result share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayestre.results.quantity import Quantity, finite_quantity


@dataclass(frozen=True)
class Standard:
    """The sample mean and variance. Their errors are nominal: they assume independent samples,
    and moments that heavy tails do not have. None where a number overflows."""

    mean: Quantity | None
    variance: Quantity | None


@dataclass(frozen=True)
class Reblocked:
    """The plain mean, with an error that allows for serial correlation."""

    #: None where the variance is infinite, since that error then means nothing.
    mean: Quantity | None = None


@dataclass(frozen=True)
class Outlier:
    """A sample further out than the tail allows. A digest does not know its place."""

    value: float
    chain: int | None
    step: int | None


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
    #: Its share of the variance, or of the mean where there is no variance.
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
    #: Its share of the mean, which is chosen for on its own.
    mean_weight: float | None = None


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


class History(NamedTuple):
    """The run in order of time, for plots."""

    #: (stretch,): the first step of each, and its trimmed mean over all chains.
    step: np.ndarray
    level: np.ndarray
    #: (length,): the samples in a block, and the mean's error from such blocks over that for
    #: independent samples.
    block_length: np.ndarray
    growth: np.ndarray


class Influence(NamedTuple):
    """How much a sample at each value moves the estimates, for their covariance with others."""

    #: (point,): ascending. Between the points it is linear.
    value: np.ndarray
    #: (point, 2): on the mean and on the variance, times the number of samples.
    effect: np.ndarray


def coefficient_quantities(
    sides: Sequence[str],
    orders: Sequence[int],
    values: np.ndarray,
    errors: np.ndarray,
    log_units: np.ndarray,
) -> dict[str, tuple[Quantity | None, ...]]:
    """(tail, n) arrays as each side's c_n. In the data's units one may overflow, and be None."""
    with np.errstate(over="ignore", invalid="ignore"):
        values, errors = values * np.exp(log_units), errors * np.exp(log_units)
    return {
        side: tuple(map(finite_quantity, values[tail, : order + 1], errors[tail, : order + 1]))
        for tail, (side, order) in enumerate(zip(sides, orders, strict=True))
    }
