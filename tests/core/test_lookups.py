"""Lookups under JAX, and the host's fast ones, equal NumPy's."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from bayestre.core import lookups
from bayestre.sample.searching import interpolated

RNG = np.random.default_rng(0)


@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize("sizes", [(50, 7), (5000, 1000), (64, 40_000)])
def test_searchsorted_by_each_method(sizes, side):
    rising, values = (RNG.integers(-k, 40 + k, (2, size)) for k, size in enumerate(sizes))
    rising.sort()
    found = lookups.searchsorted(jnp.asarray(rising), jnp.asarray(values), side)
    np.testing.assert_array_equal(found, lookups.searchsorted(rising, values, side))


def test_interpolation_at_ties_and_beyond_the_ends():
    known_x, known_y = np.sort(RNG.integers(0, 300, 200)) / 4, RNG.normal(size=200)
    x = np.concatenate([known_x, RNG.uniform(-5, 80, 5000), [-1e30, 1e30]])
    expected = np.interp(x, known_x, known_y)
    np.testing.assert_allclose(interpolated(x, known_x, known_y), expected, atol=1e-12)
    np.testing.assert_allclose(
        lookups.interp(jnp.asarray(x), known_x, known_y), expected, atol=1e-3
    )


@pytest.mark.parametrize("function", [lookups.sum_of_runs, lookups.sum_by_sorting])
def test_the_sums_of_accelerators_keep_small_runs_beside_large_ones(function):
    index = RNG.choice([0, 1, 2, 5, 7, 8], (3, 1000), p=[0.9, 0.05, 0.001, 0.039, 0.009, 0.001])
    if function is lookups.sum_of_runs:
        index.sort()
    terms = RNG.uniform(size=index.shape) * 1e-3**index
    found = jax.jit(function, static_argnums=2)(index, terms, 10)
    assert found.dtype == np.float32
    np.testing.assert_allclose(found, lookups.sum_by_index(index, terms, 10), rtol=1e-5)
