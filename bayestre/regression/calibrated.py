"""An average over orders and thresholds, with an error that includes their disagreement.

The best-fitting setting has a bias about as large as its error, which no test can see. So the
weights move on to somewhat higher orders, and what remains of the bias is judged from how much the
estimate still changes with the setting.
"""

from dataclasses import dataclass, replace

import numpy as np

from bayestre.core.regression import Fit
from bayestre.data.bins import Binner
from bayestre.data.problem import Problem
from bayestre.exceptions import EstimationError
from bayestre.regression.candidates import Candidate, find_candidates, misfit_doubts, plausibility
from bayestre.regression.choice import Choice, Part, Request, moment_quantities, no_setting_fits
from bayestre.regression.influence import independent_variance, influence
from bayestre.regression.positivity import variance_deficit
from bayestre.regression.threshold import ROWS, Threshold, prepare
from bayestre.results.parts import Setting

#: A negative stretch shows in the disagreement too, so only this much of its square is added.
_DEFICIT_SHARE = 0.25
_MOST_THRESHOLDS = 4
#: The ratio of mlogq beyond which a threshold gains no more for lying further out.
_OUTWARD_REACH = 1.6
_IMPLAUSIBLE, _NEGLIGIBLE = 1e-4, 1e-3


@dataclass(frozen=True, eq=False)
class _Assessed:
    """The regression at one candidate threshold. Arrays run over (order, moment)."""

    candidate: Candidate
    threshold: Threshold
    influence: Fit
    values: np.ndarray
    variances: np.ndarray
    #: The correlation time that `variances` include.
    time: float
    #: (order,): the weights, and those by fit alone that they were moved up from.
    weights: np.ndarray
    best_fitting: np.ndarray
    #: (moment,): the least bias of the weighted fits, known where they turn negative.
    deficit: np.ndarray

    @property
    def average(self) -> np.ndarray:
        return self.weights @ self.values

    @property
    def mean_square_error(self) -> np.ndarray:
        spread = self.weights @ (self.variances + (self.values - self.average) ** 2)
        return spread + self.deficit**2

    def part(self, share: float) -> Part:
        padding = (0, ROWS - len(self.weights))
        weights, best = (share * np.pad(w, padding) for w in (self.weights, self.best_fitting))
        return Part(self.threshold, weights, self.influence, best)


def choose(binner: Binner, request: Request) -> Choice:
    problem = binner.problem
    candidates = find_candidates(binner, request)
    target = int(np.flatnonzero(problem.defined)[-1])
    assessed, merit, rejected = [], [], {}
    hopeless = 0
    with np.errstate(all="ignore"):  # the moments that the form leaves undefined
        for candidate, plausible in zip(candidates, plausibility(candidates), strict=True):
            if plausible < _IMPLAUSIBLE or hopeless == 2:
                rejected[candidate] = "poor fit" if plausible < _IMPLAUSIBLE else "larger error"
            elif (one := _assess(binner, candidate, target, request)) is None:
                rejected[candidate] = "too few points"
            else:
                precision = -candidate.caution.precision_power * np.log(
                    one.mean_square_error[target]
                )
                assessed.append(one)
                merit.append(precision + np.log(plausible))
                # Errors grow outwards, so two thresholds in a row that cannot compete end the scan.
                hopeless = hopeless + 1 if precision < max(merit) + np.log(0.05) else 0
        if not assessed:
            raise no_setting_fits("the tails' points do not determine the coefficients", request)
        shares = np.exp(np.array(merit) - max(merit))
        ranking = np.argsort(-shares)[:_MOST_THRESHOLDS]
        ranking = ranking[shares[ranking] > 10 * _NEGLIGIBLE]
        kept = [assessed[index] for index in ranking]
        shares = _leaning_outwards(kept, shares[ranking])
        extra = _choice_variance(problem, kept, shares, fixed_order=request.order is not None)

    weights = {one: share * one.weights for one, share in zip(kept, shares, strict=True)}
    table = [row for one in assessed for row in _settings(one, weights.get(one, 0 * one.weights))]
    table += [row for candidate, reason in rejected.items() for row in candidate.settings(reason)]
    parts = [one.part(share) for one, share in zip(kept, shares, strict=True)]
    first = int(np.argmax([part.weights.max() for part in parts]))
    lead = parts[first].threshold.leading(int(parts[first].weights.argmax()))
    parts.insert(0, parts.pop(first)._replace(threshold=lead, influence=influence(lead)))
    table.sort(key=lambda row: np.sum(row.mlogq))
    return Choice(parts, table, extra, misfit_doubts(kept[first].candidate, request))


