"""The factorisations under JAX equal LAPACK's, and never call it."""

import jax.numpy as jnp
import numpy as np
import pytest

from bayestre.core.factorisations import all_solutions, orthonormal_columns, solve_positive
from bayestre.support.devices import jax_scope

RNG = np.random.default_rng(0)


def test_orthonormal_columns_of_an_ill_conditioned_matrix():
    powers = RNG.uniform(size=(3, 40, 1)) ** np.arange(9) * 1e150
    with jax_scope():
        found = np.asarray(orthonormal_columns(jnp.asarray(powers)))
    # A column's sign is arbitrary.
    overlap = abs(found.mT @ orthonormal_columns(powers))
    np.testing.assert_allclose(overlap, np.broadcast_to(np.eye(9), overlap.shape), atol=1e-8)


def test_columns_stay_orthonormal_where_the_matrix_lacks_some():
    matrix = RNG.normal(size=(6, 4)) * [1, 0, 1, 0]
    with jax_scope():
        found = np.asarray(orthonormal_columns(jnp.asarray(matrix)))
    np.testing.assert_allclose(found.T @ found, np.eye(4), atol=1e-12)


def test_solve_positive():
    root, vector = RNG.normal(size=(5, 20, 7)), RNG.normal(size=(5, 7))
    with jax_scope():
        found = solve_positive(jnp.asarray(root.mT @ root), jnp.asarray(vector))
    np.testing.assert_allclose(found, solve_positive(root.mT @ root, vector), rtol=1e-10)


@pytest.mark.parametrize("rank", [0, 1, 3])
def test_all_solutions(rank):
    is_real = np.arange(max(rank, 1)) < rank
    matrix = RNG.normal(size=(2, len(is_real), 4)) * is_real[:, None]
    targets = RNG.normal(size=(2, len(is_real))) * is_real
    with jax_scope():
        shortest, null = map(
            np.asarray, all_solutions(jnp.asarray(matrix), jnp.asarray(targets), rank)
        )
    expected, directions = all_solutions(matrix, targets, rank)
    np.testing.assert_allclose(shortest, expected, atol=1e-12)
    # The directions are arbitrary within the space that they span.
    np.testing.assert_allclose(null @ null.mT, directions @ directions.mT, atol=1e-12)
