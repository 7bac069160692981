"""The atoms: their positions in, the forces between the ions, and extended XYZ out."""

import io
import os
from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from bayestre.atomic import PathLike, write_whole
from bayestre.exceptions import InputError
from bayestre.io.outputs import require_replaceable

#: The kind of file that `write_xyz` writes.
XYZ = "frame of extended XYZ"
# The electrons that a pseudopotential may stand for.
_CORES = (0, 2, 10, 18, 28, 36, 46, 54, 60, 68, 78)
# Positions with four or five digits give the ions' energy to this share.
_ENERGY_TOLERANCE = 2e-4


def _ase() -> Any:
    try:
        import ase.io
    except ImportError as error:
        raise InputError("files of atoms need ASE. Install it with: pip install ase") from error
    return ase


class Geometry(NamedTuple):
    #: (atom, 3), in bohr.
    positions: np.ndarray
    #: ASE's object, unless only positions were given.
    atoms: Any = None

    @property
    def symbols(self) -> tuple[str, ...]:
        return () if self.atoms is None else tuple(self.atoms.get_chemical_symbols())

    @property
    def is_periodic(self) -> bool:
        return self.atoms is not None and bool(self.atoms.pbc.any())

    def ion_forces(self, energy: float, all_electron: bool) -> np.ndarray:
        """(atom, 3): the ions' forces on each other, with the charges that give this `energy`.

        That finds the valence charges under pseudopotentials, and checks the positions and units.
        """
        apart = self.positions[:, None] - self.positions
        distance = np.linalg.norm(apart, axis=-1)
        inverse = 1 / np.where(distance > 0, distance, np.inf)
        tried = np.array(list(self._charges(all_electron)), float)
        misses = np.abs((tried @ inverse * tried).sum(axis=1) / 2 - energy)
        if self.is_periodic or misses.min() > _ENERGY_TOLERANCE * abs(energy):
            raise InputError(
                f"the geometry does not give the run's ion-ion energy, {energy:.6g} hartree, as an "
                "isolated molecule. Give that of the run, with its elements: in angstrom in a file "
                'or an ase.Atoms, and in bohr in an array. For a solid, run with forces="yes" on '
                "the IonIon term."
            )
        charges = tried[misses.argmin()]
        return charges[:, None] * np.einsum("b,ab,abx->ax", charges, inverse**3, apart)

    def _charges(self, all_electron: bool) -> Iterator[Any]:
        count = len(self.positions)
        if self.atoms is None:  # only the product of two charges counts, or else one element
            yield from (
                product(range(1, 37), repeat=2)
                if count == 2
                else ([z] * count for z in range(1, 37))
            )
            return
        elements, kind = np.unique(self.atoms.numbers, return_inverse=True)
        cores = _CORES[:1] if all_electron else _CORES
        for charges in product(*([z - core for core in cores if core < z] for z in elements)):
            yield np.array(charges)[kind]


def as_geometry(given: Any) -> Geometry:
    """From (atom, 3) positions in bohr, or from ASE's atoms or a file that it reads."""
    if isinstance(given, str | os.PathLike):
        ase = _ase()
        try:
            given = ase.io.read(os.fspath(given), do_not_split_by_at_sign=True)
        except Exception as error:  # each of ASE's readers fails in its own way
            raise InputError(
                f"cannot read a geometry from {given} ({type(error).__name__}: {error}). Give a "
                "file that ASE reads, such as .xyz."
            ) from error
    if hasattr(given, "get_positions"):
        return Geometry(given.get_positions() / _ase().units.Bohr, given)
    try:
        positions = np.array(given, float)
    except (TypeError, ValueError):
        positions = np.zeros(0)
    if positions.ndim != 2 or positions.shape[1] != 3 or not np.isfinite(positions).all():
        raise InputError(
            "the geometry must be (atom, 3) positions, an ase.Atoms, or a file's name."
        )
    return Geometry(positions)


def write_xyz(path: PathLike, geometry: Geometry, result: Any) -> None:
    """Write the atoms with a result's energy, forces and errors, in eV and angstrom."""
    require_replaceable(path, XYZ)
    ase = _ase()
    from ase.calculators.singlepoint import SinglePointCalculator

    atoms, energy_unit = geometry.atoms.copy(), ase.units.Hartree
    force_unit, values = energy_unit / ase.units.Bohr, {}
    atoms.set_array("force_errors", result.error * force_unit)
    atoms.info |= {"written_by": "bayestre", "energy_units": "eV", "force_units": "eV/Angstrom"}
    if result.energy is not None:
        values["energy"] = result.energy.value * energy_unit
        atoms.info["energy_error"] = result.energy.error * energy_unit
    atoms.calc = SinglePointCalculator(atoms, forces=result.value * force_unit, **values)
    ase.io.write(text := io.StringIO(), atoms, format="extxyz")
    write_whole(path, lambda file: file.write(text.getvalue().encode()))
