"""What a selection hands back: fits, the share of each in each moment, and doubts about them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bayestre.checks.premises import Finding
from bayestre.core import integrals
from bayestre.core.numerics import significance
from bayestre.core.plan import Orders
from bayestre.core.regression import flat_outputs
from bayestre.exceptions import EstimationError
from bayestre.form import tail_form
from bayestre.form.tail_form import FixedSetting
from bayestre.regression.influence import influence
from bayestre.regression.scan import ROWS, Scan, make_scan
from bayestre.results.estimate import Setting
from bayestre.results.quantity import Quantity, finite_quantity
from bayestre.sample.summary import USE_LIGHT, Problem
from bayestre.support import arguments
from bayestre.support.remarks import Note, listed


@dataclass(frozen=True, eq=False)
class Choice:
    """Norm, mean and variance as weighted averages of a scan's fits and of the plain moments."""

    scan: Scan
    #: (cell, threshold, row, 3): the influence function of each fit.
    influences: np.ndarray
    #: (threshold, row, 3). With `plain_shares`, (3,), they add up to 1 for each moment.
    shares: np.ndarray
    plain_shares: np.ndarray = field(default_factory=lambda: np.zeros(3))
    #: (3,): the error that truncating the series adds to that of sampling.
    truncation: np.ndarray = field(default_factory=lambda: np.zeros(3))
    #: Every setting that was tried. Empty for one that the user fixed.
    settings: Sequence[Setting] = ()
    remarks: Sequence[str] = ()
    #: Misfits, to be judged together with what the far tails show.
    findings: Sequence[Finding] = ()

    @property
    def problem(self) -> Problem:
        return self.scan.problem

    @property
    def is_average(self) -> bool:
        return bool(np.count_nonzero(self.shares[..., 0]) > 1 or self.plain_shares.any())

    @cached_property
    def leading_index(self) -> tuple[int, int]:
        """The threshold and row of greatest share in the highest moment that is defined."""
        shares = self.shares[..., np.flatnonzero(self.problem.defined)[-1]]
        threshold, row = np.unravel_index(shares.argmax(), shares.shape)
        return int(threshold), int(row)

    @cached_property
    def leading(self) -> Scan:
        """The fit of greatest share, alone. Results report its coefficients and contributions."""
        return self.scan.setting(*self.leading_index)

    @cached_property
    def outputs(self) -> np.ndarray:
        """As `flat_outputs`: the averaged moments, then the details of the leading fit."""
        moments = weighted_sum(self.shares, self.scan.solution.moments)
        moments += self._plain_part(self.problem.plain_moments)
        return np.append(moments, flat_outputs(self.leading.solution)[0, 0, 3:])

    @cached_property
    def output_influence(self) -> np.ndarray:
        """(cell, output): the influence function of `outputs`."""
        details = influence(self.leading, flat_outputs)[:, 0, 0, 3:]
        moments = weighted_sum(self.shares, self.influences)
        return np.hstack(
            [moments + self._plain_part(self.problem.summary.plain_influence), details]
        )

    def survival(self, tail: int, distance: np.ndarray) -> np.ndarray:
        """The leading fit's share of the weight beyond these distances; 0 inside its threshold."""
        plan = self.leading.plan
        log_ratio = np.log(distance) - plan.log_reference[0, tail]
        terms = integrals.survival(plan.exponents[0, tail], np.maximum(log_ratio, 0))
        return np.where(log_ratio > 0, terms @ self.leading.amplitudes[0, 0, tail], 0)

    def _plain_part(self, plain: np.ndarray) -> np.ndarray:
        return np.where(self.plain_shares > 0, plain, 0) * self.plain_shares


def weighted_sum(shares: np.ndarray, values: np.ndarray) -> np.ndarray:
    """(..., 3): average `values` over their thresholds and rows. Fits without a share may be
    NaN."""
    used = shares.any(axis=-1)
    with np.errstate(all="ignore"):  # an undefined moment may overflow
        return (np.where(shares[used] != 0, values[..., used, :], 0) * shares[used]).sum(axis=-2)


