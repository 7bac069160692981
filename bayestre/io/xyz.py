"""Files of atoms: plain XYZ as people save it, any other format through ASE, and our output.

ASE's own reader of XYZ takes only UTF-8 and exact element symbols, and reads the free comment line
as settings.
"""

import io
import os
import re
import stat
from collections.abc import Iterator
from typing import Any, NamedTuple

from bayestre.atomic import PathLike, write_whole
from bayestre.exceptions import BadRow, InputError
from bayestre.io import files
from bayestre.io.geometry import Geometry, imported_ase
from bayestre.io.outputs import require_replaceable
from bayestre.io.source import excerpt
from bayestre.io.text_layout import Dialect, decoded
from bayestre.io.text_lines import normalised
from bayestre.support.remarks import NOTE, Kind, Remark

#: The kind of file that `write_xyz` writes.
XYZ = "frame of extended XYZ"
_XYZ_NAME = re.compile(r".*\.(xyz|extxyz|txt|csv|tsv)(\.(gz|bz2|xz))?", re.I | re.S)
_EXTENDED = re.compile(r"\b(Lattice|Properties)\s*=")
# In the order in which they are tried on each line. No two of them read one line differently.
_DIALECTS = (Dialect(), Dialect(decimal=","), Dialect(";"), Dialect(";", ","), Dialect(","))

LAST_FRAME = Kind("last-frame", NOTE, "it has {count} frames, and the last was taken.")
IN_ANGSTROM = Kind(
    "in-angstrom",
    NOTE,
    "its comment speaks of bohr, but its positions were taken in angstrom, as XYZ has them.",
)


class _Atom(NamedTuple):
    label: str
    position: list[float]


class _Frame(NamedTuple):
    comment: str
    #: Each atom's line, with its number in the file.
    lines: list[tuple[int, str]]


def read_atoms(path: PathLike) -> tuple[Any, list[Remark]]:
    """ASE's atoms of the file's last frame, and remarks on how it was read."""
    imported_ase()
    with files.reported(path), files.keeping_pipes():
        is_pipe = path == "-" or stat.S_ISFIFO(os.stat(path).st_mode)  # it has no name to go by
        if is_pipe or _XYZ_NAME.fullmatch(os.fspath(path)):
            atoms, remarks = _read_xyz(path)
        else:
            *earlier, atoms = _by_ase(os.fspath(path), do_not_split_by_at_sign=True)
            remarks = [LAST_FRAME(count=len(earlier) + 1)] if earlier else []
    return atoms, files.of_file(files.display_name(path), remarks)


def _by_ase(source: Any, **options: Any) -> list[Any]:
    try:
        frames = imported_ase().io.read(source, index=":", **options)
    except Exception as error:  # each of ASE's readers fails in its own way
        raise InputError(
            f"ASE cannot read atoms from it ({type(error).__name__}: {excerpt(str(error))}). Mend "
            "it, or give a file NAME.xyz with a line of element, x, y and z for each atom."
        ) from error
    if not frames:
        raise InputError("it holds no atoms. Give the geometry of the run.")
    return frames


def _read_xyz(path: PathLike) -> tuple[Any, list[Remark]]:
    with files.File(path) as file:
        lines = [decoded(line) for line in b"".join(normalised(file.stream, None)).split(b"\n")]
    *earlier, frame = _frames(lines)
    remarks = [LAST_FRAME(count=len(earlier) + 1)] if earlier else []
    if _EXTENDED.search(frame.comment):
        text = "\n".join([str(len(frame.lines)), frame.comment, *(row for _, row in frame.lines)])
        return _by_ase(io.StringIO(text), format="extxyz")[0], remarks
    if re.search("bohr", frame.comment, re.I) and not re.search("[aå]ngstr", frame.comment, re.I):
        remarks.append(IN_ANGSTROM())
    symbols, positions = zip(*(_element_and_position(*line) for line in frame.lines), strict=True)
    return imported_ase().Atoms(symbols, positions), remarks


