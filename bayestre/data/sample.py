"""A checked sample: values, optional weights, and the chains they came in."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayestre.exceptions import InputError

# Below this fraction of the real parts' typical size, imaginary parts are rounding noise.
_NEGLIGIBLE_IMAGINARY = 1e-10


@dataclass(frozen=True, eq=False)
class Sample:
    """Finite float64 values in time order, one chain after another.

    Build it with `as_sample`, which checks the input.
    """

    values: np.ndarray
    weights: np.ndarray | None
    chain_lengths: np.ndarray
    #: Doubts raised while reading; they are passed on to the result's warnings.
    notes: tuple[str, ...] = ()

    @property
    def count(self) -> int:
        return self.values.size


def as_sample(
    values: Any,
    weights: Any = None,
    *,
    chain_lengths: Any = None,
    notes: tuple[str, ...] = (),
) -> Sample:
    """Check array-like input. Two axes mean (chain, draw); flat input may give `chain_lengths`."""
    if isinstance(values, Sample):
        if weights is not None:
            raise InputError("a sample read from a file has its own weights. Leave out `weights`.")
        return values
    array = _real_array(values, "values")
    if array.ndim not in (1, 2):
        raise InputError(
            f"values have shape {array.shape}, but must have one axis, or two for (chain, draw). "
            "Index the other axes, or use estimate_many for several observables."
        )
    if array.size == 0:
        raise InputError("there are no values. Pass at least one sample.")
    _require_finite(array, "values")
    if chain_lengths is None:
        chain_lengths = np.full(array.size // array.shape[-1], array.shape[-1])
    flat_weights = None if weights is None else _checked_weights(weights, array.shape)
    return Sample(array.reshape(-1), flat_weights, np.asarray(chain_lengths, np.int64), notes)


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


def _real_array(data: Any, name: str) -> np.ndarray:
    if isinstance(data, str | bytes) or hasattr(data, "__fspath__"):
        raise InputError(f"{name} must be numbers, not a file name. Use bayestre.read(path).")
    if np.ma.is_masked(data):
        raise InputError(f"{name} have masked entries. Remove them first, with .compressed().")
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
            "Pass numbers, with chains of equal length."
        ) from error


def _real_part(array: np.ndarray, name: str) -> np.ndarray:
    _require_finite(array, name)
    if array.size:
        size = np.maximum(np.abs(array.real), np.median(np.abs(array.real)))
        tolerance = max(_NEGLIGIBLE_IMAGINARY, 10 * float(np.finfo(array.dtype).eps))
        if np.any(np.abs(array.imag) > tolerance * size):
            raise InputError(
                f"{name} are complex, with imaginary parts up to {np.abs(array.imag).max():.3g}. "
                "Pass the real and the imaginary part separately."
            )
    return array.real


def _require_finite(array: np.ndarray, name: str) -> None:
    if np.isfinite(array).all():
        return
    bad, kind = np.isnan(array), "NaN"
    if not bad.any():
        bad, kind = np.isinf(array), "infinite"
    first = ", ".join(str(index) for index in np.unravel_index(bad.argmax(), array.shape))
    raise InputError(
        f"{bad.sum()} of the {array.size} {name} are {kind}, the first at index {first}. "
        "Find their cause before removing them: a lost extreme value changes the answer."
    )


def _checked_weights(weights: Any, shape: tuple[int, ...]) -> np.ndarray:
    array = _real_array(weights, "weights")
    require_weight_shape(array.shape, shape)
    _require_finite(array, "weights")
    if array.min() < 0:
        raise InputError(
            f"{(array < 0).sum()} weights are negative, down to {array.min():.6g}. "
            "Tail regression needs weights of zero or more; check that this is the weight column."
        )
    return array.reshape(-1)
