"""The finished error of the default estimator, by whichever route the samples came.

It depends on the observable's own samples alone. Every array may have leading axes of observables.
"""

from typing import NamedTuple

import numpy as np

from bayestre.core.cells import Groups
from bayestre.core.correlation import CorrelationTime
from bayestre.core.doubts import Judged
from bayestre.core.numerics import Array
from bayestre.core.selection import Average, Task


class Errors(NamedTuple):
    """(..., 3): the parts of the errors of the norm, the mean and the variance, in scaled units."""

    sampling: Array
    truncation: Array
    far_tail: Array
    exponent: Array

    @property
    def total(self) -> Array:
        return self.sampling.__array_namespace__().hypot(self.of_fit, self.far_tail)

    @property
    def of_fit(self) -> Array:
        """The error that there would be if the far tail were surely as the fit has it."""
        with np.errstate(all="ignore"):  # a moment that the form leaves undefined
            return (self.sampling**2 + self.truncation**2 + self.exponent**2) ** 0.5


def finished_errors(average: Average, task: Task, scatter: Array, time: CorrelationTime) -> Errors:
    """`scatter` is (..., 3): each moment's variance for independent samples, from the bootstrap or
    in closed form. `time` is that of `moment_times`."""
    xp = scatter.__array_namespace__()
    with np.errstate(all="ignore"):
        sampling = xp.sqrt(scatter * task.for_all_moments(time.widening, 1))
    return Errors(
        sampling=sampling,
        truncation=average.truncation,
        far_tail=average.far_tail,
        exponent=abs(average.exponent_error),
    )


def judged(
    average: Average, errors: Errors, miss: Array, groups: Groups, time: CorrelationTime
) -> Judged:
    """The estimate as the checks take it. `miss` is that of the `Survey`."""
    return Judged(
        value=average.outputs[..., :3],
        error=errors.total,
        error_of_fit=errors.of_fit,
        lateness=average.lateness,
        miss=miss,
        worth=groups.effective_count / time.value[..., 0],
    )
