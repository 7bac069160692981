"""Several devices, other platforms, float32, and the settings of the libraries around us."""

import json
import os
import subprocess
import sys
from functools import partial
from types import ModuleType

import jax
import numpy as np
import pytest

import bayestre
from bayestre import InputError, TailForm
from bayestre.options import RegressionOptions
from bayestre.support import devices, kernels
from bayestre.support.threads import in_threads

FOUR_DEVICES = """
import json, os, warnings
import jax, matplotlib, numpy as np

def settings():
    return {
        **{name: repr(value) for name, value in jax.config.values.items()},
        **{name: repr(value) for name, value in dict.items(matplotlib.rcParams)},
        "numpy": repr((np.geterr(), np.get_printoptions(), np.random.get_state()[1].sum())),
        "environment": repr(sorted(os.environ.items())),
        "default type": str(jax.numpy.zeros(1).dtype),
    }

before = settings()
import bayestre, bayestre.plots
result = bayestre.estimate(bayestre.generate("h(4)", 5000), "local-energy", replicas=1100)
changed = [name for name, value in settings().items() if before.get(name, value) != value]
print(json.dumps({"changed": changed, "draws": result.mean.draws.tolist(), **result.to_dict()}))
"""


@pytest.fixture(scope="module")
def fresh_process():
    """What a new interpreter with four host devices reports."""
    flags = {"XLA_FLAGS": "--xla_force_host_platform_device_count=4", "JAX_PLATFORMS": "cpu"}
    command = [sys.executable, "-c", FOUR_DEVICES]
    done = subprocess.run(command, env=os.environ | flags, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.system
def test_four_devices_equal_one(fresh_process):
    values = bayestre.generate("h(4)", 5000)
    one = bayestre.estimate(values, "local-energy", replicas=1100, device="cpu")
    assert fresh_process["run"]["device"] == "4 x cpu"
    assert fresh_process["run"]["precision"] == "float64"
    assert fresh_process["draws"] == pytest.approx(one.mean.draws, abs=1e-8 * one.mean.error)
    assert fresh_process["variance"] == pytest.approx(one.variance.to_dict(), rel=1e-9)


@pytest.mark.system
def test_import_and_use_change_no_global_setting(fresh_process):
    assert fresh_process["changed"] == []


@pytest.mark.system
@pytest.mark.parametrize(
    ("model", "form", "mlogq"),
    [
        ("h(3.1, 1, -75) + h(4.1, 1, -75)", TailForm(3.1, symmetric=True), 2.25),
        ("hydrogen-force", TailForm(2.5, 0.5, symmetric=True), 1.0),
        ("h(1.1) + h(2.1)", TailForm(1.1, symmetric=True), 1.0),
    ],
)
def test_float32_is_within_a_twentieth_of_an_error_at_every_order(model, form, mlogq):
    values = bayestre.generate(model, 50_000)
    run = partial(bayestre.estimate, values, form, mlogq=mlogq, replicas=256, correlation="none")
    for order in range(9):
        double, single = run(order=order), run(order=order, precision="float32")
        assert single.run.precision == "float32"
        for wanted, found in ((double.mean, single.mean), (double.variance, single.variance)):
            if wanted is not None:
                assert found.error == pytest.approx(wanted.error, rel=0.05), order
                assert found.draws == pytest.approx(wanted.draws, abs=0.05 * wanted.error), order


def test_a_jax_that_is_still_being_imported_is_left_alone(monkeypatch):
    monkeypatch.setitem(sys.modules, "jax", ModuleType("jax"))
    assert RegressionOptions(device="cpu").device == "cpu"
    assert list(in_threads(abs, [-1, -2, -3])) == [1, 2, 3]


def test_batches_follow_the_memory_of_the_device():
    small, large = (devices.batch_for_memory(free, 1 << 20, 1) for free in (1 << 28, 1 << 32))
    assert large == 16 * small
    assert devices.batch_for_memory(0, 4096, 1) == 1
    assert devices.batch_for_memory(1 << 40, 4097, 4) == 1025


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="this machine has an accelerator")
def test_a_missing_device_names_the_extra(heavy):
    with pytest.raises(InputError, match=r"no gpu device.*\[cuda\]"):
        bayestre.estimate(heavy, "local-energy", order=3, mlogq=2, device="gpu")


@pytest.mark.system
def test_the_exact_bootstrap_runs_in_float32(heavy):
    options = {"errors": "exact-bootstrap", "order": 3, "mlogq": 2, "replicas": 64}
    double, single = (
        bayestre.estimate(heavy, "local-energy", precision=name, **options).variance
        for name in ("float64", "float32")
    )
    assert single.draws == pytest.approx(double.draws, abs=0.05 * double.error)


def command(tmp_path, *words, **environment):
    np.save(tmp_path / "x.npy", bayestre.generate("h(4)", 5000))
    words = [sys.executable, "-m", "bayestre", *words, "x.npy", "--form", "local-energy"]
    env = os.environ | {"XDG_CACHE_HOME": str(tmp_path)} | environment
    return subprocess.run(words, env=env, cwd=tmp_path, capture_output=True, text=True)


@pytest.mark.system
@pytest.mark.skipif(jax.default_backend() != "cpu", reason="this machine has an accelerator")
@pytest.mark.parametrize("verb", ["estimate", "posterior"])
def test_an_absent_platform_is_named(tmp_path, verb):
    done = command(tmp_path, verb, JAX_PLATFORMS="cuda")
    assert done.returncode == 2
    assert "JAX_PLATFORMS=cuda" in done.stderr
    assert "Traceback" not in done.stderr