def _frames(lines: list[str]) -> Iterator[_Frame]:
    """A frame is the number of atoms, a comment and the atoms. People leave out either of the first
    two, and put empty lines anywhere."""
    filled = [(number, line) for number, line in enumerate(lines, 1) if line.strip(" \t,;\x1a")]
    starts = [place for place, (_, line) in enumerate(filled) if _count(line) is not None]
    # A comment may be a whole number too, such as that of a step.
    starts = [one for one in starts if one - 1 not in starts or one - 2 in starts]
    if not starts:
        atoms = [line for line in filled if Dialect().fields(line[1])]
        if not atoms:
            raise InputError("it holds no atoms. Give the geometry of the run.")
        yield _Frame("", atoms)
    for start, end in zip(starts, [*starts[1:], len(filled)], strict=False):
        (number, line), *rest = filled[start:end]
        has_comment = rest and rest[0][0] == number + 1 and _count(line) != _atom_count(rest)
        has_comment = has_comment or (rest and _atom(rest[0][1]) is None)
        comment = rest.pop(0)[1] if has_comment else ""
        atoms = [one for one in rest if Dialect().fields(one[1])]
        if len(atoms) != _count(line) or not atoms:
            raise BadRow(
                f"line {number} announces {_count(line)} atoms, but {len(atoms)} lines follow the "
                "comment. Mend the number, or the lines."
            )
        yield _Frame(comment, atoms)


def _count(line: str) -> int | None:
    found = re.fullmatch(r"\"?([0-9]{1,9})\"?( +atoms?)?[\s,;]*(#.*)?", line.strip(), re.I)
    return int(found[1]) if found else None


def _atom_count(lines: list[tuple[int, str]]) -> int:
    return sum(_atom(line) is not None for _, line in lines)


def _atom(line: str) -> _Atom | None:
    """The label and the position that a line starts with."""
    for dialect in _DIALECTS:
        label, *others = dialect.fields(line) or [""]
        position = [value for one in others[:3] if (value := dialect.number(one)) is not None]
        if len(position) == 3:
            return _Atom(label, position)
    return None


def _element_and_position(number: int, line: str) -> tuple[str, list[float]]:
    """An element may be written in any letter case, as its number, or with a label as in Li1."""
    from ase.data import atomic_numbers, chemical_symbols

    if (atom := _atom(line)) is None:
        raise BadRow(
            f"line {number}: {excerpt(line)!r} is not an element with x, y and z. Mend it."
        )
    symbol = re.sub(r"[\W\d_].*", "", atom.label).capitalize()
    if re.fullmatch(r"[0-9]{1,3}(\.0*)?", atom.label) and float(atom.label) < len(chemical_symbols):
        symbol = chemical_symbols[int(float(atom.label))]
    if not atomic_numbers.get(symbol):
        raise BadRow(f"line {number}: {excerpt(atom.label)!r} is no element. Write its symbol.")
    return symbol, atom.position


def write_xyz(path: PathLike, geometry: Geometry, result: Any) -> None:
    """Write the atoms with a result's energy, forces and errors, in eV and angstrom.

    The atoms are made anew, so that nothing of an earlier calculation goes with them.
    """
    require_replaceable(path, XYZ)
    ase = imported_ase()
    from ase.calculators.singlepoint import SinglePointCalculator

    hartree, bohr = ase.units.Hartree, ase.units.Bohr
    cell = None if geometry.cell is None else geometry.cell * bohr
    atoms = ase.Atoms(geometry.symbols, geometry.positions * bohr, cell=cell, pbc=geometry.pbc)
    atoms.set_array("force_errors", result.error * hartree / bohr)
    atoms.info = {"written_by": "bayestre", "energy_units": "eV", "force_units": "eV/Angstrom"}
    values = {"forces": result.value * hartree / bohr}
    if result.energy is not None:
        values["energy"] = result.energy.value * hartree
        atoms.info["energy_error"] = result.energy.error * hartree
    atoms.calc = SinglePointCalculator(atoms, **values)
    ase.io.write(text := io.StringIO(), atoms, format="extxyz")
    write_whole(path, lambda file: file.write(text.getvalue().encode()))
