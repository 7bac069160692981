"""The methods that a verb of several means runs, from its keywords."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from bayestre.exceptions import InputError
from bayestre.form.stated import Form, checked_form
from bayestre.joint.fitting import Estimator
from bayestre.methods.keywords import Keywords
from bayestre.methods.regression import by_regression
from bayestre.options import ESTIMATORS, RegressionOptions, SamplerOptions
from bayestre.support import arguments

Result = TypeVar("Result")


class Methods(NamedTuple):
    order: Any
    mlogq: Any
    #: One, or the regression and then the posterior.
    estimators: list[Estimator]

    def checked_form(self, form: Any) -> Form:
        return checked_form(form, self.order, self.mlogq)

    def run(self, work: Callable[[Estimator], Result]) -> Result:
        """The result by the first method, with that by any second one beside it."""
        first, *second = map(work, self.estimators)
        return first._beside(*second) if second else first  # type: ignore[attr-defined]


def chosen_methods(estimator: str, keywords: Keywords) -> Methods:
    arguments.choice(estimator, "estimator", ESTIMATORS)
    _require_no_idle_option(estimator, keywords)
    order, mlogq = keywords.order, keywords.mlogq
    estimators = []
    if estimator != "posterior":
        estimators.append(by_regression(order, mlogq, RegressionOptions(**keywords.regression)))
    if estimator != "regression":
        from bayestre.methods.posterior import by_posterior  # the regression does without it

        estimators.append(by_posterior(order, mlogq, sampler_options(keywords.sampler)))
    return Methods(order, mlogq, estimators)


def sampler_options(given: dict[str, Any]) -> SamplerOptions:
    """For many fits, whose default is Laplace. A prior or a model of the user's needs NUTS."""
    is_custom = any(given.get(name) is not None for name in ("prior", "model"))
    stated: dict[str, Any] = {"method": "nuts" if is_custom else "laplace"} | given
    return SamplerOptions(**stated)


def _require_no_idle_option(estimator: str, keywords: Keywords) -> None:
    for method, options in (("regression", keywords.regression), ("posterior", keywords.sampler)):
        own = sorted(set(options) - {"seed", "device"})
        if own and estimator not in (method, "both"):
            raise InputError(
                f"{own[0]} is an option of the {method}, which is not run. Drop it, or choose "
                f"the estimator '{method}' or 'both'."
            )
