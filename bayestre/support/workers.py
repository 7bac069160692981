"""Worker processes for a function that may have been defined in a notebook.

The pool of `multiprocessing` runs the user's script again in each worker. Loky's does not, but it
restarts a worker whose memory grows, as JAX's does while it compiles. Both hold semaphores, of
which they complain when a signal ends the program. So these workers only read from a pipe, and end
when it closes.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import nullcontext, suppress
from queue import SimpleQueue
from typing import Any, NamedTuple, Self

import cloudpickle

from bayestre.exceptions import InputError
from bayestre.support import kernels
from bayestre.support.remarks import Caller, as_command

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class Failure(NamedTuple):
    """An exception, as text. The caller can repeat the job itself, to get the traceback."""

    cause: str

    @classmethod
    def of(cls, error: BaseException) -> Self:
        return cls(f"{type(error).__name__}: {error}")


class _Briefing(NamedTuple):
    """A worker's first message."""

    #: The function is unpacked with the first job, so that this can fail as any job does.
    packed_work: bytes
    is_command: bool
    caches_kernels: bool


class Workers:
    """So many processes that each apply `work` to the jobs sent to them. Use it in a ``with``."""

    def __init__(self, work: Callable[[Any], Any], count: int) -> None:
        self._work, self._count = work, count
        self._processes: list[subprocess.Popen[bytes]] = []
        self._idle: SimpleQueue[subprocess.Popen[bytes]] = SimpleQueue()
        self._threads = ThreadPoolExecutor(count)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for process in self._processes:
            process.kill()
        self._threads.shutdown(cancel_futures=True)
        for process in self._processes:
            with suppress(OSError), process:  # closes its pipes, which may be broken
                pass

    def start(self) -> Failure | None:
        """Returns why the work cannot be sent to another process, if it cannot."""
        try:
            packed = cloudpickle.dumps(self._work)
        except Exception as error:  # any object may refuse, in any way
            return Failure.of(error)
        briefing = _Briefing(packed, Caller("").is_command, kernels.is_cache_enabled())
        self._processes = [_started() for _ in range(self._count)]
        for process in self._processes:
            with suppress(OSError):  # its first job will report its end
                _send(briefing, process.stdin)
            self._idle.put(process)
        return None

    def outcome(self, job: Any) -> Any:
        """What the work returns, or a `Failure`."""
        process = self._idle.get()
        try:
            _send(job, process.stdin)
            return pickle.load(process.stdout)  # type: ignore[arg-type]
        except (OSError, EOFError, pickle.UnpicklingError):
            raise InputError(
                f"a worker ended with the status {process.wait()}, perhaps for lack of memory. "
                "Give fewer workers; with 1, any other cause will show."
            ) from None
        finally:
            self._idle.put(process)

    def outcomes(self, jobs: Iterable[Any]) -> Iterator[tuple[Any, Any]]:
        """Each job with its `outcome`, as they finish. Jobs are taken as workers fall free."""
        running: dict[Future[Any], Any] = {}

        def finished() -> Iterator[tuple[Any, Any]]:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()

        for job in jobs:
            running[self._threads.submit(self.outcome, job)] = job
            if len(running) >= 2 * self._count:  # each has one more waiting, and so never idles
                yield from finished()
        while running:
            yield from finished()


def _started() -> "subprocess.Popen[bytes]":
    environment = os.environ | dict.fromkeys(_THREAD_LIMITS, "1")
    environment["PYTHONPATH"] = os.pathsep.join(os.path.abspath(folder) for folder in sys.path)
    # JAX would otherwise reserve most of a GPU's memory for the first process.
    environment["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"
    if (jax := sys.modules.get("jax")) is not None:
        environment["JAX_ENABLE_X64"] = str(jax.config.jax_enable_x64)
    return subprocess.Popen(
        [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=environment,
        start_new_session=True,  # so that Ctrl-C reaches only the parent
    )


def _send(message: Any, pipe: Any) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


def serve() -> None:
    """The life of a worker."""
    # The work may read and print, so the pipes move off the standard streams.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    messages: SimpleQueue[Any] = SimpleQueue()

    def listen() -> None:
        try:
            while True:
                messages.put(pickle.load(requests))
        finally:  # the parent is gone, and with it any use for the job at hand
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    briefing, work = messages.get(), None
    if briefing.caches_kernels:
        kernels.enable_cache()
    with as_command() if briefing.is_command else nullcontext(), suppress(BrokenPipeError):
        while True:
            job = messages.get()
            try:
                work = work or pickle.loads(briefing.packed_work)
                outcome = work(job)
            except Exception as error:
                outcome = Failure.of(error)
            _send(outcome, replies)
    os._exit(0)
