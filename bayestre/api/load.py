"""`load`."""

from typing import Any

from bayestre.atomic import PathLike
from bayestre.data.digest import Digest
from bayestre.data.digest.storage import is_digest
from bayestre.results.loading import load_result


def load(path: PathLike) -> Any:
    """Open a saved result of any kind, or a `Digest`."""
    return Digest.load(path) if is_digest(path) else load_result(path)
