"""Running many jobs: side by side, and with a progress bar for someone watching."""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ContextDecorator, ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache
from itertools import chain, islice
from typing import Any, TypeVar

import numpy as np

from bayestre.support.switches import switched

_shows_progress = ContextVar("shows_progress", default=False)


@contextmanager
def showing_progress() -> Iterator[None]:
    """Let long jobs in this block draw a bar. Outside it, only a study does."""
    with switched(_shows_progress, True):
        yield


@contextmanager
def progress_bar(
    total: float | None, label: str, *, is_expected: bool = False
) -> Iterator[Callable[[float], object]]:
    """Yield a function that advances the bar, which appears after a second if someone watches.

    One that `is_expected` appears outside `showing_progress` too.
    """
    if not ((is_expected or _shows_progress.get()) and _is_watched(sys.stderr)):
        yield lambda amount: None
        return
    from tqdm import tqdm

    layout = "{l_bar}{bar}| {elapsed}<{remaining}" if total else "{desc}: {n_fmt} {elapsed}"
    with tqdm(
        total=total, desc=label, delay=1, leave=False, unit_scale=True, bar_format=layout
    ) as bar:
        yield bar.update


def _is_watched(stream: Any) -> bool:
    """Whether it leads to a terminal or a notebook."""
    is_notebook = type(stream).__module__.startswith("ipykernel")
    return is_notebook or (stream is not None and stream.isatty())


T = TypeVar("T")

_MOST_THREADS = 8
_inside = threading.local()
_FILTERS = threading.Lock()


@contextmanager
def arviz_turn() -> Iterator[None]:
    """ArviZ and xarray save and restore Python's warning filters, so threads must take turns."""
    with _FILTERS, np.errstate(all="ignore"):
        yield


class _OneBlasThread(ContextDecorator):
    """Our matrices are small, and BLAS's idle threads would spin on the cores that ours need.

    The limit holds for the whole process, so the last of our threads to leave lifts it.
    """

    def __init__(self) -> None:
        self._lock, self._users, self._limit = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit.enter_context(thread_pools().limit(limits=1, user_api="blas"))
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.close()


one_blas_thread = _OneBlasThread()


@cache
def thread_pools() -> Any:
    """Those of the libraries that are loaded. Looking for them can deadlock with another thread
    that is importing one, so call this before starting such a thread."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def thread_count() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_THREADS)


def _default_device() -> Any:
    """JAX may not be imported; or only in part, since the command does that in the background."""
    return getattr(getattr(sys.modules.get("jax"), "config", None), "jax_default_device", None)


def _enter_pool(default_device: Any) -> None:
    """A new thread does not inherit the block of `jax.default_device` that its caller is in."""
    _inside.pool = True
    if default_device is not None:
        _inside.scope = ExitStack()
        _inside.scope.enter_context(sys.modules["jax"].default_device(default_device))


def map_in_threads(
    work: Callable[[Any], T], jobs: Iterable[Any], count: int, label: str, threaded: bool = True
) -> list[T]:
    """`in_threads`, with a progress bar."""
    outputs = []
    with progress_bar(count, label) as advance:
        for output in in_threads(work, jobs) if threaded else map(work, jobs):
            outputs.append(output)
            advance(1)
    return outputs


def in_threads(work: Callable[[Any], T], jobs: Iterable[Any], alone: int = 1) -> Iterator[T]:
    """`map` on all cores, which takes jobs only as threads fall free. Within those it is `map`.

    So many jobs are first done `alone`, so that what they compile is compiled once.
    """
    threads, jobs = 1 if getattr(_inside, "pool", False) else thread_count(), iter(jobs)
    yield from map(work, islice(jobs, alone if threads > 1 else None))
    if not (following := list(islice(jobs, 1))):
        return
    running: deque[Future[T]] = deque()
    pool = ThreadPoolExecutor(threads, initializer=_enter_pool, initargs=(_default_device(),))
    with one_blas_thread:
        try:
            for job in chain(following, jobs):
                running.append(pool.submit(work, job))
                if len(running) > threads:
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)
