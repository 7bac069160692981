"""From bootstrap replicas to variances, with failed replicas counted."""

from typing import NamedTuple

import numpy as np

from bayestre.core.regression import Fit
from bayestre.exceptions import EstimationError

_MOST_FAILURES = 0.2


class Spread(NamedTuple):
    variance: Fit
    #: (replica, 3): each replica's norm, mean and variance less the average, or None.
    deviations: np.ndarray | None = None
    failed: int = 0


def replica_spread(replicas: Fit, defined: np.ndarray, times: Fit) -> Spread:
    """Resampling takes samples as independent, so its variances are raised by `times`."""
    sound = np.isfinite(replicas.moments[:, defined]).all(axis=1)
    failed = int((~sound).sum())
    if failed > _MOST_FAILURES * len(sound) or sound.sum() < 2:
        raise EstimationError(
            f"{failed} of {len(sound)} bootstrap replicas could not be fitted: the threshold is "
            "too close to the centre, or the tail cannot carry the order. Change mlogq, or lower "
            "the order."
        )
    with np.errstate(all="ignore"):  # the outputs that the form leaves undefined
        variances = [
            part[sound].var(axis=0, ddof=1) * time
            for part, time in zip(replicas, times, strict=True)
        ]
        deviations = replicas.moments[sound] - replicas.moments[sound].mean(axis=0)
        return Spread(Fit(*variances), deviations * np.sqrt(times.moments), failed)
