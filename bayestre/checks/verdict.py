"""What the far tails' departures from the form mean for a fit.

A departure from the bare power law is no fault if the fitted series follows the samples there. So,
short of refuting the form, it is judged by the gap between the fit and the sample's own moments.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayestre.checks import premises
from bayestre.checks.outliers import Outlier, find_extremes
from bayestre.checks.premises import Finding
from bayestre.core.correlation import CorrelationTime
from bayestre.core.numerics import significance
from bayestre.core.plain import FEW_SAMPLES, least_error, plain_errors
from bayestre.form import tail_form
from bayestre.form.tail_form import MOMENTS
from bayestre.sample.summary import Problem
from bayestre.support.remarks import NOTE, WARNING, Caller, Kind, Remark

# A gap of up to this many of the fit's errors is the fit's own uncertainty.
_OWN_ERRORS = 2.0
# The ranks of the far samples that are set against the fit, and the standard errors by which they
# must lie too far in. A right form exceeds that on about 1% of samples.
_FAR_RANKS, _CUT_OFF = np.array([1, 3, 10, 30]), 2.0


class Scaled(NamedTuple):
    """A fitted moment, from the centre and in units of the scale."""

    value: float
    error: float


Fitted = Mapping[str, Scaled]
#: The share of the weight that the fit puts beyond each distance, in the tail of this number.
Survival = Callable[[int, np.ndarray], np.ndarray]


def with_light_form(caller: Caller) -> str:
    """How this caller gets the plain moments. The posterior has no such form."""
    if caller.verb in ("estimate", "estimate_many", "evaluate", "forces"):
        return "use the form 'light'"
    return "use estimate with the form 'light'"


def _cut_off(caller: Caller, side: str, expected: float, seen: int) -> str:
    subject = "tails look" if side == "both" else f"{side} tail looks"
    outermost = "one" if seen == 1 else seen
    return (
        f"the {subject} cut off: the fit expects {expected:.0f} samples as far out as the "
        f"outermost {outermost}."
    )


def _fit_no_tail(caller: Caller, **_: object) -> str:
    return f"If nothing was clipped, the whole tail has been seen: {with_light_form(caller)}."


CUT_OFF = Kind("cut-off-tail", WARNING, _cut_off, _fit_no_tail)
FEW_FOR_A_FIT = Kind(
    "few-samples",
    WARNING,
    "the data are worth only {count} independent samples, few for a tail fit.",
    "Supply 10000 or more.",
)


class FarTails(NamedTuple):
    problem: Problem
    #: The correlation time of the far tails.
    time: float
    findings: list[Finding]
    outliers: tuple[Outlier, ...]
    #: Warnings of stuck walkers and of piles, which no fit excuses.
    piles: list[Remark]

    def least_errors(self, fitted: Fitted) -> dict[str, float]:
        """The errors that moments need where a tail reaches its power law late.

        Such a tail holds more than the series expects, but does not refute the form. The fit is
        then no surer than the plain moment, and may lack all that it discounts.
        """
        if any(one.refutes or self._is_discounted(one, fitted) for one in self.findings):
            return {}
        names = {name for one in self.findings for name in one.weakens} & set(fitted)
        if not names:
            return {}
        problem, observed = self.problem, self.problem.observed
        values = np.array([fitted[name].value if name in fitted else 0 for name in MOMENTS])
        with np.errstate(all="ignore"):  # a moment that diverges
            errors = plain_errors(observed.groups, observed.cells, observed.blocks, problem.form)
            least = dict(
                zip(MOMENTS, least_error(values, problem.plain_moments, errors), strict=True)
            )
        return {name: float(least[name]) for name in names if np.isfinite(least[name])}

    def remarks(self, fitted: Fitted, survival: Survival | None) -> list[Remark]:
        """A finding is a warning unless the errors allow for it. Among many fits, it is no note."""
        scope = self.problem.summary.scope
        least = self.least_errors(fitted)

        def is_allowed_for(name: str) -> bool:
            return name in least and _OWN_ERRORS * fitted[name].error >= least[name]

        found = list(self.piles)
        for one in self.findings + (self._cut_off(fitted, survival) if survival else []):
            doubted = one.refutes or [name for name in one.weakens if not is_allowed_for(name)]
            if asked := tuple(filter(scope.asks, doubted)):
                found.append(replace(one.remark, level=WARNING, moments=asked))
            elif scope.among == 1 and not one.refutes:
                found.append(replace(one.remark, level=NOTE, moments=tuple(one.weakens)))
        return found

    def _gap(self, name: str, fitted: Fitted) -> float:
        return fitted[name].value - self.problem.plain_moments[MOMENTS.index(name)]

    def _is_discounted(self, finding: Finding, fitted: Fitted) -> bool:
        """Whether far samples that the mean leaves out may be faults, which no error covers."""
        if "mean" not in finding.weakens or "mean" not in fitted:
            return False
        return abs(self._gap("mean", fitted)) > _OWN_ERRORS * fitted["mean"].error

    def _cut_off(self, fitted: Fitted, survival: Survival) -> list[Finding]:
        """Find a fit that expects more far samples than there are, and whose moments they raise."""
        problem = self.problem
        count = problem.summary.points.effective_count / self.time
        ranks = _FAR_RANKS[count > 100 * _FAR_RANKS]
        distances = [
            [problem.distance_at((k - 0.5) / count, s) for k in ranks] for s in problem.signs
        ]
        if not len(ranks) or np.min(distances) <= 0:
            return []
        expected = count * np.array([survival(*pair) for pair in enumerate(np.array(distances))])
        groups = {side: [k] for k, side in enumerate(tail_form.tails(problem.form))}
        if problem.form.symmetric:
            groups = {"both": [0, 1]}
        found = []
        for side, tails in groups.items():
            # The count that is expected beyond the k-th sample is a sum of k exponentials.
            ratio = np.maximum(expected[tails].mean(axis=0), 0) / ranks
            shortfall = significance(ratio, 2 * len(tails) * ranks)
            # Symmetric tails that are both cut off leave the mean where it was.
            pull = {"mean": sum(problem.signs[tail] for tail in tails), "variance": 1}
            gained = [
                name
                for name, moment in fitted.items()
                if pull[name] * self._gap(name, fitted) > _OWN_ERRORS * moment.error
            ]
            if gained and shortfall.max() > problem.summary.scope.needed(_CUT_OFF):
                at = shortfall.argmax()
                remark = CUT_OFF(side=side, expected=ratio[at] * ranks[at], seen=int(ranks[at]))
                found.append(Finding(remark, refutes=gained))
        return found


def far_tails(
    problem: Problem, correlation: CorrelationTime, is_default: bool, of_fit: Sequence[Finding] = ()
) -> FarTails:
    """Gather the findings on the far tails, and add those that the method made, `of_fit`.

    `correlation` holds the times of the moments, the mean's first.
    Only a method's default has errors that allow for a late tail, or for few samples. At a single
    setting, every such finding is a warning.
    """
    summary = problem.summary
    names = problem.moment_names or ["norm"]
    time = summary.tail_time(np.log(summary.points.effective_count) / 2, problem.signs)
    extremes = find_extremes(problem, time)
    findings = [*extremes.strays, *premises.findings(problem, time, extremes.suspect), *of_fit]
    if (worth := summary.points.effective_count / correlation.value[0]) < FEW_SAMPLES:
        weakened = names[1:] if is_default else names
        findings.append(Finding(FEW_FOR_A_FIT(count=round(worth)), weakens=weakened))
    if not is_default:
        findings = [one._replace(refutes=one.refutes or one.weakens) for one in findings]
    return FarTails(problem, time, findings, extremes.outliers, extremes.piles)
