"""The core's verdicts on the far tails, as remarks."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bayestre.checks import outliers, premises
from bayestre.checks.examined import Examined, FittedTails
from bayestre.core.doubts import Doubt, tail_verdicts
from bayestre.form import tail_form
from bayestre.form.tail_form import MOMENTS
from bayestre.support.remarks import NOTE, WARNING, Kind, Remark

# An allowance that widens an error by this factor is worth a note of its own.
_NOTABLE = 1.5
# Where the tails are symmetric, these are found in both together.
_OF_BOTH_TAILS = (Doubt.HEAVIER_TAIL, Doubt.CUT_OFF_TAIL)

WIDENED = Kind(
    "far-tail-allowance",
    NOTE,
    "the samples leave open what lies beyond the outermost ones, which widens the error of the "
    "{moment} {factor:.2g} times.",
)


def far_tails(examined: Examined) -> Iterator[Remark]:
    if (tails := examined.tails) is None:
        return
    found = [*outliers.piles(tails.problem, tails.premises.extremes), *_of_verdicts(tails)]
    yield from found
    yield from _of_allowance(tails, {name for remark in found for name in remark.moments})
    if tails.problem.summary.scope.among == 1:
        yield from _steeper_tails(tails)


def _of_verdicts(tails: FittedTails) -> Iterator[Remark]:
    """Among many fits, a finding that neither raises a doubt nor widens an error is left out."""
    problem, scope = tails.problem, tails.problem.summary.scope
    verdicts = tail_verdicts(
        tails.premises, tails.fit, problem.form, problem.wanted, scope, tails.is_averaged
    )
    for doubt, verdict in verdicts.items():
        is_pooled = problem.form.symmetric and doubt in _OF_BOTH_TAILS
        for tail in np.flatnonzero(verdict.is_found).tolist():
            meant = slice(None) if is_pooled else [tail]
            doubted = _named(verdict.doubted[meant].any(axis=0))
            allowed = _named(verdict.allowed[meant].any(axis=0))
            if doubted:
                yield replace(_remark(doubt, tails, tail, doubted), level=WARNING, moments=doubted)
            elif allowed or (scope.among == 1 and doubt != Doubt.CUT_OFF_TAIL):
                yield replace(_remark(doubt, tails, tail, allowed), level=NOTE, moments=allowed)


def _named(is_meant: np.ndarray) -> tuple[str, ...]:
    return tuple(MOMENTS[power] for power in np.flatnonzero(is_meant))


def _remark(doubt: Doubt, tails: FittedTails, tail: int, moments: tuple[str, ...]) -> Remark:
    """Symmetric tails get the same remark, which is then said once."""
    problem, found, fit = tails.problem, tails.premises, tails.fit
    side = tail_form.tails(problem.form)[tail]
    pooled_side = "both" if problem.form.symmetric else side
    match doubt:
        case Doubt.OUTLIERS:
            return outliers.strays(tails, tail)
        case Doubt.UNCERTAIN_MU:
            return premises.UNCERTAIN_MU(moment=MOMENTS[problem.wanted[-1]])
        case Doubt.CLIPPED_TAIL:
            end = problem.summary.points.inwards(problem.signs[tail]).low[0]
            return premises.CLIPPED_TAIL(side=side, end=end)
        case Doubt.ASYMMETRIC_TAILS:
            ratio = float(found.asymmetry.ratio)
            heavier, lighter = ("right", "left") if ratio > 1 else ("left", "right")
            ratio = max(ratio, 1 / ratio)
            return premises.ASYMMETRIC_TAILS(heavier=heavier, lighter=lighter, ratio=ratio)
        case Doubt.HEAVIER_TAIL:
            stated = tail_form.mus(problem.form)[tail]
            return premises.HEAVIER_TAIL(
                side=pooled_side, found=found.heavier.mu[tail], stated=stated
            )
        case Doubt.POOR_FIT:
            return premises.POOR_FIT(deviations=fit.miss[problem.wanted].max())
        case Doubt.FEW_SAMPLES:
            return premises.FEW_FOR_A_FIT(count=round(fit.worth))
        case _:
            gap = problem.in_data_units(fit.value - found.plain.value)[MOMENTS.index(moments[0])]
            return premises.CUT_OFF(side=pooled_side, moment=moments[0], gap=gap)


def _of_allowance(tails: FittedTails, mentioned: set[str]) -> Iterator[Remark]:
    problem, fit = tails.problem, tails.fit
    for power, name in enumerate(problem.moment_names, 1):
        is_notable = fit.error[power] > _NOTABLE * fit.error_of_fit[power] > 0
        if is_notable and name not in mentioned and problem.summary.scope.asks(name):
            yield WIDENED([name], moment=name, factor=fit.error[power] / fit.error_of_fit[power])


def _steeper_tails(tails: FittedTails) -> Iterator[Remark]:
    form, steeper = tails.problem.form, tails.premises.steeper
    for tail in np.flatnonzero(steeper.is_found):
        side = "both" if form.symmetric else tail_form.tails(form)[tail]
        stated = tail_form.mus(form)[tail]
        yield premises.STEEPER_TAIL(side=side, found=steeper.mu[tail], stated=stated)
