"""An array of chains and steps, cut into boxes that are read one at a time."""

import math
from collections.abc import Iterator

import numpy as np


def runs_of(grid: tuple[int, ...], tile: tuple[slice, ...]) -> np.ndarray:
    """`Chunk.runs` of a tile. Its chains follow each other, as `tiles` makes them."""
    first = int(np.ravel_multi_index([span.start for span in tile], grid)) // grid[-1]
    count = math.prod(span.stop - span.start for span in tile[:-1])
    runs = np.empty((count, 3), np.int64)
    runs[:, 0] = np.arange(first, first + count)
    runs[:, 1:] = tile[-1].start, tile[-1].stop - tile[-1].start
    return runs


def tiles(grid: tuple[int, ...], size: int) -> Iterator[tuple[slice, ...]]:
    """Boxes of at most `size` entries that cover `grid` in row-major order."""
    if 0 in grid:
        return
    inner = math.prod(grid[1:])
    if inner <= size:
        whole = tuple(slice(0, length) for length in grid[1:])
        for start in range(0, grid[0], size // inner):
            yield (slice(start, min(start + size // inner, grid[0])), *whole)
    else:
        for start in range(grid[0]):
            for rest in tiles(grid[1:], size):
                yield (slice(start, start + 1), *rest)
