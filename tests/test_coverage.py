"""A quick part of the coverage study. benchmarks/coverage.py has the whole."""

import numpy as np
import pytest

from benchmarks.coverage import misses, report, run_one
from benchmarks.families import FAMILIES, data_set
from benchmarks.random_tails import CLASSES

pytestmark = pytest.mark.study


def assert_covers(records, method, moment):
    """The limits of the whole study, widened by 3.5 binomial standard errors of this part."""
    miss, error = misses([r for r in records if moment in r["moments"]], method, moment)
    slack = [3.5 * np.sqrt(rate * (1 - rate) / len(miss)) for rate in (0.7, 0.95)]
    assert 0.68 - slack[0] <= np.mean(np.abs(miss) < error) <= 0.78 + slack[0]
    assert np.mean(np.abs(miss) < 2 * error) >= 0.95 - slack[1]


def study(names, sets, methods):
    return [
        run_one(n, 10**4, index, 0, methods, "analytic") for n in names for index in range(sets)
    ]


def test_the_variance_is_covered_where_the_standard_error_fails():
    records = study(["h3.1+h4.1"], 50, "standard,default,posterior")
    assert_covers(records, "default", "variance")
    assert_covers(records, "posterior", "variance")
    miss, error = misses(records, "standard", "variance")
    assert np.mean(np.abs(miss) < 2 * error) < 0.5
    assert "| h3.1+h4.1 | variance | 10^4 | 50 |" in report(records)


def test_both_methods_cover_random_distributions():
    records = study(CLASSES, 30, "default,posterior")
    for method in ("default", "posterior"):
        assert_covers(records, method, "mean")
        assert_covers(records, method, "variance")


def test_a_force_that_is_not_zero_is_covered_without_much_bias():
    records = study(["H2+,R=2"], 80, "default")
    assert_covers(records, "default", "mean")
    pulls = np.divide(*misses(records, "default", "mean"))
    assert abs(pulls.mean()) < 0.5 + 3.5 / np.sqrt(len(pulls))


WITH_VARIANCE = [name for name, family in FAMILIES.items() if "variance" in family.exact]


@pytest.mark.parametrize("name", ["local-energies", "general-tails", *WITH_VARIANCE])
def test_stated_means_are_those_of_the_samples(name):
    """Where there is a variance, so that the plain mean can judge: within 5 of its errors."""
    for case in (data_set(name, 10**5, index) for index in range(6)):
        if "variance" in case.exact:
            weights = np.ones(case.values.shape) if case.weights is None else case.weights
            sums = [part.reshape(50, -1).sum(axis=1) for part in (weights * case.values, weights)]
            offsets = (sums[0] - case.exact["mean"] * sums[1]) / sums[1].mean()
            assert abs(offsets.mean()) < 5 * offsets.std(ddof=1) / np.sqrt(50)
