"""The run's atoms: the geometry that the user gave, held against all that the file knows of it."""

from dataclasses import dataclass

import numpy as np

from bayestre.codes.description import Calculation, MissingIons
from bayestre.exceptions import InputError
from bayestre.force import ions, remarks
from bayestre.io.geometry import Geometry
from bayestre.support.remarks import Caller, Remark

_UNITS = "Lengths are in angstrom in a file or an ase.Atoms, and in bohr in an array."


class MissingGeometry(InputError):
    """The run is sound, but its forces cannot be completed without the atoms."""


@dataclass(frozen=True, kw_only=True)
class Atoms:
    geometry: Geometry | None = None
    is_periodic: bool = False
    #: Whether the file proves the geometry right. Otherwise only the sampled forces can test it.
    is_verified: bool = False
    #: The ions, where the samples lack the force between them.
    added: ions.Ions | None = None
    remarks: tuple[Remark, ...] = ()


def checked_atoms(
    given: Geometry | None,
    calculation: Calculation | None,
    count: int | None,
    missing: MissingIons | None,
) -> Atoms:
    """`count` is the number of atoms that the forces act on, where that is known."""
    stored = calculation.geometry if calculation else None
    if stored is not None and count in (None, len(stored.positions)):
        return _with_stored(given, stored)
    if given is not None and count:
        _require_count(given, count)
    if calculation is not None and missing is not None and count != 1:
        return _with_added_forces(given, calculation, missing)
    if given is None:
        return Atoms(is_periodic=bool(calculation and calculation.is_periodic))
    if calculation is not None and calculation.is_periodic:
        return Atoms(geometry=given, is_periodic=True, remarks=(remarks.UNCHECKED_CELL(),))
    if calculation is not None and calculation.ion_forces is not None:
        return _with_stored_forces(given, calculation.ion_forces, calculation.ion_energy)
    return Atoms(geometry=given, is_periodic=given.is_periodic)


def _require_count(geometry: Geometry, count: int) -> None:
    if len(geometry.positions) != count:
        raise InputError(
            f"the geometry has {len(geometry.positions)} atoms, and the forces are on {count}. "
            "Give the geometry of the run, in the same order."
        )


def _with_stored(given: Geometry | None, stored: Geometry) -> Atoms:
    """The given geometry may be shifted, which changes no force. It may also add the elements."""
    geometry = stored
    if given is not None:
        _require_count(given, len(stored.positions))
        if difference := _difference(given, stored):
            remedy = "Leave it out" if stored.symbols else "Give that of the run, or leave it out"
            raise InputError(
                f"the geometry differs from the one that the run's file holds: {difference} "
                f"{remedy}, and the file's own is used."
            )
        elements = given if given.symbols else stored
        geometry = given._replace(symbols=elements.symbols, numbers=elements.numbers)
        if stored.is_periodic:
            geometry = geometry._replace(cell=stored.cell, pbc=stored.pbc)
    return Atoms(geometry=geometry, is_periodic=stored.is_periodic, is_verified=True)


def _difference(given: Geometry, stored: Geometry) -> str | None:
    """How two geometries differ beyond a shift, as a sentence."""
    ours, theirs = given.positions, stored.positions
    if given.symbols and stored.symbols and given.symbols != stored.symbols:
        return f"its atoms are {' '.join(given.symbols)}, and not {' '.join(stored.symbols)}."
    if stored.cell is not None and given.cell is not None and given.is_periodic:  # noqa: SIM102
        if not np.allclose(given.cell, stored.cell, rtol=0, atol=ions.POSITION_TOLERANCE):
            return "its cell is another."
    offsets = (ours - ours[0]) - (theirs - theirs[0])
    if stored.cell is not None:  # an atom may have been moved into another cell
        offsets -= np.round(offsets @ np.linalg.inv(stored.cell)) @ stored.cell
    if _is_small(offsets):
        return None
    distances, right = _distances(ours), _distances(theirs)
    if any(_is_small(distances / unit - right) for unit in (ions.ANGSTROM, 1 / ions.ANGSTROM)):
        return f"its unit of length is another. {_UNITS}"
    apart = (ours - ours.mean(axis=0))[:, None] - (theirs - theirs.mean(axis=0))
    if _is_small(np.linalg.norm(apart, axis=-1).min(axis=1)):
        return "its atoms are in another order."
    if _is_small(distances - right):
        return "it is turned or mirrored."
    return f"its atoms are at other places, by up to {np.abs(offsets).max():.2g} bohr."


def _distances(positions: np.ndarray) -> np.ndarray:
    return np.linalg.norm(positions[:, None] - positions, axis=-1)


def _is_small(lengths: np.ndarray) -> bool:
    return bool(np.abs(lengths).max() <= ions.POSITION_TOLERANCE)


def _with_stored_forces(given: Geometry, forces: np.ndarray, energy: float | None) -> Atoms:
    """The file holds the forces between the ions of a molecule."""
    if not forces.any():  # nothing can be told from that
        return Atoms(geometry=given, is_periodic=given.is_periodic)
    _require_count(given, len(forces))
    if not ions.act_at(given.positions, forces, energy):
        units = (ions.ANGSTROM, 1 / ions.ANGSTROM)
        is_scaled = any(ions.act_at(given.positions * unit, forces, energy) for unit in units)
        cause = "Its atoms are in another order, turned, or at other places."
        raise InputError(
            "the geometry does not give the forces between the ions that the run's file holds. "
            f"{_UNITS if is_scaled else cause} Give that of the run, or leave it out."
        )
    if given.symbols and energy is not None:
        own = ions.ions_of(given, energy, is_all_electron=False)
        if own is None or np.abs(own.forces - forces).max() > 0.01 * np.abs(forces).max():
            return Atoms(geometry=given, remarks=(remarks.OTHER_ELEMENTS(),))
    return Atoms(geometry=given, is_verified=True)


def _with_added_forces(
    given: Geometry | None, calculation: Calculation, missing: MissingIons
) -> Atoms:
    energy = calculation.ion_energy
    if energy is None or calculation.is_periodic:
        why = "its energy is not known either" if energy is None else "the run is periodic"
        raise InputError(
            f"the file lacks the force between the ions, and no geometry can supply it: {why}. "
            f"To store it, {missing.remedy}."
        )
    if given is None:
        raise MissingGeometry(
            "the file lacks the force between the ions. Give their positions with "
            f"{Caller('forces').option('geometry', 'FILE')}, or {missing.remedy}."
        )
    added = ions.ions_of(given, energy, missing.is_all_electron)
    if added is None:
        elements = "" if given.symbols else ", as a file or an ase.Atoms if it has several elements"
        raise InputError(
            f"the geometry does not give the run's ion-ion energy, {energy:.6g} hartree, as an "
            f"isolated molecule. Give that of the run with all its digits{elements}. {_UNITS} For "
            f"a solid, {missing.remedy}."
        )
    note = remarks.ADDED_ION_FORCE(charges=_charges(given, added.charges))
    return Atoms(geometry=given, added=added, remarks=(note,))


def _charges(geometry: Geometry, charges: np.ndarray) -> str:
    if not geometry.symbols and len(charges) == 2:
        return f"charges whose product is {charges.prod():g}"
    symbols = geometry.symbols or ("every atom",) * len(charges)
    by_element = dict(zip(symbols, charges, strict=True))
    return "the charge " + ", ".join(f"{own:g} on {name}" for name, own in by_element.items())
