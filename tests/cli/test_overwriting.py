"""No command replaces samples unasked."""

import io
import os
import stat
from pathlib import Path

import numpy as np
import pytest

import bayestre
from bayestre import atomic

WRITERS = ["digest --output", "estimate --form light --save", "report --form light --output"]


@pytest.fixture
def ranks(command, heavy):
    names = [f"rank{k}.dat" for k in range(3)]
    for name, values in zip(names, heavy[:3000].reshape(3, -1), strict=True):
        np.savetxt(name, values)
    return names


@pytest.mark.parametrize("line", WRITERS)
def test_a_forgotten_name_costs_no_samples(command, ranks, line):
    before = Path(ranks[0]).read_bytes()
    status, _, err = command(line, *ranks)
    assert (status, Path(ranks[0]).read_bytes()) == (2, before)
    assert "--force" in err
    assert command(line, *ranks, "--force").status == 0
    assert Path(ranks[0]).read_bytes() != before


def test_nor_does_a_file_that_comes_by_standard_input(command, ranks, monkeypatch):
    before = Path(ranks[0]).read_text()
    monkeypatch.setattr("sys.stdin", io.StringIO(before))
    assert command("digest - --output", ranks[0]).status == 2
    assert Path(ranks[0]).read_text() == before


def test_nor_do_digests_that_stand_for_samples(command, ranks):
    digests = [name.replace("dat", "h5") for name in ranks]
    for name, digest in zip(ranks, digests, strict=True):
        assert command("digest", name, "--output", digest).status == 0
    for line in WRITERS:
        assert command(line, *digests).status == 2
        assert bayestre.load(digests[0]).count == 1000
    for _ in range(2):  # a merge that is named like its parts may still be made again
        assert command("digest --output rank9.h5", *digests).status == 0


@pytest.mark.parametrize("line", WRITERS)
def test_a_rerun_replaces_its_own_output_and_keeps_its_permissions(command, ranks, line):
    Path("out").touch()  # as mktemp leaves it
    assert command(line, "out", *ranks).status == 0
    os.chmod("out", 0o640)
    before = Path("out").read_bytes()
    assert command(line, "out", ranks[0]).status == 0
    assert Path("out").read_bytes() != before
    assert stat.S_IMODE(os.stat("out").st_mode) == 0o640


def test_a_folder_that_takes_no_file_is_found_before_the_input_is_read(command, monkeypatch):
    def refuse(**_):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(atomic.tempfile, "TemporaryFile", refuse)  # root may write anywhere
    status, _, err = command("estimate absent.dat --mu 4 --save out.nc")
    assert (status, "cannot write out.nc: Permission denied" in err) == (2, True)


def test_report_says_that_a_file_is_missing(command):
    status, _, err = command("report result.nc")
    assert (status, "no such file" in err) == (2, True)
