"""The methods that a study can name. Each is a verb with some of its keywords set."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from bayestre.api.estimate import estimate
from bayestre.api.posterior import posterior
from bayestre.exceptions import EstimationError, InputError
from bayestre.form.presets import LIGHT, UNKNOWN
from bayestre.methods.choosing import sampler_options
from bayestre.options import (
    DEFAULT_STUDY_METHODS,
    STUDY_METHODS,
    RegressionOptions,
    SamplerOptions,
    option_names,
)
from bayestre.results.estimate import FitResult
from bayestre.sample.summary import ConstantData
from bayestre.studies.design import Answer, Method, Trial
from bayestre.support import arguments
from bayestre.support.remarks import NOTE, Caller, Kind, Remark

_SETTING = {"order", "mlogq"}
_OF_REGRESSION = _SETTING | option_names(RegressionOptions) - {"seed", "selection"}

LEFT_OUT = Kind("methods-left-out", NOTE, "the form '{form}' does not serve {methods}.")
ALL_PLAIN = Kind(
    "all-plain", NOTE, "the form 'light' fits no tail, so each method gives the plain moments."
)


class _Contender(NamedTuple):
    verb: Callable[..., FitResult]
    #: The keywords that make it this method, and those that are left to the user.
    fixed: Mapping[str, str]
    free: set[str]


_CONTENDERS = {
    "bootstrap": _Contender(estimate, {"selection": "calibrated"}, _OF_REGRESSION),
    "posterior": _Contender(posterior, {}, _SETTING | option_names(SamplerOptions) - {"seed"}),
    "plain": _Contender(estimate, {}, set()),
    "analytic": _Contender(
        estimate, {"selection": "calibrated", "errors": "analytic"}, _SETTING | {"fit_weights"}
    ),
    "paper": _Contender(estimate, {"selection": "paper"}, _OF_REGRESSION),
}


class Field(NamedTuple):
    """The methods of one study, by name."""

    methods: dict[str, Method]
    descriptions: dict[str, str]
    remarks: list[Remark]


def contenders(names: Any, form: Any, keywords: Mapping[str, Any], correlation: str) -> Field:
    """`keywords` are those of the verbs that the user gave. Each must serve some method."""
    chosen, remarks = _suited(_checked_names(names), form)
    _require_no_idle_keyword(chosen, form, keywords)
    field = Field({}, {}, remarks)
    for name in chosen:
        own = _keywords_of(name, keywords)
        field.descriptions[name] = _description(name, own)
        field.methods[name] = method_of(name, correlation=correlation, **own)
    return field


def method_of(name: str, **keywords: Any) -> Method:
    return partial(_answer, name, _keywords_of(name, {}) | keywords)


def _answer(name: str, keywords: Mapping[str, Any], trial: Trial) -> Answer:
    form = LIGHT if name == "plain" else trial.form
    try:
        found = _CONTENDERS[name].verb(trial.samples, form, seed=trial.seed, **keywords)
    except ConstantData as error:  # among many sets this is chance, and no slip of the user's
        raise EstimationError(str(error)) from error
    return Answer({"mean": found.mean, "variance": found.variance}, found.remarks, found.undefined)


def _keywords_of(name: str, given: Mapping[str, Any]) -> dict[str, Any]:
    contender = _CONTENDERS[name]
    own = {key: value for key, value in given.items() if key in contender.free}
    if name == "posterior":
        own["method"] = sampler_options(_among(SamplerOptions, own)).method
    return own | dict(contender.fixed)


def _among(kind: type, keywords: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in keywords.items() if name in option_names(kind)}


def _description(name: str, keywords: Mapping[str, Any]) -> str:
    if name == "plain":
        return "the sample's own moments, with errors that allow for serial correlation"
    if name == "posterior":
        return "by the Laplace approximation" if keywords["method"] == "laplace" else "by NUTS"
    options = RegressionOptions(**_among(RegressionOptions, keywords))
    fit = "the regression at the paper's choice of setting" if name == "paper" else "the regression"
    if options.errors == "analytic":
        return f"{fit}, with errors in closed form"
    literal = " literal" if options.errors == "exact-bootstrap" else ""
    return f"{fit}, with {options.replicas}{literal} replicas"


def _checked_names(names: Any) -> list[str]:
    listed = list(names) if isinstance(names, Sequence) and not isinstance(names, str) else [names]
    for name in listed:
        arguments.choice(name, "each of the methods", STUDY_METHODS)
    if not listed or len(set(listed)) < len(listed):
        raise InputError(f"methods must name one or more of {', '.join(STUDY_METHODS)}, each once.")
    return listed


def _suited(names: list[str], form: Any) -> tuple[list[str], list[Remark]]:
    """The default loses the methods that the form does not serve. A choice of such is refused."""
    if form not in (LIGHT, UNKNOWN):
        return names, []
    served = [name for name in names if name == "plain" or (name == "posterior" and form != LIGHT)]
    others = " and ".join(name for name in names if name not in served)
    if not others:
        return names, []
    if tuple(names) == DEFAULT_STUDY_METHODS:
        return served, [LEFT_OUT(form=form, methods=others)]
    if form == LIGHT and "posterior" not in names:  # `estimate` takes that form
        return names, [ALL_PLAIN()]
    unserved = "posterior" if form == LIGHT else others
    raise InputError(
        f"the form '{form}' does not serve {unserved}. State the tails, or drop that from the "
        "methods."
    )


def _require_no_idle_keyword(names: list[str], form: Any, keywords: Mapping[str, Any]) -> None:
    option = Caller("study").option
    for key, value in keywords.items():
        if key in ("errors", "selection") and value in ("analytic", "paper"):
            is_misnamed = "bootstrap" in names if key == "errors" else "paper" not in names
            if is_misnamed:
                raise InputError(
                    f"in a study, {option(key, value)} is a method of its own. Drop it, and name "
                    f"{value} among the methods."
                )
        users = [
            name
            for name, one in _CONTENDERS.items()
            if key in one.free or (key in one.fixed and one.fixed[key] == value)
        ]
        if form == LIGHT and key not in ("errors", "selection"):
            raise InputError(f"the form 'light' fits no tail, so it takes no {key}. Drop it.")
        if not users:
            RegressionOptions(**{key: value})  # it names the values that there are
        if not set(users) & set(names):
            raise InputError(
                f"{key} is an option of {' and '.join(users)}, which the methods leave out. Drop "
                f"it, or add {users[0]} to them."
            )
