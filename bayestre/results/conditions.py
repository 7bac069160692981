"""The best estimates, given that some function of them is known to be zero.

If estimates x with the covariance C must obey A x = 0, the best linear ones are
x - C A' (A C A')^-1 A x. That serves sum rules, symmetry, control variates, and two estimators of
one quantity.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayestre.exceptions import EstimationError, InputError
from bayestre.results.estimate import FitResult
from bayestre.results.propagation import NOT_LINEAR, is_bent, linearised
from bayestre.results.quantity import Quantities, Quantity
from bayestre.results.sources import (
    abbreviate,
    errors_of,
    in_blocks,
    link,
    times_correlation,
    values_of,
)
from bayestre.results.user_function import UserFunction
from bayestre.sample.covariance import stretch_count
from bayestre.sample.roots import axes_of_matrix
from bayestre.support.remarks import WARNING, Kind, Remark

# An error from a tail fit or a correlation time is itself uncertain by about this share. Unless
# that is allowed for, two nearly equal estimates with unequal errors seem to fix each other
# exactly.
_DOUBT_OF_ERROR = 0.1
# A true condition fails its test so seldom.
_FALSE_ALARMS = 0.003
# Combinations of conditions with less variance than this are repeats of the others.
_REDUNDANT = 1e-8
# A condition that is not linear is met by Newton's method, which ends once a step moves the means
# by so few errors. Whether it changes sign there is tested ten times as far away.
_FEWEST_STEPS, _MOST_STEPS, _SETTLED = 4, 50, 0.01

CONTRADICTED = Kind(
    "contradicted-condition",
    WARNING,
    "the data contradict the condition by {errors:.3g} errors, so the estimates that assume it are "
    "in doubt. Check the condition, and the forms.",
)
IMPOSSIBLE = Kind(
    "impossible-condition",
    WARNING,
    "no values of the means make all entries of the condition zero, so these estimates do not obey "
    "it. Check its entries against each other.",
)
IDLE_CONDITION = Kind(
    "idle-condition",
    WARNING,
    "{count} of the condition's entries do not change with the means, and so impose nothing. "
    "In place of a comparison such as a == b, return a - b.",
)
_NO_CROSSING = (
    "the condition does not pass smoothly through zero near the means, as abs(a - b), "
    "(a - b)**2 and a == b do not. Return what changes its sign there, such as a - b, with one "
    "entry for each equation."
)


class Linear(NamedTuple):
    """Linear functions of the means. As a condition, they should be zero."""

    #: (row,): the functions at the means; and (row, mean), their derivatives.
    values: np.ndarray
    slopes: np.ndarray

    def joined(self, other: "Linear") -> "Linear":
        return Linear(np.append(self.values, other.values), np.vstack([self.slopes, other.slopes]))

    def taken(self, rows: slice) -> "Linear":
        return Linear(self.values[rows], self.slopes[rows])

    def combined(self, matrix: np.ndarray) -> "Linear":
        return Linear(matrix @ self.values, matrix @ self.slopes)

    def less(self, other: "Linear") -> "Linear":
        return Linear(self.values - other.values, self.slopes - other.slopes)


class Improved(NamedTuple):
    quantities: Quantities
    #: (mean,): the most that one error of each mean moves any of them, in that one's errors.
    sways: np.ndarray

    @classmethod
    def of(cls, quantities: Quantities, moves: np.ndarray) -> "Improved":
        """`moves` is (row, mean): the derivatives in the means, times their errors."""
        errors = quantities.error
        return cls(
            quantities, (abs(moves) / np.where(errors > 0, errors, np.inf)[:, None]).max(axis=0)
        )


class Conditioner:
    """The means of some fits, and any `outside` quantities, ready to be conditioned."""

    def __init__(self, fits: Iterable[FitResult], outside: Sequence[Quantity] = ()) -> None:
        self.fits = list(fits)
        self.means = [*(fit.mean for fit in self.fits if fit.mean), *outside]
        self.errors = errors_of(self.means)
        is_rough = [bool(fit.thresholds) or fit.correlation.time > 1 for fit in self.fits]
        self.doubt = _DOUBT_OF_ERROR * np.append(is_rough, np.zeros(len(outside)))

    def times_correlation(self, rows: np.ndarray) -> np.ndarray:
        return times_correlation(rows, self.means) + rows * self.doubt**2

    @cached_property
    def freedom(self) -> float:
        """The degrees of freedom with which the covariance is known."""
        freedom = max(min(fit.correlation.effective_count for fit in self.fits) - 1, 1)
        if any(fit.correlation.time > 1 for fit in self.fits):
            return min(freedom, stretch_count(len(self.fits)))
        return freedom

    def _in_errors(self, condition: Linear) -> Linear:
        """Each row in units of its own error, as a function of means in units of theirs."""
        slopes = condition.slopes * self.errors
        size = np.abs(slopes).max(axis=1, keepdims=True)
        unit = slopes / np.where(size > 0, size, np.inf)
        spread = np.sqrt(np.maximum((self.times_correlation(unit) * unit).sum(axis=1), 0))
        # A row that has no error of its own is judged by those of its terms.
        spread = np.maximum(np.where(spread > 1e-6, spread, 1) * size[:, 0], 1e-150)
        return Linear(condition.values / spread, slopes / spread[:, None])

    def _independent(self, condition: Linear) -> Linear:
        """Combinations of the rows that are uncorrelated, in the units of `_in_errors`."""
        rows = self._in_errors(condition)
        axes = axes_of_matrix(self.times_correlation(rows.slopes) @ rows.slopes.T, _REDUNDANT)
        return rows.combined(axes.whitening().T)

    def contradiction(self, condition: Linear) -> float | None:
        """By how many errors the data contradict the condition, or None if they do not.

        The worst row is tested, and all rows together by Hotelling's statistic.
        """
        from scipy.special import fdtrc, ndtri, stdtr

        worst = float(np.abs(self._in_errors(condition).values).max())
        chance_of_worst = 2 * stdtr(self.freedom, -worst) * len(condition.values)

        residuals = self._independent(condition).values
        count = max(len(residuals), 1)
        left = max(self.freedom - count + 1, 1)
        chance_of_all = fdtrc(count, left, residuals @ residuals * left / count / self.freedom)
        if 2 * min(chance_of_all, chance_of_worst) > _FALSE_ALARMS:
            return None
        return max(worst, -float(ndtri(max(chance_of_all, 1e-300) / 2)))

    def shift(self, condition: Linear) -> np.ndarray:
        """How the condition moves the means."""
        residuals, slopes = self._independent(condition)
        return -self.errors * (residuals @ self.times_correlation(slopes))

    def given(self, condition: Linear, *wanted: Linear) -> list[Improved]:
        """The `wanted` functions of the means, given the condition."""
        improve = self._improver(condition) if len(condition.values) else self._as_they_are
        found = []
        for own in wanted:
            blocks = [improve(own.taken(rows)) for rows in in_blocks(len(own.values))]
            quantities = Quantities(one for block in blocks for one in block.quantities)
            found.append(Improved(quantities, np.max([one.sways for one in blocks], axis=0)))
        return found

    def _as_they_are(self, wanted: Linear) -> Improved:
        return Improved.of(Quantities.of(*wanted, self.means), wanted.slopes * self.errors)

    def _improver(self, condition: Linear) -> Callable[[Linear], Improved]:
        residuals, rows = self._independent(condition)
        if self.freedom - len(residuals) < 3:
            raise EstimationError(
                f"about {self.freedom + 1:.0f} independent samples are too few to impose "
                f"{len(residuals)} conditions. Sample more, or impose fewer."
            )
        # The gain is fitted to the same samples. This is what that costs in any regression.
        widening = np.sqrt((self.freedom + residuals @ residuals) / (self.freedom - len(residuals)))
        covariances = self.times_correlation(rows)
        doubts = [Quantity(0.0, error) for error in (self.doubt * self.errors).tolist()]
        link(doubts, np.zeros((len(doubts), 0)))
        of_rows = rows / np.where(self.errors > 0, self.errors, np.inf)
        left = Quantities.of(residuals, np.hstack([of_rows, of_rows]), [*self.means, *doubts])
        abbreviate(left)

        def improve(wanted: Linear) -> Improved:
            own = wanted.slopes * self.errors
            gain = own @ covariances.T
            values, moves = wanted.values - gain @ residuals, own - gain @ (of_rows * self.errors)
            # What the condition fixes exactly is left with rounding noise alone.
            rounding = _REDUNDANT * np.abs(own).sum(axis=1)
            is_fixed = np.abs(moves).sum(axis=1) < rounding
            values[is_fixed & (np.abs(values) < rounding)] = 0
            slopes = np.hstack([wanted.slopes, wanted.slopes, -gain])
            slopes *= widening * ~is_fixed[:, None]
            return Improved.of(Quantities.of(values, slopes, [*self.means, *doubts, *left]), moves)

        return improve


def means_given(
    function: UserFunction, fits: Sequence[FitResult]
) -> tuple[Quantities, list[Remark]]:
    """The fits' means, given that the user's function of them is zero, and doubts about that."""
    known = Conditioner(fits, function.outside)
    means = values_of(known.means)
    at_means = _tangent(function, known, np.zeros(len(means)))
    doubts = _idle_entries(at_means, known)

    condition = _tangent_at_solution(function, known, at_means)
    shift = known.shift(condition)
    solution = means + shift
    _require_crossing(function, known, condition, solution)
    # The tangent at the solution tells how far the means must move, however the condition is put.
    left = known._in_errors(condition._replace(values=condition.values + condition.slopes @ shift))
    if np.abs(left.values).max() > 10 * _SETTLED:
        doubts.append(IMPOSSIBLE())
    elif errors := known.contradiction(condition):
        doubts.append(CONTRADICTED(errors=errors))
    if is_bent(function, solution, known.means, condition.slopes):
        doubts.append(NOT_LINEAR())
    wanted = Linear(means, np.eye(len(means))).taken(slice(len(fits)))
    return known.given(condition, wanted)[0].quantities, doubts


def _tangent(function: UserFunction, known: Conditioner, shift: np.ndarray) -> Linear:
    """The function's tangent where the means have this `shift`."""
    values, slopes = linearised(function, values_of(known.means) + shift, known.errors)
    slopes = slopes.reshape(values.size, -1)
    return Linear(values.ravel() - slopes @ shift, slopes)


