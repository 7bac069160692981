"""The `bayestre` command."""

import argparse
import gc
import os
import sys
import threading
import warnings
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from typing import NoReturn

from bayestre.cli.parser import build_parser
from bayestre.exceptions import BayestreError, BayestreWarning, EstimationError
from bayestre.support import kernel_cache


def run() -> NoReturn:
    """The command as a process of its own, which is ours to set up for a fast start."""
    args = build_parser().parse_args()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    # Imports make objects by the million, and collecting among them takes a fifth of their time.
    gc.set_threshold(200_000)
    with kernel_cache.enabled():
        if getattr(args, "errors", "analytic") != "analytic" and args.form != "light":
            # Our own modules first: importing JAX would hold them up, and with them the reading.
            import_module(f"bayestre.cli.{args.handler[0]}")
            threading.Thread(target=_import_jax, daemon=True).start()
        status = _execute(args)
    if "distributed" in sys.modules:
        sys.exit(status)
    # Every file is written and closed. Taking JAX apart piece by piece would only cost time.
    with suppress(OSError):
        sys.stdout.flush()
        sys.stderr.flush()
    os._exit(status)


def _import_jax() -> None:
    """While the files are read."""
    with suppress(Exception):  # the import that is waited for will say what is wrong
        import_module("jax")
        import_module("scipy.linalg")  # which JAX loads before it runs a stored trace


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status: 0 with a result, 2 for bad usage or input, 3 if the data support no estimate."""
    return _execute(build_parser().parse_args(argv))


def _execute(args: argparse.Namespace) -> int:
    module, function = args.handler
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", BayestreWarning)  # printed from the result instead
            getattr(import_module(f"bayestre.cli.{module}"), function)(args)
        sys.stdout.flush()
    except BayestreError as error:
        print(f"bayestre: error: {error}", file=sys.stderr)
        return 3 if isinstance(error, EstimationError) else 2
    except MemoryError:
        print(
            "bayestre: error: out of memory. Use bayestre digest, or fewer samples.",
            file=sys.stderr,
        )
        return 2
    except KeyboardInterrupt:
        print("bayestre: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return 0
