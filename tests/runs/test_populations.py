"""DMC walkers share ancestors, however the run is passed."""

import numpy as np
import pandas as pd
import pytest

import bayestre
from bayestre.cli import main


def population(seed, size=300, steps=200, changing=True):
    """Each step's values, of mean 0. Walkers move slowly, and 8% are copied or die in a step."""
    rng, found = np.random.default_rng(seed), []
    walkers = rng.normal(size=size)
    for _ in range(steps + 40):
        walkers = 0.9 * walkers + np.sqrt(0.19) * rng.normal(size=len(walkers))
        luck, control = rng.random(len(walkers)), (size / len(walkers)) ** 2
        if changing:
            found.append(walkers)
            walkers = np.repeat(walkers, np.digitize(luck, [0.04 / control, 1 - 0.04 * control]))
        else:
            walkers = np.where(luck < 0.08, rng.choice(walkers, size), walkers)
            found.append(walkers)
    return found[40:]


def as_table(steps):
    table = np.ma.masked_all((max(map(len, steps)), len(steps)))
    for number, values in enumerate(steps):
        table[: len(values), number] = values
    return table


@pytest.fixture
def reduced_early(monkeypatch):
    monkeypatch.setattr("bayestre.digest.reduction.MOST_RAW", 1 << 12)


@pytest.mark.study
@pytest.mark.parametrize("changing", [False, True])
@pytest.mark.parametrize("shape", [(-1,), (-1, 1)])
def test_a_digest_fed_step_by_step_has_the_error_in_memory(reduced_early, changing, shape):
    ratios, misses = [], []
    for seed in range(20):
        steps, digest = population(seed, changing=changing), bayestre.Digest()
        for values in steps:
            digest.update(values.reshape(shape))
        whole, digested = (
            bayestre.estimate(one, "light").mean for one in (as_table(steps), digest)
        )
        ratios.append(digested.error / whole.error)
        misses.append(digested.value / digested.error)
    assert np.median(ratios) == pytest.approx(1, abs=0.1)
    assert np.sqrt(np.mean(np.square(misses))) < 1 + 4 / np.sqrt(2 * 20)  # four standard errors


def test_a_saved_digest_remembers_that_walkers_branch(reduced_early, tmp_path):
    digest = bayestre.Digest()
    for values in population(1):
        digest.update(values)
    digest.save(tmp_path / "run.h5")
    before, after = (
        bayestre.estimate(d, "light") for d in (digest, bayestre.load(tmp_path / "run.h5"))
    )
    assert after.mean == before.mean


@pytest.mark.study
@pytest.mark.parametrize("window", [5000, 1 << 20])
def test_a_streamed_table_is_parted_at_its_steps(reduced_early, tmp_path, monkeypatch, window):
    monkeypatch.setattr("bayestre.io.long_tables.WINDOW_ROWS", window)
    monkeypatch.setattr("bayestre.io.tables._BATCH_ROWS", 3000)
    file, digest, ratios = str(tmp_path / "run.parquet"), str(tmp_path / "run.h5"), []
    for seed in range(15):
        steps = population(seed)
        numbers = np.repeat(range(len(steps)), [len(one) for one in steps])
        pd.DataFrame({"step": numbers, "energy": np.concatenate(steps)}).to_parquet(file)
        assert main(["digest", file, "--output", digest]) == 0
        streamed, whole = (bayestre.estimate(one, "light").mean for one in (digest, file))
        ratios.append(streamed.error / whole.error)
    assert np.median(ratios) == pytest.approx(1, abs=0.1)


def test_pieces_of_one_chain_are_no_population(heavy):
    digest = bayestre.Digest()
    for piece in np.array_split(heavy, 37):
        digest.update(piece)
    assert bayestre.estimate(digest, "light").mean == bayestre.estimate(heavy, "light").mean
