"""The core and the host's verbs inside a JAX program on four devices."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import bayestre

#: The whole estimator takes long to compile, so not every situation runs every function.
PAIRS = [
    ("explicit_mesh", "light"),
    ("automatic_mesh", "estimate"),
    ("scan_beside_grad", "estimate"),
    ("shard_map", "estimate"),
    ("shard_map", "fit"),
    ("vmap_over_an_explicit_axis", "fit"),
    ("on_a_mesh", "estimate"),
    ("mesh_of_the_array_alone", "complex"),
]


def on_four_devices(*words):
    flags = {"JAX_NUM_CPU_DEVICES": "4", "JAX_PLATFORMS": "cpu"}
    flags["XLA_FLAGS"] = "--xla_backend_optimization_level=0"  # it halves the time to compile
    command = [sys.executable, *words]
    done = subprocess.run(command, env=os.environ | flags, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout


def situation(*words):
    return on_four_devices(Path(__file__).with_name("situations.py"), *words).split()


@pytest.mark.study
@pytest.mark.parametrize(("name", "function"), PAIRS)
def test_four_devices_equal_one(name, function):
    assert situation(name, function) == ["equal"]


@pytest.mark.system
def test_every_function_traces_in_every_situation():
    assert situation("trace") == ["traced"]


VERBS = """
import json, jax, bayestre
from bayestre.support.devices import Backend

values, used = bayestre.generate("h(4)", 4000), set()
put = Backend.put

def noted(self, *arguments):
    used.update(device.id for device in self.devices)
    return put(self, *arguments)

def run(**options):
    used.clear()
    rows = dict(enumerate(values.reshape(4, -1)))
    found = [bayestre.estimate(values, "local-energy", replicas=64, **options)]
    if options or jax.config.jax_default_device:
        found += bayestre.estimate_many(rows, "local-energy", replicas=64, **options).values()
        found += [bayestre.posterior(values, "local-energy", draws=50, chains=2, **options)]
    return sorted(used), [[one.mean.value, one.mean.error] for one in found]

Backend.put, last = noted, jax.devices()[-1]
jax.set_mesh(jax.make_mesh((4,), ("walker",)))
found = {"mesh": run(), "named": run(device=last)}
with jax.default_device(last), jax.transfer_guard("disallow"), jax.numpy_dtype_promotion("strict"):
    found["default"] = run()
print(json.dumps(found))
"""


@pytest.mark.system
def test_the_verbs_work_under_a_mesh_and_on_the_device_that_is_chosen():
    found = json.loads(on_four_devices("-W", "ignore", "-c", VERBS))
    assert [found[name][0] for name in ("mesh", "named", "default")] == [[0, 1, 2, 3], [3], [3]]
    assert found["named"][1] == found["default"][1]
    one = bayestre.estimate(bayestre.generate("h(4)", 4000), "local-energy", replicas=64).mean
    for _, ((value, error), *_) in found.values():
        assert (value, error) == pytest.approx((one.value, one.error), rel=1e-6)
