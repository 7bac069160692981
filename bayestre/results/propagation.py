"""How errors are correlated, and how they pass through functions, to first order.

The errors of one call are a `Source`. Each quantity knows how much of its own error comes from each
entry of each source, so the covariance of any two follows, whichever calls they came from.
"""

import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayestre.exceptions import EstimationError

# The step of a derivative, in errors: far above rounding, and far below any curvature that matters.
_STEP = 0.01
# A function is probed one error away, at so many points. It may leave its tangent by this share of
# its own error, which 1 / x does where x is five errors from zero.
_PROBES, _MOST_BEND = 8, 0.25
NOT_LINEAR = (
    "the function is far from linear within the errors of its arguments, so its error means "
    "little. Sample more, or quote the arguments."
)


@dataclass(frozen=True)
class Source:
    correlation: np.ndarray = field(compare=False, repr=False)
    key: str = field(default_factory=lambda: uuid.uuid4().hex)


#: For each source, some of its entries and their factors. Together they have unit variance.
Parts = dict[Source, tuple[np.ndarray, np.ndarray]]


def set_parts(quantity: Any, parts: Parts) -> None:
    object.__setattr__(quantity, "parts", parts)


def link(quantities: Sequence[Any], correlation: np.ndarray) -> None:
    """Record that these newly made quantities have this correlation, and none with any other."""
    source = Source(correlation)
    for entry, quantity in enumerate(quantities):
        set_parts(quantity, {source: (np.array([entry]), np.ones(1))})


def factors(quantities: Sequence[Any]) -> dict[Source, np.ndarray]:
    """For each source, the (quantity, entry) matrix of the quantities' parts."""
    found: dict[Source, np.ndarray] = {}
    for row, quantity in enumerate(quantities):
        if not quantity.parts:
            link([quantity], np.eye(1))
        for source, (entries, own) in quantity.parts.items():
            if source not in found:
                found[source] = np.zeros((len(quantities), len(source.correlation)))
            found[source][row, entries] = own
    return found


def parts_from(matrices: dict[Source, np.ndarray], row: int) -> Parts:
    """The inverse of `factors`, for one quantity."""
    rows = {source: matrix[row] for source, matrix in matrices.items()}
    return {
        source: (np.flatnonzero(own), own[own != 0]) for source, own in rows.items() if own.any()
    }


def correlation_of(quantities: Sequence[Any]) -> np.ndarray:
    found = np.zeros((len(quantities),) * 2)
    for source, matrix in factors(quantities).items():
        rows = np.flatnonzero(matrix.any(axis=1))
        found[np.ix_(rows, rows)] += matrix[rows] @ source.correlation @ matrix[rows].T
    np.fill_diagonal(found, 1)
    return found


def errors_of(quantities: Sequence[Any]) -> np.ndarray:
    return np.array([one.error for one in quantities], float)


def covariance_of(quantities: Sequence[Any]) -> np.ndarray:
    return correlation_of(quantities) * np.outer(*[errors_of(quantities)] * 2)


def propagated(slopes: np.ndarray, arguments: Sequence[Any]) -> tuple[np.ndarray, list[Parts]]:
    """The errors and the parts of functions with these (function, argument) derivatives."""
    moves = slopes * errors_of(arguments)
    unit = np.maximum(np.abs(moves).max(axis=1, keepdims=True), np.finfo(float).tiny)
    matrices = {source: moves / unit @ own for source, own in factors(arguments).items()}
    squares = sum((own @ source.correlation * own).sum(axis=1) for source, own in matrices.items())
    size = np.sqrt(np.maximum(squares, 0))[:, None]
    matrices = {source: own / np.where(size > 0, size, np.inf) for source, own in matrices.items()}
    return (unit * size)[:, 0], [parts_from(matrices, row) for row in range(len(slopes))]


