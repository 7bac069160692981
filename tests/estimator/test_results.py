"""Printing, saving and loading results."""

import errno
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr

import bayestre
from bayestre import InputError, Quantity, TailForm

STORED = Path(__file__).parents[1] / "data" / "estimate_v1.nc"


@pytest.fixture(scope="module")
def result(heavy):
    return bayestre.estimate(heavy, "local-energy", replicas=256, seed=7)


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.5302, 0.624, "0.53(62)"),
        (21.3, 12.4, "21(12)"),
        (4.87, 1.23, "4.9(12)"),
        (-75.301965, 0.00042, "-75.30196(42)"),
        (1.0, 0.0996, "1.00(10)"),
        (-0.0001, 0.27, "0.00(27)"),
        (12345.0, 678.0, "1.234(68)e+04"),
        (1.234e-9, 5.6e-11, "1.234(56)e-09"),
        (3e300, 2e299, "3.00(20)e+300"),
        (2.5, 0.0, "2.5"),
    ],
)
def test_a_quantity_prints_two_digits_of_its_error(value, error, text):
    assert str(Quantity(value, error)) == text


def test_a_quantity_formats_as_text_or_as_a_number():
    quantity = Quantity(0.5302, 0.624)
    assert f"{quantity:>10}|{quantity:.3f}" == "  0.53(62)|0.530"
    assert float(quantity) == 0.5302


def test_interval():
    assert Quantity(1, 2).interval(0.95) == pytest.approx((1 - 3.919928, 1 + 3.919928))
    with pytest.raises(InputError, match="between 0 and 1"):
        Quantity(1, 2).interval(95)


def test_text_and_html_show_both_estimators(result):
    for shown in (repr(result), result._repr_html_()):
        for quantity in (result.mean, result.variance, result.standard.variance):
            assert str(quantity) in shown


def test_a_saved_result_comes_back_whole(result, tmp_path):
    result.save(tmp_path / "result.nc")
    loaded = bayestre.load(tmp_path / "result.nc")
    assert loaded == result
    assert np.array_equal(loaded.mean.draws, result.mean.draws)
    assert np.array_equal(loaded.mean.replicas, result.mean.replicas)
    assert np.array_equal(loaded.profile.edges, result.profile.edges)
    assert loaded.run.seed == 7
    assert {"bayestre", "python", "numpy", "jax"} <= set(loaded.run.versions)
    with xr.open_dataset(tmp_path / "result.nc", group="estimate", engine="h5netcdf") as plain:
        assert plain["mean"] == result.mean.value


def test_pairs_constraints_and_undefined_moments_come_back(analytic, heavy, tmp_path):
    form = TailForm((2.5, 4), (0.5, 1), centre=0.0, constraints=["l0 = 0"])
    result = analytic(heavy, form, order=(4, 2), mlogq=(1.5, 2))
    result.save(tmp_path / "result.nc")
    assert bayestre.load(tmp_path / "result.nc") == result


def test_a_file_of_format_1_still_opens_whole():
    loaded = bayestre.load(STORED)
    assert (loaded.count, loaded.form) == (400, TailForm(4, symmetric=True))
    assert loaded.mean.draws.std(ddof=1) == pytest.approx(loaded.mean.error)
    assert loaded.profile.mass.sum() == pytest.approx(1)
    assert str(loaded.variance) in repr(loaded)


@pytest.mark.parametrize(
    ("failure", "raised"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "full"), InputError)],
)
def test_an_interrupted_save_keeps_the_former_file(result, tmp_path, monkeypatch, failure, raised):
    def write_half(self, file, **options):
        file.write(b"half")
        raise failure

    path = tmp_path / "result.nc"
    result.save(path)
    former = path.read_bytes()
    monkeypatch.setattr(xr.DataTree, "to_netcdf", write_half)
    with pytest.raises(raised):
        result.save(path)
    assert path.read_bytes() == former
    assert list(tmp_path.iterdir()) == [path]


def test_a_newer_format_is_refused(tmp_path):
    path = tmp_path / "newer.nc"
    path.write_bytes(STORED.read_bytes())
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(InputError, match=r"version 99.*Upgrade"):
        bayestre.load(path)


@pytest.mark.parametrize("share", [0, 0.5, 0.99])
def test_a_file_cut_short_is_refused(tmp_path, share):
    whole = STORED.read_bytes()
    (tmp_path / "cut.nc").write_bytes(whole[: int(share * len(whole))])
    with pytest.raises(InputError, match=r"not a whole result|truncated"):
        bayestre.load(tmp_path / "cut.nc")


def test_missing_files_and_folders(result, tmp_path):
    with pytest.raises(InputError, match="no such file"):
        bayestre.load(tmp_path / "absent.nc")
    with pytest.raises(InputError, match="there is no folder"):
        result.save(tmp_path / "absent" / "result.nc")
    with pytest.raises(InputError, match="it is a folder"):
        result.save(tmp_path)


def test_equal_replicas_give_finite_draws():
    draws = bayestre.Quantity(0.1, 0.0).with_replicas(np.full(7, 0.1)).draws
    assert draws.tolist() == [0.1] * 7