def test_float64_work_does_without_a_cpu_backend(monkeypatch):
    (device,) = jax.local_devices()[:1]

    def only_the_default(backend=None):
        if backend is not None:
            raise RuntimeError(f"Unknown backend {backend}")
        return [device]

    monkeypatch.setattr(jax, "local_devices", only_the_default)
    assert devices.float64_backend(prefer_cpu=True).devices == (device,)


@pytest.mark.parametrize("verb", ["estimate", "posterior"])
@pytest.mark.system
def test_a_warm_cache_changes_nothing_that_is_printed(tmp_path, verb):
    cold = command(tmp_path, verb)
    assert any((tmp_path / "bayestre").glob("kernel-*"))
    warm = command(tmp_path, verb)
    assert (warm.returncode, warm.stdout, warm.stderr) == (0, cold.stdout, cold.stderr)


@pytest.mark.system
def test_a_damaged_cache_is_repaired(tmp_path):
    first = command(tmp_path, "estimate")
    entries = list((tmp_path / "bayestre").iterdir())
    assert entries
    for path in entries:
        path.write_bytes(path.read_bytes()[:100])
    again = command(tmp_path, "estimate")
    assert (again.returncode, again.stdout, again.stderr) == (0, first.stdout, first.stderr)
    assert all(path.stat().st_size > 100 for path in entries)


@pytest.fixture
def cached(tmp_path, monkeypatch):
    """Runs a kernel through the cache in `tmp_path`, and lists the entries."""
    monkeypatch.setattr(kernels, "_folder", tmp_path)
    monkeypatch.setattr(kernels, "_first_sources", kernels._sources())

    def run(size):
        device = jax.devices()[0]
        ones = jax.numpy.ones(size)
        kernel = kernels._stored(str(size), device, lambda: jax.jit(jax.numpy.sum).lower(ones))
        assert kernel(ones) == size
        return list(tmp_path.iterdir())

    return run


def test_nothing_is_cached_once_the_source_has_changed(cached, monkeypatch):
    monkeypatch.setattr(kernels, "_sources", lambda: ["edited"])
    assert cached(3) == []


def test_the_cache_keeps_to_its_size(cached, monkeypatch):
    (first,) = cached(3)
    monkeypatch.setattr(kernels, "CACHE_BYTES", 1.5 * first.stat().st_size)
    os.utime(first, (0, 0))
    (second,) = cached(4)
    assert second != first


@pytest.mark.system
@pytest.mark.parametrize("errors", ["bootstrap", "exact-bootstrap"])
def test_the_kernels_that_estimate_sends_lower_for_accelerators(heavy, monkeypatch, errors):
    sent = {}

    def recording(function, *static):
        def call(*arguments, **settings):
            sent[function] = partial(function, **settings), arguments
            return kernels.compiled(function, *static)(*arguments, **settings)

        return call

    monkeypatch.setattr("bayestre.regression.bootstrap.compiled", recording)
    bayestre.estimate(heavy, "local-energy", errors=errors, replicas=8, precision="float32")
    assert len(sent) == 2
    for kernel, arguments in sent.values():
        for platform in ("cuda", "tpu"):
            traced = jax.jit(kernel).trace(*arguments)
            text = traced.lower(lowering_platforms=(platform,)).as_text()
            assert not any(word in text for word in ("f64>", "callback", "lapack"))


# Each launch notes its devices, and how many launches are under way. A pause lets others catch up.
MANY_ON_FOUR = """
import json, time, bayestre
from concurrent.futures import ThreadPoolExecutor
from bayestre.support.devices import Backend
calls, running, together = [], [], []

def watched(method, noted):
    def run(self, kernel, *arguments):
        def launch(data):
            running.append(None)
            noted.append(len(self.devices))
            time.sleep(0.02)
            together.append(len(running))
            try:
                return kernel(data)
            finally:
                running.pop()
        return method(self, launch, *arguments)
    return run

Backend.map_observables = watched(Backend.map_observables, calls)
Backend.map_replicas = watched(Backend.map_replicas, [])
rows = bayestre.generate("h(4)", 5 * 2000).reshape(5, -1)
def work(_):
    return bayestre.estimate_many(dict(enumerate(rows)), "local-energy", replicas=8)
many = work(0)
list(ThreadPoolExecutor(2).map(work, range(2)))  # a user's own threads
print(json.dumps([calls, max(together), [one.variance.value for one in many.values()]]))
"""


@pytest.mark.system
def test_observables_are_sharded_over_four_devices():
    flags = {"XLA_FLAGS": "--xla_force_host_platform_device_count=4", "JAX_PLATFORMS": "cpu"}
    command = [sys.executable, "-c", MANY_ON_FOUR]
    env = os.environ | flags
    done = subprocess.run(command, env=env, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    calls, at_once, variances = json.loads(done.stdout)
    assert at_once == 1  # two at once could each wait for the other's devices
    rows = bayestre.generate("h(4)", 5 * 2000).reshape(5, -1)
    alone = [bayestre.estimate(row, "local-energy", errors="analytic").variance for row in rows]
    assert set(calls) == {4}
    assert all(
        abs(v - one.value) < 1e-3 * one.error for v, one in zip(variances, alone, strict=True)
    )
