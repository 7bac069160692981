"""Going on from a file, and sharing the sets among workers."""

import io
import os
import signal
import subprocess
import sys
import threading
import time
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import pytest

import bayestre
from bayestre import InputError
from bayestre.cli import main
from bayestre.studies import ledger, running

small = partial(bayestre.study, form="light", count=200, sets=6, exact=0)


def assert_same(found, expected):
    assert found.data.drop_vars("seconds").identical(expected.data.drop_vars("seconds"))


class Counting:
    """A sampler that is interrupted after so many sets."""

    def __init__(self, most=np.inf, width=1):
        self.most, self.width, self.calls = most, width, 0

    def __call__(self, rng, count):
        if self.calls == self.most:
            raise KeyboardInterrupt
        self.calls += 1
        return self.width * rng.standard_normal(count)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.nc"


def test_a_stopped_study_goes_on(path):
    with pytest.raises(KeyboardInterrupt):
        small(Counting(most=4), save=path)
    part = bayestre.load(path)
    assert part.table[0].sets == 4 and "only 4 of the 6 sets" in str(part)
    found = small(Counting(), save=path)
    assert found.data["seconds"][..., :4].equals(part.data["seconds"][..., :4])  # not fitted again
    assert_same(found, small(Counting()))
    loaded = bayestre.load(path)
    assert loaded.data.identical(found.data) and loaded.to_dict() == found.to_dict()
    assert str(loaded) == str(found)


def test_a_finished_study_takes_more_sets_and_sizes(path):
    first = small(Counting(), save=path)
    found = small(Counting(), save=path, count=[100, 200], sets=7)
    assert found.data["seconds"][:, 1:, :6].equals(first.data["seconds"])
    assert_same(found, small(Counting(), count=[100, 200], sets=7))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"source": Counting(width=2)}, "the sampler has changed"),
        ({"seed": 1}, "the seed 0"),
        ({"exact": 0.1}, "exact"),
        ({"correlation": "none"}, "options"),
        ({"form": "local-energy", "methods": "plain"}, "form"),
        ({"sets": 5}, "would be lost"),
        ({"count": 300}, "would be lost"),
    ],
)
def test_another_study_is_neither_mixed_in_nor_replaced(path, changes, words):
    small(Counting(), save=path)
    before = path.read_bytes()
    with pytest.raises(InputError, match=words):
        small(**{"source": Counting()} | changes, save=path)
    assert path.read_bytes() == before


@pytest.mark.parametrize("fault", ["one set", "chains", "run"])
def test_a_small_change_of_the_source_is_seen(path, fault):
    run = np.random.default_rng(0).standard_normal(3000)

    def source(is_changed):
        def sampler(rng, count):
            values = rng.standard_normal(count)
            if fault == "chains":
                return values.reshape(1 + is_changed, -1)
            is_third = rng.bit_generator.seed_seq.entropy[-1] == 2
            return np.minimum(values, 2) if is_changed and is_third else values

        return run + is_changed * (np.arange(3000) == 900) if fault == "run" else sampler

    small(source(False), save=path)
    with pytest.raises(InputError, match="were others"):
        small(source(True), save=path)


def test_a_slow_sampler_is_checked_in_part_and_that_is_said(path, monkeypatch):
    small(Counting(), save=path)
    monkeypatch.setattr(ledger, "_PAUSE", 0)
    monkeypatch.setattr(ledger, "_UPKEEP", 1e-9)
    found = small(sampler := Counting(), save=path)
    assert sampler.calls == 1 and "Of the 6 sets there, 1 were drawn again" in " ".join(found.notes)


def test_other_files_are_spared_unless_the_command_is_forced(path, capsys):
    bayestre.estimate(np.arange(100.0) % 7, "light").save(path)
    words = ["study", "gaussian", "--form", "light", "--sets", "2", "--save", str(path)]
    assert main(words) == 2 and "another verb" in capsys.readouterr().err
    assert main([*words, "--force"]) == 0 and bayestre.load(path).data.sizes["set"] == 2
    path.write_text("1\n2\n")
    with pytest.raises(InputError, match="could lose your work"):
        small("gaussian", save=path)


