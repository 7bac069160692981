"""One digest from files of samples and saved digests, here or on a Dask cluster."""

import logging
import os
import signal
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from bayestre import reader
from bayestre.atomic import PathLike
from bayestre.digest import reduction
from bayestre.digest.digest import Digest, from_state
from bayestre.digest.reduction import reduce_tree
from bayestre.digest.state import DigestState, as_one, is_digest, load_state, merged
from bayestre.exceptions import InputError
from bayestre.io.columns import Selection
from bayestre.io.held import Held
from bayestre.options import ReadOptions
from bayestre.reader import ONE, Input
from bayestre.support import arguments
from bayestre.support.threads import progress_bar


class FileDigest(NamedTuple):
    """The digest of the files from `first` to `last` on the command line."""

    state: DigestState
    first: str
    last: str

    @property
    def name(self) -> str:
        return self.first if self.first == self.last else f"one of {self.first} to {self.last}"


def digest_inputs(
    inputs: Sequence[Input], options: ReadOptions, selection: Selection = ONE
) -> Digest:
    with progress_bar(len(inputs), "digest") as advance:
        leaf = partial(file_digest, options=options, selection=selection, advance=advance)
        return from_state(reduce_tree(inputs, leaf, joint_digest).state)


def file_digest(
    one: Input,
    options: ReadOptions,
    selection: Selection,
    advance: Callable[[float], object] = lambda share: None,
) -> FileDigest:
    name = reader.name_of(one)
    if not isinstance(one, Held) and is_digest(one):
        advance(1)
        return FileDigest(load_state(one), name, name)
    digest, done = Digest(), 0.0
    for part in reader.stream(one, options, reduction.BATCH, selection):
        (chunk,) = part.chunks.values()
        digest._add(chunk, part.remarks)
        advance(part.progress - done)
        done = part.progress
    return FileDigest(digest.__getstate__(), name, name)


def joint_digest(parts: Sequence[FileDigest]) -> FileDigest:
    state = merged([part.state for part in parts], [part.name for part in parts])
    return FileDigest(replace(state, runs=as_one(state.runs)), parts[0].first, parts[-1].last)


_LOOPBACK = "127.0.0.1"


@contextmanager
def connected(workers: int | None, scheduler: str | None, tasks: int) -> Iterator[Any]:
    """A client of the scheduler at an address, or of local workers that end with the block."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--workers and --scheduler need Dask. Install it: pip install 'bayestre[dask]'."
        ) from None
    with ExitStack() as stack:
        if scheduler is None:
            n_workers = min(arguments.integer(workers, "--workers", 1), tasks)
            with _deaf_children():
                cluster = distributed.LocalCluster(
                    n_workers=n_workers,
                    threads_per_worker=1,
                    host=_LOOPBACK,
                    dashboard_address=None,
                    # The scheduler serves its health over HTTP even without a dashboard.
                    scheduler_kwargs={"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"},
                    memory_limit=None,
                    silence_logs=logging.CRITICAL,
                )
            stack.enter_context(cluster)
        try:
            client = distributed.Client(scheduler or cluster, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(
                f"cannot reach a Dask scheduler at {scheduler} ({error}). "
                "Check that it runs, and give its address as tcp://HOST:PORT."
            ) from error
        yield stack.enter_context(client)


@contextmanager
def _deaf_children() -> Iterator[None]:
    """Processes that start in this block never see Ctrl-C, so only this one answers it."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    # This helper unblocks the signal when it starts, and complains of what killed workers leave.
    sys.warnoptions.append("ignore:resource_tracker")
    resource_tracker.ensure_running()
    sys.warnoptions.pop()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def digest_on_cluster(
    client: Any, paths: Sequence[PathLike], options: ReadOptions, selection: Selection = ONE
) -> Digest:
    """The same digest as `digest_inputs`. Dask does a lost worker's share again."""
    import distributed

    _require_regular(paths)
    # It lets go of each task once that is done, so that the workers need not hold every digest.
    leaves = distributed.as_completed(loop=client.loop)

    def leaf(path: PathLike) -> Any:
        # The workers' own folder may be another.
        future = client.submit(file_digest, os.path.abspath(path), options, selection, pure=False)
        leaves.add(future)
        return future

    root = reduce_tree(paths, leaf, lambda parts: client.submit(joint_digest, parts, pure=False))
    with _reported(), progress_bar(len(paths), "digest") as advance:
        for future in leaves:
            if future.status == "error":
                future.result()
            advance(1)
        return from_state(root.result().state)


def on_cluster(client: Any, work: Callable[[str], Any], paths: Sequence[str]) -> Iterator[Any]:
    """The outcome of `work` on each file, in their order."""
    _require_regular(paths)
    futures = deque(client.submit(work, path, pure=False) for path in paths)
    while futures:
        with _reported():
            outcome = futures.popleft().result()
        yield outcome


def _require_regular(paths: Sequence[PathLike]) -> None:
    if "-" in paths or any(os.path.exists(p) and not os.path.isfile(p) for p in paths):
        raise InputError("workers can read only regular files. Name the files themselves.")


@contextmanager
def _reported() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # whatever a cluster fails with, there is no whole answer
        raise InputError(
            f"the cluster did not finish ({type(error).__name__}: {error}). Check that its "
            "workers have 1 GiB a thread and this version of bayestre."
        ) from error