def _assess(
    binner: Binner, candidate: Candidate, target: int, request: Request
) -> _Assessed | None:
    problem, rows = binner.problem, len(candidate.orders)
    try:
        threshold = prepare(problem, candidate.mlogq, candidate.orders)
    except EstimationError:
        return None
    slopes, time = influence(threshold), binner.correlation_time(candidate.mlogq)
    values = threshold.fit().moments[:rows]
    variances = time * independent_variance(slopes.moments[:, :rows], problem.cells)
    sound = np.cumprod(np.isfinite(values + variances)[:, problem.defined].all(axis=1)).sum()
    if sound < 2 or not variances[:sound, target].all():
        return None
    eligible = candidate.eligible & (np.arange(rows) < sound - 1)
    best = replace(candidate, eligible=eligible).akaike_weights[:sound]
    growth = candidate.caution.undersmoothing if request.order is None else 1.0
    weights = undersmoothed(best, variances[:sound, target], growth)
    weights = np.where(weights > _NEGLIGIBLE, weights, 0)
    weights /= weights.sum()
    deficit = weights @ variance_deficit(threshold)[:sound] if problem.defined[2] else 0
    return _Assessed(
        candidate,
        threshold,
        slopes,
        values[:sound],
        variances[:sound],
        time,
        weights,
        best,
        np.array([0, 0, deficit]),
    )


def _leaning_outwards(kept: list[_Assessed], shares: np.ndarray) -> np.ndarray:
    """Of thresholds that do about equally well, the outer ones have the smaller bias."""
    levels = np.array([np.mean(one.candidate.mlogq) for one in kept])
    best = np.argmax(shares * [one.weights.max() for one in kept])
    ratios = np.clip(levels / levels[best], 1 / _OUTWARD_REACH, _OUTWARD_REACH)
    shares = shares * ratios ** kept[0].candidate.caution.outward_power
    return shares / shares.sum()


def undersmoothed(weights: np.ndarray, variances: np.ndarray, growth: float) -> np.ndarray:
    """Move each order's weight up to where the error is `growth` times its own."""
    orders = np.arange(len(weights))
    log_error = np.maximum.accumulate(np.log(variances) / 2) + 1e-6 * orders
    goal = np.minimum(np.interp(log_error + np.log(growth), log_error, orders), orders + 2)
    return weights @ np.maximum(1 - np.abs(goal[:, None] - orders), 0)


def _choice_variance(
    problem: Problem, kept: list[_Assessed], shares: np.ndarray, fixed_order: bool
) -> np.ndarray:
    def variance_of(weights: list[np.ndarray]) -> np.ndarray:
        combined = sum(
            share * np.sqrt(one.time) * w @ one.influence.moments[:, : len(w)]
            for one, share, w in zip(kept, shares, weights, strict=True)
        )
        return independent_variance(np.asarray(combined), problem.cells)

    variance = variance_of([one.weights for one in kept])
    estimate = shares @ [one.average for one in kept]
    total, caution = np.zeros(3), kept[0].candidate.caution
    for one, share in zip(kept, shares, strict=True):
        # A noisy setting is bound to disagree, and counts for less.
        trust = share * one.weights[:, None] * np.minimum(1, variance / one.variances)
        total += caution.order_share * (trust * (one.values - one.average) ** 2).sum(axis=0)
        total += caution.threshold_share * trust.sum(axis=0) * (one.average - estimate) ** 2
    # A fixed order has not moved, and is checked against the next, which is the noisier of the two.
    others = [np.roll(one.best_fitting, int(fixed_order)) for one in kept]
    move = (estimate - shares @ [w @ one.values for w, one in zip(others, kept, strict=True)]) ** 2
    if fixed_order:
        move *= np.minimum(1, variance / variance_of(others))
    deficit = shares @ [one.deficit for one in kept]
    return total + caution.move_share * move + _DEFICIT_SHARE * deficit**2


def _settings(one: _Assessed, weights: np.ndarray) -> list[Setting]:
    problem, rows = one.threshold.problem, one.candidate.settings("too few points")
    for index, (values, variances) in enumerate(zip(one.values, one.variances, strict=True)):
        norm, mean, variance = moment_quantities(problem, values, np.sqrt(variances))
        rows[index] = replace(
            rows[index],
            weight=float(weights[index]),
            norm=norm,
            mean=mean,
            variance=variance,
            rejected=None,
        )
    return rows
