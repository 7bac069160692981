"""Seeded properties of the text parsers, with blocks small enough to end anywhere."""

import re

import numpy as np
import pytest
from chunks import read_chunks

from bayestre import InputError, read
from bayestre.io import text, text_lines
from bayestre.io.text_engine import parse_with_engine
from bayestre.io.text_layout import Dialect, TextLayout, split_rows
from bayestre.options import ReadOptions

SPELLINGS = [
    repr,
    "{:.16e}".format,
    "{:+.17E}".format,
    lambda value: f"{value:.16E}".replace("E", "D"),
    lambda value: re.sub(r"e([-+])(\d\d)$", r"\g<1>0\2", f"{value:.16e}"),
]
DIALECTS = [(" ", "."), ("   ", ","), ("\t", "."), ("\t", ","), (",", "."), (", ", "."), (";", ",")]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "cp1252"]


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(text_lines, "BLOCK_BYTES", 997)
    monkeypatch.setattr(text, "ENGINE_BYTES", 500)


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def resaved(rng, table, bad_row=None):
    """The table as some program might save it, and the line on which `bad_row` fell."""
    (separator, mark), spell = pick(rng, DIALECTS), pick(rng, SPELLINGS)
    lines = pick(rng, [[], ["Résultats du calcul"], ["# seed 12, tau 0.01", ""]]).copy()
    lines.append(pick(rng, ["", "# "]) + separator.join(["Énergie", "b", "c"][: table.shape[1]]))
    indent, tail = pick(rng, [("", ""), ("  ", ""), ("", "  "), ("", " # ok")])
    bad_line = None
    for k, row in enumerate(table.tolist()):
        if rng.random() < 0.01:
            lines.append(pick(rng, ["", "  ", "# block 7"]))
        fields = [spell(value).replace(".", mark) for value in row]
        if k == bad_row:
            fields[0], bad_line = pick(rng, ["NaN", "*****", "inf"]), len(lines) + 1
        lines.append(indent + separator.join(fields) + tail)
    end = pick(rng, ["\n", "\r\n", "\r"])
    return (end.join(lines) + pick(rng, ["", end, 2 * end])).encode(pick(rng, ENCODINGS)), bad_line


@pytest.mark.parametrize("seed", range(80))
def test_resaving_keeps_every_value(write, seed):
    rng = np.random.default_rng(seed)
    table = rng.standard_cauchy((pick(rng, [5, 40, 300]), rng.integers(1, 4)))
    path = write(resaved(rng, table)[0])
    np.testing.assert_array_equal(read(path, "énergie").values, table[:, 0])
    options = ReadOptions(columns=(str(table.shape[1]),), warmup=2, thin=3)
    chunks = [chunk.values for chunk in read_chunks(path, options, 7)]
    np.testing.assert_array_equal(np.concatenate(chunks), table[2::3, -1])


@pytest.mark.parametrize("seed", range(40))
def test_a_bad_row_is_found_on_its_line(write, seed):
    rng = np.random.default_rng(seed)
    table = rng.standard_cauchy((200, rng.integers(1, 4)))
    row = pick(rng, [0, 199, rng.integers(200), rng.integers(200)])
    content, line = resaved(rng, table, row)
    with pytest.raises(InputError, match=f", line {line}: "):
        read(write(content), 1)
    sample = read(write(content), 1, skip_bad_rows=True)
    np.testing.assert_array_equal(sample.values, np.delete(table[:, 0], row))


@pytest.mark.parametrize("separator", [None, ",", ";", "\t"])
def test_the_engine_agrees_with_the_line_parser_or_declines(separator):
    rng = np.random.default_rng(0)
    accepted = 0
    for _ in range(500):
        dialect = Dialect(separator, "." if separator == "," else pick(rng, ".,"))
        layout = TextLayout(dialect, [], [True] * rng.integers(1, 4), 0)
        row = (separator or "  ").join([f"-1{dialect.decimal}5e1"] * layout.width) + "\n"
        letters = list(row * 3)
        for _ in range(2):
            letters.insert(rng.integers(len(letters)), pick(rng, ' \t\n,;."#dD+-7*\0\x0c'))
        block = "".join(letters).encode()
        fast = parse_with_engine(block, layout, [0])
        if fast is not None:
            accepted += 1
            rows = [fields for _, _, fields in split_rows(block, 1, layout)]
            assert fast[0].tolist() == [dialect.number(fields[0]) for fields in rows], block
    assert accepted > 20


@pytest.mark.parametrize("seed", range(10))
def test_damage_gives_values_or_an_input_error(write, seed):
    rng = np.random.default_rng(seed)
    for _ in range(25):
        content = bytearray(resaved(rng, rng.normal(size=(rng.integers(1, 6), 2)))[0])
        for position in rng.integers(len(content), size=6):
            content[position] = pick(rng, b'\0\n\r",;# *\xff9e')
        try:
            sample = read(write(content[: rng.integers(len(content))]), pick(rng, [None, 1]))
        except InputError as error:
            assert error.__cause__ is None  # a cause would be a parser's own exception
        else:
            assert np.isfinite(sample.values).all()
