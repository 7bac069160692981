"""A frame behaves as the same table in a file: its counters, its weights and its remarks."""

import json
from functools import partial

import dask.array as da
import dask.dataframe as dd
import h5py
import numpy as np
import pandas as pd
import pyarrow
import pytest
import xarray as xr

import bayestre
from bayestre import InputError
from bayestre.cli import main
from benchmarks.random_tails import autoregressive

WALKER, STEP = np.indices((32, 200))
ENERGY = autoregressive(np.random.default_rng(0), WALKER.shape, 0.9) + 2 * np.exp(-STEP / 10)
WEIGHT = np.random.default_rng(1).uniform(0.5, 1, WALKER.shape)
FRAME = pd.DataFrame({"walker": WALKER.ravel(), "step": STEP.ravel(), "energy": ENERGY.ravel()})


@pytest.fixture(params=["frame", "CSV", "Parquet"])
def stored(request, tmp_path):
    def store(frame):
        if request.param == "frame":
            return frame
        path = tmp_path / "table"
        (frame.to_csv if request.param == "CSV" else frame.to_parquet)(path, index=False)
        return path

    return store


def light(values, weights=None, **options):
    return bayestre.estimate(values, "light", weights, **options)


def assert_same(found, expected):
    assert found.to_dict() == pytest.approx(expected.to_dict(), rel=1e-9)


def shuffled(frame):
    return frame.sample(frac=1, random_state=0)


def test_a_warmup_counts_steps_and_any_order_gives_one_error(stored):
    expected = light(ENERGY[:, 60:]).mean
    for table in (FRAME, shuffled(FRAME)):
        found = bayestre.evaluate("mean(energy)", stored(table), form="light", warmup=60)
        assert next(iter(found.terms.values())).count == 32 * 140
        assert_same(found.value, expected)
        assert_same(
            bayestre.estimate_many(stored(table), "light", warmup=60)["energy"].mean, expected
        )


