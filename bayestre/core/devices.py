"""Where replicas run, at what precision, and how many at a time."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

import jax
import numpy as np

from bayestre.exceptions import InputError
from bayestre.support.progress import progress_bar

T = TypeVar("T")

# A generous bound on a grouped replica's working memory.
_BYTES_PER_REPLICA = 1 << 17
# A CPU is fastest when a batch stays in its cache.
_CPU_BATCH = 256
_MOST_THREADS = 8


@contextmanager
def jax_scope(float64: bool = True) -> Iterator[None]:
    """Set, for this thread and this block only, the JAX options that our code relies on."""
    with (
        jax.enable_x64(float64),
        jax.numpy_rank_promotion("allow"),
        jax.default_matmul_precision("highest"),
    ):
        yield


@cache
def compiled(function: Callable[..., Any], *static: str) -> Any:
    return jax.jit(function, static_argnames=static, compiler_options=_quick_compilation())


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


def key_data(seed: int, purpose: str) -> np.ndarray:
    """A JAX key's two words. Each purpose gets a stream of its own."""
    return np.random.SeedSequence([seed, *purpose.encode()]).generate_state(2)


def batch_for_memory(free_bytes: int, replicas: int, devices: int) -> int:
    """Replicas per device: what a quarter of its free memory holds, and no more than are needed."""
    return max(1, min(free_bytes // 4 // _BYTES_PER_REPLICA, -(-replicas // devices)))


@dataclass(frozen=True)
class Backend:
    devices: tuple[Any, ...]
    precision: str
    #: Replicas per device and call; None takes it from the device's memory.
    batch_size: int | None = None

    @property
    def description(self) -> str:
        return f"{len(self.devices)} x {self.devices[0].device_kind}"

    def put(self, tree: Any) -> Any:
        """Copy arrays to every device, at this precision."""

        def cast(array: Any) -> np.ndarray:
            array = np.asarray(array)
            if array.dtype.kind != "f" or self.precision == "float64":
                return array
            # What exceeds float32 lies far out in a tail, and is only ever multiplied by zero.
            return np.clip(array, -1e30, 1e30).astype(np.float32)

        with jax_scope(self.precision == "float64"):
            return jax.device_put(jax.tree.map(cast, tree), self._sharding())

    def map_replicas(self, kernel: Callable[[Any], Any], replicas: int, label: str) -> Any:
        """Run `kernel` on batches of replica indices, sharded over the devices; join its output."""
        batch = self._batch(replicas) * len(self.devices)

        def run(start: int) -> Any:
            with jax_scope(self.precision == "float64"):
                indices = np.arange(start, start + batch, dtype=np.uint32)
                return jax.device_get(kernel(jax.device_put(indices, self._sharding("replica"))))

        # XLA keeps one core busy with operations this small, so batches run side by side.
        lone_cpu = len(self.devices) == 1 and self.devices[0].platform == "cpu"
        batches = map_compiled(run, range(0, replicas, batch), label, threaded=lone_cpu)
        return jax.tree.map(
            lambda *parts: np.concatenate(parts)[:replicas].astype(np.float64), *batches
        )

    def _batch(self, replicas: int) -> int:
        if self.batch_size is not None:
            return min(self.batch_size, -(-replicas // len(self.devices)))
        memory = self.devices[0].memory_stats() or {}
        if "bytes_limit" not in memory:
            return _CPU_BATCH
        free = memory["bytes_limit"] - memory.get("bytes_in_use", 0)
        return batch_for_memory(free, replicas, len(self.devices))

    def _sharding(self, *axes: str) -> Any:
        if len(self.devices) == 1:
            return self.devices[0]
        mesh = jax.sharding.Mesh(np.array(self.devices), ("replica",))
        return jax.sharding.NamedSharding(mesh, jax.sharding.PartitionSpec(*axes))


def map_compiled(
    work: Callable[[Any], T], jobs: Sequence[Any], label: str, threaded: bool = True
) -> list[T]:
    """Do the first job alone, so that it is compiled once, and the rest on every core."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    pool = ThreadPoolExecutor(min(cores or 1, _MOST_THREADS) if threaded else 1)
    try:
        with progress_bar(len(jobs), label) as advance:
            outputs = [work(jobs[0])]
            advance(1)
            for output in pool.map(work, jobs[1:]):
                outputs.append(output)
                advance(1)
    finally:
        pool.shutdown(cancel_futures=True)
    return outputs


def find_backend(device: str, precision: str, batch_size: int | None = None) -> Backend:
    try:
        devices = tuple(jax.local_devices(backend=None if device == "auto" else device))
    except RuntimeError as error:
        extra = "tpu" if device == "tpu" else "cuda"
        raise InputError(
            f"JAX finds no {device} device. Install bayestre's [{extra}] extra on a machine "
            "that has one, or choose the device 'cpu'."
        ) from error
    if precision == "auto":
        precision = "float32" if devices[0].platform == "tpu" else "float64"
    return Backend(devices, precision, batch_size)


def host_backend() -> Backend:
    """One CPU in float64, for work whose outcome must not depend on the hardware."""
    return Backend((jax.local_devices(backend="cpu")[0],), "float64")
