"""What a fit that turns negative takes from the variance."""

import numpy as np
import pytest

import bayestre
from bayestre.api.inputs import as_problem
from bayestre.regression.positivity import variance_deficit
from bayestre.regression.threshold import prepare


def threshold_of(values, order, mlogq):
    problem, _ = as_problem(values, "local-energy", None, None, None, "none")
    return prepare(problem, (mlogq, mlogq), [(order, order)])


def test_the_deficit_is_the_integral_over_the_negative_stretch():
    threshold = threshold_of(bayestre.generate("gaussian(1)", 10**4), 2, 2)
    reference, exponents = np.exp(threshold.plan.log_reference), threshold.plan.exponents
    ratio = np.geomspace(1, 1e7, 200_001)
    expected = 0
    for distance, powers, c in zip(reference, exponents, threshold.fit().coefficients, strict=True):
        beyond = ratio[:, None] ** (1 - powers) @ (c / (powers - 1))
        expected += distance**2 * np.trapezoid(2 * ratio * np.maximum(-beyond, 0), ratio)
    assert expected > 0
    assert variance_deficit(threshold)[0] == pytest.approx(expected, rel=2e-3)


def test_a_positive_fit_has_none(heavy):
    assert variance_deficit(threshold_of(heavy, 1, 3))[0] == 0
