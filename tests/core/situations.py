"""Where a JAX program calls us, on four devices. Each situation is checked against one device.

    python situations.py SITUATION FUNCTION
    python situations.py trace

JAX fixes its number of devices as it starts, so the tests run this in a process of its own.
"""

import sys
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import AxisType, NamedSharding
from jax.sharding import PartitionSpec as P

import bayestre
from bayestre import core

FORM = "local-energy"
#: Four runs of 8 walkers.
RUNS = bayestre.generate("h(4)", 4 * 8 * 500).reshape(4, 8, 500).astype(np.float32)


def estimate(form, values, weights=None):
    found = core.estimate(jax.random.key(0), values, form, weights, replicas=256)
    return jnp.array([found.mean, found.variance]), found.status + found.doubts


def at_one_setting(values):
    fit = core.fit(values, FORM)
    drawn = core.bootstrap(jax.random.key(0), values, FORM, replicas=64)
    moments = [[fit.mean, drawn.mean.std()], [fit.variance, drawn.variance.std()]]
    return jnp.array(moments), fit.status


#: Each returns the (value, error) of the mean and of the variance, and its flags.
FUNCTIONS = {
    "estimate": partial(estimate, FORM),
    "light": partial(estimate, "light"),
    "complex": lambda values: estimate("light", values + 0j),
    "weighted column": lambda values: estimate(FORM, values.ravel(), jnp.tanh(values.ravel()) + 2),
    "fit": at_one_setting,
}


def mesh_of(kind):
    return jax.make_mesh((4,), ("walker",), axis_types=(kind,))


def sharded(array, mesh):
    return jax.device_put(array, NamedSharding(mesh, P("walker")))


def stacked(found):
    return jax.tree.map(lambda *parts: np.stack(parts), *found)


def on_a_mesh(function, kind=AxisType.Explicit):
    mesh = mesh_of(kind)
    with jax.set_mesh(mesh):
        return stacked([function(sharded(run, mesh)) for run in RUNS])


def explicit_mesh(function):
    return on_a_mesh(jax.jit(function))


def automatic_mesh(function):
    return on_a_mesh(jax.jit(function), AxisType.Auto)


def mesh_of_the_array_alone(function):
    return stacked([function(sharded(run, mesh_of(AxisType.Explicit))) for run in RUNS])


def vmap_over_an_explicit_axis(function):
    mesh = mesh_of(AxisType.Explicit)
    with jax.set_mesh(mesh):
        found = jax.jit(jax.vmap(function))(sharded(RUNS, mesh))
    assert len({str(shard.index) for shard in found[0].addressable_shards}) == 4
    return found


def each_on_its_device(function):
    @jax.shard_map(mesh=mesh_of(AxisType.Explicit), in_specs=P("walker"), out_specs=P("walker"))
    def each(own):
        return jax.tree.map(lambda part: part[None], function(own[0]))

    return jax.jit(each)


def shard_map(function):
    return each_on_its_device(function)(sharded(RUNS, mesh_of(AxisType.Explicit)))


def scan_beside_grad(function):
    def loss(shift, values):
        return ((values + shift) ** 2).mean(), function(values + shift)

    def step(shift, values):
        (_, found), slope = jax.value_and_grad(loss, has_aux=True)(shift, values)
        return shift, (found, slope)

    mesh = mesh_of(AxisType.Explicit)
    with jax.set_mesh(mesh):
        runs = jax.device_put(RUNS, P(None, "walker"))
        _, (found, slopes) = jax.jit(partial(jax.lax.scan, step))(0.0, runs)
    np.testing.assert_allclose(slopes, 2 * RUNS.mean(axis=(1, 2)), atol=1e-5)
    return found


SITUATIONS = {
    one.__name__: one
    for one in (
        on_a_mesh,
        mesh_of_the_array_alone,
        explicit_mesh,
        automatic_mesh,
        vmap_over_an_explicit_axis,
        shard_map,
        scan_beside_grad,
    )
}


def check(situation, function):
    moments, flags = jax.device_get(situation(function))
    expected, expected_flags = stacked([function(jnp.asarray(run)) for run in RUNS])
    np.testing.assert_array_equal(flags, expected_flags)
    # In errors. Sums in another order round differently, and the choice of setting feels that.
    assert np.abs((moments - expected) / expected[..., 1:]).max() < 0.03


def trace_all():
    """Most faults show in the types, which takes far less time than to compile."""
    explicit = mesh_of(AxisType.Explicit)
    runs, run = sharded(RUNS, explicit), sharded(RUNS[0], explicit)
    for function in FUNCTIONS.values():
        with jax.set_mesh(explicit):
            beside_grad = jax.grad(lambda x, f=function: (x.sum(), f(x)), has_aux=True)
            assert jax.eval_shape(beside_grad, run)[1][0].shape == (2, 2)
        assert jax.eval_shape(each_on_its_device(function), runs)[0].shape == (4, 2, 2)


if __name__ == "__main__":
    jax.config.update("jax_num_cpu_devices", 4)
    if sys.argv[1] == "trace":
        trace_all()
        print("traced")
    else:
        check(SITUATIONS[sys.argv[1]], FUNCTIONS[sys.argv[2]])
        print("equal")
