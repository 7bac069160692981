"""The installed ArviZ, whether 0.23 or 1.x, takes `to_arviz()`."""

from pathlib import Path

import arviz
import arviz_stats
import matplotlib.pyplot as plt
import numpy as np
import pytest

import bayestre
from benchmarks import symmetry

# Some bin always fixes a coefficient almost alone.
pytestmark = pytest.mark.filterwarnings("ignore:Estimated shape parameter")
IS_OLD = arviz.__version__.startswith("0.")
QUICK = {"method": "laplace", "draws": 250}


def elpd(data):
    score = arviz.loo(data)
    return score.elpd_loo if IS_OLD else score.elpd


@pytest.fixture(scope="module")
def both(heavy):
    return bayestre.compare(heavy, "local-energy", replicas=64, **QUICK)


def test_summary_and_loo(both):
    for result in (both, both.posterior):
        table = arviz.summary(result.to_arviz(), var_names=["mean"], round_to="none")
        assert table["mean"].item() == pytest.approx(both.posterior.mean.value)
        stated = both.posterior.diagnostics
        assert abs(elpd(result.to_arviz()) - stated.elpd_loo) < stated.elpd_loo_error / 2
    assert np.isfinite(arviz_stats.loo(both.posterior.data).elpd)


@pytest.mark.parametrize("setting", symmetry.MODELS.values(), ids=symmetry.MODELS)
def test_the_forms_of_a_correlated_run_observe_the_same_counts(setting):
    values = symmetry.samples(np.random.default_rng(0), 4, ratio=1, memory=0.7)
    forms = ("local-energy", "local-energy-asymmetric", "hellmann-feynman")
    first, *others = (bayestre.posterior(values, form, **QUICK, **setting) for form in forms)
    seen = first.data["constant_data"]["mass"] * values.size
    assert first.correlation.time > 2
    assert first.data["observed_data"]["count"].values == pytest.approx(seen.values)
    for other in others:
        for name in ("observed_data/count", "constant_data/edge"):
            np.testing.assert_array_equal(other.data[name], first.data[name])
        assert "own-bins" not in [remark.kind for remark in other.remarks]


@pytest.mark.parametrize("ratio", [1, 3])
def test_compare_tells_whether_the_tails_are_symmetric(ratio):
    values = symmetry.samples(np.random.default_rng(1), 2.5, ratio, memory=0.5)
    found = symmetry.preference(values, 2.5, draws=250, **symmetry.MODELS["explicit"])
    assert (found.value > 3 * found.error) == (ratio > 1)


def test_thresholds_that_were_chosen_for_one_form_are_declared(heavy):
    with_kinks = np.append(heavy, np.random.default_rng(0).uniform(-1, 1, 4 * len(heavy)))
    for values, setting in ((with_kinks, {}), (heavy, {"order": 2})):
        found = bayestre.posterior(values, "local-energy", **QUICK, **setting)
        assert "own-bins" in [remark.kind for remark in found.remarks]


def test_a_result_of_an_earlier_release_can_be_scored():
    stored = bayestre.load(Path(__file__).parents[1] / "data" / "comparison_v2.nc")
    assert np.isfinite(elpd(stored.to_arviz()))


@pytest.mark.system
def test_the_trace_and_a_predictive_check_are_drawn(both):
    plt.close("all")
    arviz.plot_trace(both.to_arviz(), var_names=["mean"])
    (arviz.plot_ppc if IS_OLD else arviz.plot_ppc_dist)(both.to_arviz())
    assert len(plt.get_fignums()) == 2
    plt.close("all")
