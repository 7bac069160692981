"""The installed ArviZ, whether 0.23 or 1.x, takes `to_arviz()`."""

from pathlib import Path

import arviz
import arviz_stats
import matplotlib.pyplot as plt
import numpy as np
import pytest

import bayestre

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


def test_compare(both, heavy):
    other = bayestre.posterior(heavy, "local-energy-asymmetric", **QUICK)
    table = arviz.compare({"symmetric": both.to_arviz(), "free": other.to_arviz()})
    assert sorted(table["rank"]) == [0, 1]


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
