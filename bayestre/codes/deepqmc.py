"""DeepQMC's result.h5: each monitor's samples, as (step, device, molecule, state, walker, ...)."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from bayestre.codes.candidate import Candidate
from bayestre.codes.description import (
    NO_PULAY_TERM,
    Calculation,
    ForceFormula,
    ForceParts,
    Recognised,
    StoredForces,
    Terms,
)
from bayestre.exceptions import InputError
from bayestre.expressions.nodes import Node, column, number
from bayestre.io.arrays import ArraySource
from bayestre.io.containers import hdf5_arrays
from bayestre.io.geometry import Geometry
from bayestre.support.remarks import NOTE, WARNING, Kind, Remark

_ENERGY, _FORCE = "local_energy/samples", "hf_force"
_WALKER_AXIS = 4
_CHECKED_STEPS = 1 << 16
# The estimators of the whole force, best first, each with its part without Pulay's term.
_WHOLE = {"ac_zvzb": "ac_zv", "ac_zvqzb": "ac_zvq", "ac_zb": "bare", "ac_zvzbq": "ac_zvq"}
_PARTS = ("ac_zvq", "ac_zvq_anti", "ac_zv", "bare", "bare_anti")
_MONITOR_THE_BEST = "Monitor hf_force_ac_zvzb too."

TRAINING_RUN = Kind(
    "training-run",
    WARNING,
    "it comes from training, in which the wave function changes at every step.",
    "Read the result.h5 of an evaluation run.",
)
MIXED_MOLECULES = Kind(
    "mixed-molecules",
    WARNING,
    "the molecules change places from step to step (see mol_idxs), so the sample mixes them.",
    "Evaluate one molecule at a time.",
)
CHOSEN_ESTIMATOR = Kind(
    "chosen-estimator", NOTE, "the estimator is {estimator}; {option:total} chooses another."
)
AUXILIARY_FUNCTION = Kind(
    "auxiliary-function",
    WARNING,
    "hf_force_ac_zvzbq has an auxiliary function in place of d ln|psi| / dR, so its mean is -dE/dR "
    "only for an exact wave function.",
    _MONITOR_THE_BEST,
)
SHRUNK_PULAY_TERM = Kind(
    "shrunk-pulay-term",
    WARNING,
    "with {walkers} walkers on a device, Pulay's term is too small by one part in {walkers}.",
    "Monitor hf_force_{estimator} too, and that is corrected.",
)
RAISED_PULAY_TERM = Kind(
    "raised-pulay-term",
    NOTE,
    "Pulay's term was raised by {walkers}/{others}, for DeepQMC's mean energy of {walkers} "
    "walkers.",
)
OTHER_COORDINATES = Kind(
    "other-coordinates",
    WARNING,
    "{estimator} has {count} entries for {atoms} atoms, so they are not x, y and z of each.",
    "Monitor it without a coordinate_transform, or read the table in your own coordinates.",
)


def recognised(candidate: Candidate) -> Recognised:
    root = candidate.root
    if root is None:
        return None
    monitors = [name for name in root if name == "local_energy" or name.startswith(_FORCE)]
    if not any(getattr(root.get(f"{one}/samples"), "ndim", 0) > _WALKER_AXIS for one in monitors):
        return None
    arrays = {
        name: array
        for name, array in hdf5_arrays(root).items()
        if name.endswith("/samples") and len(array.shape) > _WALKER_AXIS
    }
    formula = ForceFormula(terms=_forces, is_estimator=lambda total: True, system_axes=2)
    return ArraySource("HDF5", [arrays], candidate.options), Calculation(
        code="DeepQMC",
        format="DeepQMC result",
        energy=_ENERGY if _ENERGY in arrays else None,  # a run for forces stores no energy
        axes=(0, (1, _WALKER_AXIS)),
        forces=formula if any(name.startswith(_FORCE) for name in arrays) else None,
        geometry=_geometry(root),
        remarks=tuple(_doubts(root)),
    )


def _geometry(root: Any) -> Geometry | None:
    """The file has each molecule's positions in bohr, but not its elements."""
    if "mol-0" not in root.attrs or "mol-1" in root.attrs:
        return None
    return Geometry(np.array(root.attrs["mol-0"], float))


def _doubts(root: Any) -> Iterator[Remark]:
    if Path(root.filename).resolve().parent.name.startswith("training"):
        yield TRAINING_RUN()
    if "mol_idxs" in root and np.any(np.diff(root["mol_idxs"][:_CHECKED_STEPS], axis=0)):
        yield MIXED_MOLECULES()


def _short_name(dataset: str) -> str:
    return dataset.removeprefix(f"{_FORCE}_").removesuffix("/samples")


def _forces(parts: ForceParts, chosen: str | None) -> StoredForces:
    """DeepQMC stores whole estimators, so Pulay's term is the difference of two."""
    stored = {_short_name(name): name for name in parts.source.shapes}
    best = next((name for name in (*_WHOLE, *_PARTS) if name in stored), None)
    estimator = _short_name(chosen) if chosen else best
    if estimator is None or estimator not in stored:
        wrong = f"there is no estimator {chosen!r}" if chosen else "no estimator is known"
        raise InputError(f"{wrong}. Choose one as the total: {', '.join(stored)}.")
    dataset = stored[estimator]
    name = dataset.removesuffix("/samples")
    walkers = parts.source.shapes[dataset][_WALKER_AXIS]
    part = estimator if estimator in _PARTS else _WHOLE.get(estimator)

    remarks = [CHOSEN_ESTIMATOR(estimator=name)]
    if estimator == "ac_zvzbq":
        remarks.append(AUXILIARY_FUNCTION())
    if estimator in _PARTS:
        remarks = [NO_PULAY_TERM(estimator=name, remedy=_MONITOR_THE_BEST)]
        terms = {place: Terms(own) for place, own in parts.components(dataset).items()}
    elif part in stored and walkers > 1:
        # DeepQMC takes the mean energy from each device's walkers, which shrinks Pulay's term.
        remarks.append(RAISED_PULAY_TERM(walkers=walkers, others=walkers - 1))
        factor = number(walkers) / number(walkers - 1)
        terms = {
            place: Terms(own, pulay=factor * (whole - own))
            for place, (whole, own) in parts.paired(dataset, stored[part]).items()
        }
    else:
        if part is not None:
            remarks.append(SHRUNK_PULAY_TERM(walkers=walkers, estimator=part))
        terms = {place: Terms(total=own) for place, own in parts.components(dataset).items()}
    is_bare = part == "bare" and any(one.hellmann_feynman for one in terms.values())
    return StoredForces(
        terms=terms,
        energy=_energy(parts, dataset),
        form="hellmann-feynman" if is_bare else "total-force",
        remarks=(*remarks, *_other_coordinates(parts, dataset)),
    )


def _energy(parts: ForceParts, dataset: str) -> Node | None:
    """That of the molecule and the state whose forces are asked for."""
    source = parts.source
    if _ENERGY not in source.columns:
        return None
    molecule, state, *_ = source.indices(source.columns.index(dataset), parts.index or "all")[0]
    return column(f"{_ENERGY}[{molecule},{state}]")


def _other_coordinates(parts: ForceParts, dataset: str) -> Iterator[Remark]:
    calculation = parts.source.stated
    assert isinstance(calculation, Calculation)
    count = math.prod(parts.source.shapes[dataset][_WALKER_AXIS + 1 :])
    if calculation.geometry is not None and count != calculation.geometry.positions.size:
        name = dataset.removesuffix("/samples")
        yield OTHER_COORDINATES(
            estimator=name, count=count, atoms=len(calculation.geometry.positions)
        )
