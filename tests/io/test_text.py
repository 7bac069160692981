import bz2
import gzip
import io
import lzma
import os
import sys
import threading

import numpy as np
import pytest
from chunks import read_many

from bayestre import InputError, read
from bayestre.io.source import AmbiguousColumn
from bayestre.options import ReadOptions
from bayestre.reader import describe

VALUES = [1.5, -2.25, 1300.0]
TABLE = "step,energy,weight\n1,1.5,1\n2,-2.25,2\n3,1300,3\n"


@pytest.mark.parametrize(
    "text",
    [
        "1.5\n-2.25\n1300\n",
        "1.5\n-2.25\n1300",
        "1.5 -2.25 1300",
        "energy\n1.5, -2.25, 1300,\n",
        "1,5;-2,25;1300\n",
        "1,5\n-2,25\n1300\n",
        " 0.15D+01\n-.225d1 ! a remark\n  # a comment\n\n+1.3+003\n\x1a",
        "My run, 12 May\n\nenergy (Ha)\n1.5\n−2.25\n1.3e3\n",
        'energy\n1.50\n-2.25\n"1,300.00"\n',
        "Energie;Name\n1,5;a b\n-2,25;c\n;\n1.300,0;d\n",
        "1 1.5\n2 -2.25\n3 1300\n",
        ",0\n0,1.5\n1,-2.25\n2,1300\n",
        '"x"\n"1" 1.5\n"2" -2.25\n"3" 1300\n',
        "sep=;\nstep;e;\n1;1.5;\n2;-2.25;\n3;1300;\n",
        "step e\n---- --\n1 1.5\n2 -2.25\nstep e\n3 1300\n",
        "step\te\n(1)\t[Ha]\n1\t1.5\n2\t-2.25\n3\t1300\n",
    ],
)
def test_one_plausible_column_needs_no_option(write, text):
    sample = read(write(text))
    assert sample.values.tolist() == VALUES
    assert sample.notes == ()


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress])
def test_compressed(write, compress):
    assert read(write(compress(TABLE.encode()))).values.tolist() == VALUES
    with pytest.raises(InputError, match="damaged or cut short"):
        read(write(compress(TABLE.encode())[:-9]))


@pytest.mark.parametrize(
    ("text", "name", "encoding", "given"),
    [
        ("a;Énergie\n7;1\n", "ÉNERGIE", "cp1252", None),
        ("a;Сила\n7;1\n", "сила", "cp1251", "cp1251"),
        ("# a  energy (Ha)\n7 1\n", "energy", "utf-8", None),
        ("My data\n# a energy\n7 1\n", "energy", "utf-8", None),
        ("a energy\n# some remark\n7 1\n", "energy", "utf-8", None),
        ("a,E+V\n7,1\n", "e+v", "utf-8", None),
    ],
)
def test_columns_by_name(write, text, name, encoding, given):
    assert read(write(text.encode(encoding)), name, encoding=given).values.tolist() == [1]


def test_sums_weights_and_steps(write):
    sample = read(write(TABLE), "1+Energy", weights=3, warmup=1)
    assert (sample.values.tolist(), sample.weights.tolist()) == ([-0.25, 1303], [2, 3])
    assert read(write(TABLE), stop=2).values.tolist() == VALUES[:2]
    assert read(write(TABLE), thin=2).values.tolist() == VALUES[::2]


def test_weights_are_not_applied_unasked(write):
    sample = read(write(TABLE))
    assert sample.weights is None
    assert 'weights="weight"' in sample.notes[0]
    assert read(write(TABLE), weights="none").notes == ()


def test_several_observables(write):
    path = write("Fx Fy E\n1 2 3\n4 5 6\n")
    found = read_many(path, ReadOptions(columns=("f*", "3")))
    assert {name: s.values.tolist() for name, s in found} == {
        "Fx": [1, 4],
        "Fy": [2, 5],
        "E": [3, 6],
    }
    with pytest.raises(AmbiguousColumn, match="Fx, Fy"):
        read(path, "F*")


def test_ambiguous_column_lists_the_choices(write):
    path = write("a b\n1.5 2\n3.5 1\n")
    with pytest.raises(AmbiguousColumn, match=r"1 \(a\), 2 \(b\)"):
        read(path)
    description = describe(path, ReadOptions())
    assert (description.columns, description.column) == (["a", "b"], None)


def test_ambiguous_decimal_mark(write):
    path = write("1,5\n2,25\n")
    with pytest.raises(InputError, match=r"line 1 reads '1,5'.*--decimal"):
        read(path, 1)
    assert read(path, decimal="comma").values.tolist() == [1.5, 2.25]
    assert read(path, 1, decimal="point").values.tolist() == [1, 2]
    assert read(path, 2).values.tolist() == [5, 25]
    assert read(write("e\n1,5\n2,25\n")).values.tolist() == [1.5, 2.25]
    assert read(write("a,b\n1,5\n2,25\n"), "a").values.tolist() == [1, 2]
    assert read(write("1,5\n2,05\n")).values.tolist() == [1.5, 2.05]


@pytest.mark.parametrize("row", [0, 1, 3])
@pytest.mark.parametrize("bad", ["*******", "NaN", "-Infinity", "1e999", "#DIV/0!", "1.#INF"])
@pytest.mark.parametrize("header", [[], ["energy"]])
def test_a_bad_value_stops_the_run_or_is_counted(write, header, bad, row):
    lines = header + [str(value) for value in VALUES]
    lines.insert(len(header) + row, bad)
    path = write("\n".join(lines) + "\n")
    with pytest.raises(InputError) as caught:
        read(path)
    assert str(caught.value).startswith(f"{path}, line {len(header) + row + 1}: '{bad}'")
    sample = read(path, skip_bad_rows=True)
    assert sample.values.tolist() == VALUES
    assert "skipped 1 bad row" in sample.notes[0]