def test_a_stored_study_of_this_format_opens():
    found = bayestre.load(Path(__file__).parents[1] / "data" / "study_v4.nc")
    assert found.setup.form == bayestre.TailForm(4, symmetric=True)
    assert found.data["value"].shape == (2, 1, 3, 2) and found.data["value"].notnull().all()
    assert found.table[0].coverage.value == found.coverage()[0, 0, 0]


def test_progress_shows_only_to_someone_who_watches(monkeypatch, capsys):
    def slow(rng, count):
        time.sleep(0.25)
        return rng.standard_normal(count)

    small("gaussian")
    assert capsys.readouterr() == ("", "")
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    small(slow)
    assert "study: " in terminal.getvalue()


def test_workers_take_a_closure_and_change_nothing():
    width, children = 3, psutil.Process().children()

    def sampler(rng, count):
        print("this must not get into the replies")
        return width * rng.standard_t(3, count)

    study = partial(small, sampler, form="local-energy", count=30_000, methods="analytic")
    assert_same(study(workers=2), study(workers=1))
    assert psutil.Process().children() == children


@pytest.mark.system
def test_workers_change_nothing_in_a_run_by_the_default_methods(heavy):
    study = partial(bayestre.study, heavy, "local-energy", sets=4)
    assert_same(study(workers=2), study(workers=1))


@pytest.mark.system
@pytest.mark.parametrize("fault", ["own generator", "lock"])
def test_a_sampler_that_workers_cannot_repeat_runs_here(fault, monkeypatch):
    own, lock = np.random.default_rng(0), threading.Lock() if fault == "lock" else None

    def sampler(rng, count):
        return (rng if lock else own).standard_normal(count)

    with pytest.raises(InputError, match=r"Give workers=1"):
        small(sampler, workers=2)
    monkeypatch.setattr(running, "_WORTH_WORKERS", 0)
    monkeypatch.setattr(running, "thread_count", lambda: 2)
    found = small(sampler)
    assert "ran on one core" in " ".join(found.notes) and not found.warnings


@pytest.mark.system
def test_a_workers_exception_is_raised_here_and_its_death_is_reported():
    def faulty(rng, count):
        return rng.standard_normal(count) + 1 / (count - 300)

    def fatal(rng, count):
        return os._exit(9) if count == 300 else rng.standard_normal(count)

    with pytest.raises(ZeroDivisionError):
        small(faulty, count=[200, 300], workers=2)
    with pytest.raises(InputError, match="a worker ended with the status 9"):
        small(fatal, count=[200, 300], workers=2)


@pytest.mark.system
def test_a_script_needs_no_guard_and_its_jax_keeps_its_precision(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import bayestre, jax\n"
        "jax.config.update('jax_enable_x64', True)\n"
        "def sampler(rng, count):\n"
        "    return jax.random.normal(jax.random.key(rng.integers(2**31)), (count,))\n"
        "print(bayestre.study(sampler, 'light', sets=4, exact=0, workers=2).table[0].sets)\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, check=False)
    assert (done.stdout, done.stderr) == ("4\n", "")


@pytest.mark.system
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_a_signal_leaves_a_file_to_go_on_from_and_no_worker(path, number):
    words = ["study", "gaussian", "--form", "light", "--sets", "20000", "--workers", "2"]
    command = [sys.executable, "-m", "bayestre", *words, "--save", path]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        while len(workers := psutil.Process(process.pid).children()) < 2:
            time.sleep(0.1)
        while bayestre.load(path).table[0].sets < 10:  # the file is kept up to date
            time.sleep(0.5)
        process.send_signal(number)
        said = process.stderr.read()  # which ends only when the workers have ended too
    assert said == ("bayestre: interrupted\n" if number == signal.SIGINT else "")
    assert len(workers) == 2 and bayestre.load(path).table[0].sets >= 10
