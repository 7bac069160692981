"""Digesting a Dask array chunk by chunk, on whichever scheduler Dask is set to use."""

from typing import Any

import numpy as np

from bayestre.data.digest.accumulator import Content, in_sequence
from bayestre.data.digest.origins import Origin
from bayestre.data.digest.raw import placed
from bayestre.data.digest.state import Run, State
from bayestre.data.digest.tree import reduce_tree
from bayestre.data.sample import as_sample, chain_major, require_weight_shape
from bayestre.exceptions import InputError


def is_lazy(data: Any) -> bool:
    """Whether this is a Dask collection, or an xarray that holds one. Dask is not imported."""
    graph = getattr(data, "__dask_graph__", None)
    return callable(graph) and graph() is not None


def digested(values: Any, weights: Any) -> State:
    from dask.delayed import delayed

    values = _array(values, "values")
    if values.ndim not in (1, 2) or values.size == 0:
        raise InputError(
            f"the Dask array has shape {values.shape}, but must hold samples along one axis, "
            "or two for (chain, draw). Index the other axes."
        )
    blocks = [values.to_delayed()]
    if weights is not None:
        weights = _array(weights, "weights")
        require_weight_shape(weights.shape, values.shape)
        blocks.append(weights.rechunk(values.chunks).to_delayed())
    starts = [np.cumsum([0, *sizes]).tolist() for sizes in values.chunks]

    def leaf(at: tuple[int, ...]) -> Any:
        corner = tuple(axis[index] for axis, index in zip(starts, at, strict=True))
        return delayed(_chunk_content)(corner, *(block[at] for block in blocks))

    filled = [
        at
        for at in np.ndindex(values.numblocks)
        if all(sizes[index] for sizes, index in zip(values.chunks, at, strict=True))
    ]
    content = reduce_tree(filled, leaf, delayed(in_sequence)).compute()
    return State((Run(0, content),), weights is not None, (), Origin().marks)


def _array(data: Any, name: str) -> Any:
    import dask.array as da

    data = chain_major(data)
    if hasattr(data, "to_dask_array"):
        data = data.to_dask_array(lengths=True)
    if not hasattr(data, "shape") and not isinstance(data, list | tuple):
        raise InputError(f"{name} must be an array, not a {type(data).__name__}.")
    array = da.asarray(data)
    return array.copy().compute_chunk_sizes() if np.isnan(array.size) else array


def _chunk_content(corner: tuple[int, ...], values: Any, weights: Any = None) -> Content:
    try:
        sample = as_sample(values, weights)
    except InputError as error:
        where = ", ".join(map(str, corner))
        raise InputError(f"in the chunk that starts at index {where}: {error}") from None
    chain, step = (0, *corner)[-2:]
    return in_sequence([placed(sample, chain, step)])
