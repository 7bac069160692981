"""One long run, cut into pieces that are judged by the rest."""

import re
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import bayestre
from bayestre import InputError
from bayestre.results.performance import Sets
from bayestre.run.opening import open_run
from bayestre.studies.cutting import Line
from benchmarks import situations
from benchmarks.random_tails import autoregressive

plain = partial(bayestre.study, form="light")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def line_of(values, parts, **keywords):
    with open_run(values, **keywords) as run:
        return Line.of(run.sample(), parts)


def test_independent_walkers_are_cut_by_walkers_and_judged_without_them(rng):
    values, weights = autoregressive(rng, (40, 200), 0.95), rng.uniform(1, 2, (40, 200))
    found = plain(values, weights=weights, sets=20, count=[200, 400])
    assert "walker by walker" in found.setup.source
    data = found.data.sel({"method": "plain", "set": 3, "moment": "mean"})
    for count, walkers in ((200, [6]), (400, [6, 7])):
        piece = bayestre.estimate(values[walkers], "light", weights[walkers]).mean
        own = data.sel(count=count)
        assert (own["value"], own["error"]) == pytest.approx((piece.value, piece.error))
    others = np.r_[:4, 8:40]  # sets 2 and 3 are a tenth of the run
    rest = bayestre.estimate(values[others], "light", weights[others]).mean
    assert data["reference"].values == pytest.approx(rest.value)
    assert data["reference_error"].values == pytest.approx(rest.error)
    pair = plain((values, weights), sets=20, count=[200, 400])
    assert pair.data["value"].equals(found.data["value"])


@pytest.mark.parametrize("shape", [(1, 6001), (3, 2000), (7, 901), (150, 40)])
def test_the_parts_share_no_sample_and_leave_few_out(rng, shape):
    values = rng.standard_normal(shape)
    line, size = line_of(values, 20), values.size // 20
    parts = [line.between(k * size, (k + 1) * size) for k in range(20)]
    assert np.array_equal(np.concatenate([p.values for p in parts]), values.ravel()[: 20 * size])
    rest = line.without(size, 2 * size)
    assert sorted([*rest.values, *parts[1].values]) == sorted(values.flat)


def together(rng):
    return rng.standard_normal((30, 800)) + 0.3 * autoregressive(rng, (800,), 0.5)


def branching(rng):
    return situations.branching(rng, 30, 800, 0.5, 0.1)


def flat(rng):
    return autoregressive(rng, (30, 800), 0.6).T.ravel()


def resampled(rng):
    """Each step is stored after its move, so no value is a copy."""
    state, rows = rng.standard_normal(30), []
    for _ in range(800):
        rows.append(state := 0.8 * state + 0.6 * rng.standard_normal(30))
        weights = np.cumsum(rng.lognormal(0, 0.3, 30))
        state = state[np.searchsorted(weights / weights[-1], (np.arange(30) + rng.random()) / 30)]
    return np.transpose(rows)


@pytest.mark.parametrize("sampler", [together, branching, flat, resampled])
def test_walkers_that_are_not_independent_are_cut_in_time(rng, sampler):
    values = sampler(rng)
    found = plain(values, sets=10, exact=0)
    assert "cut in time" in found.setup.source
    second = values[2400:4800] if sampler is flat else values[:, 80:160]
    expected = bayestre.estimate(second, "light").mean
    own = found.data.isel({"method": 0, "count": 0, "set": 1, "moment": 0})
    assert (own["value"], own["error"]) == pytest.approx((expected.value, expected.error))


def test_each_piece_has_every_twist_with_its_share(rng):
    levels, shares = np.array([-500, 0, 300]), [1, 6, 8]
    twists = [rng.standard_normal(n) + k for n, k in zip((2003, 3001, 4567), levels, strict=True)]
    exact = np.average(levels, weights=shares)
    found = plain(twists, strata=shares, sets=10)
    mean = found.data.sel(moment="mean")
    assert (abs(mean["value"] - exact) < 4.5 * mean["error"]).all() and mean["error"].max() < 0.05
    assert (abs(mean["reference"] - exact) < 4.5 * mean["reference_error"]).all()


def test_a_doubt_of_the_whole_run_is_passed_on(rng):
    with pytest.warns(bayestre.BayestreWarning, match="of the whole run"):
        bayestre.study(rng.standard_t(1.2, 50_000), "local-energy", sets=2, methods="plain")


def advised(error):
    return {k: int(v) for k, v in re.findall(r"(sets|count)=(\d+)", str(error.value))}


def test_a_short_run_is_refused_with_remedies_that_work(rng):
    values = rng.standard_normal(3000)
    with pytest.raises(InputError, match="too short to cut") as error:
        plain(values, count=1000, sets=10)
    assert advised(error) == {"sets": 3, "count": 300}
    for name, value in advised(error).items():
        plain(values, **{"count": 1000, "sets": 10, name: value})
    with pytest.raises(InputError, match="too short to cut"):
        bayestre.study(values, "local-energy")


def test_pieces_within_the_runs_memory_are_refused(rng):
    values = autoregressive(rng, (20_000,), 0.99)
    with pytest.raises(InputError, match="nearly independent") as error:
        plain(values)
    plain(values, **advised(error))
    with pytest.raises(InputError, match="move together"):
        plain(branching(rng)[:, :100], sets=50)


def test_sorted_or_equal_values_are_refused(rng):
    with pytest.raises(InputError, match="equal"):
        plain(np.ones(5000), sets=10)
    with pytest.raises(InputError, match="sorted"):
        plain(np.sort(rng.pareto(2, 5000)), sets=10)


def test_a_miss_that_is_all_bias_is_known_no_better_than_the_reference(rng):
    values = rng.standard_t(3, 40_000)
    found = bayestre.study(values, "local-energy", count=200, sets=10, methods="plain")
    shifted = found.data.assign(value=found.data["value"] * 0 + 50)
    row = replace(found, data=shifted).table[0]
    of_reference = found.data["reference_error"].values[..., 0].mean()
    for figure in (row.bias, row.rms_miss, row.median_miss):
        assert figure.error == pytest.approx(of_reference, rel=0.2)


def test_a_reference_that_is_too_rough_is_named(rng):
    values = rng.standard_normal(6000)
    assert "hides an error" in " ".join(plain(values, sets=2).notes)
    assert "hides an error" not in " ".join(plain(values, sets=20).notes)


@pytest.mark.study
@pytest.mark.parametrize(("memory", "sets", "runs"), [(0, 4, 200), (0.6, 100, 8)])
def test_the_rest_judges_as_the_exact_answer_does(memory, sets, runs):
    """With so few pieces that the reference's error matters; and with errors that are halved."""
    rows = []
    for seed in range(runs):
        values = autoregressive(np.random.default_rng(seed), (sets, 500), memory)
        both = [plain(values, sets=sets, exact=e, correlation="none") for e in (0, None)]
        rows.append([Sets.of(found.data, "plain", 500, "mean") for found in both])
    for measure in (lambda one: one.holds(0.68), lambda one: one.holds(0.95), lambda o: o.pull**2):
        by_exact, by_rest = np.array([[measure(one).mean() for one in two] for two in rows]).T
        error = by_exact.std() / np.sqrt(runs)
        assert by_rest.mean() == pytest.approx(by_exact.mean(), abs=4 * error)
