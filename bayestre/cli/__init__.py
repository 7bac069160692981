"""The `bayestre` command."""

import argparse
import gc
import os
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from typing import NoReturn

from bayestre.cli import process
from bayestre.cli.parser import build_parser
from bayestre.exceptions import BayestreError, EstimationError
from bayestre.support.kernels import enable_cache
from bayestre.support.remarks import as_command


def run() -> NoReturn:
    """The command as a process of its own, which is ours to set up for a fast start."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        args = build_parser().parse_args()
    except SystemExit as stop:
        process.leave(_flushed(int(stop.code or 0)))
    except OSError as error:  # from printing --help
        process.leave(_lost_output(error))
    process.watch_memory_limit()
    process.stop_at_signals()
    # Imports make objects by the million, and collecting among them takes a fifth of their time.
    gc.set_threshold(200_000)
    enable_cache()
    if getattr(args, "errors", "analytic") != "analytic" and args.form != "light":
        # Our own modules first: importing JAX would hold them up, and with them the reading.
        import_module(f"bayestre.cli.{args.handler[0]}")
        from bayestre.support.threads import thread_pools

        thread_pools()  # not beside an import
        threading.Thread(target=_import_jax, daemon=True).start()
    status = _execute(args)
    if "distributed" in sys.modules:
        sys.exit(status)
    # Every file is written and closed. Taking JAX apart piece by piece would only cost time.
    process.leave(status)


def _import_jax() -> None:
    """Import JAX in the background, while the main thread reads the files."""
    with suppress(Exception):  # the import that is waited for will say what is wrong
        import_module("jax")


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status: 0 with a result, 2 for bad usage or input, 3 if the data support no estimate."""
    return _execute(build_parser().parse_args(argv))


def _execute(args: argparse.Namespace) -> int:
    module, function = args.handler
    status = 0
    try:
        from bayestre.io.outputs import forcing
        from bayestre.support.threads import showing_progress

        with as_command(), showing_progress(), forcing(getattr(args, "force", False)):
            getattr(import_module(f"bayestre.cli.{module}"), function)(args)
    except BayestreError as error:
        process.complain(f"error: {error}")
        status = 3 if isinstance(error, EstimationError) else 2
    except MemoryError:
        process.complain(f"error: out of memory. {process.how_to_save_memory(function)}")
        status = 2
    except KeyboardInterrupt:
        process.complain("interrupted")
        status = 130
    except OSError as error:  # files raise errors of ours, so this is one of the two streams
        if error.errno not in process.STREAM_FAULTS:
            raise
        return _lost_output(error)
    return _flushed(status)


def _flushed(status: int) -> int:
    try:
        if sys.stdout is not None:
            sys.stdout.flush()
    except OSError as error:
        return _lost_output(error)
    return status


def _lost_output(error: OSError) -> int:
    # What is still in the buffer would fail once more as Python ends.
    with suppress(OSError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    if isinstance(error, BrokenPipeError):
        return 141
    process.complain(
        f"error: cannot write the output: {error.strerror}. Free some space, or send it elsewhere."
    )
    return 2
