import copy
import pickle
import subprocess
import sys
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest

import bayestre
from bayestre import Digest, InputError
from bayestre.digest import state
from bayestre.support.remarks import Caller, worded
from benchmarks.problems import as_summary

pytestmark = pytest.mark.filterwarnings("ignore::bayestre.BayestreWarning")

STORED = Path(__file__).parents[1] / "data" / "digest_v1.h5"


def draw(shape, seed=0):
    return np.random.default_rng(seed).standard_t(3, shape)


def fit(values, weights=None):
    options = {"errors": "analytic", "order": 3, "mlogq": 2.5}
    return bayestre.estimate(values, "local-energy", weights, **options).to_dict()


def test_a_small_digest_is_exact_however_it_is_fed():
    values = draw((4, 3000))
    weights, digest = np.abs(draw((4, 3000), 1)), Digest()
    for step in range(0, 3000, 5):
        digest.update(values[:, step : step + 5], weights[:, step : step + 5])
    assert fit(digest) == fit(values, weights)


def test_single_numbers_empty_steps_and_a_reused_buffer():
    values, digest, buffer = draw(2000), Digest(), np.empty(10)
    for value in values[:1000]:
        digest.update(value)
    digest.update([])
    for step in values[1000:].reshape(-1, 10):
        buffer[:] = step
        digest.update(buffer)
    assert fit(digest) == fit(values)


def test_strided_input(small_batches, digest_of):
    table = np.abs(draw((140_000, 2)))
    assert fit(digest_of(*table.T)) == fit(digest_of(*table.T.copy()))


@pytest.mark.parametrize(
    ("batch", "message"),
    [
        (([1.0, np.nan],), "NaN"),
        (([1.0, 2.0], [1.0, 1.0]), "have weights"),
        ((np.ones((2, 2, 2)),), "one axis"),
        (("run.npy",), "no such file"),
        ((Digest(),), "use merge"),
    ],
)
def test_a_bad_batch_changes_nothing(digest_of, batch, message):
    digest = digest_of(draw(1000))
    before = pickle.dumps(digest)
    with pytest.raises(InputError, match=message):
        digest.update(*batch)
    assert pickle.dumps(digest) == before


def test_refusals(small_batches, digest_of):
    with pytest.raises(InputError, match="empty"):
        fit(Digest() + Digest())
    with pytest.raises(InputError, match="own weights"):
        fit(digest_of(draw(500)), np.ones(500))
    with pytest.raises(InputError, match="all weights are zero"):
        fit(digest_of(draw(100_000), np.zeros(100_000)))
    with pytest.raises(InputError, match="digest 2 has weights, but digest 1 has none"):
        digest_of([1.0]) + digest_of([2.0], [1.0])
    with pytest.raises(InputError, match="takes digests"):
        Digest().merge([1.0])


def test_merging_leaves_its_operands_alone(small_batches, digest_of):
    a, b = digest_of(draw(70_000)), digest_of(draw(1000, 1))
    before = fit(a)
    total = a + b
    total.update(draw(5000, 2))
    b.update(draw(10, 3))
    assert (a.count, b.count, total.count) == (70_000, 1010, 76_000)
    assert fit(a) == before


def test_looking_does_not_change_the_outcome(small_batches, digest_of):
    values = draw(100_000)
    digest = digest_of(values[:80_000])
    fit(digest)
    digest.update(values[80_000:])
    assert fit(digest) == fit(digest_of(values))


def test_the_same_samples_are_refused(digest_of, tmp_path):
    values = draw(3000)
    digest, other = digest_of(values[:10]), digest_of(draw(50, 1))
    checkpoint = copy.deepcopy(digest)
    digest.update(values[10:])
    digest.save(tmp_path / "copy")
    for twin in (digest, checkpoint, Digest.load(tmp_path / "copy"), digest_of(values)):
        for holder in (digest, digest + other):
            with pytest.raises(InputError, match="given twice"):
                holder + twin


def test_separate_runs_that_look_alike_are_merged(digest_of):
    start, blank = draw(2000), pickle.dumps(Digest())
    runs = [pickle.loads(blank) for _ in range(2)]
    for seed, run in enumerate(runs, 1):
        run.update(np.append(start, draw(10, seed)))
    assert sum([*runs, digest_of(np.ones(5)), digest_of(np.ones(5))]).count == 4030


def test_marks_are_bounded(monkeypatch, digest_of):
    monkeypatch.setattr(state, "_MOST_MARKS", 8)
    total = sum(digest_of([float(number)]) for number in range(30))
    assert len(total.__getstate__().marks) == 8
    with pytest.raises(InputError, match="given twice"):
        total + total