def single_setting(
    problem: Problem, order: Orders, mlogq: Sequence[float], settings: Sequence[Setting] = ()
) -> Choice:
    """One order and threshold, evaluated on every sample."""
    scan, points = make_scan(problem, np.array([mlogq]), [order], exact=True), problem.summary.exact
    sides = zip(tail_form.tails(problem.form), problem.signs, mlogq, order, strict=True)
    for side, sign, level, n in sides:
        tail = points.inwards(sign)[: points.tail_size(sign, level)]
        distinct = 1 + np.count_nonzero(np.diff(tail.value[:: max(len(tail) // 10**5, 1)]))
        if distinct < 2 * (n + 1):
            raise EstimationError(
                f"the {side} tail cannot carry order {n}: it holds {distinct} distinct values, and "
                f"{n + 1} coefficients need at least {2 * (n + 1)}. Lower the order or mlogq."
            )
    if not np.isfinite(scan.solution.moments[0, 0, problem.defined]).all():
        raise EstimationError(
            f"the tail cannot carry order {arguments.collapsed(order)}: its points do not "
            "determine that many coefficients. Lower the order or mlogq, or check mu and delta."
        )
    return Choice(scan, influence(scan), np.ones((1, 1, 3)), settings=settings)


def candidate_orders(problem: Problem, request: FixedSetting) -> list[Orders]:
    """Rising orders from 1/delta on (eq. 20), or the requested one and two more to check it by."""
    if request.order is not None:
        return [tuple(n + step for n in request.order) for step in range(3)]
    least = max(tail_form.absorbing_order(problem.form), tail_form.least_order(problem.form))
    top = min(max(ROWS - 1, least + 3), tail_form.MAX_ORDER)
    return [(n,) * len(problem.signs) for n in range(min(least, top), top + 1)][:ROWS]


def moment_quantities(
    problem: Problem, values: np.ndarray, errors: np.ndarray, *, from_centre: bool = False
) -> list[Quantity | None]:
    """Norm, mean and variance in the data's units; None for those that are undefined.

    Several rows of the three come one after another.
    """
    values = problem.in_data_units(values) + (0 if from_centre else problem.origin)
    parts = np.broadcast_arrays(values, problem.in_data_units(errors), problem.defined)
    triples = zip(*(part.ravel().tolist() for part in parts), strict=True)
    return [finite_quantity(value, error) if defined else None for value, error, defined in triples]


def no_setting_fits(reason: str, request: FixedSetting) -> EstimationError:
    remedy = "leave both order and mlogq to the data"
    if request.is_free:
        remedy = "give an order and mlogq yourself to see a fit"
    return EstimationError(
        f"no order and threshold fit the tails: {reason}. Check mu with tail-index, check that the "
        f"values are neither clipped nor coarsely rounded, or {remedy}. {USE_LIGHT}"
    )


# In standard normal deviations: from here on, a fit is doubted, then refused.
_DOUBTFUL, _HOPELESS = 4.0, 8.0


def judged(
    choice: Choice,
    request: FixedSetting,
    deviance: np.ndarray,
    freedom: np.ndarray,
) -> Choice:
    """Add the remarks on how well the chosen fits meet the counts, or refuse them."""
    problem = choice.problem
    with np.errstate(invalid="ignore", divide="ignore"):
        misses = significance(np.maximum(deviance, 0) / freedom, freedom)
    shares = choice.shares[..., problem.defined]
    shares = shares[..., 1:] if problem.moment_names else shares
    # The plain moment assumes no form, so its share counts as a perfect fit.
    miss = np.tensordot(np.nan_to_num(misses), shares, 2)
    reason = f"the best ones miss the tails' counts by {miss.max():.0f} standard deviations"
    if miss.min() > _HOPELESS:
        raise no_setting_fits(reason, request)
    names = np.array(problem.moment_names or ["norm"])
    doubted = names[miss > problem.summary.scope.needed(_DOUBTFUL)].tolist()
    if not doubted:
        return choice
    finding = Finding(f"no setting fits well: {reason}.", "Look at the yx plot.", weakens=doubted)
    # A variance hangs on the far tail, which the series may meet late. A mean has no such excuse.
    if doubted != ["variance"]:
        finding = finding._replace(refutes=doubted)
    return replace(choice, findings=[finding])


def sign_remarks(choice: Choice, leading_error: np.ndarray) -> list[str]:
    """Remark on a fitted density that is negative far out. `leading_error` is each c_0's error."""
    problem = choice.problem
    if problem.defined[2] and problem.summary.scope.variance and choice.outputs[2] <= 0:
        return [
            "the fitted density turns negative far out, and so does the variance, which is "
            f"therefore wrong. Check mu with tail-index, or raise mlogq. {USE_LIGHT}"
        ]
    if np.all(choice.leading.solution.coefficients[0, 0, :, 0] > -4 * leading_error):
        return []
    found = "the fitted density turns negative far out, so a tail falls faster than the form says."
    touched = [
        name for power, name in enumerate(problem.moment_names, 1) if not choice.truncation[power]
    ]
    if touched:
        return [f"{found} That puts {listed(touched)} in doubt. Check mu, or raise mlogq."]
    is_alone = problem.summary.scope.among == 1
    return [Note(f"{found} The truncation error allows for that.")] if is_alone else []


def rounding_warnings(choice: Choice) -> list[str]:
    """Warn if more samples equal a threshold than noise would move it by. The fit is pinned there,
    so such a tie biases it."""
    problem, points = choice.problem, choice.problem.summary.points
    for sign, mlogq in zip(problem.signs, choice.leading.mlogq[0], strict=True):
        tail = points.inwards(sign)[: points.tail_size(sign, mlogq)]
        edge = tail.high[-1]
        tied = points.size[(points.low == edge) & (points.high == edge)].sum()
        if tied <= 4 * np.sqrt(tail.count):
            continue
        if tied > 4 * np.sqrt(tail.count * problem.summary.tail_time(mlogq, [sign])):
            return [
                f"the values are coarsely rounded: about {tied:.0f} samples equal the threshold, "
                f"{edge:.6g}, which can bias every estimate by more than its error. Store more "
                f"digits. {USE_LIGHT}"
            ]
    return []
