"""Where errors come from, and so how any two of them are correlated.

The errors of one call are a `Source`. Each quantity knows how much of its own error comes from each
entry of each source, so the covariance of any two follows, whichever calls they came from. A source
is known by a random key, which copies, pickles and files keep.
"""

import os
import random
import struct
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

# Directions of a correlation matrix with less variance than this are rounding noise.
_NEGLIGIBLE = 1e-10
# Every result makes hundreds of keys, and the system's own randomness is slow. A forked process
# must not repeat its parent's.
_KEYS = random.Random()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_KEYS.seed)


@dataclass(frozen=True)
class Source:
    correlation: np.ndarray = field(compare=False, repr=False)
    #: For joint draws. It follows from the estimates, so that a second run gives the same draws.
    seed: int = field(compare=False, repr=False)
    key: str = field(default_factory=lambda: f"{_KEYS.getrandbits(128):032x}")


#: For each source, some of its entries and their factors. Together they have unit variance.
Parts = dict[Source, tuple[np.ndarray, np.ndarray]]
#: For each source, the (quantity, entry) matrix of several quantities' factors.
Factors = dict[Source, np.ndarray]

_ONE_BY_ONE, _FIRST_ENTRY, _WHOLE = np.eye(1), np.zeros(1, int), np.ones(1)


def _seed(quantities: Sequence[Any]) -> int:
    return zlib.crc32(
        b"".join(struct.pack("<2d", one.value or 0, one.error or 0) for one in quantities)
    )


def set_parts(quantity: Any, parts: Parts) -> None:
    """Only for a quantity that no user has seen yet, since it is frozen."""
    object.__setattr__(quantity, "parts", parts)


def own_source(quantity: Any) -> Parts:
    """The parts of a quantity that is independent of all others."""
    return {Source(_ONE_BY_ONE, _seed([quantity])): (_FIRST_ENTRY, _WHOLE)}


def link(quantities: Sequence[Any], correlation: np.ndarray) -> None:
    """Record that these newly made quantities have this correlation, and none with any other."""
    source = Source(correlation, _seed(quantities))
    for entry, quantity in enumerate(quantities):
        set_parts(quantity, {source: (np.array([entry]), _WHOLE)})


def follow(followers: Sequence[Any], leaders: Sequence[Any], correlation: np.ndarray) -> None:
    """Tie newly made `followers` to `leaders` that are linked already.

    `correlation` is that of the leaders and then the followers. Each follower becomes a combination
    of the leaders, and a rest from a new source. The leaders keep the correlation that they have.
    """
    if not followers:
        return
    count = len(leaders)
    through_leaders = correlation[count:, :count] @ _inverse_root(correlation[:count, :count])
    slopes = through_leaders @ _inverse_root(correlation_of(leaders))
    matrices = {source: slopes @ own for source, own in factors(leaders).items()}

    rest = correlation[count:, count:] - through_leaders @ through_leaders.T
    spread = np.sqrt(np.where(np.diag(rest) > _NEGLIGIBLE, np.diag(rest), 0))
    matrices[Source(as_correlation(rest, spread), _seed(followers))] = np.diag(spread)
    for follower, parts in zip(followers, _with_unit_variance(matrices)[1], strict=True):
        set_parts(follower, parts)


def factors(quantities: Sequence[Any]) -> Factors:
    found: Factors = {}
    for row, quantity in enumerate(quantities):
        for source, (entries, own) in quantity.parts.items():
            if source not in found:
                found[source] = np.zeros((len(quantities), len(source.correlation)))
            found[source][row, entries] = own
    return found


def parts_from(matrices: Factors, row: int) -> Parts:
    """The inverse of `factors`, for one quantity."""
    found = {}
    for source, matrix in matrices.items():
        if len(entries := np.flatnonzero(matrix[row])):
            found[source] = entries, matrix[row, entries]
    return found


def correlation_of(quantities: Sequence[Any]) -> np.ndarray:
    found = np.zeros((len(quantities),) * 2)
    for source, matrix in factors(quantities).items():
        rows, entries = np.flatnonzero(matrix.any(axis=1)), np.flatnonzero(matrix.any(axis=0))
        used = matrix[np.ix_(rows, entries)]
        found[np.ix_(rows, rows)] += used @ source.correlation[np.ix_(entries, entries)] @ used.T
    np.fill_diagonal(found, 1)
    return found


def values_of(quantities: Sequence[Any]) -> np.ndarray:
    return np.array([one.value for one in quantities], float)


def errors_of(quantities: Sequence[Any]) -> np.ndarray:
    return np.array([one.error for one in quantities], float)


def covariance_of(quantities: Sequence[Any]) -> np.ndarray:
    errors = errors_of(quantities)
    return correlation_of(quantities) * np.outer(errors, errors)


def combined(slopes: np.ndarray, arguments: Sequence[Any]) -> tuple[np.ndarray, list[Parts]]:
    """The errors and the parts of functions with these (function, argument) derivatives."""
    moves = slopes * errors_of(arguments)
    # Each function is worked out in units of its largest move, so that no square overflows.
    unit = np.maximum(np.abs(moves).max(axis=1, initial=0), np.finfo(float).tiny)
    matrices = {source: moves / unit[:, None] @ own for source, own in factors(arguments).items()}
    if not matrices:
        return np.zeros(len(slopes)), [{} for _ in slopes]
    size, parts = _with_unit_variance(matrices)
    return unit * size, parts


def _with_unit_variance(matrices: Factors) -> tuple[np.ndarray, list[Parts]]:
    """The standard deviation of each row of these factors, and the row's parts in units of it."""
    variance = sum((own @ source.correlation * own).sum(axis=1) for source, own in matrices.items())
    size = np.sqrt(np.maximum(variance, 0))
    divisor = np.where(size > 0, size, np.inf)[:, None]
    scaled = {source: own / divisor for source, own in matrices.items()}
    return size, [parts_from(scaled, row) for row in range(len(size))]


def as_correlation(covariance: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """An entry without any `spread` is uncorrelated with the others."""
    divisor = np.where(spread > 0, spread, np.inf)
    correlation = covariance / divisor / divisor[:, None]
    np.fill_diagonal(correlation, 1)
    return correlation


def matrix_power(correlation: np.ndarray, exponent: float, least: float = 0.0) -> np.ndarray:
    values, axes = np.linalg.eigh(correlation)
    return axes * np.maximum(values, least) ** exponent @ axes.T


def _inverse_root(correlation: np.ndarray) -> np.ndarray:
    """It leaves out the directions in which nothing varies."""
    values, axes = np.linalg.eigh(correlation)
    return axes * np.where(values > _NEGLIGIBLE, values, np.inf) ** -0.5 @ axes.T


def with_shared_part(own: np.ndarray, shares: np.ndarray, together: Any = True) -> np.ndarray:
    """The correlation of errors whose signed `shares` have one cause, such as an uncertain mu.

    `own` is the correlation of the rest, and `together` marks the pairs that share the cause.
    """
    rest = np.sqrt(1 - shares**2)
    return own * np.outer(rest, rest) + np.outer(shares, shares) * together
