"""Every method on one set, judged by its right answers."""

import math
import time
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from bayestre.exceptions import EstimationError, InputError
from bayestre.results.draws import has_posterior
from bayestre.results.quantity import Quantity
from bayestre.studies.design import Answer, Method, Place, Trial
from bayestre.support.remarks import quietly


class Judged(NamedTuple):
    """One method's estimate of one moment. The defaults are those of a refusal."""

    value: float = math.nan
    error: float = math.nan
    #: The ends of its interval, and `pull_of` it.
    low: float = math.nan
    high: float = math.nan
    pull: float = math.nan
    #: The kinds of the warnings that bear on it, with spaces between them.
    warnings: str = ""
    #: Why there is no estimate.
    refusal: str = ""


class Outcome(NamedTuple):
    """All that a study keeps of one set."""

    #: By method, and then by moment.
    judged: dict[str, dict[str, Judged]]
    seconds: dict[str, float]
    references: Mapping[str, Quantity]
    sample_count: int
    checksum: float


def judge(place: Place, trial: Trial, methods: Mapping[str, Method], probability: float) -> Outcome:
    judged, seconds = {}, {}
    for name, method in methods.items():
        start = time.perf_counter()
        try:
            with quietly():
                answer = method(trial)
        except EstimationError as error:
            answer = Answer({}, undefined=dict.fromkeys(trial.references, str(error)))
        except InputError as error:
            raise InputError(f"the method {name} cannot take {place}: {error}") from error
        seconds[name] = time.perf_counter() - start
        judged[name] = {
            moment: _judged(answer, moment, trial.references.get(moment), probability)
            for moment in {*trial.references, *answer.moments}
        }
    return Outcome(judged, seconds, trial.references, trial.sample_count, trial.checksum)


def _judged(answer: Answer, moment: str, reference: Quantity | None, probability: float) -> Judged:
    found = answer.moments.get(moment)
    if found is None:
        return Judged(refusal=answer.undefined.get(moment, f"there is no {moment}"))
    kinds = {
        remark.kind
        for remark in answer.remarks
        if remark.is_warning and (moment in remark.moments or not remark.moments)
    }
    low, high = found.interval(probability)
    return Judged(
        value=found.value,
        error=found.error,
        low=low,
        high=high,
        pull=math.nan if reference is None else pull_of(found, reference),
        warnings=" ".join(sorted(kinds)),
    )


def pull_of(found: Quantity, reference: Quantity) -> float:
    """The miss in errors, those of the reference included.

    A posterior's intervals are quantiles of its draws. Its pull is that of a normal estimate whose
    intervals would hold the reference from the same probability on.
    """
    if found.draws is not None and has_posterior(found):
        return float(ndtri(_share_above(found.draws, reference)))
    miss, error = found.value - reference.value, math.hypot(found.error, reference.error)
    if error == 0:
        return 0.0 if miss == 0 else math.copysign(math.inf, miss)
    return miss / error


def _share_above(draws: np.ndarray, reference: Quantity) -> float:
    if reference.error > 0:
        return float(ndtr((draws - reference.value) / reference.error).mean())
    return float(np.interp(reference.value, np.sort(draws), np.linspace(1, 0, len(draws))))
