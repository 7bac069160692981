"""The factorisations under JAX equal LAPACK's, and never call it."""

import re
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from bayestre.core import selection
from bayestre.core.factorisations import orthonormal_columns, solve_positive
from bayestre.form.tail_form import FixedSetting
from bayestre.support.devices import jax_scope
from benchmarks.problems import as_problem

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


@pytest.mark.system
def test_the_choice_hands_no_large_batch_to_lapack(heavy):
    """That is what hung on four CPU devices. The constraints' tiny matrices are done in place."""
    problem = as_problem(heavy, "local-energy")
    with jax_scope():
        traced = jax.jit(partial(selection.choose, task=problem.task(FixedSetting()))).trace(
            problem.observed
        )
        text = traced.lower(lowering_platforms=("cpu",)).as_text()
    assert set(re.findall(r"lapack_d(\w+?)_ffi", text)) == {"gesdd"}
