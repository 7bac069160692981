"""From whatever a user passes as values or weights, to finite float64 arrays."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from bayestre.exceptions import InputError

# Below this fraction of the real parts' typical size, imaginary parts are rounding noise.
_NEGLIGIBLE_IMAGINARY = 1e-10


#: What the axes of a named array may be called.
TIME_NAMES = ("draw", "step", "steps", "time", "iteration", "sample")
CHAIN_NAMES = ("chain", "chains", "walker", "walkers", "device", "devices")
# Entries along these axes are different observables, and are never pooled as chains.
_OBSERVABLE_NAMES = re.compile(r"(atom|ion|direction|component|observable|state)s?|xyz|axis", re.I)


def is_lazy(data: Any) -> bool:
    """Whether this is a Dask collection, or an xarray that holds one. Dask is not imported."""
    graph = getattr(data, "__dask_graph__", None)
    return callable(graph) and graph() is not None


def chain_major(data: Any, *, several: bool = False) -> Any:
    """An xarray as (chain, draw, ...) by its dimensions' names; anything else as it is.

    An axis of unknown name is taken for the chains, unless the array may hold `several` observables
    and that axis is not the first. The result has no names, so a second call leaves it alone.
    """
    if not isinstance(dims := getattr(data, "dims", None), tuple):
        return data
    time = [dim for dim in dims if str(dim).casefold() in TIME_NAMES][:1]
    chains = [dim for dim in dims if str(dim).casefold() in CHAIN_NAMES]
    others = [dim for dim in dims if dim not in time + chains]
    unknown = [dim for dim in others if not _OBSERVABLE_NAMES.fullmatch(str(dim))]
    if not time and unknown and (chains or unknown != others):
        time = [unknown.pop(0 if chains or len(unknown) == 1 else 1)]
    if not time:
        return data.data
    if not chains and unknown and (not several or (len(dims) > 2 and unknown[0] == dims[0])):
        chains = unknown[:1]
    others = [dim for dim in others if dim not in time + chains]
    array = data.transpose(*chains, *time, *others).data
    return array.reshape(-1, *array.shape[len(chains) :]) if chains or others else array


def aligned_weights(weights: Any, values: Any) -> Any:
    """Weights with named axes in the order of the values', and repeated along those they lack."""
    dims = [getattr(array, "dims", None) for array in (weights, values)]
    if not (isinstance(dims[0], tuple) and isinstance(dims[1], tuple) and {*dims[0]} <= {*dims[1]}):
        return weights
    return weights.variable.set_dims(
        dims[1], [({**values.sizes} | {**weights.sizes})[d] for d in dims[1]]
    )


def shared_weights(weights: Any, observables: Iterable[Any]) -> Any:
    """The (chain, draw) weights of several observables, whose axes may have names."""
    for one in observables:
        if isinstance(dims := getattr(one, "dims", None), tuple) and hasattr(weights, "dims"):
            own = {*weights.dims, *(dim for dim in dims if str(dim).casefold() in CHAIN_NAMES)}
            run = one.isel({dim: 0 for dim in dims if dim not in own})
            return chain_major(aligned_weights(weights, run))
    return weights


def named_columns(data: Any) -> dict[str, Any] | None:
    """The columns of a mapping, a data frame, an xarray dataset or an ArviZ object; else None."""
    if hasattr(data, "posterior") and not hasattr(data, "columns"):
        data = data.posterior
    if hasattr(data, "data_vars"):
        data = data.data_vars
    if not isinstance(data, Mapping) and not is_lazy(data) and hasattr(type(data), "columns"):
        import narwhals

        frame = narwhals.from_native(data, pass_through=True)
        frame = frame.collect() if isinstance(frame, narwhals.LazyFrame) else frame
        if isinstance(frame, narwhals.DataFrame):
            return {str(column.name): column.to_numpy() for column in frame.iter_columns()}
    if not hasattr(data, "items") or getattr(data, "ndim", 2) != 2:  # a pandas series has items
        return None
    return {str(name): column for name, column in data.items()}


def observables_in(name: str, values: Any) -> dict[str, Any]:
    """Each real series in `values`: one for each entry of its further axes, and for each part."""
    values = from_torch(chain_major(values, several=True))
    if getattr(values, "ndim", 0) < 3:
        return real_parts(name or "values", values)
    found: dict[str, Any] = {}
    for at in np.ndindex(values.shape[2:]):
        index = ",".join(map(str, at))
        found |= real_parts(f"{name}[{index}]" if name else index, values[:, :, *at])
    return found


def real_parts(name: str, values: Any) -> dict[str, Any]:
    """The values by their name, or their two parts if they are complex beyond rounding noise."""
    if getattr(getattr(values, "dtype", None), "kind", None) != "c":
        return {name: values}
    if not is_lazy(values) and not has_imaginary_part(np.asarray(values)):
        return {name: values}
    return {f"{name}.real": np.real(values), f"{name}.imag": np.imag(values)}


def one_series(values: Any, weights: Any) -> tuple[Any, Any]:
    """Values and weights without the wrapping of a table of one column, or of named axes."""
    columns = named_columns(values)
    if columns is not None and len(columns) != 1:
        raise InputError(
            f"the values are a table of {len(columns)} columns, which would be pooled into "
            "one number. Choose a column, or use estimate_many. If the columns are walkers, pass "
            "table.to_numpy().T."
        )
    values = values if columns is None else columns.popitem()[1]
    if len(own := named_columns(weights) or {}) == 1:
        weights = own.popitem()[1]
    return chain_major(values), chain_major(aligned_weights(weights, values))


def from_torch(data: Any) -> Any:
    """A PyTorch tensor as NumPy's array, wherever it lies and whatever gradient it carries."""
    if not hasattr(data, "requires_grad"):
        return data
    tensor = data.detach().cpu()
    return (tensor.resolve_conj() if tensor.is_complex() else tensor.double()).numpy()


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
            f"{name} are being traced by jax.jit, vmap or grad, but the checks need "
            "their numbers. Use bayestre.core.estimate there."
        )
    if np.ma.is_masked(data):
        raise InputError(f"{name} have masked entries. Put the mask on the values.")
    if type(data).__name__.startswith("LocalEstimators"):  # NetKet's wrapper
        data = data.data
    try:
        array = np.asarray(from_torch(chain_major(data)))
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
    if hasattr(log_weights, "dims") and not is_lazy(log_weights):  # its axes keep their names
        return log_weights.copy(data=from_logarithms(log_weights.data))
    if not is_lazy(log_weights):
        log_weights = real_array(np.ma.filled(from_torch(log_weights), -np.inf), "log-weights")
        require_finite(np.maximum(log_weights, 0), "log-weights")  # -inf is a weight of zero
    return np.exp(log_weights - np.maximum(log_weights.max(), -1e300))
