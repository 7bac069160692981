"""Covariances, derived quantities, signs and complex samples."""

from functools import partial

import jax.numpy as jnp
import numpy as np
import pytest

import bayestre
from bayestre import InputError
from benchmarks.random_tails import autoregressive

COUNT = 30_000
many_of = partial(bayestre.estimate_many, errors="analytic")


@pytest.fixture(scope="module")
def pair():
    """Two energies on the same samples, 0.01 apart."""
    rng = np.random.default_rng(0)
    a = 5 + rng.standard_t(3, COUNT)
    return {"a": a, "b": a + 0.01 + 0.2 * rng.standard_t(3, COUNT)}


def correlation(many):
    covariance = many.covariance()
    return covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])


@pytest.mark.parametrize("weighted", [False, True])
def test_the_covariance_of_plain_means_is_the_textbook_one(pair, weighted):
    weights = np.random.default_rng(1).lognormal(0, 0.5, COUNT) ** weighted
    many = many_of(pair, "light", weights, correlation="none")
    terms = [weights * (x - np.average(x, weights=weights)) / weights.sum() for x in pair.values()]
    np.testing.assert_allclose(many.covariance(), np.inner(terms, terms), rtol=0.03)


def test_a_slow_part_in_common_raises_the_correlation():
    rng = np.random.default_rng(2)
    slow, (a, b) = autoregressive(rng, (200_000,), 0.9), rng.normal(size=(2, 200_000))
    # Sample by sample it is 1/2; for the means 19/20, with a standard error of 0.003.
    found = correlation(many_of({"a": a + slow, "b": b + slow}, "light"))
    assert found == pytest.approx(0.95, abs=0.025)


def test_a_difference_has_the_error_of_the_differences(pair):
    found = many_of(pair, "local-energy").derive(lambda mean: mean["b"] - mean["a"])
    assert found.value == pytest.approx(0.01, abs=4 * found.error)
    assert found.error == pytest.approx(0.2 * np.sqrt(3 / COUNT), rel=0.3)


def test_a_vector_in_jax_carries_its_covariance(pair):
    many = many_of(pair, {"a": "local-energy", "b": "light"})
    found = many.derive(lambda mean: jnp.array([mean["a"] / mean["b"], jnp.log(mean["a"])]))
    a, b = (one.mean.value for one in many.values())
    jacobian = np.array([[1 / b, -a / b**2], [1 / a, 0]])
    np.testing.assert_allclose(found.value, [a / b, np.log(a)], rtol=1e-12)
    np.testing.assert_allclose(found.covariance(), jacobian @ many.covariance() @ jacobian.T, 1e-4)


def test_draws_have_the_true_correlation(pair):
    other = np.random.default_rng(3).standard_t(3, COUNT)
    many = bayestre.estimate_many(pair | {"c": other}, "local-energy", replicas=1024)
    alone = bayestre.estimate(other[::-1] + 1, "local-energy", replicas=1024)
    found = np.corrcoef([one.mean.draws for one in (*many.values(), alone)])
    assert found[0, 1] == pytest.approx(correlation(many), abs=0.005)
    assert np.abs([found[0, 2], found[0, 3]]).max() < 4 / np.sqrt(1024)


def test_a_saved_result_keeps_the_covariance(pair, tmp_path):
    many = many_of(pair, "local-energy")
    many.save(tmp_path / "many.nc")
    np.testing.assert_array_equal(
        bayestre.load(tmp_path / "many.nc").covariance(), many.covariance()
    )


def test_signed_weights_give_the_ratio_of_two_means():
    rng = np.random.default_rng(4)
    sign = np.where(rng.random(COUNT) < 0.65, 1.0, -1.0)
    values = 2 + 0.3 * sign + rng.standard_t(1.5, COUNT)
    found = bayestre.estimate(values, bayestre.TailForm(2.5), sign, errors="analytic").mean
    assert found.value == pytest.approx(3, abs=4 * found.error)
    assert found.error < 0.3


def test_an_average_sign_near_zero_draws_a_warning():
    sign = np.random.default_rng(5).permutation(np.repeat([1.0, -1.0], [15_100, 14_900]))
    found = bayestre.estimate(bayestre.generate("gaussian", COUNT), "light", sign)
    assert "average sign" in " ".join(found.warnings)


def test_complex_samples_give_both_parts_with_their_covariance(pair, tmp_path):
    values = pair["a"] + 1j * pair["b"]
    many = many_of({"e": values}, "light")
    np.testing.assert_allclose(many.covariance(), many_of(pair, "light").covariance())
    np.save(tmp_path / "complex.npy", values)
    imaginary = bayestre.read(tmp_path / "complex.npy", part="imag")
    np.testing.assert_array_equal(imaginary.values.ravel(), pair["b"])


def test_a_column_can_be_a_difference(pair, tmp_path):
    np.savetxt(tmp_path / "pair.dat", np.column_stack(list(pair.values()))[:100])
    found = bayestre.read(tmp_path / "pair.dat", "2-1").values.ravel()
    np.testing.assert_allclose(found, (pair["b"] - pair["a"])[:100])


def test_a_name_that_is_not_there_is_explained(pair):
    with pytest.raises(InputError, match="the names are a, b"):
        many_of(pair, "light").derive(lambda mean: mean["c"])
