"""Full disks, signals and limits on memory, each in a process of its own."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

pytestmark = [
    pytest.mark.system,
    pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits and devices"),
]
COMMAND = [sys.executable, "-m", "bayestre"]
OVERCOMMITS = (
    sys.platform == "linux" and Path("/proc/sys/vm/overcommit_memory").read_text() == "1\n"
)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, heavy):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "scratch").mkdir()
    monkeypatch.setenv("TMPDIR", str(tmp_path / "scratch"))
    np.save("heavy.npy", heavy)


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)


EVERY_WRITER = """
import contextlib, io, os, pathlib, resource, signal
import numpy as np, bayestre
from bayestre.cli import main
from bayestre.plots.overview import save_overview
from bayestre.plots.report import write_report

def command(*words):
    def write(path):
        with contextlib.redirect_stderr(io.StringIO()) as said, contextlib.redirect_stdout(said):
            if main([*words, "--output", path]) == 2:
                raise bayestre.InputError(said.getvalue())
    return write

values, digest = np.load("heavy.npy"), bayestre.Digest()
digest.update(values)
fit = bayestre.estimate(values, "light")
writers = {
    "a.h5": (digest.save, 40),
    "b.h5": (command("digest", "heavy.npy", "--force"), 10),
    "a.nc": (fit.save, 40),
    "b.nc": (bayestre.posterior(values, "local-energy", method="laplace", draws=50).save, 10),
    "a.png": (lambda path: save_overview(fit, path), 3),
    "a.pdf": (lambda path: save_overview(fit, path), 3),
    "a.html": (lambda path: write_report(fit, path, "a"), 3),
}
for suffix in ("npy", "npz", "dat"):
    writers[f"a.{suffix}"] = command("generate", "h(4)", "--count", "2000"), 10
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
usual = resource.getrlimit(resource.RLIMIT_FSIZE)
for name, (write, tries) in writers.items():
    write(name)
    old, files = pathlib.Path(name).read_bytes(), sorted(os.listdir())
    for room in np.linspace(0, 0.99 * len(old), tries).astype(int):
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, usual[1]))
        try:
            write(name)
        except bayestre.InputError as error:
            assert "cannot write" in str(error), error
        else:
            raise SystemExit(f"{name} was written into {room} bytes")
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, usual)
        assert (pathlib.Path(name).read_bytes(), sorted(os.listdir())) == (old, files), name
"""


def test_a_write_that_fails_at_any_offset_keeps_the_old_file():
    done = python(EVERY_WRITER)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    "words", ["estimate heavy.npy --form light --save a.nc", "generate h(4)", "--help"]
)
def test_a_full_standard_output(words):
    with open("/dev/full", "w") as full:
        done = subprocess.run([*COMMAND, *words.split()], stdout=full, stderr=subprocess.PIPE)
    assert done.returncode == 2
    assert b"cannot write the output" in done.stderr
    assert b"Traceback" not in done.stderr
    assert os.path.exists("a.nc") == ("--save" in words)


@pytest.mark.parametrize("megabytes", [60, 200, 500, 900])
def test_a_limit_on_memory_gives_a_result_or_our_error(megabytes):
    script = f'ulimit -v {1024 * megabytes}; exec "$@"'
    words = ["sh", "-c", script, "sh", *COMMAND, "estimate", "heavy.npy", "--mu", "4"]
    done = subprocess.run(words, capture_output=True, text=True, timeout=120)
    assert "Traceback" not in done.stderr
    if done.returncode == 0:
        assert "tail regression" in done.stdout
    else:
        assert (done.returncode, "memory" in done.stderr) == (2, True), done.stderr


def wait_until(condition, process):
    deadline = time.monotonic() + 120
    while not condition():
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.005)


def started(*words, **options):
    # A background job ignores Ctrl-C. To undo that in `preexec_fn` would fork JAX's threads.
    heeding = "import os, signal, sys; signal.signal(2, signal.SIG_DFL); "
    heeding += "os.execv(sys.argv[1], sys.argv[1:])"
    return subprocess.Popen(
        [sys.executable, "-c", heeding, *COMMAND, *words],
        stderr=subprocess.PIPE,
        start_new_session=True,
        **options,
    )


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_during_a_write_leaves_no_file(number):
    process = started("generate", "h(4)", "--count", "5e6", "--output", "out.dat")
    wait_until(lambda: any(name.startswith(".partial") for name in os.listdir()), process)
    process.send_signal(number)
    assert b"Traceback" not in process.communicate()[1]
    assert (process.returncode, sorted(os.listdir())) == (128 + number, ["heavy.npy", "scratch"])


def test_the_copy_of_a_pipe_never_outlives_the_command():
    process = started("inspect", "-", stdin=subprocess.PIPE)
    process.stdin.write(b"1\n" * (1 << 20))
    wait_until(lambda: os.listdir("scratch"), process)
    process.terminate()
    process.communicate()
    done = subprocess.run([*COMMAND, "inspect", "-"], input=b"1\n2\n", capture_output=True)
    assert (done.returncode, os.listdir("scratch")) == (0, [])


SIGNAL_WITHIN_HDF5 = """
import os, signal, bayestre
from bayestre.atomic import write_whole

