"""Where replicas run, at what precision, and how many at a time."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from bayestre.exceptions import InputError
from bayestre.support.threads import map_in_threads

# A generous bound on a grouped replica's working memory.
_BYTES_PER_REPLICA = 1 << 17
# A CPU is fastest when a batch stays in its cache.
_CPU_BATCH = 256
# A program on several devices waits until all of them have reached it. If two threads launch at
# once, some devices may start one program and some the other, and then both wait for good.
_SHARED_DEVICES = threading.RLock()


@contextmanager
def numpy_rules() -> Iterator[None]:
    """The formulas serve NumPy too, so they need its broadcasting and its exact products."""
    with (
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.default_matmul_precision("highest"),
    ):
        yield


@contextmanager
def jax_scope(float64: bool = True) -> Iterator[None]:
    """Set, for this thread and this block only, the JAX options that our code relies on."""
    with (
        jax.enable_x64(float64),
        jax.set_mesh(None),  # a `Backend` places its own arrays
        jax.transfer_guard("allow"),
        jax.debug_nans(False),  # a replica that fails is NaN
        numpy_rules(),
    ):
        try:
            yield
        except jax.errors.JaxRuntimeError as error:
            # XLA has one type for all its failures, so only the text tells.
            if "out of memory" in str(error).lower():
                raise MemoryError(f"{error} Lower batch_size.") from error
            raise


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

    @property
    def is_lone_cpu(self) -> bool:
        return len(self.devices) == 1 and self.devices[0].platform == "cpu"

    def map_observables(self, kernel: Callable[[Any], Any], stacked: Any) -> Any:
        """Run `kernel` on arrays whose first axis, of observables, is sharded over the devices."""
        with self._turn():
            return jax.device_get(jax.block_until_ready(kernel(self.put(stacked, "replica"))))

    @contextmanager
    def _turn(self) -> Iterator[None]:
        """The scope for running a program to its end. Threads take turns on several devices."""
        lock = _SHARED_DEVICES if len(self.devices) > 1 else nullcontext()
        with lock, jax_scope(self.precision == "float64"):
            yield

    def put(self, tree: Any, *axes: str) -> Any:
        """Copy arrays to every device at this precision, or shard them along the named `axes`."""

        def cast(array: Any) -> np.ndarray:
            array = np.asarray(array)
            if array.dtype.kind != "f" or self.precision == "float64":
                return array
            # What exceeds float32 lies far out in a tail, and is only ever multiplied by zero.
            return np.clip(array, -1e30, 1e30).astype(np.float32)

        with jax_scope(self.precision == "float64"):
            return jax.device_put(jax.tree.map(cast, tree), self._sharding(*axes))

    def map_replicas(self, kernel: Callable[[Any], Any], replicas: int, label: str) -> Any:
        """Run `kernel` on batches of replica indices, sharded over the devices; join its output."""
        batch = self._batch(replicas) * len(self.devices)

        def run(start: int) -> Any:
            with self._turn():
                indices = np.arange(start, start + batch, dtype=np.uint32)
                if len(self.devices) > 1:
                    indices = jax.device_put(indices, self._sharding("replica"))
                return jax.device_get(jax.block_until_ready(kernel(indices)))

        # XLA keeps one core busy with operations this small, so batches run side by side.
        starts = range(0, replicas, batch)
        batches = map_in_threads(run, starts, len(starts), label, threaded=self.is_lone_cpu)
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


def find_backend(device: Any, precision: str, batch_size: int | None = None) -> Backend:
    devices = _devices_of(device)
    if precision == "auto":
        precision = "float32" if devices[0].platform == "tpu" else "float64"
    return Backend(devices, precision, batch_size)


def float64_backend(device: Any = "auto", *, prefer_cpu: bool = False) -> Backend:
    """The first such device, or a CPU if that is preferred or the device is a TPU.

    JAX_PLATFORMS may leave no CPU to ask for. A TPU then emulates float64, slowly.
    """
    chosen = _devices_of(device)[0]
    if chosen.platform == "tpu" or (prefer_cpu and chosen.platform != "cpu"):
        with suppress(InputError):
            chosen = _local_devices("cpu")[0]
    return Backend((chosen,), "float64")


def _devices_of(device: Any) -> tuple[Any, ...]:
    """One device, or all of a platform. For "auto", JAX's default if that is set; or else all."""
    if device == "auto":
        device = jax.config.values["jax_default_device"]
    return (device,) if isinstance(device, jax.Device) else _local_devices(device)


def _local_devices(platform: str | None) -> tuple[Any, ...]:
    try:
        return tuple(jax.local_devices(backend=platform))
    # JAX asserts, without a word, if none of the platforms that it was told to use is there.
    except (RuntimeError, AssertionError) as error:
        raise InputError(_absent_device(platform)) from error


def _absent_device(platform: str | None) -> str:
    allowed = jax.config.values["jax_platforms"]
    names = {"gpu": {"gpu", "cuda", "rocm"}}.get(str(platform), {platform})
    if allowed and platform is not None and not names & set(allowed.split(",")):
        return (
            f"JAX finds no {platform} device, because JAX_PLATFORMS={allowed} rules it out. "
            f"Unset that variable, or add to it. {_install_advice(platform)}"
        ).strip()
    if allowed and allowed != "cpu":
        return (
            f"JAX cannot start what JAX_PLATFORMS={allowed} asks for. Unset that variable to use "
            f"the devices that are there. {_install_advice(allowed)}"
        )
    return f"JAX finds no {platform} device. {_install_advice(str(platform))} Or choose 'cpu'."


def _install_advice(platform: str) -> str:
    if platform == "cpu":
        return ""
    extra = "tpu" if "tpu" in platform else "cuda"
    return f"On a machine that has such a device, install bayestre's [{extra}] extra."
