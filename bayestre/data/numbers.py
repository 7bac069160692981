"""From whatever a user passes as values or weights, to finite float64 arrays."""

from typing import Any

import numpy as np

from bayestre.exceptions import InputError

# Below this fraction of the real parts' typical size, imaginary parts are rounding noise.
_NEGLIGIBLE_IMAGINARY = 1e-10


def chain_major(data: Any) -> Any:
    """An xarray with ArviZ's two dimensions in their usual order; anything else as it is."""
    named = {"chain", "draw"} == set(getattr(data, "dims", ()))
    return data.transpose("chain", "draw") if named else data


def require_weight_shape(weights: tuple[int, ...], values: tuple[int, ...]) -> None:
    if weights != values:
        raise InputError(
            f"weights have shape {weights} and values {values}: their lengths do not match. "
            "Give one weight for each value."
        )


def real_array(data: Any, name: str) -> np.ndarray:
    if isinstance(data, str | bytes) or hasattr(data, "__fspath__"):
        raise InputError(f"{name} must be numbers, not a file name. Use bayestre.read(path).")
    if any(kind.__name__ == "Tracer" for kind in type(data).__mro__):  # without importing JAX
        raise InputError(
            f"{name} are being traced by jax.jit, vmap or grad, but choosing a setting needs "
            "their numbers. Use bayestre.core.fit and bayestre.core.bootstrap there."
        )
    if np.ma.is_masked(data):
        raise InputError(f"{name} have masked entries. Put the mask on the values.")
    if type(data).__name__.startswith("LocalEstimators"):  # NetKet's wrapper
        data = data.data
    try:
        array = np.asarray(chain_major(data))
        if array.dtype.kind == "c":
            array = _real_part(array, name)
        if array.dtype.kind not in "biufO":
            raise TypeError(f"found {array.dtype}")
        return array.astype(np.float64, copy=False)
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"{name} are not a rectangular array of numbers ({error}). "
            "Pass an array, or a list of chains."
        ) from error


def has_imaginary_part(array: np.ndarray) -> bool:
    """Whether the numbers are complex beyond rounding noise."""
    if array.dtype.kind != "c" or not array.size:
        return False
    size = np.maximum(np.abs(array.real), np.median(np.abs(array.real)))
    tolerance = max(_NEGLIGIBLE_IMAGINARY, 10 * float(np.finfo(array.dtype).eps))
    return bool(np.any(np.abs(array.imag) > tolerance * size))


def _real_part(array: np.ndarray, name: str) -> np.ndarray:
    require_finite(array, name)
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
    if kind == "NaN" and array.ndim == 2 and np.all(bad[:, 1:] >= bad[:, :-1]):
        remedy += " If they only pad short chains, pass numpy.ma.masked_invalid(values)."
    raise InputError(
        f"{bad.sum()} of the {array.size} {name} are {kind}, the first at index {first}. {remedy}"
    )


def checked_weights(weights: Any, shape: tuple[int, ...]) -> np.ndarray:
    array = real_array(weights, "weights")
    require_weight_shape(array.shape, shape)
    require_finite(array, "weights")
    if array.min() < 0 and array.max() <= 0:
        raise InputError(
            f"{(array < 0).sum()} weights are negative, down to {array.min():.6g}, and none is "
            "positive. Check that this is the weight column; logarithms go in as log-weights."
        )
    return array.reshape(-1)


def from_logarithms(log_weights: Any) -> Any:
    """Weights up to 1, in the shape of their logarithms, which may be a list of chains."""
    if isinstance(log_weights, list | tuple) and log_weights and np.ndim(log_weights[0]):
        top = max(np.max(chain) for chain in log_weights)
        return [np.exp(real_array(chain, "log-weights") - top) for chain in log_weights]
    if np.size(log_weights) == 0:
        return log_weights
    if not hasattr(log_weights, "dask"):
        log_weights = real_array(np.ma.filled(chain_major(log_weights), -np.inf), "log-weights")
        require_finite(np.maximum(log_weights, 0), "log-weights")  # -inf is a weight of zero
    return np.exp(log_weights - np.maximum(log_weights.max(), -1e300))
