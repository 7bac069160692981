"""The posterior: which model serves a request, and what that model borrows from the regression."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bayestre.bayes.fit import posterior_result
from bayestre.bayes.sampling import sample_explicit, sample_series
from bayestre.bayes.series_setup import THRESHOLDS
from bayestre.bayes.user_models import extends_default
from bayestre.checks.checklist import run_checks
from bayestre.checks.examined import Examined, without_misfit
from bayestre.core.correlation import CorrelationTime
from bayestre.core.plan import Orders
from bayestre.exceptions import EstimationError, InputError, attempt
from bayestre.form import tail_form
from bayestre.form.stated import Form
from bayestre.form.tail_form import FixedSetting, TailForm, fixed_setting
from bayestre.joint.fitting import Estimator
from bayestre.methods.light import light_estimate
from bayestre.options import RegressionOptions, SamplerOptions
from bayestre.results.estimate import FitResult
from bayestre.results.posterior import Posterior
from bayestre.sample.summary import USE_LIGHT, Problem, Summary
from bayestre.support.remarks import NOTE, WARNING, Kind, Remark

# Of a term's predicted counts, so many draws of each chain are kept. They serve its plots.
_KEPT_PREDICTIONS = 100

BORROWED_CENTRE = Kind(
    "borrowed-centre",
    NOTE,
    "the centre is the regression's mean, so this posterior is no wholly independent check of it.",
)
BORROWED_SETTING = Kind(
    "borrowed-setting",
    NOTE,
    "the regression's leading setting gave the {borrowed}, so this posterior is no independent "
    "check of it, and its errors leave out the series' truncation.",
)
OWN_BINS = Kind(
    "own-bins",
    NOTE,
    "the thresholds were chosen for this form, so its LOO score compares only with those of "
    "results that have the same mlogq.",
)
UNAPPLIED_MU_ERROR = Kind(
    "unapplied-mu-error",
    WARNING,
    "a model of your own must apply mu_error itself, through `mu_shift`.",
)


class ExplicitSetting(NamedTuple):
    order: Orders
    mlogq: tuple[float, ...]
    remarks: Sequence[Remark] = ()


def posterior_from(problem: Problem, request: FixedSetting, options: SamplerOptions) -> Posterior:
    problem = centred(problem, request)
    remarks = [BORROWED_CENTRE()] if problem.form.centre == "self-consistent" else []
    is_default = request.is_free and not problem.form.constraints
    is_extension = options.model is not None and extends_default(options.model)
    if is_default and (is_extension or not options.is_custom):
        sampled = sample_series(problem, options)
        remarks += _of_bins(problem, is_chosen=sampled.counts.mlogq.max() > THRESHOLDS[0])
        return posterior_result(problem, sampled, options, remarks)
    if is_extension:
        raise InputError(
            "a model without arguments extends the default one, which takes no order, mlogq or "
            "constraints. Drop them, or write a model that takes a TailData."
        )
    if problem.form.mu_error == np.inf:
        raise InputError(tail_form.NEEDS_POSTERIOR)
    setting = explicit_setting(problem, request)
    if options.model and problem.form.mu_error:
        remarks.append(UNAPPLIED_MU_ERROR())
    sampled = sample_explicit(problem, setting.order, setting.mlogq, options)
    remarks += [*setting.remarks, *_of_bins(problem, is_chosen=request.mlogq is None)]
    return posterior_result(problem, sampled, options, remarks)


def _of_bins(problem: Problem, is_chosen: bool) -> list[Remark]:
    """One of many observables keeps no scores to compare."""
    return [OWN_BINS()] if is_chosen and problem.summary.scope.among == 1 else []


def by_posterior(order: Any, mlogq: Any, options: SamplerOptions) -> Estimator:
    """The posterior as a method for many observables."""

    def sample(summary: Summary, form: Form) -> FitResult:
        if isinstance(form, str):
            return light_estimate(summary, options.seed)
        found = posterior_from(Problem(summary, form), fixed_setting(form, order, mlogq), options)
        # For hundreds of terms, these two groups would take gigabytes.
        data = found.data.drop_nodes("log_likelihood")
        predicted = data["posterior_predictive"].to_dataset().isel(draw=slice(_KEPT_PREDICTIONS))
        data["posterior_predictive"] = predicted.copy(deep=True)
        return replace(found, data=data)

    return lambda jobs: [attempt(sample, *job) for job in jobs]


def stated_form(form: Any, order: Any, mlogq: Any) -> TailForm | None:
    """The checked form, or None if it is unknown."""
    if tail_form.is_unknown(form):
        return None
    checked = tail_form.as_form(form)
    fixed_setting(checked, order, mlogq)
    return checked


def as_problem(summary: Summary, form: TailForm | None) -> Problem:
    """Where the form is unknown, Hill's estimate lays out the bins, and does nothing else."""
    if form is not None:
        return Problem(summary, form)
    from bayestre.regression.exponent import suggested_form, tail_exponents

    summary.require_tails()
    exponents = tail_exponents(Problem(summary, TailForm(2)))
    start, _ = suggested_form(exponents.found)
    if start is None:
        raise EstimationError(f"there is no exponent to infer: {exponents.complaint}. {USE_LIGHT}")
    return Problem(summary, replace(start, mu_error=np.inf))


def centred(problem: Problem, request: FixedSetting) -> Problem:
    """The checked problem. A self-consistent centre is the regression's, and nothing else is."""
    problem.summary.require_tails()
    if problem.form.centre != "self-consistent" or problem.moved_centre is not None:
        return problem
    from bayestre.regression.selection import choose

    return choose(problem, request, RegressionOptions()).problem


def explicit_setting(problem: Problem, request: FixedSetting) -> ExplicitSetting:
    """What the request leaves open is taken from the regression."""
    if request.order is not None and request.mlogq is not None:
        return ExplicitSetting(request.order, request.mlogq)
    from bayestre.regression.selection import choose  # the default posterior does without it

    choice = choose(problem, request, RegressionOptions())
    lacking = " and ".join(name for name, value in request._asdict().items() if value is None)
    return ExplicitSetting(choice.order, choice.mlogq, [BORROWED_SETTING(borrowed=lacking)])


def checks_without_fit(problem: Problem, time: CorrelationTime) -> list[Remark]:
    """The remarks on samples that the user will fit, and for which no error of ours allows."""
    unknown, none = np.full((2, 3), np.nan), np.zeros(3)
    tails = without_misfit(problem, time, unknown, none, none, is_averaged=False)
    return run_checks(Examined(problem.summary, time, problem.moment_names, tails))
