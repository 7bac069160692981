"""Finding many values among a few rising ones, several times faster than NumPy's binary search."""

import numpy as np

from bayestre.sample.points import SLAB

# Values are looked up by so many leading bits, which part those that differ by 1%.
_KEY_BITS = 16
# For fewer values, the table is not worth making.
_FEWEST = 2048


def bin_labels(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """``searchsorted(edges, values)``, as 16-bit integers."""
    labels = np.empty(len(values), np.uint16)
    if len(values) < _FEWEST:
        labels[:] = np.searchsorted(edges, values)
        return labels
    origin, following = edges[len(edges) // 2], np.append(edges, [np.inf, np.inf])
    below = _edges_below_each_key(_keys(edges, origin))
    for start in range(0, len(values), SLAB):
        slab = values[start : start + SLAB]
        found = below.take(_keys(slab, origin))
        found += slab > following.take(found)
        unsure = np.flatnonzero(found > len(edges))
        found[unsure] = np.searchsorted(edges, slab[unsure])
        labels[start : start + SLAB] = found
    return labels


def _keys(numbers: np.ndarray, origin: float) -> np.ndarray:
    with np.errstate(over="ignore", invalid="ignore"):
        rounded = np.subtract(numbers, origin, out=np.empty(len(numbers), np.float32))
    return rounded.view(np.uint32) >> (32 - _KEY_BITS)


def _edges_below_each_key(keys: np.ndarray) -> np.ndarray:
    """From the edges' `keys`. A key that several of them share gets one more than their number."""
    half, keys = 1 << (_KEY_BITS - 1), keys.astype(np.int64)
    # Keys of negative numbers come last, and fall as the numbers rise.
    rising = np.sort(np.where(keys < half, keys + half, 2 * half - 1 - keys))
    widths = np.diff(rising, prepend=-1, append=2 * half - 1)
    table = np.repeat(np.arange(len(keys) + 1, dtype=np.uint16), widths)
    table[rising[widths[:-1] == 0]] = len(keys) + 1
    table[half - 1 : half + 1] = len(keys) + 1  # zero has two keys
    return np.concatenate([table[half:], table[:half][::-1]])


def interpolated(values: np.ndarray, known_x: np.ndarray, known_y: np.ndarray) -> np.ndarray:
    """``np.interp``."""
    if len(values) < _FEWEST or not np.isfinite(known_x).all():
        return np.interp(values, known_x, known_y)
    # A value that equals a known one belongs to the line that starts there.
    line = bin_labels(values, np.nextafter(known_x, -np.inf)).astype(np.intp)
    widths = np.diff(known_x)
    slopes = np.pad(np.diff(known_y) / np.where(widths > 0, widths, np.inf), 1)
    start_x, start_y = (np.append(known[0], known) for known in (known_x, known_y))
    return (values - start_x.take(line)) * slopes.take(line) + start_y.take(line)
