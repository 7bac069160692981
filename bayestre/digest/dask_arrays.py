"""Digesting a Dask array chunk by chunk, on whichever scheduler Dask is set to use."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayestre.digest.reduction import Content, in_sequence, reduce_tree
from bayestre.digest.state import DigestState, Origin, Part
from bayestre.exceptions import InputError
from bayestre.sample.run import Chunk, as_chunk, as_sample
from bayestre.sample.summary import SIGNED_WEIGHTS


def digested(values: Any, weights: Any) -> DigestState:
    from dask.delayed import delayed

    values, weights = aligned([values], weights)
    leaves = block_tasks(_chunk_content, [values], weights)
    content = reduce_tree(leaves, lambda task: task, delayed(in_sequence)).compute()
    return DigestState((Part(0, content),), weights is not None, (), Origin().marks)


def aligned(arrays: list[Any], weights: Any) -> list[Any]:
    """Arrays of one shape, then the weights or None, as Dask arrays with the same chunks."""
    import dask.array as da

    if arrays[0].size == 0:
        raise InputError("there are no values. Pass at least one sample.")
    chunks = da.asarray(arrays[0]).chunks
    return [None if one is None else da.asarray(one).rechunk(chunks) for one in (*arrays, weights)]


def chain_after_chain(array: Any, size: int) -> Any:
    """In chunks of up to `size` values, which follow each other as the values do in memory."""
    if array.ndim != 2:
        return array.rechunk(size)
    return array.rechunk((max(size // array.shape[1], 1), size))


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
