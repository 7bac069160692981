"""`compare`."""

from dataclasses import fields, replace
from typing import Any

from bayestre.api.estimate import ErrorOptions, estimate_from
from bayestre.api.inputs import as_problem
from bayestre.api.posterior import posterior_from
from bayestre.bayes.sampling import SamplerOptions
from bayestre.exceptions import InputError
from bayestre.form.tail_form import TailForm
from bayestre.regression.analysis import analyse
from bayestre.results.estimate import Estimate
from bayestre.results.posterior import Comparison, ComparisonRow, Posterior
from bayestre.results.quantity import Quantity
from bayestre.support import arguments
from bayestre.support.reporting import warn

# Two estimates from the same data seldom differ by as much as either does from the truth.
_LARGEST_SHIFT, _WIDEST_RATIO = 1.5, 2.0


def compare(
    values: Any,
    form: TailForm | str,
    weights: Any = None,
    *,
    order: int | tuple[int, int] | None = None,
    mlogq: float | tuple[float, float] | None = None,
    probability: float = 0.95,
    **options: Any,
) -> Comparison:
    """Set the posterior beside the bootstrap, the closed form and the standard estimator.

    Given `order` and `mlogq`, all are taken at that setting; otherwise each method uses its
    default. `probability` is that of the intervals, and further keywords are those of `estimate`
    and of `posterior`.
    """
    probability = arguments.probability(probability)
    names = [{field.name for field in fields(kind)} for kind in (ErrorOptions, SamplerOptions)]
    if unknown := sorted(set(options) - names[0] - names[1]):
        raise TypeError(f"compare() got an unexpected keyword argument {unknown[0]!r}")
    errors = ErrorOptions(**{k: v for k, v in options.items() if k in names[0]})
    sampler = SamplerOptions(**{k: v for k, v in options.items() if k in names[1]})
    if errors.errors == "analytic":
        raise InputError("compare always shows the closed form; errors must name a bootstrap.")

    problem, request = as_problem(values, form, weights, order, mlogq, errors.correlation)
    analysis = analyse(problem, request, errors.selection, errors.seed)
    bootstrap = estimate_from(analysis, errors)
    analytic = estimate_from(analysis, replace(errors, errors="analytic"))
    if bootstrap.run.selection == "paper":
        analysis = analyse(problem, request, "calibrated", errors.seed)
    posterior = posterior_from(analysis, sampler)

    table = _table(bootstrap, analytic, posterior, probability)
    agree, verdict = _verdict(
        [row for row in table if row.quantity in ("mean", "variance")] or table
    )
    warnings = tuple(dict.fromkeys((*bootstrap.warnings, *posterior.warnings)))
    warn(warnings)
    return Comparison(bootstrap, posterior, probability, tuple(table), agree, verdict, warnings)


def _quantities(result: Estimate | Posterior) -> dict[str, Quantity | None]:
    named = {"mean": result.mean, "variance": result.variance}
    for side, coefficients in result.coefficients.items():
        named |= {f"{side} c_{n}": quantity for n, quantity in enumerate(coefficients)}
    return named


def _table(
    bootstrap: Estimate, analytic: Estimate, posterior: Posterior, probability: float
) -> list[ComparisonRow]:
    # Coefficients mean the same thing only at the same order and threshold.
    alike = (bootstrap.order, bootstrap.mlogq) == (posterior.order, posterior.mlogq)
    closed_forms, posteriors = _quantities(analytic), _quantities(posterior)
    rows = []
    for name, resampled in _quantities(bootstrap).items():
        closed_form, sampled = closed_forms[name], posteriors.get(name)
        is_moment = name in ("mean", "variance")
        if not (resampled and closed_form and sampled and (alike or is_moment)):
            continue
        if resampled.error <= 1e-12 * abs(resampled.value):  # fixed by a constraint
            continue
        standard = getattr(bootstrap.standard, name) if is_moment else None
        ends = [quantity.interval(probability) for quantity in (resampled, closed_form, sampled)]
        rows.append(
            ComparisonRow(
                name,
                standard.interval(probability) if standard else None,
                bootstrap=ends[0],
                analytic=ends[1],
                posterior=ends[2],
                width_ratio=(ends[2][1] - ends[2][0]) / (ends[0][1] - ends[0][0]),
                shift=(sampled.value - resampled.value) / resampled.error,
            )
        )
    return rows


def _verdict(rows: list[ComparisonRow]) -> tuple[bool, str]:
    faults = []
    for row in rows:
        if abs(row.shift) > _LARGEST_SHIFT * max(1, row.width_ratio):
            faults.append(f"the posterior's {row.quantity} lies {abs(row.shift):.1f} errors away")
        if not 1 / _WIDEST_RATIO <= row.width_ratio <= _WIDEST_RATIO:
            faults.append(
                f"the posterior's {row.quantity} interval is {row.width_ratio:.2g} times as wide"
            )
    if faults:
        return False, (
            f"The posterior and the bootstrap disagree: {'; '.join(faults)}. Look at the yx plots, "
            "and quote the wider interval."
        )
    shift = max((abs(row.shift) for row in rows), default=0)
    widths = " and ".join(f"{row.width_ratio:.2f}" for row in rows[:2])
    return True, (
        f"The posterior and the bootstrap agree: they differ by at most {shift:.1f} errors, "
        f"and the posterior's intervals are {widths} times as wide."
    )
