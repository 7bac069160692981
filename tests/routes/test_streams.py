"""Streams that are longer than a window, and what a stream has to say."""

import json

import numpy as np
import pytest
from containers import Run

import bayestre
from bayestre import InputError
from bayestre.cli import main

RUN = Run(5, twists=1, walkers="branching", weights="weight", warmup=12)


@pytest.fixture
def streaming(monkeypatch):
    """From the call of this on, no file fits in memory, and windows are far shorter than a run."""

    def start():
        monkeypatch.setattr("bayestre.io.memory.fits_in_memory", lambda *_: False)
        monkeypatch.setattr("bayestre.io.long_tables.WINDOW_ROWS", 200)
        monkeypatch.setattr("bayestre.io.tables._BATCH_ROWS", 70)

    return start


@pytest.mark.parametrize("order", [["step"], ["walker", "step"]])
@pytest.mark.parametrize("left_out", [[], ["step"], ["walker"]])
def test_a_long_table_is_followed_from_window_to_window(streaming, tmp_path, order, left_out):
    table = RUN.table(shuffled=False).sort_values(order, kind="stable")
    if left_out == ["walker"]:  # without ids, only a population in order of steps can be followed
        table = table.sort_values("step", kind="stable")
    table = table[["step", "walker", "energy", "weight"]].drop(columns=left_out)
    table.to_parquet(path := tmp_path / "run.parquet", index=False)
    whole = bayestre.estimate(path, "light", "weight", warmup=12)
    streaming()
    found = bayestre.estimate(path, "light", "weight", warmup=12)
    assert "streamed" in " ".join(found.notes)
    assert (found.count, found.warmup) == (whole.count, 12)
    assert found.mean.value == pytest.approx(whole.mean.value, abs=1e-12)
    # Chains are numbered as they appear, so they fall into other stretches.
    assert found.mean.error == pytest.approx(whole.mean.error, rel=0.1)


def test_a_shuffled_stream_is_refused_and_can_be_read_whole(streaming, tmp_path):
    RUN.table().to_parquet(path := tmp_path / "run.parquet")
    streaming()
    with pytest.raises(InputError, match="not in order of time"):
        bayestre.evaluate("mean(energy)", path, form="light")
    assert bayestre.read(path, "energy").count == len(RUN.table())


def test_every_remark_of_a_stream_is_in_the_result_and_none_is_printed(streaming, tmp_path, capsys):
    rng, paths = np.random.default_rng(0), [tmp_path / f"x.s00{k}.npz" for k in (0, 1)]
    for path in paths:
        force, slope = rng.normal(size=(2, 4, 300, 1, 3))
        np.savez(path, energy=rng.normal(size=(4, 300)), force=force, dlogpsi=slope)
    streaming()
    results = [
        bayestre.forces(paths, form="light"),
        bayestre.evaluate("mean(energy)", paths, form="light"),
        bayestre.estimate_many(paths, "light"),
    ]
    assert capsys.readouterr() == ("", "")
    assert main(["estimate", *map(str, paths), "--column=energy", "--form=light", "--json"]) == 0
    for found in (*(one.to_dict() for one in results), json.loads(capsys.readouterr().out)):
        assert "s000, s001 were pooled" in " ".join(found["warnings"])
        assert "streamed" in " ".join(found["notes"])


def test_only_the_command_draws_a_progress_bar(tmp_path, monkeypatch):
    bars = []
    monkeypatch.setattr("tqdm.tqdm.__init__", lambda *_, **__: bars.append(1) or 1 / 0)
    monkeypatch.setattr("tqdm.tqdm.__del__", lambda _: None)
    monkeypatch.setattr("sys.stderr.isatty", lambda: True, raising=False)
    np.savez(path := tmp_path / "run.npz", a=np.arange(50.0) % 7, b=np.arange(50.0) % 5)
    bayestre.estimate_many(path, "light")
    assert not bars
    with pytest.raises(ZeroDivisionError):
        main(["estimate", str(path), "--column=*", "--form=light"])
    assert bars
