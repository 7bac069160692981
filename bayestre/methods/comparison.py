"""Both methods on one problem, with their intervals side by side."""

from dataclasses import replace

from bayestre.form.tail_form import REPORTED_MOMENTS, FixedSetting
from bayestre.methods.posterior import posterior_from
from bayestre.options import RegressionOptions, SamplerOptions
from bayestre.regression.errors import estimate_from
from bayestre.regression.selection import choose
from bayestre.results.agreement import Difference, agreement
from bayestre.results.estimate import Estimate
from bayestre.results.posterior import Comparison, ComparisonRow, Posterior
from bayestre.results.quantity import Quantity
from bayestre.sample.summary import Problem
from bayestre.support.threads import arviz_turn


def comparison(
    problem: Problem,
    setting: FixedSetting,
    regression: RegressionOptions,
    sampler: SamplerOptions,
    probability: float,
) -> Comparison:
    choice = choose(problem, setting, regression)
    bootstrap = estimate_from(choice, regression)
    analytic = estimate_from(choice, replace(regression, errors="analytic"))
    posterior = posterior_from(choice.problem, setting, sampler)

    table = _table(bootstrap, analytic, posterior, probability)
    judged = [row for row in table if row.quantity in REPORTED_MOMENTS] or table
    differences = [Difference(row.quantity, row.shift, row.width_ratio) for row in judged]
    agree, verdict = agreement(differences, observables=1)
    # Its remarks are those of the two results, and are gathered when these are worded.
    return Comparison(bootstrap, posterior, probability, tuple(table), agree, verdict, warnings=())


def _interval(quantity: Quantity, probability: float) -> tuple[float, float]:
    if quantity.draws is None:
        return quantity.interval(probability)
    with arviz_turn():
        from arviz_stats.base import array_stats

        low, high = array_stats.hdi(quantity.draws, probability)
    return float(low), float(high)


def _quantities(result: Estimate | Posterior) -> dict[str, Quantity | None]:
    named = {"mean": result.mean, "variance": result.variance}
    for side, coefficients in result.coefficients.items():
        named |= {f"{side} c_{n}": quantity for n, quantity in enumerate(coefficients)}
    return named


def _table(
    bootstrap: Estimate, analytic: Estimate, posterior: Posterior, probability: float
) -> list[ComparisonRow]:
    # Higher coefficients mean the same thing only at the same order and threshold.
    has_same_setting = (bootstrap.order, bootstrap.mlogq) == (posterior.order, posterior.mlogq)
    has_same_series = has_same_setting and posterior.run.model != "series"
    closed_forms = _quantities(analytic)
    posteriors = _quantities(posterior)
    rows = []
    for name, resampled in _quantities(bootstrap).items():
        closed_form, sampled = closed_forms[name], posteriors.get(name)
        is_comparable = has_same_series or name in REPORTED_MOMENTS or name.endswith("c_0")
        if not (resampled and closed_form and sampled and is_comparable):
            continue
        if resampled.error <= 1e-12 * abs(resampled.value):  # fixed by a constraint
            continue
        standard = getattr(bootstrap.standard, name) if name in REPORTED_MOMENTS else None
        low, high = _interval(resampled, probability)
        sampled_low, sampled_high = _interval(sampled, probability)
        rows.append(
            ComparisonRow(
                name,
                standard.interval(probability) if standard else None,
                bootstrap=(low, high),
                analytic=_interval(closed_form, probability),
                posterior=(sampled_low, sampled_high),
                width_ratio=(sampled_high - sampled_low) / (high - low),
                shift=(sampled.value - resampled.value) / resampled.error,
            )
        )
    return rows
