"""Text of other programs: JSON, Fortran's complex numbers, and headers that start with a label."""

import json

import numpy as np
import pytest

import bayestre
from bayestre import InputError, read

ENERGY = np.random.default_rng(0).normal(-8, 0.01, 6000)
LOG = {"Energy": {"iters": list(range(len(ENERGY))), "Mean": ENERGY.tolist()}}


@pytest.mark.parametrize(
    "text",
    [
        json.dumps(LOG, separators=(",", ":")),
        json.dumps(LOG, indent=2),
        json.dumps(LOG)[:5000],
        json.dumps(ENERGY.tolist()),
        json.dumps(ENERGY[:50].tolist(), indent=0),
        json.dumps(ENERGY.reshape(-1, 3).tolist()).replace("], ", "],\n"),
        "\n".join(json.dumps({"step": k, "energy": one}) for k, one in enumerate(ENERGY)),
    ],
    ids=["compact", "indented", "cut", "list", "column", "rows", "lines"],
)
@pytest.mark.parametrize("skip", [False, True])
def test_json_is_refused_as_json(write, text, skip):
    with pytest.raises(InputError, match="it is JSON") as raised:
        read(write(text), skip_bad_rows=skip)
    assert "skip" not in str(raised.value).partition("it is JSON")[2]


@pytest.mark.parametrize("title", ['{"time step": 0.01}', "[run A]", "[2026-01-05 12:00] start"])
def test_a_title_in_brackets_is_no_json(write, title):
    assert read(write(f"{title}\n1.5 2.5\n3.5 4.5\n5.5 6.5\n"), 2).values.tolist() == [
        2.5,
        4.5,
        6.5,
    ]


@pytest.mark.parametrize(("every", "is_advised"), [(100, True), (3, False)])
def test_skipping_is_advised_only_for_few_rows(write, every, is_advised):
    lines = ["oops" if k % every == 2 else repr(one) for k, one in enumerate(ENERGY.tolist())]
    with pytest.raises(InputError, match="line 3") as raised:
        read(write("\n".join(lines)))
    assert ("--skip-bad-rows" in str(raised.value)) == is_advised


@pytest.mark.parametrize("rows", [20, 6000])  # the longer goes to the fast parser first
@pytest.mark.parametrize(
    "pattern",
    ["2 ({: .12E},{: .12E}) 0.5", "2  ( {:.12f} , {:.12f} )  0.5", "2,({:.12E},{:.12E}),0.5"],
)
def test_fortrans_complex_numbers(write, pattern, rows):
    real, imaginary = ENERGY[:rows], ENERGY[:rows] + 8
    text = "".join(pattern.format(*pair) + "\n" for pair in zip(real, imaginary, strict=True))
    path = write(text.replace("E", "D"))
    np.testing.assert_allclose(read(path, 2, part="real").values, real)
    np.testing.assert_allclose(read(path, 2, part="imag").values, imaginary, atol=1e-11)
    assert read(path, 3).values.tolist() == [0.5] * rows
    with pytest.raises(InputError, match="column 2 are complex"):
        read(path, 2)


def test_an_overflow_in_a_complex_number_is_one_bad_row(write):
    path = write("(1.5,0.5) 1.0\n(******,0.5) 2.0\n(2.5,NaN) 3.0\n(3.5,0.5) 4.0\n(4.5,0.5) 5.0\n")
    assert read(path, 1, part="real", skip_bad_rows=True).values.tolist() == [1.5, 3.5, 4.5]
    assert read(path, 2).count == 5


@pytest.mark.parametrize("settings", ["", "#! SET min_phi -pi\n#! SET max_phi pi\n"])
@pytest.mark.parametrize("names", ["time phi", "time phi bias", "time phi psi bias"])
def test_a_header_that_starts_with_a_label(write, settings, names):
    rows = np.tile(ENERGY[:100, None], len(names.split())) + np.arange(len(names.split()))
    rows[:, 0] = np.arange(100)
    lines = [" ".join(map(repr, row)) + "\n" for row in rows.tolist()]
    header = f"#! FIELDS {names}\n{settings}"
    path = write("".join([header, *lines[:50], header, *lines[50:]]))  # a restart repeats it
    np.testing.assert_array_equal(read(path, "phi").values, rows[:, 1])
    assert list(bayestre.estimate_many(path, "light")) == names.split()[1:]
