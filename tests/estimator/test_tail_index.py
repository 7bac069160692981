import numpy as np
import oracle
import pytest

import bayestre
from bayestre import EstimationError, InputError


@pytest.mark.parametrize("size", [50, 3001])
def test_both_estimators_equal_the_oracle(heavy, size):
    found = bayestre.tail_index(heavy, tail_size=size)
    for tail, sign in ((found.left, -1), (found.right, 1)):
        distances = sign * (heavy - np.median(heavy))
        hill = oracle.hill_index(distances, size)
        assert tail.tail_size == size
        assert (tail.index.value, tail.mu.value) == pytest.approx((hill, 1 + 1 / hill))
        assert tail.index.error == pytest.approx(hill / np.sqrt(size))
        assert tail.regression.index.value == pytest.approx(
            oracle.regression_index(distances, size)
        )


@pytest.mark.parametrize("mu", [1.5, 2.5, 4])
@pytest.mark.parametrize("weighted", [False, True])
def test_a_pure_power_law_is_found_within_4_errors(mu, weighted):
    rng = np.random.default_rng(0)
    values = 1 + rng.pareto(mu - 1, 50_000)
    weights = rng.lognormal(0, 0.5, len(values)) if weighted else None
    found = bayestre.tail_index(values, weights, centre=0, sides="right")
    assert found.left is None
    for exponent in (found.right.mu, found.right.regression.mu):
        assert exponent.value == pytest.approx(mu, abs=4 * exponent.error)
    assert found.right.mu.error < 0.1 * mu


def test_repeated_samples_do_not_shrink_the_error(heavy):
    once = bayestre.tail_index(heavy, tail_size=500).right.mu
    repeated = bayestre.tail_index(np.repeat(heavy, 8), tail_size=4000).right.mu
    assert repeated.value == pytest.approx(once.value)
    assert repeated.error == pytest.approx(once.error, rel=0.2)


def test_a_bounded_side_has_no_exponent(heavy):
    found = bayestre.tail_index(np.abs(heavy))
    assert found.left is None
    assert found.right is not None
    assert found.warnings == ("the left tail falls off too fast for a power law.",)


def test_impossible_tail_sizes(heavy):
    with pytest.raises(InputError, match="tail_size"):
        bayestre.tail_index(heavy, tail_size=1)
    with pytest.raises(EstimationError, match="too few samples beyond the centre"):
        bayestre.tail_index(heavy, tail_size=15_000)


def test_the_next_command_keeps_the_error_of_mu_even_where_a_preset_agrees():
    runs = (bayestre.generate("h(4)", 30_000, seed=seed) for seed in range(8))
    agreeing = [found for found in map(bayestre.tail_index, runs) if found.preset]
    assert agreeing
    for found in agreeing:
        assert f"--mu-error {found.form.mu_error:g}" in found.next_command
        assert f"--form {found.preset}" in str(found)
