"""Compiling kernels, and keeping their traces between runs of the command."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import jax
import numpy as np

from bayestre.support import kernel_cache


@cache
def compiled(function: Callable[..., Any], *static: str) -> Callable[..., Any]:
    """`function` under `jax.jit`. Pass its `static` arguments by keyword."""
    jitted = jax.jit(function, static_argnames=static, compiler_options=_quick_compilation())
    if kernel_cache.folder is None or jax.local_device_count() > 1:
        return jitted

    def call(*arguments: Any, **settings: Any) -> Any:
        leaves, tree = jax.tree.flatten(arguments)
        shapes = tuple((leaf.shape, leaf.dtype.name) for leaf in leaves)
        return _exported(function, tree, shapes, tuple(settings.items()))(leaves)

    return call if function.__module__.startswith("bayestre.core") else jitted


@cache
def _exported(
    function: Callable[..., Any], tree: Any, shapes: tuple[Any, ...], settings: tuple[Any, ...]
) -> Callable[..., Any]:
    """The kernel from its stored trace. JAX's own cache has only the machine code that follows."""
    assert kernel_cache.folder is not None
    identity = (function.__name__, str(tree), shapes, settings, jax.__version__, _source_digest())
    name = hashlib.sha256(repr((identity, jax.default_backend())).encode()).hexdigest()
    path = kernel_cache.folder / f"trace-{name[:32]}"
    try:
        exported = jax.export.deserialize(bytearray(path.read_bytes()))
    except OSError:
        kernel = partial(function, **dict(settings))
        flat = jax.jit(lambda leaves: kernel(*jax.tree.unflatten(tree, leaves)))
        exported = jax.export.export(flat)([jax.ShapeDtypeStruct(*shape) for shape in shapes])
        kernel_cache.store(path, exported.serialize())
    return jax.jit(exported.call, compiler_options=_quick_compilation())


@cache
def _source_digest() -> str:
    """A stored trace is of the code as it was, so any change of the core must change its name."""
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


@cache
def _quick_compilation() -> dict[str, Any]:
    """Compiling dominates a run on a CPU. These options halve it, and do not slow our kernels."""
    accepted: dict[str, Any] = {}
    if jax.default_backend() == "cpu":
        for name, value in (
            ("xla_cpu_use_fusion_emitters", False),
            ("xla_backend_optimization_level", 1),
        ):
            # XLA's options come and go between releases, and an unknown one is an error.
            with suppress(jax.errors.JaxRuntimeError):
                jax.jit(lambda x: x, compiler_options={name: value}).lower(np.float32(0)).compile()
                accepted[name] = value
    return accepted
