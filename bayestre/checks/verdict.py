"""What the far tails' departures from the form mean for a fit.

A departure from the bare power law is no fault if the fitted series follows the samples there. So,
short of refuting the form, it is judged by the gap between the fit and the sample's own moments.
"""

from collections.abc import Callable, Mapping, Sequence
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
from bayestre.support.remarks import Note, listed

# A gap of up to this many of the fit's errors is the fit's own uncertainty.
_OWN_ERRORS = 2.0
# The ranks of the far samples that are set against the fit, and the standard errors by which they
# must lie too far in. A right form exceeds that on about 1% of samples.
_FAR_RANKS, _CUT_OFF = np.array([1, 3, 10, 30]), 2.0

#: The fit's value and error of each moment, from the centre and in units of the scale.
Fitted = Mapping[str, tuple[float, float]]
#: The share of the weight that the fit puts beyond each distance, in the tail of this number.
Survival = Callable[[int, np.ndarray], np.ndarray]


class FarTails(NamedTuple):
    problem: Problem
    #: The correlation time of the far tails.
    time: float
    findings: list[Finding]
    outliers: tuple[Outlier, ...]
    #: Warnings of stuck walkers and of piles, which no fit excuses.
    piles: list[str]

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
        problem, values = self.problem, np.array([fitted.get(name, (0, 0))[0] for name in MOMENTS])
        with np.errstate(all="ignore"):  # a moment that diverges
            errors = plain_errors(*problem.observed[:3], problem.form)
            least = dict(
                zip(MOMENTS, least_error(values, problem.plain_moments, errors), strict=True)
            )
        return {name: float(least[name]) for name in names if np.isfinite(least[name])}

    def remarks(self, fitted: Fitted, survival: Survival | None) -> list[str]:
        found, scope = list(self.piles), self.problem.summary.scope
        least = self.least_errors(fitted)
        for one in self.findings + (self._cut_off(fitted, survival) if survival else []):
            doubted = one.refutes or [
                name
                for name in one.weakens
                if name not in least or _OWN_ERRORS * fitted[name][1] < least[name]
            ]
            if doubted := list(filter(scope.asks, doubted)):
                found.append(f"{one.text} That puts {listed(doubted)} in doubt. {one.advice}")
            elif scope.among == 1 and not one.refutes:
                found.append(Note(one.text + " The errors allow for that." * bool(one.weakens)))
        return found

    def _gap(self, name: str, fitted: Fitted) -> float:
        return fitted[name][0] - self.problem.plain_moments[MOMENTS.index(name)]

    def _is_discounted(self, finding: Finding, fitted: Fitted) -> bool:
        """Whether far samples that the mean leaves out may be faults, which no error covers."""
        if "mean" not in finding.weakens or "mean" not in fitted:
            return False
        return abs(self._gap("mean", fitted)) > _OWN_ERRORS * fitted["mean"][1]

    def _cut_off(self, fitted: Fitted, survival: Survival) -> list[Finding]:
        """Find a fit that expects more far samples than there are, and whose moments they raise."""
        problem, found = self.problem, []
        count = problem.summary.points.effective_count / self.time
        ranks = _FAR_RANKS[count > 100 * _FAR_RANKS]
        distances = [
            [problem.distance_at((k - 0.5) / count, s) for k in ranks] for s in problem.signs
        ]
        if not len(ranks) or np.min(distances) <= 0:
            return []
        expected = count * np.array([survival(*pair) for pair in enumerate(np.array(distances))])
        groups = {f"{side} tail looks": [k] for k, side in enumerate(tail_form.tails(problem.form))}
        if problem.form.symmetric:
            groups = {"tails look": [0, 1]}
        for subject, tails in groups.items():
            # The count that is expected beyond the k-th sample is a sum of k exponentials.
            ratio = np.maximum(expected[tails].mean(axis=0), 0) / ranks
            shortfall = significance(ratio, 2 * len(tails) * ranks)
            # Symmetric tails that are both cut off leave the mean where it was.
            pull = {"mean": sum(problem.signs[tail] for tail in tails), "variance": 1}
            gained = [
                name
                for name, (_, error) in fitted.items()
                if pull[name] * self._gap(name, fitted) > _OWN_ERRORS * error
            ]
            if gained and shortfall.max() > problem.summary.scope.needed(_CUT_OFF):
                at = shortfall.argmax()
                text = (
                    f"the {subject} cut off: the fit expects {ratio[at] * ranks[at]:.0f} samples "
                    f"as far out as the outermost {ranks[at]}."
                )
                advice = (
                    "If nothing was clipped, the whole tail has been seen: use the form 'light'."
                )
                found.append(Finding(text, advice, refutes=gained))
        return found


def far_tails(
    problem: Problem, correlation: CorrelationTime, is_default: bool, of_fit: Sequence[Finding] = ()
) -> FarTails:
    """Gather the findings on the far tails, and add those that the method made, `of_fit`.

    `correlation` holds the times of the moments, the mean's first.
    Only a method's default has errors that allow for a late tail, or for few samples. At a single
    setting, every such finding is a warning.
    """
    summary, names = problem.summary, problem.moment_names or ["norm"]
    time = summary.tail_time(np.log(summary.points.effective_count) / 2, problem.signs)
    extremes = find_extremes(problem, time)
    findings = [*extremes.strays, *premises.findings(problem, time, extremes.suspect), *of_fit]
    if (worth := summary.points.effective_count / correlation.value[0]) < FEW_SAMPLES:
        text = f"the data are worth only {worth:.0f} independent samples, few for a tail fit."
        weakened = names[1:] if is_default else names
        findings.append(Finding(text, "Supply 10000 or more.", weakens=weakened))
    if not is_default:
        findings = [one._replace(refutes=one.refutes or one.weakens) for one in findings]
    return FarTails(problem, time, findings, extremes.outliers, extremes.piles)
