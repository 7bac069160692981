"""What lets the core's programs run wherever a pure JAX function does."""

from collections.abc import Callable
from functools import partial, wraps
from typing import Any

import jax
from jax.sharding import NamedSharding, PartitionSpec

from bayestre.core.programs import Function, varying_alike
from bayestre.support.devices import numpy_rules


def program(*static: str) -> Callable[[Function], Function]:
    """`jax.jit`, under any mesh and any of the caller's options. Pass `static` ones by keyword."""

    def decorate(function: Any) -> Any:
        @wraps(function)
        def traced(*arrays: Any, **settings: Any) -> Any:
            with numpy_rules():
                return _on_automatic_axes(partial(function, **settings), varying_alike(arrays))

        return jax.jit(traced, static_argnames=static)

    return decorate


def _on_automatic_axes(function: Callable[..., Any], arrays: tuple[Any, ...]) -> Any:
    """Explicit axes forbid a sort along them, so the compiler is left to place the work.

    Every device gets the whole result. An axis that `vmap` hides stays sharded.
    """
    meshes = [jax.sharding.get_abstract_mesh()]
    meshes += [jax.typeof(array).sharding.mesh for array in jax.tree.leaves(arrays)]
    mesh = next((one for one in meshes if not one.empty), meshes[0])
    if not mesh.explicit_axes:
        return function(*arrays)
    whole = NamedSharding(mesh, PartitionSpec())
    return jax.sharding.auto_axes(function, axes=mesh.explicit_axes, out_sharding=whole)(*arrays)


def is_known(array: Any) -> bool:
    """Whether this process can read its values now. Under a transformation it has none yet."""
    return not isinstance(array, jax.core.Tracer) and getattr(array, "is_fully_addressable", True)
