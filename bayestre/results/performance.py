"""How well methods did in a study, each figure with its Monte Carlo error.

The measures are those of Morris, White and Crowther (arXiv:1712.03198), with medians beside them.
Their formulas for the errors assume normal misses, which heavy tails do not give. So the errors
here come from resampling the sets, and those of rates from the binomial distribution.
"""

from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from bayestre.results.quantity import Quantity, finite_quantity

if TYPE_CHECKING:
    import xarray as xr

#: The probability of an interval of one error on each side.
ONE_ERROR = 2 * NormalDist().cdf(1) - 1
#: A miss of more errors than this, without a warning, is a silent one.
SILENT_MISS = 3
# An error from so many resamples is itself known to 3%.
_RESAMPLES = 512
_ENTRIES_AT_ONCE = 1 << 20
#: One for each resample: how far off the references are, in their errors. They share most of their
#: samples, so they are off together, and no number of sets averages that out.
_OFFSETS = np.array([NormalDist().inv_cdf((k + 0.5) / _RESAMPLES) for k in range(_RESAMPLES)])


class Sets(NamedTuple):
    """One method's estimates of one moment at one size, along a last axis. A refusal is NaN."""

    miss: np.ndarray
    #: The same without the noise of the references, which would add to its scatter.
    own_miss: np.ndarray
    error: np.ndarray
    reference_error: np.ndarray
    pull: np.ndarray
    width: np.ndarray
    is_warned: np.ndarray
    seconds: np.ndarray

    @classmethod
    def of(cls, data: "xr.Dataset", method: str, count: int, moment: str) -> Self:
        """Those sets of `Study.data` that are done, and have a right answer for the moment."""
        cell = data.sel({"method": method, "count": count, "moment": moment})
        is_judged = (cell["samples"].values > 0) & np.isfinite(cell["reference"].values)
        own = {name: variable.values[is_judged] for name, variable in cell.data_vars.items()}
        # References with errors are estimates of one right answer, for which the first can stand.
        level = own["reference"][:1] if own["reference_error"].any() else own["reference"]
        return cls(
            miss=own["value"] - own["reference"],
            own_miss=own["value"] - level,
            error=own["error"],
            reference_error=own["reference_error"],
            pull=own["pull"],
            width=own["high"] - own["low"],
            is_warned=own["warnings"] != "",
            seconds=own["seconds"],
        )

    def taken(self, index: np.ndarray) -> "Sets":
        return Sets(*(part[index] for part in self))

    def shifted(self, offset: np.ndarray) -> "Sets":
        """As if the references lay higher by so many of their errors, on new leading axes."""
        shift = np.asarray(offset)[..., None] * self.reference_error
        with np.errstate(all="ignore"):  # an exact reference of an estimate without an error
            in_errors = np.nan_to_num(shift / np.hypot(self.error, self.reference_error))
        return self._replace(miss=self.miss - shift, pull=self.pull - in_errors)

    @property
    def is_answered(self) -> np.ndarray:
        return ~np.isnan(self.miss)

    @property
    def is_silent_miss(self) -> np.ndarray:
        is_far = np.abs(self.miss) > SILENT_MISS * np.hypot(self.error, self.reference_error)
        return is_far & ~self.is_warned

    def holds(self, probability: float) -> np.ndarray:
        """Whether each interval of this probability holds the right answer."""
        return np.abs(self.pull) <= NormalDist().inv_cdf(0.5 + probability / 2)


def rate(flags: np.ndarray) -> Quantity | None:
    """The share that are true. Its error is Wilson's, which is not 0 where none or all are."""
    if not (count := len(flags)):
        return None
    share = float(np.mean(flags))
    return Quantity(share, float(np.sqrt(count * share * (1 - share) + 1 / 4) / (count + 1)))


def coverage(sets: Sets, probability: float) -> Quantity | None:
    found = rate(sets.holds(probability))
    if found is None or not sets.reference_error.any():
        return found
    return _widened(found, sets.shifted(_OFFSETS).holds(probability).mean(axis=-1))


def _widened(figure: Quantity, at_offsets: np.ndarray) -> Quantity:
    return Quantity(figure.value, float(np.hypot(figure.error, at_offsets.std())))


def _rms(numbers: np.ndarray) -> np.ndarray:
    unit = np.abs(numbers).max(axis=-1, keepdims=True)  # in which no square can overflow
    return unit[..., 0] * np.sqrt(np.mean((numbers / np.where(unit > 0, unit, 1)) ** 2, axis=-1))


def _bias(sets: Sets) -> np.ndarray:
    return sets.miss.mean(axis=-1)


def _rms_miss(sets: Sets) -> np.ndarray:
    return _rms(sets.miss)


def _median_miss(sets: Sets) -> np.ndarray:
    return np.median(np.abs(sets.miss), axis=-1)


def _scatter_over_error(sets: Sets) -> np.ndarray:
    """This way up it is finite on every resample, even on one that repeats a single set."""
    count = sets.miss.shape[-1]
    offsets = sets.own_miss - sets.own_miss.mean(axis=-1, keepdims=True)
    return _rms(offsets) * np.sqrt(count / (count - 1)) / _rms(sets.error)


