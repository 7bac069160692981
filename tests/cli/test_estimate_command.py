from pathlib import Path

import numpy as np
import pytest
from reference_files import CODES

import bayestre
from bayestre import TailForm

QUICK = "--order 3 --mlogq 2 --errors analytic"


def test_json_has_the_promised_keys_and_equals_the_library(command, heavy):
    found = command("estimate heavy.npy --form local-energy --replicas 256 --seed 3 --json").json
    assert {"count", "order", "mlogq", "mean", "variance", "norm", "warnings"} <= set(found)
    assert set(found["standard"]) == {"mean", "variance"}
    assert set(found["mean"]) == {"value", "error"}
    assert found == bayestre.estimate(heavy, "local-energy", replicas=256, seed=3).to_dict()


@pytest.mark.parametrize(
    ("flags", "form"),
    [
        ("--form hellmann-feynman", TailForm(2.5, 0.5, symmetric=True)),
        ("--form local-energy --sides left", TailForm(4, sides="left")),
        ("--mu 4 --delta 0.5 --symmetric --centre mean", TailForm(4, 0.5, True, centre="mean")),
        ("--mu 3.5:4 --delta 0.5:1", TailForm((3.5, 4), (0.5, 1))),
        (
            "--mu 4 --center -1e-2 --constraint l0=r0 --constraint l1=-r1",
            TailForm(4, centre=-0.01, constraints=["l0=r0", "l1=-r1"]),
        ),
    ],
)
def test_flags_state_the_form(command, heavy, flags, form):
    expected = bayestre.estimate(heavy, form, order=3, mlogq=2, errors="analytic")
    assert command(f"estimate heavy.npy {flags} {QUICK} --json").json == expected.to_dict()


def test_text_columns_and_npz_names_give_the_same(command, heavy):
    values, weights = heavy[:3000], np.random.default_rng(0).random(3000)
    np.savetxt("rows.dat", np.column_stack([weights, values]))
    np.savez("named.npz", force=values, weight=weights)
    expected = bayestre.estimate(values, TailForm(4), weights, order=3, mlogq=2, errors="analytic")
    for source in ("rows.dat --column 2 --weights 1", "named.npz --column force --weights weight"):
        found = command(f"estimate {source} --mu 4 {QUICK} --json").json
        assert found["mean"] == pytest.approx(expected.mean.to_dict())


def test_results_go_to_standard_output_and_warnings_to_standard_error(command, heavy):
    np.save("sorted.npy", np.sort(heavy))
    status, out, err = command(f"estimate sorted.npy --mu 2.5 {QUICK} --details --save r.nc")
    saved = bayestre.load("r.nc")
    assert status == 0
    for shown in (saved.mean, saved.standard.mean, saved.coefficients["left"][3], "is infinite"):
        assert str(shown) in out
    assert "sorted" not in out
    assert err.splitlines() == [f"warning: {text}" for text in saved.warnings]
    assert "sorted" in err


def test_an_undefined_quantity_is_null(command):
    found = command(f"estimate heavy.npy --mu 1.5 {QUICK} --json").json
    assert (found["mean"], found["variance"]) == (None, None)


def test_several_columns_make_one_table_and_a_failure_exits_3(command, heavy):
    np.savez("many.npz", x=heavy, y=heavy + 5, coin=np.sign(heavy))
    line = f"estimate many.npz --mu 4 {QUICK} --column x --column y"
    x, y = command(line, "--json").json["observables"].values()
    assert y["mean"]["value"] == pytest.approx(x["mean"]["value"] + 5)
    status, out, err = command(line, "--column", "coin")
    assert status == 3
    assert "3 observables" in out
    assert "no estimate for coin" in err


def test_the_carbon_dimer_force(command):
    line = "estimate --column force --form hellmann-feynman --json"
    found = command(line, CODES / "c2_vmc.npz").json
    assert found["mean"]["value"] == pytest.approx(0.5302, abs=3 * found["mean"]["error"])
    plain = np.load(CODES / "c2_vmc.npz")["force"].mean(dtype=float)
    assert found["standard"]["mean"]["value"] == pytest.approx(plain)


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        ("", 2, "either --form"),
        ("--mu 4 --form local-energy", 2, "either --form"),
        ("--form energy", 2, "invalid choice"),
        ("--mu four", 2, "--mu"),
        ("--mu 1", 2, "not above 1"),
        ("--mu nan", 2, "finite"),
        ("--mu 4 --delta 0", 2, "delta must be positive"),
        ("--mu 4 --symmetric --sides left", 2, "two tails"),
        ("--mu 4 --constraint l1=r1", 2, "exact centre"),
        ("--mu 4 --mlogq 0.5", 2, "past the centre"),
        ("--mu 4 --order 99", 2, "order must be"),
        ("--mu 4 --replicas 1", 2, "replicas must be"),
        ("--mu 4 --seed -1", 2, "seed must be"),
        ("--mu 4 --save heavy.npy", 2, "also an input"),
        ("--mu 4 --save absent/r.nc", 2, "no folder"),
        ("--mu 4 --save r.png --plot r.png", 2, "two outputs"),
        ("--mu 4 --order 8 --mlogq 8", 3, "cannot carry order 8"),
        ("--mu 4 --centre 3 --order 2 --mlogq 2", 3, "past the centre"),
        ("--mu 4 --centre 1e6", 3, "no order and threshold fit"),
    ],
)
def test_bad_flags(command, flags, status, words):
    before = Path("heavy.npy").read_bytes()
    outcome = command(f"estimate heavy.npy {flags}")
    assert (outcome.status, outcome.out) == (status, "")
    assert outcome.err.startswith("bayestre: error: ")
    assert words in outcome.err
    assert Path("heavy.npy").read_bytes() == before


@pytest.mark.parametrize(
    ("spoil", "status", "words"),
    [
        (lambda a, w: (np.append(a[1:], np.nan), w), 2, "nan"),
        (lambda a, w: (np.append(a[1:], np.inf), w), 2, "inf"),
        (lambda a, w: (a, 0 * w), 2, "all weights are zero"),
        (lambda a, w: (a, w[1:]), 2, "shape"),
        (lambda a, w: (w, w), 2, "constant"),
        (lambda a, w: (a[:50], w[:50]), 3, "too few samples"),
        (lambda a, w: (a * 1e300, w), 3, "float64"),
    ],
)
def test_bad_data(command, heavy, spoil, status, words):
    values, weights = spoil(heavy, np.ones(len(heavy)))
    np.savez("bad.npz", a=values, w=weights)
    outcome = command("estimate bad.npz --column a --weights w --mu 4 --json")
    assert (outcome.status, outcome.out) == (status, "")
    assert words in outcome.err.lower()


def test_a_missing_file_is_named(command):
    status, _, err = command("estimate absent.dat --mu 4")
    assert status == 2
    assert "absent.dat" in err
