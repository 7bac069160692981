"""The files of real programs that tests read."""

from pathlib import Path

import pytest

import bayestre

#: Our own toy runs; see the README there.
CODES = Path(__file__).parent / "data" / "codes"
JQMC_VMC = Path(bayestre.__file__).parent / "cli" / "example_jqmc.h5"
_LICENSED = Path(__file__).resolve().parents[2] / "shared" / "data" / "public"


def licensed_file(name):
    """A public file whose licence keeps it out of the repository. Skips the test if absent."""
    if not (_LICENSED / name).exists():
        pytest.skip(f"the licensed file {name} is absent")
    return _LICENSED / name
