"""The set of non-negative densities, and coordinates in which the posterior fills it evenly."""

from functools import cache
from math import comb

import numpy as np

from bayestre.bayes.explicit.data import Region, TailData, probabilities
from bayestre.exceptions import EstimationError

_PIECES = 8
# Keeps a bin without samples in the least-squares form of Newton's step.
_EMPTY_BIN = 1e-3


@cache
def _control_points(terms: int) -> np.ndarray:
    """(point, n): Bernstein coefficients of each power of x, on pieces of [0, 1].

    A polynomial lies within the hull of these, so where none is negative, neither is it.
    """
    degree, powers = terms - 1, range(terms)
    bernstein = np.array([[comb(i, j) / comb(degree, j) for j in powers] for i in powers])
    rows = [np.eye(1, terms)]
    for start in np.arange(_PIECES) / _PIECES:
        local = [[comb(n, j) * start ** max(n - j, 0) / _PIECES**j for n in powers] for j in powers]
        rows.append((bernstein @ local)[1:])
    return np.vstack(rows)


def whitened(data: TailData, origin: np.ndarray, directions: np.ndarray) -> TailData:
    """Give `data` the region ``origin + directions @ z``, centred and scaled on its posterior."""
    tails, terms, size = directions.shape
    controls = np.kron(np.eye(tails), _control_points(terms))
    spanning = np.moveaxis(np.dstack([origin, directions]), -1, 0)
    # Bin probabilities, then control points: all are affine in z, and all must be positive.
    empty = probabilities(data, np.zeros_like(origin))
    affine = np.hstack(
        [probabilities(data, spanning) - empty, spanning.reshape(size + 1, -1) @ controls.T]
    )
    offset, slopes = affine[0] + np.pad(empty, (0, len(controls))), affine[1:].T
    # The walls count as about one observation for each dimension, which puts the mode of the sum
    # near the posterior's mean even where the likelihood peaks outside them.
    barrier = np.full((tails, len(controls) // tails), size / len(controls))
    barrier[:, 0] += 1 / tails
    barrier = np.concatenate([_EMPTY_BIN * (data.exposure[:-1] > 0), [1.0], barrier.ravel()])
    counts, exposure = (np.pad(part, (0, len(controls))) for part in (data.counts, data.exposure))
    used = (counts + exposure + barrier > 0) & (slopes.any(axis=1) | (offset != 0))

    z, root = _mode(offset[used], slopes[used], counts[used], exposure[used], barrier[used])
    walls = slice(len(empty) - 1, None)
    slack = np.where(used, offset + slopes @ z, 1)[walls]
    padding = ((0, 0), (0, tails * terms - size))
    region = Region(
        origin + directions @ z,
        np.pad(directions @ root, ((0, 0), *padding)),
        np.pad(-(slopes[walls] @ root) / slack[:, None], padding),
        np.arange(tails * terms) < size,
    )
    return data._replace(region=region)


def with_counts(data: TailData, counts: np.ndarray, exposure: np.ndarray) -> TailData:
    """The same bins with other counts. With none at all, the posterior is the prior."""
    region = data.region
    other = data._replace(counts=counts, exposure=exposure)
    return whitened(other, region.origin, region.directions[..., region.active])


def _mode(
    offset: np.ndarray,
    slopes: np.ndarray,
    counts: np.ndarray,
    exposure: np.ndarray,
    barrier: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Maximise ``sum((counts + barrier) log p - exposure p)``; also a root of the covariance."""
    noise = np.sqrt(counts + 1)
    design, target = slopes * (exposure / noise)[:, None], (counts - exposure * offset) / noise
    z, trust = np.linalg.lstsq(design, target, rcond=1e-14)[0], 1.0
    if np.any(offset + slopes @ z <= 0):
        # Far from the mode a strong likelihood pins Newton's method to a wall, so it is let in
        # step by step.
        z, trust = _inside(offset, slopes), 30 / max(counts.sum(), 30)
    for _ in range(300):
        weight, p = trust * counts + barrier, offset + slopes @ z
        q, r = np.linalg.qr(slopes * (np.sqrt(weight) / p)[:, None])
        pull = q.T @ ((weight - trust * exposure * p) / np.sqrt(weight))
        step = np.linalg.solve(r, pull)
        z = z + step / max(1, 1.4 * np.max(-(slopes @ step) / p))
        if pull @ pull < (1e-3 if trust == 1 else 1):
            if trust == 1:
                break
            trust = min(1.0, 8 * trust)
    return z, np.linalg.inv(r)


def _inside(offset: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Any z at which every ``offset + slopes @ z`` is positive."""
    if np.all(offset > 0):
        return np.zeros(slopes.shape[1])
    from scipy.optimize import linprog

    norms = np.linalg.norm(slopes, axis=1)
    found = linprog(
        -np.eye(slopes.shape[1] + 1)[-1],
        A_ub=np.column_stack([-slopes, norms]),
        b_ub=offset,
        bounds=[(None, None)] * slopes.shape[1] + [(0, 1)],
    )
    if not found.success or np.any(offset + slopes @ found.x[:-1] <= 0):
        raise EstimationError(
            "the constraints force a negative density. Check their signs and units."
        )
    return found.x[:-1]
