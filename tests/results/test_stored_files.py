"""A file of every released format opens whole."""

import json
from pathlib import Path

import pytest
import xarray as xr

import bayestre

DATA = Path(__file__).parents[1] / "data"


def assert_holds(found, stored, path=""):
    """Later versions may add keys."""
    if isinstance(stored, dict):
        for key, value in stored.items():
            assert_holds(found[key], value, f"{path}/{key}")
    elif isinstance(stored, list):
        assert len(found) == len(stored), path
        for number, pair in enumerate(zip(found, stored, strict=True)):
            assert_holds(*pair, f"{path}/{number}")
    elif isinstance(stored, float):
        assert found == pytest.approx(stored, rel=1e-12), path
    else:
        assert found == stored, path


def assert_opens_whole(path, folder):
    with xr.open_datatree(path, engine="h5netcdf", phony_dims="access") as tree:
        stored = json.loads(tree.attrs["summary"])
    result = bayestre.load(path)
    found = result.to_dict()
    assert_holds(found, stored)
    assert {one["text"] for one in found["remarks"]} == {*found["warnings"], *found["notes"]}
    result.save(folder / "again.nc")
    again = bayestre.load(folder / "again.nc")
    assert again.to_dict() == found and str(again) == str(result)


@pytest.mark.parametrize("path", sorted(DATA.glob("*_v?.nc")), ids=lambda path: path.name)
def test_a_result_opens_whole_and_can_be_saved_again(path, tmp_path):
    assert_opens_whole(path, tmp_path)


def test_a_result_of_format_4_keeps_its_draws_its_sources_and_its_remarks():
    found = bayestre.load(DATA / "evaluation_v4.nc")
    (term,) = found.terms.values()
    assert (found.remarks[0].kind, found.remarks[0].figures["step"]) == ("late-drift", 2596)
    assert (found.value - 2 * term.mean).error < 1e-6 * found.value.error
    assert found.value.interval() == pytest.approx([2 * end for end in term.mean.interval()])
    assert (term.mean - term.standard.mean).error < term.mean.error


def test_a_digest_of_format_4_keeps_its_remarks():
    found = bayestre.estimate(bayestre.load(DATA / "digest_v4.h5"), "light")
    (remark,) = found.remarks
    assert (found.count, remark.kind, remark.figures["count"]) == (299, "skipped-rows", 1)
    assert remark.text.startswith("run.dat: skipped 1 bad row")
