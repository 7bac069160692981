"""The one assembler: from what any method has found, to its result."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np

from bayestre.checks.checklist import run_checks
from bayestre.checks.examined import Examined, FittedTails
from bayestre.checks.outliers import listed_outliers
from bayestre.core.correlation import CorrelationTime
from bayestre.form import tail_form
from bayestre.form.presets import LIGHT
from bayestre.results import curves
from bayestre.results.estimate import Correlation, FitResult, Influence, Reblocked, Setting
from bayestre.results.linking import Correlated, link_one_fit
from bayestre.results.plain import reblocked_estimates, standard_estimates
from bayestre.results.quantity import Quantity
from bayestre.sample.covariance import root_on_cells, with_unit_range
from bayestre.sample.roots import with_shared_part
from bayestre.sample.summary import Summary
from bayestre.support.remarks import Remark, remark_fields

Assembled = TypeVar("Assembled", bound=FitResult)


class TailFit(NamedTuple):
    """The tails at the leading setting. Its fields are described in `FitResult`."""

    checked: FittedTails
    order: int | tuple[int, ...]
    mlogq: float | tuple[float, ...]
    #: (tail,): the log distance of each threshold from the centre, in units of the scale.
    log_threshold: np.ndarray
    coefficients: dict[str, tuple[Quantity | None, ...]]
    settings: Sequence[Setting]
    #: The mean and the variance, and then the coefficients and any other by-products.
    by_products: Correlated


@dataclass(frozen=True, kw_only=True)
class Fit:
    """What a method has found in one observable."""

    summary: Summary
    mean: Quantity | None
    variance: Quantity | None
    undefined: dict[str, str]
    #: The correlation times of the moments, the mean's first.
    time: CorrelationTime
    #: (cell, 2): the influence functions of the mean and the variance, in any units.
    influence: np.ndarray | None
    #: (2,): the signed share of each one's error that is due to the form's `mu_error`.
    exponent_shares: np.ndarray = field(default_factory=lambda: np.zeros(2))
    #: None under the form "light".
    tails: TailFit | None = None
    #: What only this method can find.
    remarks: Sequence[Remark] = ()

    @property
    def moments(self) -> dict[str, Quantity]:
        both = {"mean": self.mean, "variance": self.variance}
        return {name: one for name, one in both.items() if one is not None}


def assemble(kind: type[Assembled], fit: Fit, **own_fields: Any) -> Assembled:
    """Check the fit, and make a result of this kind. `own_fields` are those that only it has."""
    summary = fit.summary
    time = float(fit.time.value[0])
    of_mean = fit.influence[:, 0] if fit.mean and fit.influence is not None else None
    result = kind(
        count=summary.count,
        mean=fit.mean,
        variance=fit.variance,
        undefined=fit.undefined,
        standard=standard_estimates(summary),
        correlation=Correlation(time, summary.points.effective_count / time),
        warmup=summary.warmup,
        profile=curves.profile(summary),
        history=curves.history(summary, of_mean),
        influence=_influence_curve(fit),
        **(_without_tails(fit) if fit.tails is None else _with_tails(summary, fit.tails)),
        **remark_fields([*run_checks(_examined(fit)), *fit.remarks]),
        **own_fields,
    )
    link_one_fit(result, _moments_of(result, fit), fit.tails.by_products if fit.tails else None)
    return result


def _without_tails(fit: Fit) -> dict[str, Any]:
    return {
        "form": LIGHT,
        "centre": fit.summary.median,
        "order": None,
        "mlogq": None,
        "thresholds": {},
        "coefficients": {},
        "settings": (),
        "reblocked": Reblocked(fit.mean),
    }


def _with_tails(summary: Summary, tails: TailFit) -> dict[str, Any]:
    problem = tails.checked.problem
    offsets = problem.scale * np.array(problem.signs) * np.exp(tails.log_threshold)
    thresholds = (problem.centre + offsets).tolist()
    has_variance = "variance" not in tail_form.undefined_moments(problem.form)
    return {
        "form": problem.form,
        "centre": problem.centre,
        "order": tails.order,
        "mlogq": tails.mlogq,
        "thresholds": dict(zip(tail_form.tails(problem.form), thresholds, strict=True)),
        "coefficients": tails.coefficients,
        "settings": tuple(tails.settings),
        "reblocked": Reblocked(reblocked_estimates(summary).mean if has_variance else None),
        "outliers": listed_outliers(tails.checked),
    }


def _examined(fit: Fit) -> Examined:
    if fit.tails is None:
        return Examined(fit.summary, fit.time, list(fit.moments), is_light=True)
    checked = fit.tails.checked
    return Examined(fit.summary, fit.time, checked.problem.moment_names, checked)


def _influence_curve(fit: Fit) -> Influence | None:
    """The influence functions by value, for the covariance with other observables."""
    if fit.influence is None:
        return None
    summary, is_filled = fit.summary, fit.summary.cells.mass > 0
    with np.errstate(over="ignore"):  # such a cell lies beyond every sample
        value = summary.median + summary.scale * summary.cells.moments[is_filled, 0]
    effect = with_unit_range(summary, fit.influence)[is_filled]
    return Influence(value, effect - summary.cells.mass[is_filled] @ effect, fit.exponent_shares)


def _moments_of(result: FitResult, fit: Fit) -> Correlated:
    """The fit's mean and variance, and after them the plain ones if those are others."""
    summary = fit.summary
    quantities = [result.mean, result.variance]
    functions = np.zeros((len(summary.cells.mass), 2)) if fit.influence is None else fit.influence
    shares = fit.exponent_shares
    if fit.tails is not None:
        quantities += [result.standard.mean, result.standard.variance]
        functions = np.hstack([functions, summary.plain_influence[:, 1:]])
        shares = np.append(shares, [0, 0])
    is_defined = [one is not None for one in quantities]
    is_serial = bool(fit.time.value.max() > 1)
    sampling = root_on_cells(summary, np.where(is_defined, functions, 0), serial=is_serial)
    return Correlated(quantities, with_shared_part(sampling, shares))
