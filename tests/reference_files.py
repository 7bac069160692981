"""The files of real programs that tests read."""

from pathlib import Path

import pytest

import bayestre

#: Our own toy runs; see the README there.
CODES = Path(__file__).parent / "data" / "codes"
JQMC_VMC = Path(bayestre.__file__).parent / "cli" / "example_jqmc.h5"
_OUTSIDE = Path(__file__).resolve().parents[2] / "shared" / "data"


def _outside_file(folder, name):
    if not (_OUTSIDE / folder / name).exists():
        pytest.skip(f"the file {name}, which is not in the repository, is absent")
    return _OUTSIDE / folder / name


def licensed_file(name):
    """A public file whose licence keeps it out of the repository. Skips the test if absent."""
    return _outside_file("public", name)


def whole_run(name):
    """A run that is too large for the repository. Skips the test if absent."""
    return _outside_file("codes", name)
