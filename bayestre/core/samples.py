"""The samples that the core's public functions are given, as checked JAX arrays."""

from typing import Any, NamedTuple

import jax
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
    values, origin = _real(_as_array(values, "values"), "values"), None
    weights = None if weights is None else _real(_as_array(weights, "weights"), "weights")
    if weights is not None and weights.shape != values.shape:
        raise InputError(
            f"weights have shape {weights.shape} and values {values.shape}. "
            "Give one weight for each value."
        )
    if _loses_digits(weights) and 0 < weights.max(initial=0) < np.inf:
        weights = weights / weights.max()
    if _loses_digits(values):  # more of them are kept near zero
        is_counted = np.isfinite(values) & (not isinstance(weights, np.ndarray) or weights != 0)
        counted = values[is_counted]
        origin = np.float32(np.median(counted[:: len(counted) // 1024 + 1]) if len(counted) else 0)
        values = values - float(origin)
    return Samples(jnp.asarray(values), None if weights is None else jnp.asarray(weights), origin)


def checked_key(key: Any) -> Array:
    """One key of JAX's, as itself or as its words."""
    dtype, rank = getattr(key, "dtype", np.dtype(object)), getattr(key, "ndim", None)
    is_typed = jax.dtypes.issubdtype(dtype, jax.dtypes.prng_key)
    if not (rank == 0 if is_typed else rank == 1 and dtype == np.uint32):
        raise InputError(
            "the first argument must be one random key, such as jax.random.key(0), and the values "
            "come second. Map over several keys with jax.vmap."
        )
    return key


def _as_array(given: Any, name: str) -> Array:
    if isinstance(given, np.ma.MaskedArray):
        raise InputError(f"the {name} are a masked array. Use bayestre.estimate, which takes one.")
    try:
        return given if on_host(given) else jnp.asarray(given)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"the {name} are not one array of numbers. For chains of unequal length, tables and "
            "files, use bayestre.estimate."
        ) from error


def _real(array: Any, name: str) -> Array:
    """Imaginary parts beyond rounding noise are refused. JAX cannot raise while it traces, so
    there they turn every entry into NaN, which `Status` reports."""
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