@pytest.mark.parametrize(
    "table",
    [
        FRAME.drop(columns="walker").sort_values("step", kind="stable"),
        FRAME.drop(columns="step").iloc[np.argsort(STEP.ravel(), kind="stable")],
        shuffled(FRAME.assign(time=np.random.default_rng(2).random(len(FRAME)))),
        shuffled(FRAME.assign(chain=FRAME.walker // 8, walker=FRAME.walker % 8)),
    ],
    ids=["no walker", "no step", "a time too", "chains of walkers"],
)
def test_other_sets_of_counters(stored, table):
    assert_same(light(stored(table), warmup=60).mean, light(ENERGY, warmup=60).mean)


def test_one_shuffled_chain_is_sorted(stored):
    table = pd.DataFrame({"time": 0.01 * np.arange(ENERGY.size), "energy": ENERGY.ravel()})
    assert_same(light(stored(shuffled(table))).mean, light(ENERGY.ravel()).mean)


def test_shuffled_steps_without_walkers_draw_a_warning(stored):
    table = stored(shuffled(FRAME.drop(columns="walker")))
    assert "not in order of 'step'" in " ".join(light(table).warnings)
    assert light(bayestre.read(table, "energy", step_column="none")).warnings == ()


@pytest.mark.parametrize("name", ["time", "chain", "twist"])
def test_a_measured_quantity_is_no_counter_whatever_its_name(name):
    columns = {name: WEIGHT.ravel(), "energy": ENERGY.ravel()}
    found = bayestre.estimate_many(columns, "light")
    assert list(found) == [name, "energy"]
    assert_same(found["energy"].mean, light(ENERGY.ravel()).mean)


def test_a_constant_step_size_makes_no_walkers(stored):
    table = pd.DataFrame({"step": 0.5, "energy": ENERGY.ravel()})
    assert_same(light(stored(table)).mean, light(ENERGY.ravel()).mean)


def test_counters_of_other_names_can_be_stated(stored):
    table = stored(shuffled(FRAME.rename(columns={"step": "t", "walker": "who"})))
    found = bayestre.estimate_many(table, "light", step_column="t", chain_column="who", thin=2)
    assert list(found) == ["energy"]
    assert_same(found["energy"].mean, light(ENERGY[:, ::2]).mean)


def test_a_row_without_its_step_is_a_bad_row(stored):
    table = stored(FRAME.assign(step=FRAME.step.where(FRAME.index != 7)))
    with pytest.raises(InputError, match="step is"):
        light(table)
    assert bayestre.read(table, skip_bad_rows=True).count == len(FRAME) - 1


def test_weights_by_name_or_as_an_array():
    table, expected = shuffled(FRAME.assign(weight=WEIGHT.ravel())), light(ENERGY, WEIGHT).mean
    for weights in ("weight", "WEIGHT", 4, table.weight, table[["weight"]]):
        assert_same(bayestre.estimate_many(table, "light", weights)["energy"].mean, expected)
    assert list(bayestre.estimate_many(table, "light", "weight")) == ["energy"]
    with pytest.raises(InputError, match="Did you mean 'weight'"):
        light(table, "wieght")


def test_a_number_that_could_be_a_name_or_a_position_is_refused():
    with pytest.raises(InputError, match="names that are not numbers"):
        bayestre.estimate_many(pd.DataFrame(np.c_[ENERGY[0], WEIGHT[0]]), "light", 1)


@pytest.mark.parametrize(
    "verb",
    [
        light,
        lambda table, weights: bayestre.estimate_many(table, "light", weights),
        lambda table, weights: bayestre.evaluate("mean(energy)", table, weights, form="light"),
        lambda table, weights: bayestre.forces(
            table, total="energy", form="light", weights=weights
        ),
        bayestre.tail_index,
    ],
)
def test_a_weight_column_that_is_left_unused_is_named(stored, verb):
    table = stored(FRAME.assign(weight=WEIGHT.ravel()))
    said = [
        "'weight' looks like weights" in " ".join(verb(table, weights).to_dict()["warnings"])
        for weights in (None, "weight", "none")
    ]
    assert said == [True, False, False]


def test_pooled_twists_are_named_and_inspect_advises_strata(stored, tmp_path, capsys):
    table = FRAME.assign(twist=FRAME.walker // 8, walker=FRAME.walker % 8)
    assert "4 twists were pooled" in " ".join(light(stored(table)).warnings)
    assert "pooled" not in " ".join(light(stored(table), strata=True).warnings)
    table.to_csv(tmp_path / "run.csv", index=False)
    assert main(["inspect", str(tmp_path / "run.csv"), "--json"]) == 0
    assert "--strata" in json.loads(capsys.readouterr().out)["next_command"]


def test_a_twist_that_the_warmup_would_swallow_is_refused(stored):
    table = FRAME.assign(twist=FRAME.walker // 8).query("twist < 3 or step < 50")
    with pytest.raises(InputError, match="no sample is left of twist 4"):
        light(stored(table), strata=True, warmup=60)


def test_multiplicities_follow_the_files_where_each_is_one_twist(tmp_path):
    paths = [tmp_path / f"{label}.csv" for label in (10, 2)]
    for path in paths:
        FRAME.assign(twist=int(path.stem), energy=FRAME.energy + int(path.stem)).to_csv(path)
    assert light(paths, strata=[3, 1]).mean.value == pytest.approx(ENERGY.mean() + 8)


def test_columns_that_lose_different_rows_keep_their_correlation(stored):
    first, second = ENERGY[:, 60:].ravel().copy(), ENERGY[:, 60:].ravel().copy()
    first[5], second[[70, 900]] = np.nan, np.nan
    table = stored(pd.DataFrame({"a": first, "b": second}))
    found = bayestre.estimate_many(table, "light", skip_bad_rows=True)
    assert [one.count for one in found.values()] == [first.size - 1, first.size - 2]
    assert (found["a"].mean - found["b"].mean).error < found["a"].mean.error / 10


def test_a_frame_of_walkers_as_its_refusal_advises():
    frame = pd.DataFrame(ENERGY.T).add_prefix("walker ")
    with pytest.raises(InputError, match=r"read\(table, time_axis=0\)"):
        light(frame)
    assert_same(light(bayestre.read(frame, time_axis=0)).mean, light(ENERGY).mean)


def test_padded_named_arrays_as_their_refusal_advises():
    masked = np.ma.masked_array(ENERGY, STEP < 3 * WALKER)
    padded = xr.DataArray(masked, dims=("walker", "step"), name="energy")
    with pytest.raises(InputError, match=r"to_dataframe\(\).dropna\(\)"):
        light(padded)
    assert_same(light(padded.to_dataframe().dropna()).mean, light(masked).mean)


def test_stacked_chains_and_draws_are_taken_apart():
    stacked = xr.DataArray(ENERGY, dims=("chain", "draw")).stack(sample=("draw", "chain"))
    assert_same(light(stacked, warmup=60).mean, light(ENERGY, warmup=60).mean)


def test_a_weight_for_each_twist_is_repeated_in_memory_and_in_a_file(tmp_path):
    energy, shares = ENERGY.reshape(4, 8, 200), [1.0, 6, 8, 12]
    data = xr.Dataset({"energy": (("twist", "walker", "step"), energy), "w": ("twist", shares)})
    data.transpose("step", "twist", "walker").to_netcdf(tmp_path / "run.nc", engine="h5netcdf")
    for source in (data, tmp_path / "run.nc"):
        assert_same(light(source, "w", strata=True).mean, light(energy, strata=shares).mean)


def test_atoms_in_a_file_are_never_pooled_as_chains(tmp_path):
    data = xr.Dataset({"force": (("step", "atom"), ENERGY.T)})
    data.to_netcdf(tmp_path / "run.nc", engine="h5netcdf")
    with pytest.raises(InputError, match="--index all"):
        light(tmp_path / "run.nc")


@pytest.mark.parametrize(
    ("source", "options", "words"),
    [
        (FRAME, {"index": 0}, "no axes for --index"),
        (FRAME, {"workers": 2}, "share out files"),
        ({"energy": ENERGY}, {"step_column": "energy"}, "go with a table"),
        ({"energy": bayestre.read(ENERGY)}, {"thin": 2}, "read already, so thin"),
        ({"energy": bayestre.read(ENERGY)}, {"weights": WEIGHT}, "its own weights"),
        (bayestre.read(ENERGY), {"weights": "weight"}, "its own weights"),
    ],
)
def test_an_option_that_cannot_apply_is_refused(source, options, words):
    with pytest.raises(InputError, match=words):
        bayestre.evaluate("mean(energy)", source, form="light", **options)


def test_a_step_that_starts_anew_is_one_chain_unless_it_is_stated(stored):
    table = stored(FRAME.drop(columns="walker"))
    found = light(table, warmup=60)
    assert found.count == len(FRAME) - 60
    assert "'step' starts anew 31 times" in " ".join(found.warnings)
    stated = light(bayestre.read(table, step_column="step", warmup=60))
    assert_same(stated.mean, light(ENERGY, warmup=60).mean)


@pytest.mark.parametrize("layout", ["group", "records"])
def test_counters_are_found_in_their_own_group(tmp_path, layout):
    table = shuffled(FRAME)
    with h5py.File(path := tmp_path / "run.h5", "w") as file:
        file["other/step"] = np.arange(len(table))
        if layout == "records":
            file["vmc"] = table.to_records(index=False)
        else:
            file.update({f"vmc/{name}": column for name, column in table.items()})
    assert_same(light(path, warmup=60).mean, light(ENERGY, warmup=60).mean)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (
            pd.concat([FRAME.assign(atom=k, energy=FRAME.energy + k) for k in (0, 1)]),
            "several atoms",
        ),
        (FRAME.assign(walker=FRAME.walker % 8), "same walker and step"),
        (FRAME[["energy"]].assign(chain=(20 * WEIGHT.ravel()).astype(int)), "follows no order"),
        (FRAME.assign(logw=0.0), r"log.weights.{1,2}logw"),
    ],
)
def test_a_table_that_may_mean_something_else_draws_a_warning(stored, table, words):
    with pytest.warns(bayestre.BayestreWarning, match=words):
        light(stored(table))


def test_labels_in_different_orders_are_refused():
    values = xr.DataArray(ENERGY, {"walker": range(32)}, ("walker", "step"))
    weights = values.copy(data=WEIGHT).sortby("walker", ascending=False)
    series = FRAME.assign(weight=WEIGHT.ravel()).set_index(["walker", "step"])
    for first, second in ((values, weights), (series.energy, shuffled(series).weight)):
        with pytest.raises(InputError, match="reindex_like"):
            light(first, second)
        with pytest.raises(InputError, match="reindex_like"):
            bayestre.evaluate("mean(a * b)", {"a": first, "b": second}, form="light")
        assert_same(light(first, second.reindex_like(first)).mean, light(ENERGY, WEIGHT).mean)


def test_a_dict_of_series_has_their_index():
    columns = dict(shuffled(FRAME).set_index(["walker", "step"]))
    assert_same(light(columns, warmup=60).mean, light(ENERGY, warmup=60).mean)


@pytest.mark.parametrize("engine", [None, "h5netcdf", "scipy"])
def test_coordinates_of_steps_and_directions(tmp_path, engine):
    force = np.stack([ENERGY + 3, ENERGY + 1, ENERGY + 2], axis=-1)[:, :, None]
    coordinates = {"xyz": list("zxy"), "step": np.roll(np.arange(200), 70)}
    data = xr.Dataset({"f": (("walker", "step", "atom", "xyz"), force)}, coordinates)
    if engine:
        data.to_netcdf(tmp_path / "run.nc", engine=engine)
    found = bayestre.forces(tmp_path / "run.nc" if engine else data, total="f", form="light")
    np.testing.assert_allclose(found.value, [ENERGY.mean() + np.array([1, 2, 3])])
    assert "sortby('step')" in " ".join(found.warnings)


def test_one_index_for_axes_in_different_orders_is_refused():
    force = xr.DataArray(np.ones((2, 50, 2, 3)), dims=("walker", "step", "atom", "xyz"))
    with pytest.raises(InputError, match="ambiguous"):
        bayestre.evaluate("mean(a - b)", {"a": force, "b": force.T}, form="light", index="1,0")


def test_dask_series_and_frames_serve_every_way_in():
    lazy, expected = dd.from_pandas(FRAME, npartitions=3), light(ENERGY.ravel()).mean
    assert_same(light(lazy.energy).mean, expected)
    assert_same(light(ENERGY.ravel(), 1 + 0 * lazy.energy).mean, expected)
    for given, whole in ((lazy.energy, ENERGY.ravel()), (lazy, ENERGY)):
        digest = bayestre.Digest()
        digest.update(given)
        assert_same(light(digest).mean, light(whole).mean)


def test_the_index_of_a_shuffled_frame_is_no_observable(tmp_path):
    shuffled(FRAME).to_csv(tmp_path / "run.csv")
    for source in (tmp_path / "run.csv", pyarrow.Table.from_pandas(shuffled(FRAME))):
        assert list(bayestre.estimate_many(source, "light")) == ["energy"]


def test_the_imaginary_part_of_real_values_draws_a_warning():
    assert "are real" in " ".join(light(bayestre.read(ENERGY, part="imag")).warnings)


@pytest.mark.parametrize("verb", [bayestre.estimate_many, partial(bayestre.evaluate, "mean(run)")])
def test_a_table_within_a_mapping_is_never_pooled(verb):
    with pytest.raises(InputError, match="run is a table of 3 columns"):
        verb({"run": FRAME, "other": FRAME.energy}, form="light")
    assert verb({"run": FRAME[["energy"]]}, form="light").to_dict()["estimator"] == "regression"


def test_a_third_axis_of_observables_under_strata():
    bins = np.random.default_rng(0).normal(size=(2, 30, 70))
    assert list(bayestre.estimate_many({"g": bins}, "light", strata=True)) == ["g"]
    assert len(bayestre.estimate_many({"g": bins}, "light", strata=True, index=":")) == 70
    assert len(bayestre.estimate_many({"g": bins, "e": bins[..., 0]}, "light", strata=True)) == 71


def test_twists_along_a_first_axis_of_another_name():
    energy = ENERGY.reshape(4, 8, 200)
    named = xr.DataArray(energy, dims=("kpoint", "walker", "step"))
    assert_same(light(named, strata=True).mean, light(energy, strata=True).mean)


def test_masked_dask_arrays():
    masked, other = (np.ma.masked_array(ENERGY, k * WALKER > STEP) for k in (3, 2))
    lazy = da.ma.masked_array(da.from_array(ENERGY, 20), masked.mask)
    assert_same(light(lazy).mean, light(masked).mean)
    with pytest.raises(InputError, match="different masks"):
        bayestre.evaluate("mean(a * b)", {"a": lazy, "b": other}, form="light")


def test_positions_in_an_expression_beside_names_that_are_numbers():
    table = pd.DataFrame(np.c_[ENERGY[0], WEIGHT[0]])
    found = bayestre.evaluate('mean($1) + 2 * mean("1")', table, form="light")
    assert found.value.value == pytest.approx(ENERGY[0].mean() + 2 * WEIGHT[0].mean())


def test_one_bad_cell_does_not_make_a_column_vanish():
    table = FRAME.assign(force=["****", *map(str, WEIGHT.ravel()[1:])])
    with pytest.raises(InputError, match=r"force.*\*\*\*\*"):
        bayestre.estimate_many(table, "light")


def test_a_lone_column_that_an_expression_averages_is_no_counter():
    count = np.random.default_rng(3).poisson(5, ENERGY.size)
    found, expected = (
        bayestre.evaluate(f"mean(e * {name})", {"e": ENERGY.ravel(), name: count}, form="light")
        for name in ("chain", "n")
    )
    assert found.value == expected.value


def test_positions_beside_the_samples_are_no_observable():
    data = xr.Dataset({"e": (("walker", "step"), ENERGY), "at": (("atom", "xyz"), np.eye(3))})
    assert list(bayestre.estimate_many(data, "light")) == ["e"]
    assert_same(light(data).mean, light(ENERGY).mean)


def test_a_count_named_like_ids_stays_an_observable():
    columns = {
        "energy": ENERGY.ravel(),
        "chain": np.random.default_rng(3).integers(0, 2, ENERGY.size),
    }
    found = bayestre.estimate_many(columns, "light")
    assert list(found) == list(columns)
    assert "taken as the latter" in " ".join(found.warnings)
    assert_same(found["energy"].mean, light(ENERGY.ravel()).mean)
