"""Compiling kernels, and keeping their machine code between runs of the command.

An entry of the cache is written whole or not at all, starts with its own checksum, and is read only
by the run that needs it. JAX's own cache offers none of this, and still has to trace each kernel.
"""

import hashlib
import os
import pickle
import platform
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

from bayestre.atomic import atomic_path
from bayestre.exceptions import InputError

#: Beyond this many bytes, the entries that have gone unused for longest are removed.
CACHE_BYTES = 1 << 27
_CHECKSUM_BYTES = 32

#: None unless the command has turned the cache on. The library never writes unasked.
_folder: Path | None = None
#: What the package's source files were like before any kernel's code was imported.
_first_sources: list[Any] = []


def enable_cache() -> None:
    global _folder
    with suppress(OSError, RuntimeError):  # without a cache, each run only takes longer
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "bayestre"
        folder.mkdir(parents=True, exist_ok=True)
        _folder, _first_sources[:] = folder, _sources()


def is_cache_enabled() -> bool:
    return _folder is not None


def compiled_anew(function: Callable[..., Any], *static: str) -> Any:
    """`compiled`, with a trace of its own. JAX knows a function by its identity alone."""
    import jax

    return jax.jit(partial(function), static_argnames=static, compiler_options=_quick_compilation())


@cache
def compiled(function: Callable[..., Any], *static: str) -> Callable[..., Any]:
    """`function` under `jax.jit`. Pass its `static` arguments by keyword.

    The command passes only static arguments whose `repr` identifies them.
    """
    import jax

    jitted = compiled_anew(function, *static)
    if _folder is None or jax.local_device_count() > 1:
        return jitted
    loaded: dict[str, Callable[..., Any]] = {}

    def call(*arguments: Any, **settings: Any) -> Any:
        leaves, tree = jax.tree.flatten(arguments)
        (device,) = next(leaf for leaf in leaves if isinstance(leaf, jax.Array)).devices()
        shapes = [(leaf.shape, leaf.dtype.name) for leaf in leaves]
        named = {name: getattr(one, "__qualname__", one) for name, one in settings.items()}
        name = repr((function.__qualname__, tree, shapes, named, device, device.device_kind))
        if name not in loaded:
            loaded[name] = _stored(name, device, lambda: jitted.lower(*arguments, **settings))
        return loaded[name](*arguments)

    return call


def _stored(name: str, device: Any, lower: Callable[[], Any]) -> Callable[..., Any]:
    """The machine code from the cache; or else compiled now, and put there."""
    import jax
    from jax.experimental.serialize_executable import deserialize_and_load, serialize

    assert _folder is not None
    path = _folder / f"kernel-{_checksum(repr((name, _machine(), _first_sources)).encode()).hex()}"
    # After an edit of the source, nobody can tell which version this process has imported.
    with suppress(OSError):
        entry = path.read_bytes()
        checksum, content = entry[:_CHECKSUM_BYTES], entry[_CHECKSUM_BYTES:]
        if checksum == _checksum(content) and _sources() == _first_sources:
            if b"lapack" in content:  # JAX finds those routines only when it lowers a call of one
                jax.jit(jax.numpy.linalg.cholesky).lower(jax.ShapeDtypeStruct((2, 2), "float32"))
            path.touch()
            code, inputs, outputs = pickle.loads(content)
            return deserialize_and_load(code, inputs, outputs, device.client, [device])
    executable = lower().compile()
    if _sources() == _first_sources:
        content = pickle.dumps(serialize(executable))
        with suppress(InputError, OSError):  # a full disk only costs time
            with atomic_path(path) as scratch:
                scratch.write_bytes(_checksum(content) + content)
            _prune(_folder)
    return executable


def _checksum(content: bytes) -> bytes:
    return hashlib.sha256(content).digest()


def _sources() -> list[Any]:
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    return [(str(path), (found := path.stat()).st_mtime_ns, found.st_size) for path in files]


def _machine() -> tuple[Any, ...]:
    """What else machine code depends on. The nodes of a cluster may share one home folder."""
    features = platform.machine()
    with suppress(OSError), open("/proc/cpuinfo") as processors:
        features += str(re.findall(r"^(?:flags|Features).*", processors.read(8192), re.M)[:1])
    libraries = [
        getattr(sys.modules.get(n), "__version__", "") for n in ("jax", "jaxlib", "numpyro")
    ]
    settings = sorted(item for item in os.environ.items() if item[0].startswith(("XLA_", "JAX_")))
    return features, sys.version, libraries, settings


def _prune(folder: Path) -> None:
    entries = [(path.stat(), path) for path in folder.iterdir() if path.is_file()]
    kept = 0
    for found, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        kept += found.st_size
        if kept > CACHE_BYTES:
            path.unlink()


@cache
def _quick_compilation() -> dict[str, Any]:
    """Compiling dominates a run on a CPU. These options halve it, and do not slow our kernels."""
    import jax

    accepted: dict[str, Any] = {}
    if jax.default_backend() == "cpu":
        for name, value in (
            ("xla_cpu_use_fusion_emitters", False),
            ("xla_backend_optimization_level", 1),
        ):
            # XLA's options come and go between releases, and an unknown one is an error.
            with suppress(jax.errors.JaxRuntimeError):
                jax.jit(lambda: 0, compiler_options={name: value}).lower().compile()
                accepted[name] = value
    return accepted
