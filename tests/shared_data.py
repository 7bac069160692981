"""Reference files that are too large, or not ours, to keep in the repository."""

from pathlib import Path

import pytest

_ROOT = Path(__file__).resolve().parents[2] / "shared" / "data"


def shared_file(relative):
    """The path of a reference file. Skips the calling test where the file is absent."""
    path = _ROOT / relative
    if not path.exists():
        pytest.skip(f"reference file {relative} is absent")
    return path