@pytest.mark.parametrize("bad", ['""', "about 13.5", "failed"])
def test_a_bad_first_row_does_not_pass_silently_for_a_header(write, bad):
    sample = read(write(f"energy\n{bad}\n1.5\n2.5\n3.5\n"), skip_bad_rows=True)
    assert "line 2" in sample.notes[0]


def test_bad_rows_in_the_warmup_or_another_column_do_no_harm(write):
    path = write("a b\nNaN 1\n2 ***\n3 4\n5 6\n7 8\n")
    assert read(path, "a", warmup=1).values.tolist() == [2, 3, 5, 7]


def test_missing_field(write):
    with pytest.raises(InputError, match="line 3: '3 4': it has 2 fields instead of 3"):
        read(write("a b c\n1 2 3\n3 4\n5 6 7\n"), 2)


def test_negative_weights_are_read_as_signs(write):
    assert list(read(write("1 1\n2 -0.5\n"), 1, weights=2).weights) == [1, -0.5]


@pytest.mark.parametrize(
    ("text", "values", "noted"),
    [
        ("1 2 7\n3 4\n5 9 1\n", [2, 4, 9], True),
        ("1 2\n3 4\n5 9 text\n", [2, 4, 9], True),
        ("2*1\n2*4\n5 9\n", [1, 4, 9], False),
        ("1 2\n3 4\n5,9\n", [2, 4, 9], False),
        ("1 2d0\n3 4q0\n5 9.+1\n", [2, 4, 90], False),
    ],
)
def test_list_directed_rows_as_treat_reads_them(write, text, values, noted):
    sample = read(write(text), 2)
    assert (sample.values.tolist(), bool(sample.notes)) == (values, noted)


@pytest.mark.parametrize("rows", [30, 9000])
@pytest.mark.parametrize("lost", [2, 3, 4, 5, 9, 16, 20])
def test_a_cut_last_line_is_left_out_with_a_note(write, rows, lost):
    values = np.random.default_rng(0).normal(size=(rows, 2))
    text = "".join(f"{a:16.8e}{b:16.8e}\n" for a, b in values)
    sample = read(write(text[:-lost]), 2)
    np.testing.assert_allclose(sample.values, values[:-1, 1], rtol=1e-8)
    assert f"line {rows}, the last" in sample.notes[0]
    whole = read(write(text[:-1]), 2)
    assert (whole.count, whole.notes) == (rows, ())


@pytest.mark.parametrize("separator", [" ", ", ", ","])
def test_one_line_may_be_longer_than_the_limit(write, separator):
    values = np.random.default_rng(0).normal(size=130_000)
    path = write("# title\n" + separator.join(map(repr, values.tolist())))
    np.testing.assert_array_equal(read(path).values, values)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"# nothing\n\n", "only comments"),
        (b"a,b\n", "no row of numbers"),
        (bytes(range(256)) * 4, "binary"),
        (b"\x80\x04K\x01.", "pickle"),
        (b"1\n2\n3\n" + b"4" * 3_000_000, "line 4 is longer than the limit"),
        (b"1.5 " * 600_000 + b"\n2.5\n", "line 1 is longer than the limit"),
        (gzip.compress(gzip.compress(b"1\n")), "compressed twice"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals_name_the_file_and_the_cause(write, content, message):
    path = write(content)
    with pytest.raises(InputError, match=message) as caught:
        read(path)
    assert str(caught.value).startswith(str(path))


def test_paths_that_are_not_files(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read(tmp_path / "absent")
    with pytest.raises(InputError, match="folder"):
        read(tmp_path)
    with pytest.raises(InputError, match="no file to read"):
        read([])


def test_standard_input_survives_a_description(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(TABLE.encode()))))
    assert describe("-", ReadOptions()).column == "energy"
    assert read("-").values.tolist() == VALUES


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_named_pipe_is_read_afresh_each_time(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    for value in (1, 2):
        threading.Thread(target=pipe.write_text, args=(f"{value}\n",), daemon=True).start()
        assert read(pipe).values.tolist() == [value]


def test_files_are_chains(write):
    first, second = write("1\n2\n3\n", "a"), write("4\n5\n", "b")
    sample = read([first, second], warmup=1)
    assert (sample.values.tolist(), sample.chain_lengths.tolist()) == ([2, 3, 5], [2, 1])
    assert "more than once" in read([first, first]).notes[0]
    with pytest.raises(InputError, match="leaves nothing of the run's 2"):
        read([first, second], warmup=2)


def test_a_bad_first_row_is_no_header_under_another_separator(write):
    with pytest.raises(InputError, match="line 2"):
        read(write("a b c\nNaN 1,5 2,5\n1,5 2,5 3,5\n4,5 5,5 6,5\n"), 1)


def test_a_last_line_that_may_be_whole_is_kept_with_a_note(write):
    sample = read(write("0.125\n0.375\n0.25"))
    assert sample.count == 3
    assert "may be cut short" in sample.notes[0]


@pytest.mark.parametrize(
    "text",
    [
        " energy force\n0 1.5 2.5\n1 3.5 4.5\n2 5.5 6.5\n",
        "# columns: energy force\n1.5 2.5\n3.5 4.5\n5.5 6.5\n",
    ],
)
def test_a_header_with_a_nameless_index_or_a_label(tmp_path, text):
    (path := tmp_path / "run.dat").write_text(text)
    assert read(path, "force").values.tolist() == [2.5, 4.5, 6.5]
