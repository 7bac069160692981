"""Where errors come from, and so how any two of them are correlated.

The errors of one call are a `Source`. Each quantity knows how much of its own error comes from each
entry of each source, so the covariance of any two follows, whichever calls they came from. A source
is known by a random key, which copies, pickles and files keep.
"""

import os
import random
import struct
import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

# Every result makes hundreds of keys, and the system's own randomness is slow. A forked process
# must not repeat its parent's.
_KEYS = random.Random()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_KEYS.seed)
# So many functions of quantities are worked on at a time, which bounds the memory.
_AT_ONCE = 256


@dataclass(frozen=True, slots=True)
class Source:
    #: That of its entries' correlation, as in `sample/roots.py`.
    root: np.ndarray = field(compare=False, repr=False)
    #: For joint draws. It follows from the estimates, so that a second run gives the same draws.
    seed: int = field(compare=False, repr=False)
    key: str = field(default_factory=lambda: f"{_KEYS.getrandbits(128):032x}")

    def as_root(self, factors: "Factors") -> np.ndarray:
        """(row, column): a root of the covariance of these sums of its entries."""
        rows = self.root[factors.entries]
        return np.hstack([factors.matrix @ rows, factors.matrix[:, ~rows.any(axis=1)]])


@dataclass(frozen=True, eq=False)
class Sums:
    """A few sums over very many entries. Quantities refer to them, and so need not repeat them."""

    factors: dict[Source, "Factors"]


class Factors(NamedTuple):
    """Several sums over the entries of one source."""

    #: Those that occur, in rising order.
    entries: np.ndarray
    #: (sum, entry)
    matrix: np.ndarray


#: For each source, some of its entries and their factors. Together they have unit variance.
Parts = dict[Source | Sums, tuple[np.ndarray, np.ndarray]]

_ALONE, _FIRST_ENTRY, _WHOLE = np.zeros((1, 0)), np.zeros(1, int), np.ones(1)


def seed_of(quantities: Sequence[Any]) -> int:
    return zlib.crc32(
        b"".join(struct.pack("<2d", one.value or 0, one.error or 0) for one in quantities)
    )


def set_parts(quantity: Any, parts: Parts) -> None:
    """Only for a quantity that no user has seen yet, since it is frozen."""
    object.__setattr__(quantity, "parts", parts)


def own_source(quantity: Any) -> Parts:
    """The parts of a quantity that is independent of all others."""
    return {Source(_ALONE, seed_of([quantity])): (_FIRST_ENTRY, _WHOLE)}


def link(quantities: Sequence[Any], root: np.ndarray) -> None:
    """Record the `root` of these newly made quantities' correlation. They have none with others."""
    _as_entries(quantities, Source(root, seed_of(quantities)))


def abbreviate(quantities: Sequence[Any]) -> None:
    """Make each of these newly made quantities one entry of `Sums`. No correlation changes."""
    _as_entries(quantities, Sums(factors(quantities)))


def _as_entries(quantities: Sequence[Any], source: Source | Sums) -> None:
    for entry, quantity in enumerate(quantities):
        set_parts(quantity, {source: (np.array([entry]), _WHOLE)})


def stated_factors(quantities: Sequence[Any]) -> dict[Any, Factors]:
    """The quantities' parts as matrices."""
    by_source = defaultdict(list)
    for row, quantity in enumerate(quantities):
        for source, (entries, own) in quantity.parts.items():
            by_source[source].append((row, entries, own))
    found = {}
    for source, parts in by_source.items():
        rows, entries, own = zip(*parts, strict=True)
        used, columns = np.unique(np.concatenate(entries), return_inverse=True)
        found[source] = Factors(used, np.zeros((len(quantities), len(used))))
        found[source].matrix[np.repeat(rows, list(map(len, own))), columns] = np.concatenate(own)
    return found


def factors(quantities: Sequence[Any]) -> dict[Source, Factors]:
    """The same with any `Sums` written out, so that all sources are independent."""
    return _written_out(stated_factors(quantities))


def _written_out(stated: dict[Any, Factors]) -> dict[Source, Factors]:
    found = {source: own for source, own in stated.items() if isinstance(source, Source)}
    for sums, own in stated.items():
        for source, inner in sums.factors.items() if isinstance(sums, Sums) else ():
            more = Factors(inner.entries, own.matrix @ inner.matrix[own.entries])
            found[source] = _added(found[source], more) if source in found else more
    return found