def linearised(
    function: Callable[[np.ndarray], Any], means: np.ndarray, errors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A function's value at the means, and its derivatives in them along a last axis."""
    steps = np.maximum(_STEP * errors, 1e-12 * np.abs(means)) * (errors > 0)
    with np.errstate(all="ignore"):
        value = np.asarray(function(means))
        slopes = [
            (function(means + move) - function(means - move)) / (2 * step or 1)
            for step, move in zip(steps, np.diag(steps), strict=True)
        ]
    if not (np.isfinite(value).all() and np.isfinite(slopes).all()):
        raise EstimationError(
            "the function or its slope is not finite at the means. Check for a division by "
            "zero, or a root or logarithm of a negative mean."
        )
    return value, np.stack(slopes, axis=-1)


def is_bent(
    function: Callable[[np.ndarray], Any], arguments: Sequence[Any], slopes: np.ndarray
) -> bool:
    """Whether a function with these `slopes` leaves its tangent within its arguments' errors."""
    means = np.array([one.value for one in arguments])
    root = errors_of(arguments)[:, None] * matrix_power(correlation_of(arguments), 0.5)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES // 2, len(means)))
    moves, slopes = np.vstack([signs, -signs]) @ root.T, slopes.reshape(-1, len(means))
    with np.errstate(all="ignore"):
        value = np.ravel(function(means))
        bends = np.array(
            [np.ravel(function(means + move)) - value - slopes @ move for move in moves]
        )
        rounding = 1e-10 * (np.abs(value) + np.abs(slopes) @ np.abs(means))
        allowed = _MOST_BEND * np.hypot.reduce(slopes @ root, axis=1) + rounding
        return not np.all(np.abs(bends).mean(axis=0) <= allowed)


def matrix_power(correlation: np.ndarray, exponent: float, least: float = 0.0) -> np.ndarray:
    values, axes = np.linalg.eigh(correlation)
    return axes * np.maximum(values, least) ** exponent @ axes.T


def with_shared_part(own: np.ndarray, shares: np.ndarray, together: Any = True) -> np.ndarray:
    """The correlation of errors whose signed `shares` have one cause, such as an uncertain mu.

    `own` is the correlation of the rest, and `together` marks the pairs that share the cause.
    """
    rest = np.sqrt(1 - shares**2)
    return own * np.outer(rest, rest) + np.outer(shares, shares) * together


def whitened(draws: np.ndarray) -> np.ndarray:
    """(row, draw): the rows with mean 0 and variance 1, and uncorrelated if the draws suffice."""
    offsets = draws - draws.mean(axis=1, keepdims=True)
    offsets /= offsets.std(axis=1, ddof=1, keepdims=True)
    if offsets.shape[1] <= len(offsets):
        return offsets
    return matrix_power(np.cov(offsets), -0.5, 1e-12) @ offsets


def joint_draws(quantities: Sequence[Any], terms: Sequence[Any]) -> np.ndarray:
    """(quantity, draw): draws with the quantities' covariance, made from those of the `terms`.

    Each term was sampled alone. Normal numbers stand in for terms without draws, and for any part
    of an error that no term accounts for.
    """
    count = min((len(one.draws) for one in terms if one.draws is not None), default=2000)
    generator = np.random.default_rng(0)
    white = generator.standard_normal((len(terms) + len(quantities), count))
    for row, one in zip(white, terms, strict=False):
        if one.draws is not None and one.draws.std() > 0:
            row[:] = generator.permutation(one.draws)[:count]
    white = whitened(white)
    whole, n = correlation_of([*terms, *quantities]), len(terms)
    through_terms = whole[n:, :n] @ matrix_power(whole[:n, :n], -0.5, 1e-10)
    rest = matrix_power(whole[n:, n:] - through_terms @ through_terms.T, 0.5)
    offsets = errors_of(quantities)[:, None] * (np.hstack([through_terms, rest]) @ white)
    return np.array([[one.value] for one in quantities]) + offsets