def write(file):
    try:
        signal.raise_signal(signal.{})
    except KeyboardInterrupt:  # as h5py's callbacks do
        pass

signal.signal(signal.SIGINT, signal.default_int_handler)
write_whole("a.h5", write)
"""


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_during_a_save_from_python_is_not_swallowed(number):
    assert python(SIGNAL_WITHIN_HDF5.format(number.name)).returncode == -number
    assert sorted(os.listdir()) == ["heavy.npy", "scratch"]


@pytest.mark.parametrize("delay", [0, 0.7])
def test_ctrl_c_with_workers_is_quiet_and_leaves_no_worker(heavy, delay):
    for name in "ab":
        np.savetxt(f"{name}.dat", np.tile(heavy + ord(name), 30))
    process = started("digest", "a.dat", "b.dat", "--workers", "2", "--output", "out.h5")
    parent = psutil.Process(process.pid)
    wait_until(lambda: len(parent.children()) > 2, process)
    time.sleep(delay)
    children = parent.children()
    os.killpg(process.pid, signal.SIGINT)  # a terminal signals the whole group
    assert (process.communicate(timeout=60)[1], process.returncode) == (
        b"bayestre: interrupted\n",
        130,
    )
    assert all(one.status() == "zombie" for one in psutil.wait_procs(children, timeout=10)[1])
    assert not os.path.exists("out.h5")


SIGNAL_WHILE_A_WORKER_STARTS = """
import multiprocessing, os, signal, time
import distributed
from multiprocessing import resource_tracker, util
from bayestre.cli import process

def spawn_and_interrupt(*arguments, spawn=util.spawnv_passfds):
    spawn(*arguments)
    signal.raise_signal(signal.SIGINT)  # before the worker is listed, or told what to do
    time.sleep(60)

signal.signal(signal.SIGINT, signal.SIG_DFL)
process.stop_at_signals()
resource_tracker.ensure_running()
util.spawnv_passfds = spawn_and_interrupt
multiprocessing.get_context("spawn").Process(target=os.getpid).start()
"""


def test_ctrl_c_while_a_worker_starts_is_quiet():
    done = python(SIGNAL_WHILE_A_WORKER_STARTS)
    assert (done.stderr, done.returncode) == ("bayestre: interrupted\n", 130)


@pytest.mark.skipif(
    OVERCOMMITS, reason="the system would grant the memory, and kill a process later"
)
def test_a_batch_beyond_any_memory():
    np.save("long.npy", np.random.default_rng(0).standard_t(3, 10**6))
    flags = "--mu 4 --errors exact-bootstrap --replicas 1e6 --batch-size 1e6"
    words = [*COMMAND, "estimate", "long.npy", *flags.split()]
    done = subprocess.run(words, capture_output=True, timeout=120)
    assert (done.returncode, done.stderr[:30]) == (2, b"bayestre: error: out of memory")
