"""The `bayestre` command."""

import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from bayestre.cli.parser import build_parser
from bayestre.exceptions import BayestreError, BayestreWarning, EstimationError


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status: 0 with a result, 2 for bad usage or input, 3 if the data support no estimate."""
    args = build_parser().parse_args(argv)
    if argv is None:  # the process is ours to configure
        _cache_compilations()
        for stream in (sys.stdout, sys.stderr):
            if hasattr(stream, "reconfigure"):
                stream.reconfigure(errors="backslashreplace")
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


def _cache_compilations() -> None:
    """Keep compiled kernels between runs, unless the user has set JAX's cache."""
    if "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "bayestre"
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return
    if os.access(folder, os.W_OK):
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.1")
