"""`generate`, `demo`, `--help`, and the process around them."""

import io
import subprocess
import sys

import numpy as np
import pytest

import bayestre

COMMANDS = ["demo", "estimate", "posterior", "compare", "tail-index", "inspect", "generate"]
COMMANDS += ["digest", "report"]


def test_help_imports_neither_jax_nor_numpy():
    line = [sys.executable, "-X", "importtime", "-m", "bayestre", "estimate", "--help"]
    done = subprocess.run(line, capture_output=True, text=True, check=True)
    imported = {row.split("|")[-1].strip().split(".")[0] for row in done.stderr.splitlines()}
    assert "--mlogq" in done.stdout
    assert "bayestre" in imported
    assert not imported & {"jax", "numpy"}


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_is_listed_and_has_help(command, name):
    assert name in command("--help").out
    status, out, _ = command(f"{name} --help")
    assert status == 0
    assert out.startswith(f"usage: bayestre {name}")


def test_version(command):
    assert command("--version") == (0, f"bayestre {bayestre.__version__}\n", "")


@pytest.mark.parametrize(
    "line",
    [
        "",
        "estimat",
        "estimate",
        "generate cauchy",
        "generate h(4) --count 0",
        "generate h(4) --count 1e30",
        "generate h(4) --output absent/a.npy",
        "demo --seed -1",
    ],
)
def test_bad_usage_exits_2_with_one_line(command, line):
    status, out, err = command(line)
    assert (status, out) == (2, "")
    assert err.startswith("bayestre: error: ")
    assert err.count("\n") == 1


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "a.dat"])
def test_generated_files_read_back_exactly(command, name):
    assert command(f"generate h(3.1)+h(4.1) --count 1e3 --seed 4 --output {name}").status == 0
    expected = bayestre.generate("h(3.1)+h(4.1)", 1000, seed=4)
    assert np.array_equal(bayestre.read(name).values, expected)


def test_generate_prints_values_and_says_what_is_exact(command):
    _, out, err = command("generate hydrogen-force --count 5")
    assert np.array_equal(np.loadtxt(io.StringIO(out)), bayestre.generate("hydrogen-force", 5))
    assert err == "exact mean 0, variance inf; tails: --mu 2.5 --delta 0.5 --symmetric\n"


def test_demo_shows_both_estimators_beside_the_exact_answer(command):
    examples = command("demo --count 2e4 --json").json["examples"]
    text = command("demo --count 2e4").out
    assert [example["exact"] for example in examples] == pytest.approx([0, 4.6586], abs=1e-4)
    for example in examples:
        ours = bayestre.Quantity(**example[example["moment"]])
        assert ours.value == pytest.approx(example["exact"], abs=4 * ours.error)
        assert str(ours) in text
        assert example["correlation"]["time"] == 1 and example["run"]["correlation"] == "none"
        assert str(bayestre.Quantity(**example["standard"][example["moment"]])) in text


def test_an_interrupt_exits_130_without_a_traceback(command, monkeypatch):
    def interrupt(args):
        raise KeyboardInterrupt

    monkeypatch.setattr("bayestre.cli.fits.estimate", interrupt)
    assert command("estimate heavy.npy --mu 4") == (130, "", "bayestre: interrupted\n")
