"""Reading files on a Dask cluster, each on one worker."""

import logging
import os
import signal
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

from bayestre.atomic import PathLike
from bayestre.digest.digest import Digest, from_state
from bayestre.digest.files import file_digest, joint_digest
from bayestre.digest.reduction import reduce_tree
from bayestre.exceptions import InputError
from bayestre.io.columns import Selection
from bayestre.options import ReadOptions
from bayestre.reader import ONE
from bayestre.support import arguments
from bayestre.support.threads import progress_bar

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
