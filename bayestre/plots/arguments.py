"""Checks of what the plots are given."""

from typing import Any

from bayestre.exceptions import InputError
from bayestre.results.estimate import FitResult
from bayestre.results.posterior import Comparison
from bayestre.support import arguments


def require(result: Any, kind: type, verbs: str) -> None:
    if not isinstance(result, kind):
        raise InputError(
            f"this plot cannot draw {type(result).__name__} objects. Pass the result of {verbs}."
        )


def as_fit(result: FitResult | Comparison) -> FitResult:
    """A comparison stands for its regression."""
    fit = result.bootstrap if isinstance(result, Comparison) else result
    require(fit, FitResult, "estimate, posterior or compare")
    return fit


def fitted_side(result: FitResult, side: str | None) -> str:
    if not result.thresholds:
        raise InputError("the form 'light' fits no tail. Plot the density or the trace.")
    if side is None:
        return list(result.thresholds)[-1]
    if arguments.choice(side, "side", ("left", "right")) not in result.thresholds:
        raise InputError(f"the {side} tail was not fitted. Plot the other side, or fit both.")
    return side


def defined_moment(undefined: dict[str, str], moment: str) -> str:
    if arguments.choice(moment, "moment", ("mean", "variance")) in undefined:
        raise InputError(f"{undefined[moment]}, so there is none to plot. Choose another plot.")
    return moment
