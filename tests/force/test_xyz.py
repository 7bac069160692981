"""Files of atoms as people save them, and the extended XYZ that we write."""

import gzip

import ase.io
import numpy as np
import pytest
from ase.units import Bohr

import bayestre
from bayestre import InputError
from bayestre.io.geometry import as_geometry

TEXT = "2\ncomment\nLi 0 0 0\nH 0 -0.25 1.6\n"
SAVED = {
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "UTF-16": TEXT.encode("utf-16"),
    "Windows-1252": TEXT.replace("comment", "in Ångström").encode("cp1252"),
    "compressed": gzip.compress(TEXT.encode()),
    "CRLF": TEXT.replace("\n", "\r\n"),
    "atomic numbers": TEXT.replace("Li ", "3 ").replace("H ", "1 "),
    "labels": TEXT.replace("Li ", "LI1 ").replace("H ", "h_2 "),
    "pbc in the comment": TEXT.replace("comment", "LiH, no pbc"),
    "a number as the comment": TEXT.replace("comment", "17"),
    "a comment like an atom": TEXT.replace("comment", "cell 9 9 9"),
    "an empty comment": TEXT.replace("comment", ""),
    "no comment line": TEXT.replace("comment\n", ""),
    "atoms alone": TEXT.replace("2\ncomment\n", ""),
    "empty lines": "\n" + TEXT.replace("0\nH", "0\n\nH") + "\n\n",
    "decimal commas": TEXT.replace(".", ","),
    "a spreadsheet": "2,,,\ncomment,,,\nLi,0,0,0\nH,0,-0.25,1.6\n",
    "Fortran's numbers": TEXT.replace("1.6", "0.16D+01 0.5"),
    "extended": TEXT.replace("comment", 'Properties=species:S:1:pos:R:3 pbc="F F F"').encode(
        "utf-16"
    ),
    "two frames": TEXT.replace("1.6", "1.5") + TEXT,
}


def saved(folder, content):
    (path := folder / "in.xyz").write_bytes(
        content.encode() if isinstance(content, str) else content
    )
    return path


@pytest.mark.parametrize("how", SAVED)
def test_a_molecule_is_read_however_it_was_saved(how, tmp_path):
    found = as_geometry(saved(tmp_path, SAVED[how]))
    assert found.symbols == ("Li", "H") and not found.is_periodic
    np.testing.assert_allclose(found.positions * Bohr, [[0, 0, 0], [0, -0.25, 1.6]])
    assert [one.kind for one in found.remarks] == ["last-frame"] * (how == "two frames")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (TEXT.replace("2\n", "3\n"), "line 1 announces 3 atoms"),
        (TEXT + "H 1 1 1\n", "line 1 announces 2 atoms"),
        (TEXT.replace("H ", "Q "), "line 4: 'Q' is no element"),
        (TEXT.replace("1.6", "nan"), "line 4: .* x, y and z"),
        (TEXT.replace("-0.25 1.6", "0 0"), "the same place"),
        ("", "no atoms"),
    ],
)
def test_a_damaged_file_is_refused_with_its_line(content, words, tmp_path):
    with pytest.raises(InputError, match=words):
        as_geometry(saved(tmp_path, content))


def test_a_cell_is_kept_and_other_formats_are_read(tmp_path):
    boxed = ase.Atoms("LiH", [[0, 0, 0], [0, 0, 1.6]], cell=[4, 5, 6], pbc=True)
    for name in ("in.xyz", "POSCAR"):
        ase.io.write(tmp_path / name, boxed)
        found = as_geometry(tmp_path / name)
        assert found.is_periodic and np.diag(found.cell) * Bohr == pytest.approx([4, 5, 6])


@pytest.mark.parametrize("energy", ["e", None])
def test_the_output_holds_nothing_of_an_earlier_calculation(energy, tmp_path):
    whole = np.random.default_rng(0).normal(size=(4, 200, 2, 3))
    stale = {"energy": -31.0, "energy_error": 0.6, "note": "a\nb", "stress": np.ones(6)}
    atoms = ase.Atoms("H2", [[0, 0, 0], [0, 0, 0.74]], info=stale, cell=[9, 9, 9], pbc=True)
    atoms.set_array("forces", np.ones((2, 3)))
    atoms.set_momenta(np.ones((2, 3)))
    run, path = {"whole": whole, "e": whole[..., 0, 0]}, tmp_path / "out.xyz"
    bayestre.forces(run, total="whole", energy=energy, geometry=atoms, form="light", output=path)
    found = ase.io.read(path)
    assert set(found.arrays) == {"numbers", "positions", "force_errors"}
    assert set(found.calc.results) == ({"forces", "energy"} if energy else {"forces"})
    assert not {"note", "stress"} & set(found.info) and found.info.get("energy_error") != 0.6
    assert found.pbc.all() and found.cell.lengths() == pytest.approx([9, 9, 9])
