"""TREAT's stored figures, and real samples with an exact answer."""

import json

import numpy as np
import pytest
from reference_files import CODES

import bayestre
from benchmarks import treat_figures

TREAT = json.loads(treat_figures.STORED.read_text())


@pytest.mark.parametrize("case", TREAT, ids=range(len(TREAT)))
def test_agreement_with_treat(case):
    """TREAT prints the mean over its resamples, which is up to 0.2 errors from the sample's own."""
    assert np.median(treat_figures.samples(case)[0]) == pytest.approx(case["median"], rel=1e-9)
    result = treat_figures.ours(case)
    assert (result.variance is not None) == ("variance" in case)
    assert result.centre == pytest.approx(case["last_centre"], abs=0.4 * case["mean"]["error"])
    assert result.norm.value == pytest.approx(case["norm"]["value"], abs=case["norm"]["error"])
    for moment in {"mean", "variance"} & set(case):
        ours, theirs = getattr(result, moment), case[moment]
        assert ours.value == pytest.approx(theirs["value"], abs=0.3 * theirs["error"])
        assert ours.error == pytest.approx(theirs["error"], rel=0.1)  # 5 standard errors


@pytest.fixture(scope="module")
def force():
    return np.load(CODES / "c2_vmc.npz")["force"]


def test_default_finds_the_exact_force_within_3_errors(force):
    result = bayestre.estimate(force, "hellmann-feynman")
    assert result.mean.value == pytest.approx(0.530217, abs=3 * result.mean.error)
    assert result.mean.error < result.standard.mean.error / 2


@pytest.mark.study
def test_correlated_walkers_give_the_error_of_whole_walkers(force):
    """Each step is kept four times, and the reference resamples the walkers."""
    walkers, setting = np.repeat(force, 4, axis=1), {"order": 4, "mlogq": 1.5, "errors": "analytic"}
    means = [
        bayestre.estimate(
            force[picks], "hellmann-feynman", correlation="none", **setting
        ).mean.value
        for picks in np.random.default_rng(0).integers(len(force), size=(150, len(force)))
    ]
    # The reference is uncertain by 6%, and ours by 4%; this allows 3.5 standard errors.
    found = bayestre.estimate(walkers, "hellmann-feynman", **setting).mean.error
    assert found == pytest.approx(np.std(means, ddof=1), rel=0.25)
