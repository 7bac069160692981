"""Data frames, named arrays and tensors as values."""

import numpy as np
import pandas as pd
import polars
import pyarrow
import pytest
import xarray as xr

import bayestre

RNG = np.random.default_rng(0)
FORCE = RNG.normal(size=(8, 300, 3)) + np.array([0, 5, 10])
WEIGHTS = RNG.uniform(size=(8, 300))
NAMED = xr.DataArray(FORCE, dims=("chain", "draw", "atom"))
FRAMES = [pd.DataFrame, polars.DataFrame, polars.LazyFrame, pyarrow.table]


def means(observables, weights=None):
    return [one.mean for one in bayestre.estimate_many(observables, "light", weights).values()]


@pytest.mark.parametrize("frame", FRAMES)
def test_data_frames_behave_alike(frame):
    columns = {"a": FORCE[0, :, 0], "b": FORCE[0, :, 1]}
    assert means(frame(columns)) == means(columns)
    found = [
        bayestre.evaluate("mean(b - a)", one, form="light") for one in (frame(columns), columns)
    ]
    assert found[0].value == found[1].value
    assert bayestre.estimate(frame({"a": columns["a"]}), "light").mean == means(columns)[0]
    with pytest.raises(bayestre.InputError, match="estimate_many"):
        bayestre.estimate(frame(columns), "light")


@pytest.mark.parametrize("order", [("atom", "chain", "draw"), ("draw", "atom", "chain")])
def test_dimensions_go_by_their_names(order):
    turned, weights = NAMED.transpose(*order), xr.DataArray(WEIGHTS.T, dims=("draw", "chain"))
    expected = means(FORCE, WEIGHTS)
    tree = xr.DataTree.from_dict({"posterior": xr.Dataset({"force": turned})})
    for observables in (turned, tree["posterior"].to_dataset(), tree):
        assert means(observables, weights) == expected
    assert list(bayestre.estimate_many(tree, "light")) == ["force[0]", "force[1]", "force[2]"]
    one = turned.isel(atom=1).rename(chain="walker", draw="step")
    renamed = np.log(weights.rename(chain="walker", draw="step"))
    assert bayestre.estimate(one, "light", log_weights=renamed).mean.value == pytest.approx(
        expected[1].value
    )
    found = bayestre.evaluate("mean(force[2])", tree, weights, form="light")
    assert found.value.value == pytest.approx(expected[2].value)


def test_atoms_are_never_pooled_as_chains():
    with pytest.raises(bayestre.InputError, match="estimate_many"):
        bayestre.estimate(NAMED.isel(chain=0), "light")
    assert means(NAMED.isel(chain=0)) == means(FORCE[:1])


def test_tensors_may_carry_gradients():
    torch = pytest.importorskip("torch")
    tensor = torch.tensor(FORCE, requires_grad=True)
    assert means(tensor) == means(FORCE)
    rounded = bayestre.estimate(tensor[..., 1].bfloat16(), "light").mean
    assert rounded.value == pytest.approx(FORCE[..., 1].mean(), abs=0.01)
