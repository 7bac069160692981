"""The programs for CUDA and for TPUs hold nothing that those devices do badly. None is run."""

import math
import re
from functools import cache

import jax
import numpy as np
import pytest

from bayestre import core

pytestmark = [pytest.mark.system, pytest.mark.xdist_group("lowering")]

COUNT, FORM = 10**6, "local-energy"


def every_function(key, values, weights):
    column, options = values.ravel(), {"weights": weights, "replicas": 8}
    return (
        core.estimate(key, values, FORM).mean,
        core.estimate(key, column, "light", weights.ravel()).mean,
        core.fit(values, FORM).mean,
        core.bootstrap(key, values, FORM, **options).mean,
    )


@cache
def lowered(platform, dtype=np.float32):
    with jax.enable_x64(dtype == np.float64):
        samples = jax.ShapeDtypeStruct((1000, COUNT // 1000), dtype)
        traced = jax.jit(every_function).trace(jax.random.key(0), samples, samples)
        return traced.lower(lowering_platforms=(platform,))


def operations(module):
    """Each operation, and whether it runs in a loop. Functions count where they are called."""
    functions = {one.attributes["sym_name"].value: one for one in module.body.operations}

    def inside(operation, in_loop):
        for region in operation.regions:
            for one in (one.operation for block in region for one in block):
                yield one, in_loop
                called = (
                    functions[one.attributes["callee"].value] if one.name == "func.call" else one
                )
                yield from inside(called, in_loop or one.name == "stablehlo.while")

    return inside(functions["main"], False)


def named(platform, name):
    every = operations(lowered(platform).compiler_ir())
    return [(one, in_loop) for one, in_loop in every if one.name == f"stablehlo.{name}"]


def size(value):
    return math.prod(value.type.shape)


@pytest.mark.parametrize("platform", ["cuda", "tpu"])
def test_no_two_updates_of_a_scatter_have_one_place(platform):
    scatters = [one for one, _ in named(platform, "scatter")]
    assert scatters
    assert all(one.attributes["unique_indices"].value for one in scatters)
    assert max(size(one.operands[-1]) for one in scatters) < COUNT / 100


def test_a_cpu_does_scatter():
    assert any(size(one.operands[-1]) == COUNT for one, _ in named("cpu", "scatter"))


@pytest.mark.parametrize("platform", ["cuda", "tpu"])
def test_no_binary_search_is_made_for_every_sample(platform):
    in_loops = [size(one.operands[1]) for one, in_loop in named(platform, "gather") if in_loop]
    assert 0 < max(in_loops) < COUNT


@pytest.mark.parametrize("platform", ["cpu", "cuda", "tpu"])
def test_nothing_calls_the_host_or_a_library_for_large_matrices(platform):
    """On several CPU devices, a batch for LAPACK can hang."""
    targets = {
        one.attributes["call_target_name"].value for one, _ in named(platform, "custom_call")
    }
    assert not [name for name in targets if re.search("callback|lapack|solver|Qr|Eigh", name)]


def test_each_precision_holds_throughout():
    """Both are traced in one process, where JAX can confuse the types of a module's constants."""
    assert "f64>" not in lowered("tpu").as_text()
    assert "f64>" in lowered("cuda", np.float64).as_text()


def test_the_literal_bootstrap_and_an_estimate_can_be_exported():
    def program(key, values):
        literal = core.bootstrap(key, values, FORM, replicas=8, method="literal")
        return literal.mean, *core.estimate(key, values, "light").mean

    arguments = jax.random.PRNGKey(0), jax.ShapeDtypeStruct((4, 500), np.float32)
    exported = jax.export.export(jax.jit(program), platforms=["cuda", "tpu"])(*arguments)
    assert "f64>" not in exported.mlir_module()
