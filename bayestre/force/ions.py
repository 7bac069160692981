"""The force between the ions of a molecule: adding it from a geometry, and checking one by it."""

from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from bayestre.io.geometry import Geometry

#: In bohr: how far a position may be off, if it was written with three decimals in angstrom.
POSITION_TOLERANCE = 2e-3
# The electrons that a pseudopotential may stand for.
_CORES = (0, 2, 10, 18, 28, 36, 46, 54, 60, 68, 78)
_MOST_CHARGE = 36
#: In bohr.
ANGSTROM = 1.8897261246
# Shares of the ions' energy: within the first it is the run's, and beyond the second it is that of
# another geometry, unless rounded positions explain it.
_EXACT, _ENERGY_TOLERANCE = 2e-6, 2e-4


class Ions(NamedTuple):
    """A molecule's ions, with the charges that come closest to the run's ion-ion energy."""

    charges: np.ndarray
    #: (atom, 3): their forces on each other; and (atom,), how far each of those may be off.
    forces: np.ndarray
    doubt: np.ndarray


def ions_of(geometry: Geometry, energy: float, is_all_electron: bool) -> Ions | None:
    """None if no charges give this `energy`.

    That finds the valence charges under pseudopotentials, and checks the distances and their unit.
    """
    apart = geometry.positions[:, None] - geometry.positions
    distance = np.linalg.norm(apart, axis=-1)
    inverse = 1 / np.where(distance > 0, distance, np.inf)
    tried = np.array(list(_possible_charges(geometry, is_all_electron)), float)
    misses = np.abs((tried @ inverse * tried).sum(axis=1) / 2 - energy)
    charges, miss = tried[misses.argmin()], misses.min()
    forces = charges[:, None] * np.einsum("b,ab,abx->ax", charges, inverse**3, apart)

    # The most that an atom's force changes as it moves by one bohr.
    stiffness = 2 * charges * (inverse**3 @ charges)
    rounding = _rounding(geometry.positions)
    if miss <= _EXACT * abs(energy):
        return Ions(charges, forces, doubt=0 * stiffness)
    if miss <= rounding * np.abs(forces).sum():
        return Ions(charges, forces, doubt=stiffness * rounding)
    if miss <= _ENERGY_TOLERANCE * abs(energy):
        # An atom may have moved across its force, which changes the energy only in second order.
        return Ions(charges, forces, doubt=np.sqrt(2 * miss * stiffness))
    return None


def _rounding(positions: np.ndarray) -> float:
    """In bohr: half of the last decimal that the positions have, in angstrom or in bohr."""
    offsets = positions - positions[0]
    for decimals in range(3, 8):
        for unit in (ANGSTROM, 1.0):
            steps = offsets / unit * 10**decimals
            if np.abs(steps - np.round(steps)).max() < 10.0 ** (decimals - 8) * 3:
                return unit * 10.0**-decimals / 2
    return 0.0


def _possible_charges(geometry: Geometry, is_all_electron: bool) -> Iterator[Any]:
    count, any_charge = len(geometry.positions), range(1, _MOST_CHARGE + 1)
    if geometry.numbers:
        elements, kind = np.unique(geometry.numbers, return_inverse=True)
        cores = _CORES[:1] if is_all_electron else _CORES
        valences = ([z - core for core in cores if core < z] or [0] for z in elements)
        yield from (np.array(charges)[kind] for charges in product(*valences))
    elif count == 2:  # only the product of the two charges counts
        yield from product(any_charge, repeat=2)
    else:
        yield from ([charge] * count for charge in any_charge)


def act_at(positions: np.ndarray, forces: np.ndarray, energy: float | None) -> bool:
    """Whether Coulomb forces with this energy can act at these positions, whatever the charges.

    Such forces have no torque, and the sum of r . F over the ions is their energy.
    """
    arms = positions - positions.mean(axis=0)
    torque = float(np.linalg.norm(np.cross(arms, forces).sum(axis=0)))
    virial = float(np.sum(arms * forces))
    miss = max(-virial, 0) if energy is None else abs(virial - energy)
    return bool(
        max(torque, miss) <= POSITION_TOLERANCE * float(np.linalg.norm(forces, axis=1).sum())
    )
