"""`posterior` and `compare`, with every kind of output."""

from pathlib import Path

import pytest

import bayestre

QUICK = "heavy.npy --mu 2.5 --symmetric --method laplace --draws 100"


@pytest.mark.system
@pytest.mark.parametrize(("verb", "tables"), [("posterior", 1), ("compare", 2)])
def test_every_output_is_written(command, verb, tables):
    status, out, _ = command(f"{verb} {QUICK} --details --save r.nc --plot r.png")
    assert status == 0
    assert "Laplace approximation" in out
    assert sum(line.startswith("order ") for line in out.splitlines()) == tables
    assert Path("r.png").read_bytes().startswith(b"\x89PNG")
    assert command(f"{verb} {QUICK} --json").json == bayestre.load("r.nc").to_dict()


def test_compare_needs_a_bootstrap(command):
    status, _, err = command(f"compare {QUICK} --errors analytic")
    assert status == 2
    assert "must name a bootstrap" in err
