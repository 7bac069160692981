import json
from typing import NamedTuple

import numpy as np
import pytest

from bayestre.cli import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def command(capsys, tmp_path, monkeypatch, heavy):
    """Run a command line in this process, in a folder that holds heavy.npy."""
    monkeypatch.chdir(tmp_path)
    np.save("heavy.npy", heavy)

    def run(line, *more):
        try:
            status = main([*line.split(), *map(str, more)])
        except SystemExit as stop:
            status = stop.code
        return Outcome(status, *capsys.readouterr())

    return run
