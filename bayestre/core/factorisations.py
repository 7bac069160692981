"""Factorisations of a batch of small matrices, for NumPy and JAX alike.

On a CPU, JAX's own hand a batch to XLA's pool of threads, and block one of those threads until it
is done. Once all are blocked, as by the same program on as many devices, it hangs for good. On
an accelerator they are loops, or calls of a library, that suit large matrices. So under JAX they
are plain array code here.
"""

import numpy as np

from bayestre.core.numerics import Array, on_host, pad
from bayestre.core.programs import repeat, scan


def orthonormal_columns(matrix: Array) -> Array:
    """The Q of a QR factorisation, for (..., row, column) with no fewer rows than columns."""
    if on_host(matrix):
        return np.linalg.qr(matrix)[0]
    xp, (rows, columns) = matrix.__array_namespace__(), matrix.shape[-2:]
    place = xp.arange(rows)

    def reflected(work: Array, normal: Array) -> Array:
        return work - 2 * normal[..., :, None] * (normal[..., None, :] @ work)

    def clear_column(work: Array, item: tuple[Array]) -> tuple[Array, Array]:
        """Householder's reflection, which leaves only zeros below the diagonal."""
        (number,) = item
        column = _unit(xp.where(place >= number, work[..., number], 0))
        sign = xp.where(column[..., number, None] < 0, -1, 1)
        normal = _unit(column + sign * (place == number))
        return reflected(work, normal), normal

    def reflect_back(state: tuple[Array, Array]) -> tuple[Array, Array]:
        work, number = state
        return reflected(work, normals[number]), number - 1

    normals = scan(clear_column, matrix, (xp.arange(columns),))
    identity = xp.zeros_like(matrix) + xp.eye(rows, columns, dtype=matrix.dtype)
    return repeat(reflect_back, (identity, columns - 1), columns)[0]


def all_solutions(matrix: Array, targets: Array, rank: int) -> tuple[Array, Array]:
    """The shortest (..., column, 1) solution of ``matrix @ x = targets``, and orthonormal
    directions that leave it one. The first `rank` rows are independent, and any others are zero."""
    if on_host(matrix):
        null = np.linalg.svd(matrix)[2][..., rank:, :]
        return np.linalg.pinv(matrix) @ targets[..., None], null.mT
    xp, size = matrix.__array_namespace__(), matrix.shape[-1]
    rows, shortest = matrix[..., :rank, :], xp.zeros_like(matrix.mT[..., :1])
    if not rank:
        return shortest, shortest + xp.eye(size, dtype=matrix.dtype)
    shortest = rows.mT @ solve_positive(rows @ rows.mT, targets)[..., None]
    return shortest, orthonormal_columns(pad(rows.mT, 0, size - rank))[..., rank:]


def _unit(vector: Array) -> Array:
    """The vector with the length 1, or zeros as they are. No square overflows on the way."""
    xp = vector.__array_namespace__()
    largest = xp.max(xp.abs(vector), axis=-1, keepdims=True)
    vector = vector / xp.where(largest > 0, largest, 1)
    return vector / xp.sqrt(xp.maximum(xp.sum(vector**2, axis=-1, keepdims=True), 1))


def solve_positive(matrix: Array, vector: Array) -> Array:
    """Solve a system whose matrix is positive definite, and so needs no pivoting."""
    if on_host(matrix):
        return np.linalg.solve(matrix, vector[..., None])[..., 0]
    xp, size = matrix.__array_namespace__(), matrix.shape[-1]

    def eliminate(state: tuple[Array, Array]) -> tuple[Array, Array]:
        """A step of Gauss and Jordan's method."""
        work, number = state
        row = work[..., number, None, :] / work[..., number, number, None, None]
        is_own = xp.arange(size)[:, None] == number
        return xp.where(is_own, row, work - work[..., number, None] * row), number + 1

    system = xp.concat([matrix, vector[..., None]], axis=-1)
    return repeat(eliminate, (system, 0), size)[0][..., -1]
