"""The samples that the core's public functions are given, as checked JAX arrays."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from bayestre.core.numerics import Array, has_imaginary_part, on_host
from bayestre.core.transforms import is_known, program
from bayestre.exceptions import InputError

_COMPLEX = {
    "values": "the values are complex. Pass their real part, or their imaginary part.",
    "weights": "the weights are complex, so the mean is a ratio of two. Use bayestre.evaluate.",
}


class Samples(NamedTuple):
    values: Array
    weights: Array | None
    #: What the values are measured from, if not from zero.
    origin: Array | None

    def from_zero(self, value: Array) -> Array:
        return value if self.origin is None else value + self.origin


def checked_samples(values: Any, weights: Any) -> Samples:
    if weights is not None and np.shape(weights) != np.shape(values):
        raise InputError(
            f"weights have shape {np.shape(weights)} and values {np.shape(values)}. "
            "Give one weight for each value."
        )
    values, origin = _real(values, "values"), None
    weights = None if weights is None else _real(weights, "weights")
    if _loses_digits(weights) and 0 < weights.max(initial=0) < np.inf:
        weights = weights / weights.max()
    if _loses_digits(values):  # more of them are kept near zero
        is_counted = np.isfinite(values) & (not isinstance(weights, np.ndarray) or weights != 0)
        counted = values[is_counted]
        origin = np.float32(np.median(counted[:: len(counted) // 1024 + 1]) if len(counted) else 0)
        values = values - float(origin)
    return Samples(jnp.asarray(values), None if weights is None else jnp.asarray(weights), origin)


def _real(array: Any, name: str) -> Array:
    """Imaginary parts beyond rounding noise are refused. JAX cannot raise while it traces, so
    there they turn every entry into NaN, which `Status` reports."""
    array = array if on_host(array) else jnp.asarray(array)
    if not jnp.iscomplexobj(array):
        return array
    real, is_complex = (_real_part if on_host(array) else _traced_real_part)(array)
    if is_known(is_complex) and is_complex:
        raise InputError(_COMPLEX[name])
    return real


def _real_part(array: Array) -> tuple[Array, Array]:
    xp, is_complex = array.__array_namespace__(), has_imaginary_part(array)
    return xp.where(xp.isfinite(array) & ~is_complex, array.real, xp.nan), is_complex


_traced_real_part = program()(_real_part)


def _loses_digits(array: Any) -> bool:
    """Whether JAX is about to round it to float32."""
    return isinstance(array, np.ndarray) and array.dtype == np.float64 != jnp.result_type(float)
