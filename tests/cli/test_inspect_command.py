"""`inspect` and `tail-index`."""

from pathlib import Path

import numpy as np
import pytest
from reference_files import licensed_file

import bayestre


def test_five_rows(command):
    Path("five.dat").write_text("1\n4\n2\n8\n5\n")
    found = command("inspect five.dat --json").json
    assert {"count", "format", "columns", "standard", "warnings"} <= set(found)
    assert (found["count"], found["minimum"], found["maximum"]) == (5, 1, 8)
    assert found["quantiles"]["0.5"] == 4
    assert found["standard"]["mean"] == pytest.approx({"value": 4, "error": np.sqrt(1.5)})
    assert found["standard"]["variance"]["value"] == pytest.approx(7.5)
    status, out, err = command("inspect five.dat")
    assert status == 0
    assert "4.0(12)" in out
    assert "too few" in err


@pytest.mark.parametrize("text", ["3\n", "3\n3\n3\n", "3\n" * 500])
def test_constant_files(command, text):
    Path("flat.dat").write_text(text)
    assert command("inspect flat.dat --json").json["standard"]["mean"] == {"value": 3, "error": 0}


def test_correlation_is_shown_and_the_next_command_runs(command, heavy):
    np.save("sticky.npy", np.repeat(heavy, 8))
    found = command("inspect sticky.npy --json").json
    # Less 4 standard errors. A noisy longer view may raise it, since doubt leans wide.
    assert 7.2 < found["correlation"]["time"] < 16
    assert command(found["next_command"].removeprefix("bayestre")).status == 0


@pytest.mark.parametrize(
    ("name", "count", "mean"),
    [
        ("water_a.mc_configs", 800, -17.230780475),
        ("h2o.vmc.hist", 100, -75.68663689218637),
        ("h2o.dmc.hist", 2000, -76.311864440160),
        ("vmc.fast.s000.scalar.dat", 5, -15.3674962412),
        ("descent_ref.s008.scalar.dat", 2000, -2.02468539279485),
        ("gr4x4x1.ref.s001.dmc.dat", 500, -364.93540284747),
        ("he_dmc.hdf5", 2425, -2.904304225),
        ("Li.train_stats.csv", 5, 1.54558176),
    ],
)
def test_files_of_qmc_codes_need_no_flag(command, name, count, mean):
    found = command("inspect --json", licensed_file(name)).json
    assert found["count"] == count
    assert found["standard"]["mean"]["value"] == pytest.approx(mean, abs=1e-8)
    assert any("averag" in text for text in found["notes"]) == (name != "water_a.mc_configs")
    assert not any("averag" in text for text in found["warnings"])


@pytest.mark.parametrize(
    ("name", "count", "size", "key", "published", "last_digit"),
    [
        ("danish.csv", 2167, 109, "index", 0.631, 1e-3),
        ("soa.csv", 75789, 486, "index", 0.35927, 1e-5),
        ("cities.txt", 19447, 580, "mu", 2.37, 1e-2),
    ],
)
def test_published_tail_indices(command, name, count, size, key, published, last_digit):
    path = licensed_file(name)
    assert command("inspect --json", path).json["count"] == count
    found = command(f"tail-index --centre 0 --tail-size {size} --json", path).json
    assert found["left"] is None
    assert found["right"][key]["value"] == pytest.approx(published, abs=last_digit / 2)


def test_tail_index_equals_the_library(command, heavy):
    expected = bayestre.tail_index(heavy)
    found = command("tail-index heavy.npy --json").json
    assert found["next_command"] == expected.next_command.replace("FILE", "heavy.npy")
    commands = {name: getattr(expected, name) for name in ("next_command", "posterior_command")}
    assert found | commands == expected.to_dict()
    assert command(found["next_command"].removeprefix("bayestre")).status == 0
    assert found["left"]["mu"] == expected.left.mu.to_dict()
    assert str(expected.right.regression.mu) in command("tail-index heavy.npy").out


@pytest.mark.parametrize(("size", "status"), [(1, 2), (2.5, 2), (19_000, 3)])
def test_bad_tail_sizes(command, size, status):
    outcome = command(f"tail-index heavy.npy --tail-size {size}")
    assert (outcome.status, outcome.out) == (status, "")
    assert "size" in outcome.err
