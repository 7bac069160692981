"""The atoms that forces act on, from whatever the user or a code's file gives."""

import os
from typing import Any, NamedTuple

import numpy as np

from bayestre.exceptions import InputError
from bayestre.support.remarks import Remark


class Geometry(NamedTuple):
    #: (atom, 3), in bohr.
    positions: np.ndarray
    #: The elements, and their atomic numbers. Both are empty where only positions are known.
    symbols: tuple[str, ...] = ()
    numbers: tuple[int, ...] = ()
    #: (3, 3): a lattice vector in each row, in bohr; and along which of them the atoms repeat.
    cell: np.ndarray | None = None
    pbc: tuple[bool, ...] = (False, False, False)
    #: What reading it gave cause to say.
    remarks: tuple[Remark, ...] = ()

    @property
    def is_periodic(self) -> bool:
        return any(self.pbc)


def imported_ase() -> Any:
    try:
        import ase.io
    except ImportError as error:
        raise InputError("files of atoms need ASE. Install it with: pip install ase") from error
    return ase


def as_geometry(given: Any) -> Geometry:
    """From (atom, 3) positions in bohr, from ASE's atoms, or from a file."""
    if isinstance(given, str | os.PathLike):
        from bayestre.io.xyz import read_atoms

        atoms, remarks = read_atoms(given)
        return as_geometry(atoms)._replace(remarks=tuple(remarks))
    if hasattr(given, "get_positions"):
        bohr = imported_ase().units.Bohr
        return Geometry(
            positions=_checked(given.get_positions() / bohr),
            symbols=tuple(given.get_chemical_symbols()),
            numbers=tuple(given.numbers.tolist()),
            cell=np.array(given.cell) / bohr if given.cell.any() else None,
            pbc=tuple(given.pbc.tolist()),
        )
    return Geometry(_checked(given))


def _checked(given: Any) -> np.ndarray:
    try:
        positions = np.array(given, float)
    except (TypeError, ValueError):
        positions = np.zeros(0)
    if positions.shape[1:] != (3,) or not positions.size or not np.isfinite(positions).all():
        raise InputError(
            "the geometry must be finite (atom, 3) positions, an ase.Atoms, or a file's name."
        )
    if len(np.unique(positions, axis=0)) < len(positions):
        raise InputError("two atoms of the geometry are at the same place. Check its positions.")
    return positions
