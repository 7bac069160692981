"""All that is decided before any resampling or sampling: the setting, correlation, doubts."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayestre.checks import premises
from bayestre.core.regression import Fit
from bayestre.data.bins import Binner
from bayestre.data.correlation import CorrelationTime, correlation_time
from bayestre.data.problem import Problem, log_coefficient_units
from bayestre.data.standard import profile, standard_estimates
from bayestre.form import tail_form
from bayestre.regression import calibrated, fixed
from bayestre.regression.choice import Choice, Request, no_setting_fits
from bayestre.regression.influence import independent_variance
from bayestre.results.parts import Correlation
from bayestre.results.quantity import Quantity, finite_quantity
from bayestre.support import arguments

# The coverage study supports the errors from about this many independent samples on.
_FEW_SAMPLES = 2000
_FEW_CORRELATION_TIMES = 200
_NEGATIVE = (
    "the fitted density turns negative far out, so the tails fall faster than the form says, or "
    "too few samples reach them. Check mu with tail-index, or raise mlogq."
)


@dataclass(frozen=True, eq=False)
class Analysis:
    binner: Binner
    choice: Choice

    @property
    def problem(self) -> Problem:
        return self.binner.problem

    @cached_property
    def fit(self) -> Fit:
        return self.choice.combine([part.threshold.fit() for part in self.choice.parts])

    @cached_property
    def influence(self) -> Fit:
        return self.choice.combine([part.influence for part in self.choice.parts])

    def _time_of(self, function: np.ndarray) -> CorrelationTime:
        return correlation_time(self.problem.dataset.blocks, self.problem.cells.mass, function)

    @cached_property
    def _moment_times(self) -> list[CorrelationTime]:
        """Of the mean and the variance, as far as they are defined; else of the norm."""
        wanted = np.flatnonzero(self.problem.defined[1:]) + 1
        return [
            self._time_of(self.influence.moments[:, k]) for k in (wanted if len(wanted) else [0])
        ]

    @cached_property
    def times(self) -> Fit:
        """The correlation time of every output."""
        tail_time = self.binner.correlation_time(self.choice.lead.mlogq)
        if max(tail_time, *(time.value for time in self._moment_times)) == 1:
            return Fit(*(np.ones(np.shape(part)) for part in self.fit))
        return Fit(
            *(
                np.apply_along_axis(lambda f: self._time_of(f).value, 0, part)
                for part in self.influence
            )
        )

    @cached_property
    def analytic_variance(self) -> Fit:
        """The closed-form sampling variance of every output."""
        pairs = zip(self.influence, self.times, strict=True)
        return Fit(*(independent_variance(part, self.problem.cells) * time for part, time in pairs))

    @cached_property
    def correlation(self) -> Correlation:
        time = self._moment_times[0].value
        return Correlation(time, self.problem.dataset.points.effective_count / time)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        leading_error = np.sqrt(self.analytic_variance.coefficients[:, 0])
        seen = self.fit.coefficients[:, 0] > 4 * leading_error
        negative = self.problem.defined[2] and self.fit.moments[2] <= 0
        return (
            *self.problem.dataset.notes,
            *self._sample_doubts(),
            *premises.doubts(self.binner, list(seen)),
            *premises.rounding(self.binner, self.choice.lead),
            *self.choice.warnings,
            *[_NEGATIVE]
            * bool(np.any(self.fit.coefficients[:, 0] < -4 * leading_error) or negative),
        )

    def _sample_doubts(self) -> list[str]:
        dataset, doubts = self.problem.dataset, []
        if dataset.blocks is not None and dataset.blocks.is_sorted:
            doubts.append(
                "the values are sorted, so they have no time order and are treated as "
                "independent. If they come from a Markov chain, pass them in their original order."
            )
        slowest = max(self._moment_times)
        short = dataset.count < _FEW_CORRELATION_TIMES * slowest.value
        if slowest.value > 1 and (short or slowest.relative_error > 0.4):
            doubts.append(
                f"the run is too short to measure its correlation time (about {slowest.value:.3g} "
                "samples, or more), so the errors may be too small. Run longer, and drop warm-up."
            )
        if self.correlation.effective_count < _FEW_SAMPLES:
            doubts.append(
                f"the data are worth only {self.correlation.effective_count:.0f} independent "
                "samples, too few to pin down the tails, so the errors are rough. "
                "Supply 10000 or more."
            )
        return doubts

    def coefficients(
        self, values: np.ndarray, errors: np.ndarray, log_reference: np.ndarray
    ) -> dict[str, tuple[Quantity | None, ...]]:
        """(tail, n) arrays in units of the reference distance, as quantities in data units."""
        with np.errstate(over="ignore", invalid="ignore"):
            units = np.exp(log_coefficient_units(self.problem, log_reference, values.shape[1]))
            values, errors = values * units, errors * units
        sides = zip(tail_form.tails(self.problem.form), self.choice.lead_order, strict=True)
        return {
            side: tuple(map(finite_quantity, values[tail, : order + 1], errors[tail, : order + 1]))
            for tail, (side, order) in enumerate(sides)
        }

    @cached_property
    def _sample_fields(self) -> dict[str, Any]:
        dataset = self.problem.dataset
        return {"standard": standard_estimates(dataset), "profile": profile(dataset)}

    def shared_fields(self, log_threshold: np.ndarray) -> dict[str, Any]:
        """The fields of a `FitResult` that do not depend on the method."""
        problem = self.problem
        edges = problem.centre + problem.scale * np.array(problem.signs) * np.exp(log_threshold)
        return {
            "count": problem.dataset.count,
            "form": problem.form,
            "undefined": tail_form.undefined_moments(problem.form),
            "order": arguments.collapsed(self.choice.lead_order),
            "mlogq": arguments.collapsed(self.choice.lead.mlogq),
            "centre": problem.centre,
            "thresholds": dict(zip(tail_form.tails(problem.form), edges.tolist(), strict=True)),
            "correlation": self.correlation,
            **self._sample_fields,
        }


def analyse(problem: Problem, request: Request, selection: str, seed: int) -> Analysis:
    problem.dataset.require_tails()
    binner = Binner(problem)
    if request.order is not None and request.mlogq is not None:
        return Analysis(binner, fixed.choose(binner, request.order, request.mlogq))
    if selection == "paper":
        from bayestre.regression import paper  # the only selection that needs JAX

        return Analysis(binner, paper.choose(problem, request, seed))
    analysis = Analysis(binner, calibrated.choose(binner, request))
    if problem.defined[2] and analysis.fit.moments[2] < -2 * np.sqrt(
        analysis.analytic_variance.moments[2]
    ):
        raise no_setting_fits("the best ones give a negative variance, as light tails do", request)
    return analysis
