"""Runs on which an error bar is easily too small, or a warning misleading."""

import numpy as np
import pytest

import bayestre
from bayestre.cli import main
from bayestre.studies.running import carry_out
from benchmarks import hard_cases, harness
from benchmarks.random_tails import autoregressive
from benchmarks.situations import chains


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def kinds(result):
    return {remark.kind for remark in result.remarks if remark.is_warning}


@pytest.fixture(scope="module")
def nested():
    sample = hard_cases.nested(np.random.default_rng(0), 1000, 3, 30).samples
    return sample.values, sample.weights


def test_nested_sampling_has_no_warmup_and_the_remedy_works(nested):
    values, weights = nested
    found = bayestre.estimate(values, "light", weights, warmup="auto")
    assert (found.warmup, found.count) == (0, len(values))
    assert "early-drift" not in kinds(found)
    assert 'correlation="none"' in " ".join(found.warnings)
    mended = bayestre.estimate(values, "light", weights, correlation="none")
    assert abs(mended.variance.value - 1) < 4 * mended.variance.error < 0.15


def test_inspect_advises_no_warmup_for_nested_sampling(nested, tmp_path, capsys):
    np.savetxt(tmp_path / "run.dat", np.transpose(nested), header="x weight")
    assert main(["inspect", str(tmp_path / "run.dat"), "--column", "x"]) == 0
    assert "--warmup" not in capsys.readouterr().out


def test_a_late_change_is_no_warmup(rng):
    values = chains(rng, 32, 1000, 0.5) + (np.arange(1000) > 800)
    found = bayestre.estimate(values, "light", warmup="auto")
    assert found.warmup == 0
    assert "late-drift" in kinds(found)


def test_a_shared_slow_mode_counts_as_much_as_in_the_step_means():
    ratios = []
    for seed in range(20):
        trial = hard_cases.shared_mode(np.random.default_rng(seed), 128, 400, 40, 0.03)
        of_steps = hard_cases.of_walkers(0, "auto", trial).moments["mean"]
        ratios.append(bayestre.estimate(trial.samples, "light").mean.error / of_steps.error)
    assert min(ratios) > 0.8
    assert np.median(ratios) > 1


def test_a_changing_population_in_one_column_has_the_error_of_its_steps(rng):
    steps, walkers = [], rng.normal(size=3000)
    for _ in range(40):
        walkers = 0.9 * walkers + np.sqrt(0.19) * rng.normal(size=len(walkers))
        steps.append(
            walkers := np.repeat(walkers, np.digitize(rng.random(len(walkers)), [0.01, 0.99]))
        )
    digest = bayestre.Digest()
    for step in steps:
        digest.update(step)
    found = bayestre.estimate(np.concatenate(steps), "light")
    assert "population of changing size" in " ".join(found.notes)
    assert found.mean.error == pytest.approx(bayestre.estimate(digest, "light").mean.error, rel=0.2)
    assert found.correlation.time > 8  # each walker's is 19, of which 40 steps show 14


def test_a_warmup_in_one_column_of_walkers_is_said_to_count_values(rng):
    flat = autoregressive(rng, (40, 1000), 0.8).T.ravel()
    notes = " ".join(bayestre.estimate(flat, "light", warmup=60).notes)
    assert "60 were dropped, which is 1.5 steps of each walker" in notes


@pytest.mark.parametrize("memory", [0, 0.999])
def test_one_chain_is_no_population(rng, memory):
    values = autoregressive(rng, (50_000,), memory) * np.geomspace(30, 1, 50_000)
    assert "flat-walkers" not in {one.kind for one in bayestre.estimate(values, "light").remarks}


def weak_long_memories(rng):
    return rng.standard_t(3, (100, 500)) + 0.27 * autoregressive(rng, (100, 500), 0.99)


def few_frozen(rng):
    values = rng.standard_t(3, (32, 800))
    values[:3] = [[0.8], [-1.5], [1.1]]
    return values


def few_and_very_slow(rng):
    return autoregressive(rng, (8, 3000), 0.998)


@pytest.mark.parametrize("draw", [weak_long_memories, few_frozen, few_and_very_slow])
def test_walkers_in_one_column_are_found_by_a_lasting_likeness(rng, draw):
    values = draw(rng)
    stated, flat = (bayestre.estimate(one, "light") for one in (values, values.T.ravel()))
    assert f"as {len(values)} walkers" in " ".join(flat.notes)
    assert flat.mean.error == pytest.approx(stated.mean.error, rel=1e-6)


def test_twists_may_differ_in_width(rng):
    widths = np.array([[1], [1], [1], [2]])
    a, b = widths * rng.normal(size=(2, 4, 5000))
    many = bayestre.estimate_many({"a": a, "b": b}, "light", strata=True)
    exact = np.sqrt(2 * np.mean(widths**4) / a.size)
    assert many["a"].variance.error == pytest.approx(exact, rel=0.2)
    difference = many["a"].variance - many["b"].variance
    assert difference.error == pytest.approx(np.sqrt(2) * exact, rel=0.2)


def test_a_short_wide_twist_is_no_fault_of_the_weights_but_rising_ones_are(rng):
    values = np.array([[1], [1], [1], [5]]) * rng.standard_t(3, (4, 4000))
    options = {"strata": [1, 1, 1, 24], "errors": "analytic"}
    assert "rising-weights" not in kinds(bayestre.estimate(values, "local-energy", **options))
    rising = bayestre.estimate(values, "light", 1 + abs(values), **options)
    assert kinds(rising) & {"rising-weights", "heavy-weights"}


def test_walkers_that_stand_are_not_sorted_and_count_once_each(rng):
    places = rng.normal(size=(64, 1))
    digest = bayestre.Digest()
    digest.update(values := np.repeat(places, 300, axis=1))
    for samples in (values, digest):
        found = bayestre.estimate(samples, "light")
        assert "short-run" in kinds(found) and "sorted-values" not in kinds(found)
        assert 0.5 < found.mean.error / (places.std() / 8) < 2  # independent values would give 0.06


def test_rejected_moves_of_flat_walkers_are_no_copies_but_a_copied_job_is(rng):
    values = hard_cases.rejected_moves(rng, 1024, 32, 0.1).samples.values
    assert "repeated-stretches" not in kinds(bayestre.estimate(values, "light"))
    assert "repeated-stretches" in kinds(bayestre.estimate(np.tile(values, 2), "light"))


@pytest.mark.parametrize("shape", [(32, 1024), (8, 4000), (2, 500)])
def test_walkers_that_never_moved_are_doubted_or_refused(rng, shape):
    values = hard_cases.rejected_moves(rng, *shape, 0).samples
    try:
        assert bayestre.estimate(values, "local-energy", errors="analytic").warnings
    except bayestre.EstimationError as error:
        assert "distinct" in str(error) or "independent" in str(error)


@pytest.mark.study
@pytest.mark.parametrize("name", hard_cases.KINDS)
def test_a_large_miss_is_seldom_silent(name):
    design = hard_cases.design(name, 1, 12, 0)
    sets = harness.judged([carry_out(design, workers=1)], "default", hard_cases.KINDS[name].moment)
    assert sets.is_silent_miss.sum() <= 2  # at 3%, that is 2.8 standard errors above the expected


def test_a_refusal_names_the_walker_that_caused_it(rng):
    values = rng.standard_t(3, (8, 1000))
    values[3] = -60
    with pytest.raises(bayestre.EstimationError, match="1000 samples equal -60, in chain 3 "):
        bayestre.estimate(values, "local-energy")
