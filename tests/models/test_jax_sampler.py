import jax
import pytest

from models.jax import sampler_with_error as example


@pytest.mark.study
def test_the_jitted_sampler_holds_the_exact_force_within_4_errors():
    value, error = example.force_with_error(jax.random.key(0), 0.2, walkers=1000)
    assert 0.005 < error < 0.025  # the force itself is 0.128
    assert float(value) == pytest.approx(example.exact_force(0.2), abs=4 * float(error))
