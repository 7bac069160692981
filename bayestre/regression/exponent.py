"""Measuring the tails' exponents, by the estimators of the paper's appendix."""

from typing import NamedTuple

import numpy as np

from bayestre.core.cells import group_resolution
from bayestre.exceptions import EstimationError
from bayestre.form import tail_form
from bayestre.form.presets import PRESETS
from bayestre.results.quantity import Quantities, Quantity
from bayestre.results.tail_index import Exponent, HillCurve, TailExponent
from bayestre.sample.hill import HillScan, hill_scan, regression_misfit
from bayestre.sample.summary import Problem
from bayestre.support.remarks import WARNING, Kind, Remark

_SMALLEST_TAIL = 16
_LARGEST_SHARE = 0.25
# No Monte Carlo observable has so steep a power law; it is how a light or bounded tail looks.
_STEEPEST = 9.0
# Those that assume nothing but the exponent.
_PRESETS = ("total-force", "local-energy-asymmetric")
_BIAS_LEVER = 16
_ALL_EQUAL = "consists of equal values"

NO_POWER_LAW = Kind("no-power-law", WARNING, "the {side} tail {reason}.")


class Exponents(NamedTuple):
    #: By side, for those that show a power law; and for the others, why they do not.
    found: dict[str, TailExponent]
    reasons: dict[str, str]

    @property
    def remarks(self) -> list[Remark]:
        return [NO_POWER_LAW(side=side, reason=reason) for side, reason in self.reasons.items()]

    @property
    def complaint(self) -> str:
        return "; ".join(f"the {side} tail {reason}" for side, reason in self.reasons.items())


def suggested_form(found: dict[str, TailExponent]) -> tuple[tail_form.TailForm | None, str | None]:
    """The form that the data support, and a preset that agrees with them, if there is one."""
    if not found:
        return None, None
    mu = np.array([tail.mu.value for tail in found.values()])
    error = np.array([np.hypot(tail.mu.error, tail.bias) for tail in found.values()])
    agreeing = [name for name in _PRESETS if np.all(np.abs(mu - PRESETS[name]["mu"]) < 2 * error)]
    preset = agreeing[0] if len(found) == 2 and len(agreeing) == 1 else None
    if np.ptp(mu) < 2 * np.linalg.norm(error):  # one exponent serves both tails
        mu = np.full(len(mu), np.average(mu, weights=error**-2))
    sides = "both" if len(found) == 2 else next(iter(found))
    stated = tuple(np.maximum(np.round(mu, 3), 1.001).tolist())
    mu_error = float(f"{error[mu.argmin()] if np.ptp(mu) else error.min():.2g}")
    return tail_form.TailForm(stated, sides=sides, mu_error=mu_error), preset


def tail_exponents(problem: Problem, tail_size: int | None = None) -> Exponents:
    exponents = Exponents({}, {})
    for side, sign in zip(tail_form.tails(problem.form), problem.signs, strict=True):
        try:
            exponents.found[side] = _one_tail(problem, sign, tail_size)
        except EstimationError as error:
            exponents.reasons[side] = str(error)
    return exponents


def _one_tail(problem: Problem, sign: int, tail_size: int | None) -> TailExponent:
    points = problem.summary.points
    scan = hill_scan(points, sign, problem.centre)
    beyond = int(scan.size[-1]) if len(scan.size) else 0
    if beyond < (tail_size or _SMALLEST_TAIL):
        raise EstimationError(f"has too few samples beyond the centre: {beyond}")
    time = problem.summary.tail_time(-np.log(0.05), problem.signs)
    grid = _size_grid(scan, time)

    if tail_size is None:
        if not len(grid):
            raise EstimationError(_ALL_EQUAL)
        read, for_hill = scan, _stable_size(scan, grid, time)
        if 1 + 1 / scan.hill[for_hill] > _STEEPEST:
            raise EstimationError("falls off too fast for a power law")
        misfits = [
            regression_misfit(points, sign, problem.centre, i, scan.regression[i]) for i in grid
        ]
        for_regression = grid[np.argmin(misfits / scan.regression[grid] ** 2)]
    else:
        # Narrow groups hold single samples only so far in.
        grouped = tail_size >= group_resolution(points.count)
        read = hill_scan(problem.summary.exact, sign, problem.centre) if grouped else scan
        for_hill = for_regression = int(np.searchsorted(read.size, tail_size))
        if read.hill[for_hill] <= 0:
            raise EstimationError(_ALL_EQUAL)
        time = problem.summary.tail_time(-np.log(read.quantile[for_hill]), problem.signs)

    def exponent(estimates: np.ndarray, at: int) -> Exponent:
        value = float(estimates[at])
        index = Quantity(value, float(value * np.sqrt(time / read.effective_size[at])))
        (mu,) = Quantities.of(np.array([1 + 1 / value]), np.array([[-1 / value**2]]), [index])
        return Exponent(
            mu=mu,
            index=index,
            tail_size=int(read.size[at]),
            threshold=float(problem.centre + sign * read.distance[at]),
        )

    errors = np.sqrt(time / scan.effective_size[grid]) / scan.hill[grid]
    return TailExponent(
        **vars(exponent(read.hill, for_hill)),
        regression=exponent(read.regression, for_regression),
        bias=_bias(scan, int(read.size[for_hill])),
        scan=HillCurve(scan.size[grid], 1 + 1 / scan.hill[grid], errors),
    )


def _bias(scan: HillScan, size: int) -> float:
    """How far the next term of the series may have moved Hill's estimate of mu at this tail size.

    That term is in proportion to x, so the estimate from a far larger tail shows it clearly.
    """
    wide = int(np.searchsorted(scan.size, min(_BIAS_LEVER * size, scan.size[-1] / 2)))
    near = min(int(np.searchsorted(scan.size, size)), len(scan.size) - 1)
    if min(scan.hill[near], scan.hill[wide]) <= 0:
        return 0.0
    # With delta = 1/2, the slower of the usual cases.
    lever = max(np.sqrt(scan.distance[near] / scan.distance[wide]) - 1, 1)
    return float(abs(1 / scan.hill[wide] - 1 / scan.hill[near]) / lever)


def _size_grid(scan: HillScan, time: float) -> np.ndarray:
    """The entries of a scan that are worth trying, even in the logarithm of the tail's size."""
    first = int(np.argmax(scan.effective_size >= _SMALLEST_TAIL * time))
    last = max(int(np.searchsorted(scan.quantile, _LARGEST_SHARE)) - 1, first)
    sizes = np.geomspace(scan.size[first], scan.size[last], 40) - 0.01
    grid = np.unique(np.searchsorted(scan.size, sizes))
    return grid[scan.hill[grid] > 0]


def _stable_size(scan: HillScan, grid: np.ndarray, time: float) -> int:
    """Well short of the size at which the estimate first departs from those of smaller tails.

    By the time a bias can be seen it is larger than the error, hence the step back.
    """
    logs, variance = np.log(scan.hill[grid]), time / scan.effective_size[grid]
    noise = np.sqrt(np.abs(variance - variance[:, None]) + 0.1 * variance[:, None])
    departs = np.tril(np.abs(logs - logs[:, None]) > 3.5 * noise).any(axis=1)
    stable = grid[np.argmax(departs) - 1] if departs.any() else grid[-1]
    size = max(scan.size[stable] / 16, min(scan.size[stable] / 4, 200 * time))
    return int(grid[np.searchsorted(scan.size[grid], size)])
