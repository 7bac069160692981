"""TREAT's stored results, real samples with exact answers, and published tail indices."""

import json

import numpy as np
import pytest
from shared_data import shared_file

import bayestre


def column(relative, name):
    stored = np.load(shared_file(relative))
    return stored if name is None else stored[name]


@pytest.mark.parametrize("index", range(7))
def test_agreement_with_treat(index):
    case = json.loads(shared_file("treat_results.json").read_text())[index]
    result = bayestre.estimate(
        column(case["file"], case["column"]),
        bayestre.TailForm(case["mu"], case["delta"], case["symmetric"]),
        case["weights"] and column(case["file"], case["weights"]),
        order=case["order"],
        mlogq=case["mlogq"],
        correlation="none",
    )
    assert (result.variance is not None) == ("variance" in case)
    for moment in {"mean", "variance"} & set(case):
        ours, theirs = getattr(result, moment), case[moment]
        assert ours.value == pytest.approx(theirs["value"], abs=0.3 * theirs["error"])
        if case["weights"] is None:
            assert ours.error == pytest.approx(theirs["error"], rel=0.1)


@pytest.mark.parametrize(
    ("name", "weights", "exact"),
    [("c2_vmc", None, 0.530217), ("lih_correlated", None, -0.121931), ("he_dmc", "weight", 0.0)],
)
def test_default_finds_the_exact_force_within_3_errors(name, weights, exact):
    stored = np.load(shared_file(f"qmc/{name}.npz"))
    mean = bayestre.estimate(stored["force"], "hellmann-feynman", weights and stored[weights]).mean
    assert mean.value == pytest.approx(exact, abs=3 * mean.error)
    assert mean.error < 1


@pytest.mark.parametrize("errors", ["analytic", "bootstrap"])
@pytest.mark.parametrize(("correlation", "error"), [("auto", 0.22), ("none", 0.07)])
def test_correlated_walkers_give_the_error_of_whole_walkers(errors, correlation, error):
    force = column("qmc/lih_correlated.npz", "force")
    options = {"order": 4, "mlogq": 1, "errors": errors, "correlation": correlation}
    # An error from 200 walkers is itself uncertain by 5%; this allows three times that.
    found = bayestre.estimate(force, "hellmann-feynman", **options).mean.error
    assert found == pytest.approx(error, rel=0.15)
