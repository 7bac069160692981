"""The two methods as estimators of a batch of observables, from a verb's keywords."""

from collections.abc import Callable, Sequence, Set
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

from bayestre.exceptions import BayestreError, InputError, attempt, checked
from bayestre.form import tail_form
from bayestre.form.presets import LIGHT
from bayestre.form.tail_form import FixedSetting, fixed_setting
from bayestre.joint.means import Estimator, Form
from bayestre.options import (
    ESTIMATORS,
    RUN_KEYWORDS,
    RegressionOptions,
    SamplerOptions,
    option_names,
)
from bayestre.regression.block_variance import with_block_variance
from bayestre.regression.choice import Choice
from bayestre.regression.errors import estimate_from
from bayestre.regression.selection import choose, choose_many
from bayestre.results.estimate import Estimate, FitResult
from bayestre.results.light import light_estimate
from bayestre.run.opening import open_run
from bayestre.sample.summary import Problem, Summary
from bayestre.support import arguments

Result = TypeVar("Result")
# Of a term's predicted counts, so many draws of each chain are kept. They serve its plots.
_KEPT_PREDICTIONS = 100


class Methods(NamedTuple):
    """The checked keywords of a verb that estimates several means."""

    order: Any
    mlogq: Any
    #: The keywords for `open_run`.
    of_run: dict[str, Any]
    #: One, or the regression and then the posterior.
    estimators: list[Estimator]

    def run(self, work: Callable[[Estimator], Result]) -> Result:
        first, *second = map(work, self.estimators)
        return first._beside(*second) if second else first  # type: ignore[attr-defined]


def chosen_methods(estimator: str, options: dict[str, Any], verb: str) -> Methods:
    arguments.choice(estimator, "estimator", ESTIMATORS)
    own = {"regression": option_names(RegressionOptions), "posterior": option_names(SamplerOptions)}
    order, mlogq, errors, of_run, stated = split_options(options, verb, RUN_KEYWORDS)
    for method, names in own.items():
        if estimator not in (method, "both") and (
            unused := sorted(names & set(options) - {"seed"})
        ):
            raise InputError(
                f"{unused[0]} is an option of the {method}, which is not run. Drop it, or choose "
                f"the estimator '{method}' or 'both'."
            )
    estimators = [] if estimator == "posterior" else [as_estimator(order, mlogq, errors)]
    if estimator != "regression":
        is_custom = options.get("prior") is not None or options.get("model") is not None
        stated.setdefault("method", "nuts" if is_custom else "laplace")
        estimators.append(_by_posterior(order, mlogq, SamplerOptions(**stated)))
    return Methods(order, mlogq, of_run, estimators)


def _by_posterior(order: Any, mlogq: Any, options: SamplerOptions) -> Estimator:
    from bayestre.api.posterior import posterior_from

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


class SplitOptions(NamedTuple):
    order: Any
    mlogq: Any
    regression: RegressionOptions
    of_run: dict[str, Any]
    of_sampler: dict[str, Any]


def split_options(options: dict[str, Any], verb: str, run_keywords: Set[str]) -> SplitOptions:
    """A verb's further keywords, by the step that takes each."""
    regression, of_run, sampler = (
        {name: options[name] for name in names & set(options)}
        for names in (option_names(RegressionOptions), run_keywords, option_names(SamplerOptions))
    )
    if unknown := sorted(set(options) - {*regression, *of_run, *sampler, "order", "mlogq"}):
        raise TypeError(f"{verb}() got an unexpected keyword argument {unknown[0]!r}")
    order, mlogq = options.get("order"), options.get("mlogq")
    return SplitOptions(order, mlogq, RegressionOptions(**regression), of_run, sampler)


def as_summary(values: Any, weights: Any = None, **of_run: Any) -> Summary:
    with open_run(values, weights, **of_run) as run:
        return run.summary()


def as_problem(
    values: Any, form: Any, weights: Any = None, order: Any = None, mlogq: Any = None, **of_run: Any
) -> tuple[Problem, FixedSetting]:
    """The arguments that the fitting verbs share, checked, cheapest first."""
    form = tail_form.as_form(form)
    request = fixed_setting(form, order, mlogq)
    return Problem(as_summary(values, weights, **of_run), form), request


def checked_form(form: Any, order: Any, mlogq: Any) -> Form:
    """A `TailForm` that suits the setting, or "light"."""
    if tail_form.is_light(form):
        return LIGHT
    form = tail_form.as_form(form)
    fixed_setting(form, order, mlogq)
    return form


def as_estimator(order: Any, mlogq: Any, options: RegressionOptions) -> Estimator:
    def plainly(summary: Summary, form: Form) -> Estimate:
        if isinstance(form, str):
            return light_estimate(summary, options.seed)
        return estimate_from(choose(Problem(summary, form), FixedSetting(), options), options)

    def estimator(jobs: Sequence[tuple[Summary, Form]]) -> list[Estimate | BayestreError]:
        choices: dict[int, Choice | BayestreError] = {}
        for form in {form for _, form in jobs if not isinstance(form, str)}:
            own = {k: summary for k, (summary, stated) in enumerate(jobs) if stated == form}
            setting = fixed_setting(form, order, mlogq)
            choices |= zip(
                own, choose_many(list(own.values()), form, setting, options), strict=True
            )

        def finish(number: int) -> Estimate:
            (summary, form), choice = jobs[number], choices.get(number)
            found = (
                plainly(summary, form)
                if choice is None
                else estimate_from(checked(choice), options)
            )
            return with_block_variance(found, summary, plainly)

        return [attempt(finish, number) for number in range(len(jobs))]

    return estimator
