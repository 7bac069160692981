"""The self-consistent centre and the fit weights. test_reference_data sets them beside TREAT."""

import numpy as np
import pytest

import bayestre
from bayestre import InputError, TailForm, core
from bayestre.cli import main

OWN_MEAN = TailForm(3.1, centre="self-consistent")


@pytest.fixture(scope="module")
def lopsided():
    return bayestre.generate("h(3.1) + h(4.1, 1, 1.5)", 20_000)


@pytest.mark.parametrize("setting", [{"order": 1, "mlogq": 3}, {}])
def test_a_self_consistent_centre_is_the_mean(lopsided, setting, tmp_path):
    found = bayestre.estimate(lopsided, OWN_MEAN, errors="analytic", **setting)
    assert found.centre == pytest.approx(found.mean.value, abs=0.1 * found.mean.error)
    assert abs(found.centre - np.median(lopsided)) > found.mean.error
    again = bayestre.estimate(
        lopsided, TailForm(3.1, centre=found.centre), errors="analytic", **setting
    )
    assert again.mean == found.mean
    found.save(tmp_path / "a.nc")
    assert bayestre.load(tmp_path / "a.nc").form == OWN_MEAN


def test_the_posterior_takes_the_same_centre(lopsided):
    found = bayestre.posterior(lopsided, OWN_MEAN, method="laplace")
    assert found.centre == bayestre.estimate(lopsided, OWN_MEAN, errors="analytic").centre


def test_a_self_consistent_centre_needs_a_mean_and_a_search(lopsided):
    with pytest.raises(InputError, match="mean diverges"):
        TailForm(1.5, centre="self-consistent")
    with pytest.raises(InputError, match="does not iterate"):
        core.fit(lopsided, OWN_MEAN)


@pytest.mark.system
def test_without_hills_factor_every_path_gives_one_other_fit(lopsided):
    form, setting = TailForm(3.1), {"order": 1, "mlogq": 3}
    usual = bayestre.estimate(lopsided, form, errors="analytic", **setting)
    grouped, literal, closed = (
        bayestre.estimate(lopsided, form, fit_weights="none", errors=kind, replicas=1024, **setting)
        for kind in ("bootstrap", "exact-bootstrap", "analytic")
    )
    assert closed.run.fit_weights == "none"
    assert closed.norm.error > 2 * usual.norm.error  # nothing pins it at the threshold
    for other in (grouped, literal):  # 4.5 standard errors of 1024 replicas
        assert other.variance.error == pytest.approx(closed.variance.error, rel=0.1)
    pure = core.fit(lopsided, form, fit_weights="none", **setting)
    assert pure.variance == pytest.approx(closed.variance.value, abs=0.01 * closed.variance.error)


def test_the_flags(lopsided, tmp_path, capsys):
    np.save(path := tmp_path / "a.npy", lopsided)
    flags = "--mu 3.1 --centre self-consistent --fit-weights none --errors analytic"
    assert main(["estimate", str(path), *flags.split()]) == 0
    found = bayestre.estimate(lopsided, OWN_MEAN, fit_weights="none", errors="analytic")
    assert str(found.variance) in capsys.readouterr().out
