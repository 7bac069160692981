"""Doubts about a fit that only the regression can have. The checks have all the others."""

from collections.abc import Iterator

import numpy as np

from bayestre.checks.premises import with_light_form
from bayestre.core.doubts import ties_at
from bayestre.core.premises import Premises
from bayestre.core.regression import split_outputs
from bayestre.regression.choice import Choice
from bayestre.results.estimate import Run
from bayestre.support.remarks import NOTE, WARNING, Caller, Kind, Remark


def _or_light(advice: str, caller: Caller) -> str:
    return f"{advice} If the values have no heavy tails, {with_light_form(caller)}."


def _store_more_digits(caller: Caller, **_: object) -> str:
    return _or_light("Store more digits.", caller)


def _check_mu(caller: Caller) -> str:
    return _or_light("Check mu with tail-index, or raise mlogq.", caller)


_NEGATIVE = "the fitted density turns negative far out, so a tail falls faster than the form says."
ROUNDED = Kind(
    "rounded-values",
    WARNING,
    "the values are coarsely rounded: about {count:.0f} samples equal the threshold, "
    "{threshold:.6g}, which can bias every estimate by more than its error.",
    _store_more_digits,
)
NEGATIVE_VARIANCE = Kind(
    "negative-variance",
    WARNING,
    "the fitted density turns negative far out, and so does the variance, which is therefore "
    "wrong.",
    _check_mu,
)
NEGATIVE_DENSITY = Kind("negative-density", WARNING, _NEGATIVE, "Check mu, or raise mlogq.")
HARMLESS_NEGATIVE_DENSITY = Kind(
    "negative-density", NOTE, f"{_NEGATIVE} The truncation error allows for that."
)
FAILED_REPLICAS = Kind(
    "failed-replicas",
    WARNING,
    "{count} of {total} bootstrap replicas could not be fitted and were left out, so every error "
    "may be too small.",
    "Raise mlogq a little, or lower the order.",
)


def doubts_of_fit(
    choice: Choice, premises: Premises, sampling: np.ndarray, run: Run
) -> Iterator[Remark]:
    """`sampling` holds the sampling error of each output."""
    yield from _rounding(choice, premises)
    yield from choice.remarks
    _, coefficient_errors, _ = split_outputs(sampling, len(choice.problem.signs))
    yield from _negative_density(choice, coefficient_errors[:, 0])
    if run.failed_replicas:
        yield FAILED_REPLICAS(count=run.failed_replicas, total=run.replicas)


def _negative_density(choice: Choice, leading_error: np.ndarray) -> Iterator[Remark]:
    """`leading_error` is the error of each tail's c_0."""
    problem, scope = choice.problem, choice.problem.summary.scope
    if problem.defined[2] and scope.variance and choice.average.outputs[2] <= 0:
        yield NEGATIVE_VARIANCE()
    elif not np.all(choice.coefficients[:, 0] > -4 * leading_error):
        names = enumerate(problem.moment_names, 1)
        if unprotected := [name for power, name in names if not choice.average.truncation[power]]:
            yield NEGATIVE_DENSITY(unprotected)
        elif scope.among == 1:
            yield HARMLESS_NEGATIVE_DENSITY()


def _rounding(choice: Choice, premises: Premises) -> Iterator[Remark]:
    problem = choice.problem
    ties = ties_at(problem.observed.groups, problem.signs, np.array(choice.mlogq), premises.time)
    for tail in np.flatnonzero(ties.are_too_many)[:1]:
        threshold = problem.summary.points.inwards(problem.signs[tail]).high[ties.group[tail]]
        yield ROUNDED(count=ties.count[tail], threshold=threshold)
