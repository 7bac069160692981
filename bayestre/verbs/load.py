"""`load`."""

from typing import Any

from bayestre.atomic import PathLike
from bayestre.results.storage import load_result


def load(path: PathLike) -> Any:
    """Open a saved `Estimate`, `Posterior`, `Comparison` or `Digest`."""
    return load_result(path)
