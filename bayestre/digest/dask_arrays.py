"""Digesting a Dask array chunk by chunk, on whichever scheduler Dask is set to use."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayestre.digest.reduction import Content, in_sequence, reduce_tree
from bayestre.digest.state import DigestState, Origin, Part
from bayestre.exceptions import InputError
from bayestre.sample.arrays import aligned_weights, chain_major, require_weight_shape
from bayestre.sample.run import Chunk, as_chunk, as_sample
from bayestre.sample.summary import SIGNED_WEIGHTS


def digested(values: Any, weights: Any) -> DigestState:
    from dask.delayed import delayed

    values, weights = aligned([values], weights)
    leaves = block_tasks(_chunk_content, [values], weights)
    content = reduce_tree(leaves, lambda task: task, delayed(in_sequence)).compute()
    return DigestState((Part(0, content),), weights is not None, (), Origin().marks)


def aligned(arrays: list[Any], weights: Any) -> list[Any]:
    """The arrays, then the weights or None, as Dask arrays with the same chunks."""
    first, *others = (_array(array, "values") for array in arrays)
    if first.ndim not in (1, 2) or first.size == 0:
        raise InputError(
            f"the Dask array has shape {first.shape}, but must hold samples along one axis, "
            "or two for (chain, draw). Index the other axes."
        )
    if any(other.shape != first.shape for other in others):
        raise InputError("the Dask arrays differ in shape. Give columns of one run, row by row.")
    if weights is not None:
        weights = _array(aligned_weights(weights, arrays[0]), "weights")
        require_weight_shape(weights.shape, first.shape)
        weights = weights.rechunk(first.chunks)
    return [first, *(other.rechunk(first.chunks) for other in others), weights]


def block_tasks(work: Callable[..., Any], arrays: list[Any], weights: Any) -> list[Any]:
    """For each block that is not empty, a delayed ``work(corner, weights, *blocks)``."""
    from dask.delayed import delayed

    chunks = arrays[0].chunks
    blocks = [None if array is None else array.to_delayed() for array in (weights, *arrays)]
    starts = [np.cumsum([0, *sizes]).tolist() for sizes in chunks]
    return [
        delayed(work)(
            tuple(axis[index] for axis, index in zip(starts, at, strict=True)),
            *(None if block is None else block[at] for block in blocks),
        )
        for at in np.ndindex(arrays[0].numblocks)
        if all(sizes[index] for sizes, index in zip(chunks, at, strict=True))
    ]


def _array(data: Any, name: str) -> Any:
    import dask.array as da

    data = chain_major(data)
    if hasattr(data, "to_dask_array"):
        data = data.to_dask_array(lengths=True)
    if not hasattr(data, "shape") and not isinstance(data, list | tuple):
        raise InputError(f"{name} must be an array, not a {type(data).__name__}.")
    array = da.asarray(data)
    return array.copy().compute_chunk_sizes() if np.isnan(array.size) else array


def block_chunk(corner: tuple[int, ...], values: Any, weights: Any) -> Chunk:
    try:
        sample = as_sample(values, weights)
    except InputError as error:
        where = ", ".join(map(str, corner))
        raise InputError(f"in the chunk that starts at index {where}: {error}") from None
    chain, step = (0, *corner)[-2:]
    return as_chunk(sample, chain, step)


def _chunk_content(corner: tuple[int, ...], weights: Any, values: Any) -> Content:
    if weights is not None and np.min(weights) < 0:
        raise InputError(SIGNED_WEIGHTS)
    return in_sequence([block_chunk(corner, values, weights)])
