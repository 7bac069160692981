import json
import shutil
import sys

import numpy as np
import pytest

import bayestre
from bayestre.cli import main
from bayestre.io import memory
from benchmarks.problems import as_summary

FIT = ["--form", "local-energy", "--order", "3", "--mlogq", "2.5", "--errors", "analytic", "--json"]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for seed, name in enumerate("ab"):
        np.save(name, np.random.default_rng(seed).standard_t(3, (3, 30_000)))

    def run(*words, status=0):
        found = main(words)
        output = capsys.readouterr()
        assert found == status, output.err
        return output

    return run


def assert_close(found, expected):
    found, expected = (json.loads(output.out) for output in (found, expected))
    assert found["count"] == expected["count"]
    for name in ("mean", "variance"):
        error = expected[name]["error"]
        assert found[name]["value"] == pytest.approx(expected[name]["value"], abs=0.1 * error)
        assert found[name]["error"] == pytest.approx(error, rel=0.05)


def test_digests_stand_for_their_files(small_batches, run):
    assert "90,000 samples" in run("digest", "a.npy", "--output", "a.h5").out
    run("digest", "b.npy", "--output", "b.h5")
    run("digest", "b.h5", "a.h5", "--output", "both.h5")
    expected = run("estimate", "a.npy", "b.npy", *FIT)
    for files in (["a.h5", "b.h5"], ["both.h5"], ["a.h5", "b.npy"]):
        assert_close(run("estimate", *files, *FIT), expected)
    blocks = as_summary(bayestre.load("both.h5")).blocks
    assert blocks.by_chain.sum(axis=1) == pytest.approx([30_000] * 6, rel=1e-3)
    assert blocks.by_step is not None
    assert json.loads(run("tail-index", "both.h5", "--json").out)["right"]["mu"]["value"] > 3


def test_inspect_and_notes(run, tmp_path):
    rows = [f"{value} {1 + value % 2}" for value in np.random.default_rng(0).random(300)]
    (tmp_path / "run.dat").write_text("\n".join([*rows, "nan 1", "0.5 1", ""]))
    flags = ["--column", "1", "--weights", "2", "--skip-bad-rows"]
    assert "skipped 1 bad row" in run("digest", "run.dat", *flags, "--output", "d").err
    found = json.loads(run("inspect", "d", "--json").out)
    assert (found["format"], found["count"], found["weights"]) == ("digest", 301, "in the digest")
    assert "skipped 1 bad row" in found["warnings"][0]
    assert "bayestre tail-index d" in run("inspect", "d").out


def test_what_does_not_fit_is_streamed(small_batches, run, monkeypatch):
    expected = run("estimate", "a.npy", *FIT)
    assert "streamed" not in expected.out
    monkeypatch.setattr(memory, "available_memory", lambda: 1e6)
    monkeypatch.setattr(memory, "_ALWAYS_FITS", 0)
    found = run("estimate", "a.npy", *FIT)
    assert "streamed" in " ".join(json.loads(found.out)["notes"])
    assert_close(found, expected)
    several = run("estimate", "a.npy", "--time-axis", "1", "--column", "1", "--column", "2", *FIT)
    assert "streamed" in " ".join(json.loads(several.out)["notes"])
    assert [one["count"] for one in json.loads(several.out)["observables"].values()] == [30000] * 2


def test_a_batch_systems_limit_counts(monkeypatch):
    files = {"/proc/self/cgroup": "0::/job/step\n", "/sys/fs/cgroup/job/memory.max": "12345\n"}
    monkeypatch.setattr(memory, "_text", lambda path: files.get(str(path), "max\n"))
    assert memory.available_memory() == 12345


def test_refusals(run, tmp_path, monkeypatch):
    run("digest", "a.npy", "--output", "a.h5")
    shutil.copy("a.h5", "copy.h5")
    (tmp_path / "cut.h5").write_bytes((tmp_path / "a.h5").read_bytes()[:5000])
    monkeypatch.setitem(sys.modules, "distributed", None)
    for words, message in [
        (["a.h5", "b.npy", "copy.h5"], "twice, in a.h5 and in copy.h5"),
        (["a.h5", "a.npy"], "twice"),
        (["a.h5", "cut.h5"], "cut.h5"),
        (["a.npy", "lost.npy"], "lost.npy"),
        (["a.h5", "--warmup", "10"], "cannot apply"),
        (["a.npy", "--workers", "2"], "bayestre[dask]"),
    ]:
        assert message in run("digest", *words, "--output", "out.h5", status=2).err
        assert not (tmp_path / "out.h5").exists()
    assert "also an input" in run("digest", "a.npy", "--output", "a.npy", status=2).err
