"""The paper's choice: the first plateau in order at each threshold, then the smallest error."""

from dataclasses import replace

import numpy as np
from numpy.polynomial.polynomial import polyval

from bayestre.core.plan import Orders
from bayestre.core.scan import Fits
from bayestre.exceptions import EstimationError
from bayestre.form.tail_form import FixedSetting
from bayestre.regression.bootstrap import Refitting, Resampling, grouped_replicas, threshold_plan
from bayestre.regression.choice import (
    Choice,
    moment_quantities,
    no_setting_fits,
)
from bayestre.regression.fixed import fits_at, single_setting
from bayestre.results.estimate import Setting
from bayestre.results.quantity import finite_quantity
from bayestre.sample.summary import Problem
from bayestre.support import arguments
from bayestre.support.devices import float64_backend, key_data
from bayestre.support.threads import progress_bar

_REPLICAS = 256
_FIRST_MLOGQ, _MLOGQ_STEP = 1.0, 0.25
_FEWEST_IN_TAIL = 8
# Errors grow with mlogq, so the scan ends after this many accepted thresholds fail to improve.
_PATIENCE = 3


def choose(problem: Problem, request: FixedSetting, seed: int) -> Choice:
    orders = problem.task(request).orders
    eligible = len(orders) - 1 if request.order is None else 1
    last = np.log(problem.summary.points.effective_count / _FEWEST_IN_TAIL)
    grid = [(float(x),) * len(problem.signs) for x in np.arange(_FIRST_MLOGQ, last, _MLOGQ_STEP)]
    target = int(np.flatnonzero(problem.defined)[-1])

    table: list[Setting] = []
    accepted: list[tuple[float, int, Orders, tuple[float, ...]]] = []
    with progress_bar(len(grid), "selection") as advance:
        for mlogq in grid if request.mlogq is None else [request.mlogq]:
            advance(1)
            try:
                fits = fits_at(problem, mlogq, orders)
            except EstimationError:
                if request.mlogq is not None:
                    raise
                continue
            settings, errors = _assess(problem, fits, mlogq, orders, eligible, seed)
            passed = [row for row, setting in enumerate(settings) if setting.rejected is None]
            accepted += [(errors[r, target], len(table) + r, orders[r], mlogq) for r in passed[:1]]
            table += settings
            if accepted and len(accepted) - accepted.index(min(accepted)) > _PATIENCE:
                break
    if not accepted:
        raise no_setting_fits("none reaches a plateau with a norm near 1 and y > 0", request)
    _, index, order, mlogq = min(accepted)
    table[index] = replace(table[index], weight=1.0, mean_weight=1.0 if table[index].mean else None)
    return single_setting(problem, order, mlogq, table)


def _is_positive(coefficients: np.ndarray, exponents: np.ndarray) -> bool:
    """Whether the fitted y is positive from the threshold out to infinity."""
    return bool(np.all(polyval(np.linspace(0, 1, 65), (coefficients / (exponents - 1)).T) > 0))


def _assess(
    problem: Problem,
    scan: Fits,
    mlogq: tuple[float, ...],
    orders: list[Orders],
    eligible: int,
    seed: int,
) -> tuple[list[Setting], np.ndarray]:
    rows = len(orders)
    with np.errstate(all="ignore"):  # a fit that fails shows as NaN
        solution = scan.solved()
    no_functions = np.zeros((len(problem.cells.mass), 6))
    refitting = Refitting([threshold_plan(scan, 0)], np.array([mlogq]), 0, no_functions)
    backend = float64_backend(prefer_cpu=True)  # the choice should not depend on the hardware
    resampling = Resampling(_REPLICAS, key_data(seed, "selection"), backend)
    _, (fits,) = grouped_replicas(problem, refitting, resampling)
    points = problem.summary.points
    in_tails = sum(
        points.inwards(sign)[: points.tail_size(sign, level)].count
        for sign, level in zip(problem.signs, mlogq, strict=True)
    )
    freedom = in_tails - np.sum(orders, axis=1) - len(problem.signs)
    chi2 = fits.misfit[:, :rows] / np.maximum(freedom, 1)
    draws = np.ma.masked_invalid(np.dstack([fits.moments[:, :rows], chi2]))
    with np.errstate(all="ignore"):
        values, errors = (part.filled(np.nan) for part in (draws.mean(0), draws.std(0, ddof=1)))
    values[:, :3] = solution.moments[0]
    judged = np.append(problem.defined, True)

    def rejection(row: int) -> str | None:
        if not np.isfinite(values[row, judged]).all() or freedom[row] <= 0:
            return "too few points"
        # A sample's own quantiles are off by half a point in each tail.
        if (
            abs(values[row, 0] - 1)
            > 3 * errors[row, 0] + 2 / problem.summary.points.effective_count
        ):
            return "norm is not 1"
        if not _is_positive(solution.coefficients[0, row], scan.plan.exponents[0]):
            return "y is not positive"
        if row >= eligible:
            return "no higher order to compare with"
        step = np.abs(values[row + 1, judged] - values[row, judged])
        noise = np.hypot(errors[row + 1, judged], errors[row, judged])
        return None if np.all(step <= noise) else "no plateau"

    settings = []
    for row, order in enumerate(orders):
        norm, mean, variance = moment_quantities(problem, values[row, :3], errors[row, :3])
        settings.append(
            Setting(
                order=arguments.collapsed(order),
                mlogq=arguments.collapsed(mlogq),
                weight=0.0,
                norm=norm,
                mean=mean,
                variance=variance,
                chi2=finite_quantity(values[row, 3], errors[row, 3]),
                rejected=rejection(row),
                mean_weight=0.0 if mean else None,
            )
        )
    return settings, errors
