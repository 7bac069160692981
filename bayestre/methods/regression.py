"""The regression as a method for a batch of observables."""

from collections.abc import Sequence
from typing import Any

from bayestre.exceptions import BayestreError, attempt, checked
from bayestre.form.stated import Form
from bayestre.form.tail_form import FixedSetting, TailForm, fixed_setting
from bayestre.joint.fitting import Estimator, Job
from bayestre.methods.block_variance import with_block_variance
from bayestre.methods.light import light_estimate
from bayestre.options import RegressionOptions
from bayestre.regression.choice import Choice
from bayestre.regression.errors import estimate_from
from bayestre.regression.selection import choose, choose_many
from bayestre.results.estimate import Estimate
from bayestre.sample.summary import Problem, Summary
from bayestre.support.threads import one_blas_thread


def by_regression(order: Any, mlogq: Any, options: RegressionOptions) -> Estimator:
    def at_free_setting(summary: Summary, form: Form) -> Estimate:
        if isinstance(form, str):
            return light_estimate(summary, options.seed)
        return estimate_from(choose(Problem(summary, form), FixedSetting(), options), options)

    def choices_of(jobs: Sequence[Job]) -> dict[int, Choice | BayestreError]:
        """By the number of each job that has tails. Those of one form are chosen for together."""
        choices: dict[int, Choice | BayestreError] = {}
        for form in {job.form for job in jobs if isinstance(job.form, TailForm)}:
            own = {number: job.summary for number, job in enumerate(jobs) if job.form == form}
            setting = fixed_setting(form, order, mlogq)
            found = choose_many(list(own.values()), form, setting, options)
            choices |= zip(own, found, strict=True)
        return choices

    def finish(job: Job, choice: Choice | BayestreError | None) -> Estimate:
        if choice is None:
            found = light_estimate(job.summary, options.seed)
        else:
            found = estimate_from(checked(choice), options)
        return with_block_variance(found, job.summary, at_free_setting)

    @one_blas_thread
    def estimator(jobs: Sequence[Job]) -> list[Estimate | BayestreError]:
        choices = choices_of(jobs)
        return [attempt(finish, job, choices.get(number)) for number, job in enumerate(jobs)]

    return estimator
