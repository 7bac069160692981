"""How the command's process ends: by itself, at a signal, or for lack of memory."""

import errno
import os
import signal
import sys
import tempfile
import threading
from contextlib import suppress
from typing import Any, NoReturn

from bayestre.atomic import remove_leftovers

#: These take their columns row by row, which a digest does not keep.
_NEED_THE_ROWS = {"forces", "evaluate"}
STREAM_FAULTS = (errno.EPIPE, errno.ENOSPC, errno.EFBIG, errno.EDQUOT, errno.EIO, errno.EBADF)
_STOPS = {signal.SIGINT: "interrupted", signal.SIGTERM: "terminated"}
_OWN_STATUSES = (0, 2, 3, 130, 141, 143)


def complain(message: str) -> None:
    with suppress(OSError):
        print(f"bayestre: {message}", file=sys.stderr, flush=True)


def leave(status: int) -> NoReturn:
    remove_leftovers()
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, AttributeError):
            stream.flush()
    os._exit(status)


def stop_at_signals() -> None:
    """End on the spot. An exception could be swallowed by whichever library it is raised in."""

    first = threading.RLock()

    def stop(number: int, _: Any = None) -> None:
        first.acquire()  # and never released: the process ends here
        remove_leftovers()
        with suppress(OSError, RuntimeError):  # the signal may have come in the middle of a print
            complain(_STOPS[signal.Signals(number)])
        with suppress(Exception):  # or in the middle of an import that this needs
            _end_workers()
        os._exit(128 + number)

    for number in _STOPS:
        if signal.getsignal(number) != signal.SIG_IGN:  # as for a job in the background
            signal.signal(number, stop)
    if os.name != "posix":
        return
    # Handlers wait for the main thread, which may be within one call to XLA for minutes.
    heard, told = os.pipe()
    os.set_blocking(told, False)
    signal.set_wakeup_fd(told)

    def listen() -> None:
        while (number := os.read(heard, 1)[0]) not in _STOPS:
            pass
        stop(number)

    threading.Thread(target=listen, daemon=True).start()


def _end_workers() -> None:
    """End Dask's workers, also one that is just starting and would print a traceback without us."""
    psutil = sys.modules.get("psutil")  # Dask imports it before it starts any worker
    if psutil is None:
        return
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # silences those that start after this line
    # The system lists a child before multiprocessing does. SIGTERM spares only the helper that
    # removes what the workers leave.
    for child in psutil.Process().children():
        with suppress(psutil.Error):
            child.terminate()


def how_to_save_memory(command: str) -> str:
    first = "Take fewer columns" if command in _NEED_THE_ROWS else "Run bayestre digest first"
    return f"{first}, lower --batch-size, give --errors analytic, or ask for more memory."


def watch_memory_limit() -> None:
    """Under a limit such as ``ulimit -v``, go on in a child, and explain its death if it dies.

    XLA and BLAS abort where they cannot allocate, and no Python code runs after that.
    """
    if not _is_memory_limited():
        return
    with tempfile.TemporaryFile() as native:
        child = os.fork()
        if child == 0:
            # Our messages still reach the user. Those of libraries, and tracebacks, are held.
            held, sys.stderr = sys.stderr, open(os.dup(2), "w", 1, errors="backslashreplace")  # noqa: SIM115
            os.dup2(native.fileno(), 2)

            def give_up(kind: type[BaseException], error: BaseException, _: Any) -> None:
                print(f"{kind.__name__}: {error}", file=held, flush=True)
                leave(1)

            sys.excepthook = give_up
            return
        for number in _STOPS:
            if signal.getsignal(number) != signal.SIG_IGN:
                signal.signal(number, lambda passed, _: os.kill(child, passed))
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        native.seek(0)
        said = native.read().decode(errors="replace")
    if status in _OWN_STATUSES:
        sys.stderr.write(said if status == 0 else "")
        leave(status)
    cause = next((line.strip() for line in said.splitlines() if line.strip()), "no message")
    complain(
        f"error: it stopped under a limit on memory, and most likely ran out ({cause[:160]}). "
        f"{how_to_save_memory(''.join(sys.argv[1:2]))}"
    )
    leave(2)


def _is_memory_limited() -> bool:
    if not hasattr(os, "fork"):
        return False
    import resource

    limits = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return any(limit != resource.RLIM_INFINITY for limit in limits)