def _added(first: Factors, second: Factors) -> Factors:
    entries = np.union1d(first.entries, second.entries)
    matrix = np.zeros((len(first.matrix), len(entries)))
    for own in (first, second):
        matrix[:, entries.searchsorted(own.entries)] += own.matrix
    return Factors(entries, matrix)


def parts_from(by_source: dict[Any, Factors], row: int) -> Parts:
    """The inverse of `factors`, for one quantity."""
    found = {}
    for source, (entries, matrix) in by_source.items():
        if len(used := matrix[row].nonzero()[0]):
            found[source] = entries[used], matrix[row, used]
    return found


def plain_parts(quantity: Any) -> Parts:
    """A quantity's parts without `Sums`."""
    is_plain = all(isinstance(source, Source) for source in quantity.parts)
    return quantity.parts if is_plain else parts_from(factors([quantity]), 0)


def correlation_of(quantities: Sequence[Any]) -> np.ndarray:
    found = np.zeros((len(quantities),) * 2)
    for source, own in factors(quantities).items():
        rows = np.flatnonzero(own.matrix.any(axis=1))
        root = source.as_root(own._replace(matrix=own.matrix[rows]))
        found[np.ix_(rows, rows)] += root @ root.T
    np.fill_diagonal(found, 1)
    return found


def times_correlation(table: np.ndarray, quantities: Sequence[Any]) -> np.ndarray:
    """``table @ correlation_of(quantities)``, without that matrix, which may be too large."""
    blocks = [(own, factors(quantities[own])) for own in in_blocks(len(quantities))]
    sums: dict[Source, np.ndarray] = {}
    for own, by_source in blocks:
        for source, (entries, matrix) in by_source.items():
            if source not in sums:
                sums[source] = np.zeros((len(table), len(source.root)))
            sums[source][:, entries] += table[:, own] @ matrix
    for source, total in sums.items():
        sums[source] = total @ source.root @ source.root.T + total * ~source.root.any(axis=1)
    found = np.zeros(table.shape)
    for own, by_source in blocks:
        for source, (entries, matrix) in by_source.items():
            found[:, own] += sums[source][:, entries] @ matrix.T
    return found


def in_blocks(count: int) -> Iterator[slice]:
    return (slice(start, start + _AT_ONCE) for start in range(0, count, _AT_ONCE))


def values_of(quantities: Sequence[Any]) -> np.ndarray:
    return np.array([one.value for one in quantities], float)


def errors_of(quantities: Sequence[Any]) -> np.ndarray:
    return np.array([one.error for one in quantities], float)


def covariance_of(quantities: Sequence[Any]) -> np.ndarray:
    errors = errors_of(quantities)
    return correlation_of(quantities) * np.outer(errors, errors)


def combined(slopes: np.ndarray, arguments: Sequence[Any]) -> tuple[np.ndarray, list[Parts]]:
    """The errors and the parts of functions with these (function, argument) derivatives."""
    of_arguments, errors, parts = errors_of(arguments), np.zeros(len(slopes)), []
    for block in in_blocks(len(slopes)):
        moves = slopes[block] * of_arguments
        used = np.flatnonzero(moves.any(axis=0))
        # Each function is worked out in units of its largest move, so that no square overflows.
        unit = np.maximum(np.abs(moves).max(axis=1, initial=0), np.finfo(float).tiny)
        stated = sums_of(moves[:, used] / unit[:, None], [arguments[k] for k in used.tolist()])
        size, own = with_unit_variance(stated, len(moves))
        errors[block] = unit * size
        parts += own
    return errors, parts


def sums_of(table: np.ndarray, quantities: Sequence[Any]) -> dict[Any, Factors]:
    """The factors of the (sum, quantity) `table` times the quantities, each in its own error."""
    found: dict[Any, Factors] = {}
    for block in in_blocks(len(quantities)):
        for source, (entries, matrix) in stated_factors(quantities[block]).items():
            more = Factors(entries, table[:, block] @ matrix)
            found[source] = _added(found[source], more) if source in found else more
    return found


def with_unit_variance(stated: dict[Any, Factors], count: int) -> tuple[np.ndarray, list[Parts]]:
    """The standard deviation of each of so many sums, and its parts in units of that."""
    variance = np.zeros(count)
    for source, own in _written_out(stated).items():
        variance += (source.as_root(own) ** 2).sum(axis=1)
    size = np.sqrt(variance)
    divisor = np.where(size > 0, size, np.inf)[:, None]
    scaled = {source: own._replace(matrix=own.matrix / divisor) for source, own in stated.items()}
    return size, [parts_from(scaled, row) for row in range(count)]