def _width(sets: Sets) -> np.ndarray:
    return np.median(sets.width, axis=-1)


def _resampled(statistic: Callable[..., np.ndarray], *methods: Sets) -> Quantity | None:
    """A statistic of one method's sets or of several, with its scatter over resamples."""
    if (count := len(methods[0].miss)) < 2:
        return None
    generator, batches = np.random.default_rng(0), []
    with np.errstate(all="ignore"):  # a miss or an error may be 0
        value = float(statistic(*methods))
        for offsets in np.array_split(_OFFSETS, 1 + _RESAMPLES * count // _ENTRIES_AT_ONCE):
            picks = generator.integers(count, size=(len(offsets), count))
            batches.append(statistic(*(one.taken(picks).shifted(offsets) for one in methods)))
        replicas = np.concatenate(batches)
        replicas = replicas[np.isfinite(replicas)]
        if len(replicas) < 2:
            return None
        # Resamples scatter less than new sets would, by Bessel's factor.
        error = _rms(replicas - replicas.mean()) * np.sqrt(count / (count - 1))
    return finite_quantity(value, float(error))


def _inverse(figure: Quantity | None) -> Quantity | None:
    if figure is None or figure.value == 0:
        return None
    return finite_quantity(1 / figure.value, figure.error / figure.value / figure.value)


@dataclass(frozen=True)
class Performance:
    """One method on one moment at one size. A figure is None where too few sets give it."""

    method: str
    count: int
    moment: str
    #: How many were judged. The rates are of all these, and the rest of those with an answer.
    sets: int
    #: The share of intervals that hold the right answer: at the study's probability, and at 68%.
    coverage: Quantity | None
    within_one_error: Quantity | None
    #: The rms of the stated errors, over the standard deviation of the estimates.
    error_over_scatter: Quantity | None
    warned: Quantity | None
    silent: Quantity | None
    refused: Quantity | None
    bias: Quantity | None
    rms_miss: Quantity | None
    median_miss: Quantity | None
    #: The medians of the interval's width, and of the time for one set.
    width: Quantity | None
    seconds: float | None


def performance(
    data: "xr.Dataset", method: str, count: int, moment: str, probability: float
) -> Performance:
    sets = Sets.of(data, method, count, moment)
    answered = sets.taken(sets.is_answered)
    return Performance(
        method=method,
        count=count,
        moment=moment,
        sets=len(sets.miss),
        coverage=coverage(sets, probability),
        within_one_error=coverage(sets, ONE_ERROR),
        error_over_scatter=_inverse(_resampled(_scatter_over_error, answered)),
        warned=rate(sets.is_warned),
        silent=rate(sets.is_silent_miss),
        refused=rate(~sets.is_answered),
        bias=_resampled(_bias, answered),
        rms_miss=_resampled(_rms_miss, answered),
        median_miss=_resampled(_median_miss, answered),
        width=_resampled(_width, answered),
        seconds=float(np.median(sets.seconds)) if len(sets.seconds) else None,
    )


@dataclass(frozen=True)
class Contrast:
    """One method against another on the same sets, whose luck therefore cancels."""

    method: str
    against: str
    count: int
    moment: str
    #: How many were judged, and to how many of those both gave an answer.
    sets: int
    answered: int
    #: The method's coverage less the other's.
    coverage: Quantity | None
    #: The method's figure over the other's, on the sets that both answered.
    rms_miss: Quantity | None
    median_miss: Quantity | None
    width: Quantity | None


def contrast(
    data: "xr.Dataset", method: str, against: str, count: int, moment: str, probability: float
) -> Contrast:
    own, other = (Sets.of(data, name, count, moment) for name in (method, against))
    gain = _coverage_gain(own, other, probability)
    is_shared = own.is_answered & other.is_answered
    own, other = own.taken(is_shared), other.taken(is_shared)

    def ratio(measure: Callable[[Sets], np.ndarray]) -> Quantity | None:
        """Its error comes from the logarithm's, so that the two methods can change places."""
        found = _resampled(lambda one, two: np.log(measure(one) / measure(two)), own, other)
        return found and finite_quantity(np.exp(found.value), np.exp(found.value) * found.error)

    return Contrast(
        method=method,
        against=against,
        count=count,
        moment=moment,
        sets=len(is_shared),
        answered=len(own.miss),
        coverage=gain,
        rms_miss=ratio(_rms_miss),
        median_miss=ratio(_median_miss),
        width=ratio(_width),
    )


def _coverage_gain(own: Sets, other: Sets, probability: float) -> Quantity | None:
    """Only the sets on which the two differ add to its error.

    That error imagines one more such set each way, so that few sets never seem to settle it.
    """
    if not len(own.miss):
        return None
    gains = own.holds(probability).astype(float) - other.holds(probability)
    padded = np.append(gains, [-1, 1])
    found = Quantity(float(gains.mean()), float(padded.std() / np.sqrt(len(padded))))
    if not own.reference_error.any():
        return found
    first, second = (one.shifted(_OFFSETS).holds(probability).mean(-1) for one in (own, other))
    return _widened(found, first - second)
