"""Signed weights: a mean is the ratio of two others, ``<(A - origin) sign> / <sign>``."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayestre.exceptions import EstimationError
from bayestre.form import tail_form
from bayestre.form.tail_form import TailForm
from bayestre.results.estimate import Budget, Estimate, Reblocked, Standard
from bayestre.results.quantity import Quantity

# A denominator with a larger relative error makes the ratio's own distribution heavy-tailed.
_LEAST_SIGNIFICANCE = 10
_NO_VARIANCE = "the variance is not estimated with signed weights; evaluate can form it from means"


def product_form(form: TailForm | str) -> TailForm | str:
    """The tails of values times signs. The sign may send either tail to either side."""
    if isinstance(form, str):
        return form
    mu, delta = float(tail_form.mus(form).min()), float(tail_form.deltas(form).min())
    # The sign often tells the two tails apart, so they are tied only where the mean needs it.
    return TailForm(mu, delta, form.symmetric and mu <= 2, mu_error=form.mu_error)


def ratio(origin: float, product: float, sign: float) -> float:
    if sign == 0:
        raise EstimationError("the weights add up to zero, so no mean is defined. Sample more.")
    return origin + product / sign


def ratios(
    estimates: Sequence[Estimate],
    origins: Sequence[float | None],
    forms: Sequence[TailForm | str],
    correlation: np.ndarray,
) -> tuple[list[Estimate], np.ndarray]:
    """Divide each product's estimate by the sign's, which comes first. Also return the correlation
    matrix of those ratios."""
    means = [one.mean for one in estimates if one.mean]
    sign, (values, errors) = means[0], np.array([(one.value, one.error) for one in means]).T
    jacobian = np.column_stack([-values[1:] / sign.value, np.eye(len(means) - 1)]) / sign.value
    covariance = (jacobian * errors) @ correlation @ (jacobian * errors).T
    spread = np.sqrt(np.maximum(np.diag(covariance), 0))
    warnings: tuple[str, ...] = ()
    if abs(sign.value) < _LEAST_SIGNIFICANCE * sign.error:
        warnings = (
            f"the average sign, {sign}, is too near zero for the mean's error to mean anything. "
            f"Sample until it is {_LEAST_SIGNIFICANCE} times its own error.",
        )
    found = []
    for product, origin, form, error in zip(estimates[1:], origins[1:], forms, spread, strict=True):
        assert origin is not None and product.mean and product.budget.mean
        mean = Quantity(ratio(origin, product.mean.value, sign.value), float(error))
        if product.mean.replicas is not None:
            mean = mean.with_replicas(origin + product.mean.replicas / sign.value)
        plain, parts = product.standard.mean, product.budget.mean
        others = np.array([parts.truncation, parts.exponent]) / abs(sign.value)
        others *= min(1, error / (np.linalg.norm(others) or 1))
        sampling = float(np.sqrt(max(error**2 - others @ others, 0)))
        parts = replace(parts, sampling=sampling, truncation=others[0], exponent=others[1])
        plain = plain and Quantity(origin + plain.value / sign.value, plain.error / abs(sign.value))
        note = (
            f"the weights are signed, with the average sign {sign}. The fit and its details are "
            f"those of (value - {origin:.6g}) times the sign."
        )
        found.append(
            replace(
                product,
                mean=mean,
                variance=None,
                undefined={"variance": _NO_VARIANCE},
                standard=Standard(plain, None),
                reblocked=Reblocked(mean if tail_form.is_light(form) else None),
                budget=Budget(parts),
                warnings=(*warnings, *product.warnings),
                notes=(note, *product.notes),
                influence=None,
            )
        )
    scale = np.where(spread > 0, spread, 1)
    of_ratios = covariance / np.outer(scale, scale)
    np.fill_diagonal(of_ratios, 1)
    return found, of_ratios
