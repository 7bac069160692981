"""The force between the ions of a molecule: adding it from a geometry, and checking one by it."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from bayestre.io.geometry import Geometry

#: In bohr: how far a position may be off, if it was written with three decimals in angstrom.
POSITION_TOLERANCE = 2e-3
# The electrons that a pseudopotential may stand for.
_CORES = (0, 2, 10, 18, 28, 36, 46, 54, 60, 68, 78)
_MOST_CHARGE = 36
# Positions with four or five digits give the ions' energy to this share.
_ENERGY_TOLERANCE = 2e-4
# In errors: by how much the electrons must push two atoms the wrong way.
_SIGNIFICANT = 2.0


def ion_forces(
    geometry: Geometry, energy: float, is_all_electron: bool, slack: float = 0.0
) -> np.ndarray | None:
    """(atom, 3): the ions' forces on each other, or None if no charges give this `energy`.

    That finds the valence charges under pseudopotentials, and checks the distances and their unit.
    `slack` is a further tolerance of the energy.
    """
    apart = geometry.positions[:, None] - geometry.positions
    distance = np.linalg.norm(apart, axis=-1)
    inverse = 1 / np.where(distance > 0, distance, np.inf)
    tried = np.array(list(_possible_charges(geometry, is_all_electron)), float)
    misses = np.abs((tried @ inverse * tried).sum(axis=1) / 2 - energy)
    if misses.min() > _ENERGY_TOLERANCE * abs(energy) + slack:
        return None
    charges = tried[misses.argmin()]
    return charges[:, None] * np.einsum("b,ab,abx->ax", charges, inverse**3, apart)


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


def energy_tolerance(forces: np.ndarray) -> float:
    """How far rounded positions may move the ions' energy, or a torque."""
    return POSITION_TOLERANCE * float(np.linalg.norm(forces, axis=1).sum())


def act_at(positions: np.ndarray, forces: np.ndarray, energy: float | None) -> bool:
    """Whether Coulomb forces with this energy can act at these positions, whatever the charges.

    Such forces have no torque, and the sum of r . F over the ions is their energy.
    """
    arms = positions - positions.mean(axis=0)
    torque = float(np.linalg.norm(np.cross(arms, forces).sum(axis=0)))
    virial = float(np.sum(arms * forces))
    miss = max(-virial, 0) if energy is None else abs(virial - energy)
    return bool(max(torque, miss) <= energy_tolerance(forces))


def exchanged_atoms(
    totals: np.ndarray, covariance: np.ndarray, ions: np.ndarray
) -> tuple[int, int] | None:
    """Two atoms whose sampled forces fit each other's place in the geometry better than their own.

    Electrons screen the ions, so the sampled force opposes the ions' own. A geometry in another
    order has the same energy, and for a straight molecule no torque either; but there the two
    forces add up. `totals` and `ions` are (atom, 3).
    """
    count = len(ions)
    blocks = covariance.reshape(count, 3, count, 3)
    first, second = np.triu_indices(count, 1)
    of_ions = ions[first] - ions[second]
    size = np.linalg.norm(of_ions, axis=1)
    direction = of_ions / np.where(size > 0, size, np.inf)[:, None]
    of_electrons = np.sum((totals[first] - totals[second]) * direction, axis=1) - size
    of_difference = (
        blocks[first, :, first] + blocks[second, :, second] - 2 * blocks[first, :, second]
    )
    variance = np.einsum("px,pxy,py->p", direction, of_difference, direction)
    error = np.sqrt(np.maximum(variance, 0))
    # An exchange that would move the forces by less than their error does no harm.
    is_suspect = (of_electrons > _SIGNIFICANT * error) & (size > error)
    if not is_suspect.any():
        return None
    worst = np.argmax(np.where(is_suspect, of_electrons * size, 0))
    return int(first[worst]), int(second[worst])
