"""`compare`."""

from dataclasses import replace
from typing import Any

from bayestre.api.methods import as_problem, split_options
from bayestre.api.posterior import posterior_from
from bayestre.exceptions import InputError
from bayestre.form.tail_form import TailForm
from bayestre.options import SAMPLE_KEYWORDS, SamplerOptions
from bayestre.regression.errors import estimate_from
from bayestre.regression.selection import choose
from bayestre.results.estimate import Estimate
from bayestre.results.posterior import Comparison, ComparisonRow, Posterior, disagreements
from bayestre.results.quantity import Quantity
from bayestre.support import arguments
from bayestre.support.remarks import warn
from bayestre.support.threads import arviz_turn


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

    Parameters
    ----------
    values, form, weights
        As for `estimate`.
    order, mlogq
        With both, all methods take that setting. Otherwise each uses its own default.
    probability
        That of the intervals.
    options
        The further keywords of `estimate` and of `posterior`.

    Returns
    -------
    Comparison
        Both results, their intervals, and whether they agree.

    Examples
    --------
    >>> import bayestre
    >>> forces = bayestre.generate("hydrogen-force", 20_000)
    >>> both = bayestre.compare(forces, "hellmann-feynman", method="laplace")
    >>> both.agree
    True
    """
    probability = arguments.probability(probability)
    *_, errors, of_run, of_sampler = split_options(options, "compare", SAMPLE_KEYWORDS)
    sampler = SamplerOptions(**of_sampler)
    if errors.errors == "analytic":
        raise InputError("compare always shows the closed form; errors must name a bootstrap.")

    problem, request = as_problem(values, form, weights, order, mlogq, **of_run)
    choice = choose(problem, request, errors)
    bootstrap = estimate_from(choice, errors)
    analytic = estimate_from(choice, replace(errors, errors="analytic"))
    posterior = posterior_from(choice.problem, request, sampler)

    table = _table(bootstrap, analytic, posterior, probability)
    agree, verdict = _verdict(
        [row for row in table if row.quantity in ("mean", "variance")] or table
    )
    warnings = tuple(dict.fromkeys((*bootstrap.warnings, *posterior.warnings)))
    notes = tuple(dict.fromkeys((*bootstrap.notes, *posterior.notes)))
    warn(warnings)
    return Comparison(
        bootstrap, posterior, probability, tuple(table), agree, verdict, warnings, notes
    )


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
    alike = (bootstrap.order, bootstrap.mlogq) == (posterior.order, posterior.mlogq)
    alike &= posterior.run.model != "series"
    closed_forms, posteriors = _quantities(analytic), _quantities(posterior)
    rows = []
    for name, resampled in _quantities(bootstrap).items():
        closed_form, sampled = closed_forms[name], posteriors.get(name)
        is_moment = name in ("mean", "variance")
        if not (
            resampled and closed_form and sampled and (alike or is_moment or name.endswith("c_0"))
        ):
            continue
        if resampled.error <= 1e-12 * abs(resampled.value):  # fixed by a constraint
            continue
        standard = getattr(bootstrap.standard, name) if is_moment else None
        ends = [_interval(quantity, probability) for quantity in (resampled, closed_form, sampled)]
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
    faults = [
        fault for row in rows for fault in disagreements(row.quantity, row.shift, row.width_ratio)
    ]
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
