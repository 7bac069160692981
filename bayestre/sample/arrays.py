"""Checks that turn arrays of values or weights into finite, real float64."""

from typing import Any

import numpy as np

from bayestre.core.numerics import has_imaginary_part
from bayestre.exceptions import InputError


def real_parts(name: str, values: np.ndarray) -> dict[str, np.ndarray]:
    """The values by their name, or their two parts if they are complex beyond rounding noise."""
    if not has_imaginary_part(values):
        return {name: values}
    return {f"{name}.real": values.real, f"{name}.imag": values.imag}


def require_weight_shape(weights: tuple[int, ...], values: tuple[int, ...]) -> None:
    if weights != values:
        raise InputError(
            f"weights have shape {weights} and values {values}: their lengths do not match. "
            "Give one weight for each value."
        )


def real_array(data: Any, name: str) -> np.ndarray:
    if np.ma.is_masked(data):
        raise InputError(f"{name} have masked entries. Pass them in memory, with masked values.")
    array = np.asarray(data)
    if array.dtype.kind == "c":
        array = _real_part(array, name)
    try:
        return array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} are not an array of numbers ({error}). Pass numbers.") from error


def _real_part(array: np.ndarray, name: str) -> np.ndarray:
    require_finite(array, name)
    if has_imaginary_part(array) and name != "values":
        raise InputError(
            f"the {name} are complex, so the mean is a ratio of two others. If the average weight "
            'is real, it is evaluate("mean(top) / mean(bottom)", {"top": (weights * values).real, '
            '"bottom": weights.real}, form="light"). The real parts alone give another number.'
        )
    if has_imaginary_part(array):
        raise InputError(
            f"{name} are complex, with imaginary parts up to {np.abs(array.imag).max():.3g}. "
            "Take the real or the imaginary part (--part), or use estimate_many for both."
        )
    return array.real


def require_finite(array: np.ndarray, name: str) -> None:
    if np.isfinite(array).all():
        return
    bad, kind = np.isnan(array), "NaN"
    if not bad.any():
        bad, kind = np.isinf(array), "infinite"
    first = ", ".join(str(index) for index in np.unravel_index(bad.argmax(), array.shape))
    remedy = "Find their cause before removing them: a lost extreme value changes the answer."
    raise InputError(
        f"{bad.sum()} of the {array.size} {name} are {kind}, the first at index {first}. {remedy}"
    )


def require_some_positive(weights: np.ndarray) -> None:
    if weights.min() < 0 and weights.max() <= 0:
        raise InputError(
            f"{(weights < 0).sum()} weights are negative, down to {weights.min():.6g}, and none is "
            "positive. Check that this is the weight column; logarithms go in as log-weights."
        )
