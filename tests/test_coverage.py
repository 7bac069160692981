"""A quick part of the coverage study. benchmarks/coverage.py has the whole."""

import numpy as np
import pytest

from benchmarks import comparison
from benchmarks.coverage import METHODS, cells, misses, run_one
from benchmarks.families import FAMILIES, data_set
from benchmarks.random_tails import CLASSES

pytestmark = pytest.mark.study


def assert_covers(records, method, moment):
    """The limits of the whole study, widened by 3.5 binomial standard errors of this part."""
    _, pull = misses([r for r in records if moment in r["moments"]], method, moment)
    slack = [3.5 * np.sqrt(rate * (1 - rate) / len(pull)) for rate in (0.7, 0.95)]
    assert 0.68 - slack[0] <= np.mean(np.abs(pull) < 1) <= 0.78 + slack[0]
    assert np.mean(np.abs(pull) < 2) >= 0.95 - slack[1]


def study(names, sets, methods):
    return [
        run_one(n, 10**4, index, 0, methods, "analytic") for n in names for index in range(sets)
    ]


def test_the_variance_is_covered_where_the_standard_error_fails():
    records = study(["h3.1+h4.1"], 50, "reblocked,default,posterior")
    assert_covers(records, "default", "variance")
    assert_covers(records, "posterior", "variance")
    (row,) = [r for r in cells(records) if (r["of"], r["method"]) == ("variance", "reblocked")]
    assert row["sets"] == 50
    assert row["within_2"] < 50


def test_both_methods_cover_random_distributions():
    records = study(CLASSES, 30, "default,posterior")
    for method in ("default", "posterior"):
        assert_covers(records, method, "mean")
        assert_covers(records, method, "variance")


def test_a_force_that_is_not_zero_is_covered_without_much_bias():
    records = study(["H2+,R=2"], 80, "default")
    assert_covers(records, "default", "mean")
    pulls = misses(records, "default", "mean")[1]
    assert abs(pulls.mean()) < 0.5 + 3.5 / np.sqrt(len(pulls))


def test_every_rival_covers_a_mean_that_is_easy():
    """Symmetric tails with a variance bias none of them, so a miss would be our unfairness."""
    rivals = [method for method in METHODS if method not in ("default", "posterior", "paper")]
    records = study(["correlated-chains"], 60, ",".join(rivals))
    for method in rivals:
        assert_covers(records, method, "mean")


def test_the_samples_needed_follow_from_how_the_miss_falls():
    sizes = np.array([1e4, 1e5, 1e6, 1e7])
    assert comparison.samples_needed(sizes, 3 * sizes**-0.5, 1e5**-0.5) == pytest.approx(9e5)
    assert comparison.samples_needed(sizes, np.ones(4), 0.5) == np.inf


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
