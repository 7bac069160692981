"""A quick part of the coverage study. benchmarks/coverage.py has the whole."""

import numpy as np
import pytest

from benchmarks.coverage import report, run_one, summarise
from benchmarks.families import FAMILIES, data_set

pytestmark = pytest.mark.study


def assert_covers(records, method, moment):
    """The limits of the whole study, widened by 3.5 binomial standard errors of this part."""
    found, sets = summarise(records, method, moment), len(records)
    slack = [3.5 * np.sqrt(rate * (1 - rate) / sets) for rate in (0.7, 0.95)]
    assert 0.68 - slack[0] <= found["within 1"] <= 0.78 + slack[0]
    assert found["within 2"] >= 0.95 - slack[1]


def study(cells, methods):
    return [run_one(family, 10**4, index, methods, "analytic") for family, index in cells]


def test_the_variance_is_covered_where_the_standard_error_fails():
    records = study([("h3.1+h4.1", i) for i in range(50)], ("standard", "default", "posterior"))
    assert_covers(records, "default", "variance")
    assert_covers(records, "posterior", "variance")
    assert summarise(records, "standard", "variance")["within 2"] < 0.5
    assert "| h3.1+h4.1 | variance | 50 |" in report(records)


def test_the_mean_is_covered_over_all_families():
    records = study([(family, i) for family in FAMILIES for i in range(6)], ("default",))
    assert_covers(records, "default", "mean")


@pytest.mark.parametrize(
    "family", [name for name in FAMILIES if "variance" in FAMILIES[name].exact]
)
def test_a_familys_stated_mean_is_its_samples(family):
    sets = [data_set(family, 10**4, index) for index in range(30)]
    means = [np.average(values, weights=weights) for values, weights in sets]
    assert abs(np.mean(means) - FAMILIES[family].mean) < 4.5 * np.std(means, ddof=1) / np.sqrt(30)
