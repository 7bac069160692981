"""A quick part of the coverage study. benchmarks/coverage.py has the whole."""

import numpy as np
import pytest

from bayestre.studies.running import carry_out
from benchmarks import comparison, coverage, harness
from benchmarks.families import FAMILIES, data_set
from benchmarks.random_tails import CLASSES
from benchmarks.rivals import RIVALS

pytestmark = pytest.mark.study


def assert_covers(studies, method, moment):
    """The limits of the whole study, widened by 3.5 binomial standard errors of this part."""
    pull = coverage.pulls(harness.judged(studies, method, moment), method)
    slack = [3.5 * np.sqrt(rate * (1 - rate) / len(pull)) for rate in (0.7, 0.95)]
    assert 0.68 - slack[0] <= np.mean(np.abs(pull) < 1) <= 0.78 + slack[0]
    assert np.mean(np.abs(pull) < 2) >= 0.95 - slack[1]


def studies_of(names, sets, methods):
    return [carry_out(coverage.design(name, 10**4, sets, 0, methods), workers=1) for name in names]


def test_the_variance_is_covered_where_the_standard_error_fails():
    studies = studies_of(["h3.1+h4.1"], 50, ["reblocked", "analytic", "posterior"])
    assert_covers(studies, "analytic", "variance")
    assert_covers(studies, "posterior", "variance")
    rows = {(row["of"], row["method"]): row for row in coverage.cells(studies)}
    assert rows["variance", "reblocked"]["sets"] == 50
    assert rows["variance", "reblocked"]["within_2"] < 50


def test_both_methods_cover_random_distributions():
    studies = studies_of(CLASSES, 30, ["analytic", "posterior"])
    for method in ("analytic", "posterior"):
        assert_covers(studies, method, "mean")
        assert_covers(studies, method, "variance")


def test_a_force_that_is_not_zero_is_covered_without_much_bias():
    studies = studies_of(["H2+,R=2"], 80, ["analytic"])
    assert_covers(studies, "analytic", "mean")
    pulls = harness.judged(studies, "analytic", "mean").pull
    assert abs(pulls.mean()) < 0.5 + 3.5 / np.sqrt(len(pulls))


def test_every_rival_covers_a_mean_that_is_easy():
    """Symmetric tails with a variance bias none of them, so a miss would be our unfairness."""
    studies = studies_of(["correlated-chains"], 60, ["reblocked", *RIVALS])
    for method in ("reblocked", *RIVALS):
        assert_covers(studies, method, "mean")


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
