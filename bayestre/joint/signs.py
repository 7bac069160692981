"""Signed weights: a mean is the ratio of two others, ``<(A - origin) sign> / <sign>``."""

from dataclasses import replace

import numpy as np

from bayestre.exceptions import EstimationError
from bayestre.form import tail_form
from bayestre.form.derived import with_sides
from bayestre.form.stated import Form
from bayestre.results.estimate import Budget, ErrorParts, Estimate, Reblocked, Standard
from bayestre.results.quantity import Quantities, Quantity
from bayestre.support.remarks import NOTE, WARNING, Kind, remark_fields

# A denominator with a larger relative error makes the ratio's own distribution heavy-tailed.
_LEAST_SIGNIFICANCE = 10
_NO_VARIANCE = "the variance is not estimated with signed weights; evaluate can form it from means"

SIGNED_WEIGHTS = Kind(
    "signed-weights",
    NOTE,
    "the weights are signed, with the average sign {sign}. The fit and its details are those of "
    "the sign times the value, measured from {origin:.6g}.",
)
SMALL_SIGN = Kind(
    "small-sign",
    WARNING,
    "the average sign, {sign}, is too near zero for the mean's error to mean anything.",
    f"Sample until it is {_LEAST_SIGNIFICANCE} times its own error.",
)


def product_form(form: Form) -> Form:
    """The tails of values times signs. The sign may send either tail to either side."""
    if isinstance(form, str):
        return form
    # The sign often tells the two tails apart, so they are tied only where the mean needs it.
    return with_sides(form, "both", form.symmetric and bool(tail_form.mus(form).min() <= 2))


def ratio(origin: float, product: float, sign: float) -> float:
    if sign == 0:
        raise EstimationError("the weights add up to zero, so no mean is defined. Sample more.")
    return origin + product / sign


def over_sign(product: Estimate, sign: Quantity, origin: float, form: Form) -> Estimate:
    """The estimate of the values, from that of their `product` with the sign."""
    assert product.mean is not None and product.budget.mean is not None
    mean = _ratio_of(origin, product.mean, sign)
    if product.mean.replicas is not None:
        mean = mean.with_replicas(origin + product.mean.replicas / sign.value)
    plain = product.standard.mean
    if plain is not None:  # the textbook's error takes the sign as exact
        plain = replace(_ratio_of(origin, plain, sign), error=plain.error / abs(sign.value))

    remarks = [SIGNED_WEIGHTS(sign=str(sign), origin=origin), *product.remarks]
    if abs(sign.value) < _LEAST_SIGNIFICANCE * sign.error:
        remarks.insert(0, SMALL_SIGN(sign=str(sign)))
    return replace(
        product,
        mean=mean,
        variance=None,
        undefined={"variance": _NO_VARIANCE},
        standard=Standard(plain, None),
        reblocked=Reblocked(mean if tail_form.is_light(form) else None),
        budget=Budget(_error_parts(product.budget.mean, sign.value, mean.error)),
        influence=None,
        **remark_fields(remarks),
    )


def _ratio_of(origin: float, product: Quantity, sign: Quantity) -> Quantity:
    slopes = np.array([[1, -product.value / sign.value]]) / sign.value
    value = ratio(origin, product.value, sign.value)
    return Quantities.of(np.array([value]), slopes, [product, sign])[0]


def _error_parts(of_product: ErrorParts, sign: float, error: float) -> ErrorParts:
    """The parts of the ratio's `error`. What the others leave of it is due to sampling."""
    names = ("truncation", "far_tail", "exponent")
    systematic = np.array([getattr(of_product, name) for name in names]) / abs(sign)
    systematic *= min(1, error / (np.linalg.norm(systematic) or 1))
    sampling = float(np.sqrt(max(error**2 - systematic @ systematic, 0)))
    return replace(
        of_product, sampling=sampling, **dict(zip(names, systematic.tolist(), strict=True))
    )