def _idle_entries(condition: Linear, known: Conditioner) -> list[Remark]:
    is_idle = ~condition.slopes.any(axis=1)
    if not (is_idle.any() and known.errors.all()):  # an entry may well be of exact means alone
        return []
    if is_idle.all():
        raise InputError(_NO_CROSSING)
    return [IDLE_CONDITION(count=int(is_idle.sum()))]


def _tangent_at_solution(function: UserFunction, known: Conditioner, tangent: Linear) -> Linear:
    """Follow Newton's method from this `tangent`."""
    shift = known.shift(tangent)
    for step in range(2, _MOST_STEPS + 1):
        tangent = _tangent(function, known, shift)
        before, shift = shift, known.shift(tangent)
        if step >= _FEWEST_STEPS and np.all(np.abs(shift - before) <= _SETTLED * known.errors):
            return tangent
    raise InputError(_NO_CROSSING)


def _require_crossing(
    function: UserFunction, known: Conditioner, condition: Linear, solution: np.ndarray
) -> None:
    """Refuse a condition that only touches zero. Its slope there says nothing of the errors."""
    rows = known._in_errors(condition).slopes
    at_solution = function(solution).ravel()
    for entry, direction in enumerate(known.times_correlation(rows)):
        if direction @ rows[entry] < _REDUNDANT:
            continue
        move = 10 * _SETTLED * known.errors * direction
        above, below = (function(solution + sign * move).ravel()[entry] for sign in (1, -1))
        if not below < at_solution[entry] < above:
            raise InputError(_NO_CROSSING)