def test_memory_does_not_grow(small_batches):
    digest, held = Digest(), []
    tracemalloc.start()
    for seed in range(33):
        digest.update(draw(1 << 16, seed))
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[32] - held[8] < 0.25 * 8 * 24 * (1 << 16)


@pytest.mark.parametrize("count", [1000, 100_000])
def test_files_and_pickles_give_the_same_and_go_on(small_batches, digest_of, tmp_path, count):
    digest = digest_of(draw((2, count // 2)), np.abs(draw((2, count // 2), 1)))
    digest.save(tmp_path / "run")
    for again in (bayestre.load(tmp_path / "run"), pickle.loads(pickle.dumps(digest))):
        assert fit(again) == fit(digest)
        again.update(draw((2, 10), 2), np.ones((2, 10)))
        summary = as_summary(again)
        assert (summary.count, len(summary.blocks.by_chain)) == (count + 20, 2)


def test_an_empty_digest_can_be_saved(tmp_path):
    Digest().save(tmp_path / "run")
    assert Digest.load(tmp_path / "run").count == 0


def test_an_interrupted_save_leaves_the_former_file(digest_of, tmp_path, monkeypatch):
    digest_of(draw(100)).save(tmp_path / "run")

    def interrupt(*args, **options):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(h5py.Group, "create_dataset", interrupt)
        digest_of(draw(200)).save(tmp_path / "run")
    assert Digest.load(tmp_path / "run").count == 100
    assert [path.name for path in tmp_path.iterdir()] == ["run"]


def test_a_stored_file_of_version_1_opens_whole():
    # Made at a coarse resolution from these samples, which need no random generator.
    values = np.tan(np.pi * (np.arange(1, 2001) * 0.6180339887498949 % 1 - 0.5))
    weights = 1.0 + np.arange(2000) % 3
    digest = Digest.load(STORED)
    summary = as_summary(digest)
    assert summary.count == 2000
    assert [worded(one, Caller("estimate")).text for one in summary.remarks] == ["a note"]
    assert summary.exact.value[[0, -1]] == pytest.approx([values.min(), values.max()])
    assert summary.mean == pytest.approx(np.average(values, weights=weights))
    chains = summary.blocks.by_chain.sum(axis=1)
    assert chains / chains.sum() == pytest.approx(weights.reshape(4, -1).sum(axis=1) / 3999)
    assert (len(summary.blocks.in_order), len(summary.blocks.by_step)) == (2000, 500)
    digest.update([1.0], [1.0])
    assert as_summary(digest).exact.count == 2001


def test_a_stored_file_of_version_2_keeps_the_kinds_of_its_remarks():
    found = bayestre.estimate(Digest.load(STORED.with_name("digest_v2.h5")), "light")
    assert found.count == 299
    assert found.mean.value == pytest.approx(np.delete(np.sin(np.arange(300) ** 2), 7).mean())
    assert "skipped 1 bad row" in " ".join(found.warnings)


def test_a_stored_file_of_version_3_keeps_the_steps_of_a_population():
    summary = as_summary(Digest.load(STORED.with_name("digest_v3.h5")))
    assert (summary.count, summary.blocks.steps) == (630, 30)


def test_damage_is_refused(tmp_path):
    whole, path = STORED.read_bytes(), tmp_path / "run"
    for length in (0, 5, 100, len(whole) // 2, len(whole) - 1):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match="damaged"):
            Digest.load(path)
    expected = pickle.dumps(Digest.load(STORED))
    for position in range(0, len(whole), len(whole) // 100):
        path.write_bytes(whole[:position] + bytes([whole[position] ^ 16]) + whole[position + 1 :])
        try:
            found = pickle.dumps(Digest.load(path))
        except InputError:
            continue
        assert found == expected  # the byte was padding


def test_an_edited_file_and_a_newer_one_are_refused(tmp_path):
    path = tmp_path / "run"
    path.write_bytes(STORED.read_bytes())
    with h5py.File(path, "r+") as root:
        root["group_value"][3] += 1
    with pytest.raises(InputError, match=r"corrupt.*checksum"):
        bayestre.load(path)
    with h5py.File(path, "r+") as root:
        root.attrs["format_version"] = 99
    with pytest.raises(InputError, match="Upgrade bayestre"):
        bayestre.load(path)


def test_a_simulation_pays_for_neither_jax_nor_dask():
    code = (
        "import sys, bayestre; bayestre.Digest().update([1.0]);"
        "sys.exit(bool({'jax', 'dask'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
