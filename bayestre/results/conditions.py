"""The best estimates, given that some function of them is known to be zero.

If estimates x with the covariance C must obey A x = 0, the best linear ones are
x - C A' (A C A')^-1 A x. That serves sum rules, symmetry, control variates, and two estimators of
one quantity.
"""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayestre.core.correlation import STRETCHES
from bayestre.exceptions import EstimationError
from bayestre.results.estimate import FitResult
from bayestre.results.propagation import correlation_of, errors_of, link
from bayestre.results.quantity import Quantities, Quantity

# An error from a tail fit or a correlation time is itself uncertain by about this share. Unless
# that is allowed for, two nearly equal estimates with unequal errors seem to fix each other
# exactly.
_DOUBT_OF_ERROR = 0.1
# A true condition fails its test so seldom.
_FALSE_ALARMS = 0.003
# Combinations of conditions with less variance than this are repeats of the others.
_REDUNDANT = 1e-8


class Condition(NamedTuple):
    #: (row,): what should be zero, at the means; and (row, mean), its derivatives.
    residual: np.ndarray
    slopes: np.ndarray

    def joined(self, other: "Condition") -> "Condition":
        return Condition(*(np.concatenate(pair) for pair in zip(self, other, strict=True)))


class Conditioner:
    """The means of some fits, ready to be conditioned."""

    def __init__(self, fits: Iterable[FitResult]) -> None:
        self.fits = list(fits)
        self.means = [fit.mean for fit in self.fits if fit.mean]
        self.errors = errors_of(self.means)
        is_rough = [bool(fit.thresholds) or fit.correlation.time > 1 for fit in self.fits]
        self.doubt = _DOUBT_OF_ERROR * np.array(is_rough)

    @cached_property
    def correlation(self) -> np.ndarray:
        return correlation_of(self.means) + np.diag(self.doubt**2)

    @cached_property
    def freedom(self) -> float:
        """The degrees of freedom with which the covariance is known."""
        freedom = max(min(fit.correlation.effective_count for fit in self.fits) - 1, 1)
        if any(fit.correlation.time > 1 for fit in self.fits):
            return min(freedom, stretch_count(len(self.fits)))
        return freedom

    def _standardised(self, condition: Condition) -> tuple[Condition, Condition]:
        """The rows in units of their errors, and independent combinations of them. The slopes are
        for means in units of their errors too."""
        slopes = condition.slopes * self.errors
        size = np.abs(slopes).max(axis=1, keepdims=True)
        unit = slopes / np.where(size > 0, size, np.inf)
        spread = np.sqrt(np.maximum((unit @ self.correlation * unit).sum(axis=1), 0))
        # A row that has no error of its own is judged by those of its terms.
        spread = np.maximum(np.where(spread > 1e-6, spread, 1) * size[:, 0], 1e-150)
        rows = Condition(condition.residual / spread, slopes / spread[:, None])
        variances, axes = np.linalg.eigh(rows.slopes @ self.correlation @ rows.slopes.T)
        kept = variances > _REDUNDANT
        whitening = (axes[:, kept] / np.sqrt(variances[kept])).T
        return rows, Condition(whitening @ rows.residual, whitening @ rows.slopes)

    def contradiction(self, condition: Condition) -> float | None:
        """By how many errors the data contradict the condition, or None if they do not.

        The worst row is tested, and all rows together by Hotelling's statistic.
        """
        from scipy.special import fdtrc, ndtri, stdtr

        rows, independent = self._standardised(condition)
        count, worst = max(len(independent.residual), 1), float(np.abs(rows.residual).max())
        left = max(self.freedom - count + 1, 1)
        square = independent.residual @ independent.residual
        together = fdtrc(count, left, square * left / count / self.freedom)
        alone = 2 * stdtr(self.freedom, -worst) * len(rows.residual)
        if 2 * min(together, alone) > _FALSE_ALARMS:
            return None
        return max(worst, -float(ndtri(max(together, 1e-300) / 2)))

    def shift(self, condition: Condition) -> np.ndarray:
        """How the condition moves the means."""
        residual, slopes = self._standardised(condition)[1]
        return -self.errors * (self.correlation @ slopes.T @ residual)

    def given(
        self, condition: Condition, values: np.ndarray, slopes: np.ndarray
    ) -> tuple[Quantities, np.ndarray]:
        """Linear functions of the means, given the condition, and their new derivatives."""
        if not len(condition.residual):
            return Quantities.of(values, slopes, self.means), slopes
        residual, rows = self._standardised(condition)[1]
        if self.freedom - len(residual) < 3:
            raise EstimationError(
                f"about {self.freedom + 1:.0f} independent samples are too few to impose "
                f"{len(residual)} conditions. Sample more, or impose fewer."
            )
        gain = slopes * self.errors @ self.correlation @ rows.T
        new = slopes - gain @ (rows / np.where(self.errors > 0, self.errors, np.inf))
        # What the condition fixes exactly is left with rounding noise alone.
        rounding = _REDUNDANT * np.abs(slopes) @ self.errors
        values, is_fixed = values - gain @ residual, np.abs(new) @ self.errors < rounding
        new[is_fixed], values[is_fixed & (np.abs(values) < rounding)] = 0, 0
        # The gain is fitted to the same samples. This is what that costs in any regression.
        widening = np.sqrt((self.freedom + residual @ residual) / (self.freedom - len(residual)))
        doubts = [Quantity(0.0, error) for error in (self.doubt * self.errors).tolist()]
        link(doubts, np.eye(len(doubts)))
        both = widening * np.hstack([new, new])
        return Quantities.of(values, both, [*self.means, *doubts]), new


def stretch_count(means: int) -> int:
    """The stretches of a run from which the slow directions among so many means are found."""
    return max(STRETCHES, 16 * means)
