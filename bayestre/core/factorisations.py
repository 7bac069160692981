"""Factorisations of a batch of small matrices, for NumPy and JAX alike.

On a CPU, JAX's own hand a batch to XLA's pool of threads, and block one of those threads until it
is done. Once all are blocked, as by the same program on as many devices, it hangs for good. So
under JAX they are plain array code here.
"""

import numpy as np

from bayestre.core.numerics import Array, on_host


def orthonormal_columns(matrix: Array) -> Array:
    """The Q of a QR factorisation, for (..., row, column) with no fewer rows than columns."""
    if on_host(matrix):
        return np.linalg.qr(matrix)[0]
    import jax

    xp, (rows, columns) = matrix.__array_namespace__(), matrix.shape[-2:]
    place = xp.arange(rows)

    def reflected(work: Array, normal: Array) -> Array:
        return work - 2 * normal[..., :, None] * (normal[..., None, :] @ work)

    def clear_column(work: Array, number: Array) -> tuple[Array, Array]:
        """Householder's reflection, which leaves only zeros below the diagonal."""
        column = _unit(xp.where(place >= number, work[..., number], 0))
        sign = xp.where(column[..., number, None] < 0, -1, 1)
        normal = _unit(column + sign * (place == number))
        return reflected(work, normal), normal

    normals = jax.lax.scan(clear_column, matrix, xp.arange(columns))[1]
    identity = xp.zeros_like(matrix) + xp.eye(rows, columns, dtype=matrix.dtype)
    return jax.lax.scan(lambda q, n: (reflected(q, n), None), identity, normals, reverse=True)[0]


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
    import jax

    xp, size = matrix.__array_namespace__(), matrix.shape[-1]

    def eliminate(number: Array, work: Array) -> Array:
        """A step of Gauss and Jordan's method."""
        row = work[..., number, None, :] / work[..., number, number, None, None]
        is_own = xp.arange(size)[:, None] == number
        return xp.where(is_own, row, work - work[..., number, None] * row)

    system = xp.concat([matrix, vector[..., None]], axis=-1)
    return jax.lax.fori_loop(0, size, eliminate, system)[..., -1]
