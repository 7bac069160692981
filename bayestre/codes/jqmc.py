"""jQMC's restart.h5: each MPI rank's arrays of (step, walker, ...), and the atoms."""

import re
from functools import partial
from typing import Any

import numpy as np

from bayestre.codes.candidate import Candidate
from bayestre.codes.description import (
    STORED_WARMUP,
    Averaging,
    Calculation,
    ForceFormula,
    ForceParts,
    Recognised,
    StoredForces,
    Terms,
    covariance,
)
from bayestre.exceptions import InputError
from bayestre.expressions.nodes import column, number
from bayestre.io.arrays import ArraySource
from bayestre.io.axes import StoredArray
from bayestre.io.containers import hdf5_arrays, text_attribute
from bayestre.io.geometry import Geometry
from bayestre.support.remarks import NOTE, WARNING, Caller, Kind, Remark

_RAW_VALUES = "read the restart.h5 of a VMC (MCMC) run"


def _accumulated_weights(caller: Caller, span: int, lacks_first: bool) -> str:
    unweighted = f" The first {span} steps have none." if lacks_first else ""
    return f"a step's weight is the product of the {span} w_L before it.{unweighted}"


PART_OF_A_FORCE = Kind(
    "part-of-a-force",
    NOTE,
    "jQMC stores derivatives of the energy, which bayestre forces combines: "
    "force = -force_HF - 2 (E_L_force_PP - <E> force_PP).",
)
ACCUMULATED_WEIGHTS = Kind("accumulated-weights", NOTE, _accumulated_weights)
POPULATION_BIAS = Kind(
    "population-bias",
    WARNING,
    "it lacks num_gfmc_collect_steps, so each step has only its own w_L as its weight, and the "
    "population's bias stays in the mean.",
)


def recognised(candidate: Candidate) -> Recognised:
    root, options = candidate.root, candidate.options
    if root is None or "_meta" not in root or "rank_0/observables" not in root:
        return None
    is_dmc = text_attribute(root["_meta"], "driver_type") != "MCMC"
    ranks = _ranks(root, is_dmc)
    remarks = [_accumulate_weights(ranks, root, options.warmup)] if is_dmc else []
    if options.warmup == 0:
        remarks.append(STORED_WARMUP(code="jQMC"))
    terms = {name.partition("[")[0] for name in options.columns if "force" in name.casefold()}
    if len(terms) == 1:
        remarks.append(PART_OF_A_FORCE())
    return ArraySource("HDF5", ranks, options), Calculation(
        code="jQMC",
        format="jQMC restart",
        energy="e_L",
        weights="w_L",
        # It is the local energy's derivative, with space warp, and not a bare force.
        forms={"force_HF": "total-force"},
        is_dmc=is_dmc,
        has_warmup=True,
        axes=(0, (1,)),
        averaging=Averaging(_RAW_VALUES) if is_dmc else None,
        forces=ForceFormula(terms=_forces) if "force_HF" in ranks[0] else None,
        geometry=_geometry(root),
        remarks=tuple(remarks),
    )


def _ranks(root: Any, is_dmc: bool) -> list[dict[str, StoredArray]]:
    numbers = sorted(int(name[5:]) for name in root if re.fullmatch(r"rank_\d+", name))
    first, *others = (hdf5_arrays(root[f"rank_{rank}/observables"]) for rank in numbers)
    if is_dmc:  # it sums over all ranks' walkers, and leaves the sums with the first rank
        others = [rank for rank in others if "e_L" in rank and rank["e_L"].shape[0]]
    if not all({"e_L", "w_L"} <= set(rank) for rank in (first, *others)):
        raise InputError("this jQMC checkpoint lacks e_L or w_L. Run some measurement steps.")
    return [first, *others]


def _accumulate_weights(ranks: list[dict[str, StoredArray]], root: Any, warmup: int) -> Remark:
    """An LRDMC step weighs the product of the w_L of so many steps before it, as in jQMC."""
    settings = root.get("rank_0/driver_config")
    if settings is None or "num_gfmc_collect_steps" not in settings.attrs:
        return POPULATION_BIAS()
    span = int(settings.attrs["num_gfmc_collect_steps"])
    for rank in ranks:
        rank["w_L"] = StoredArray(rank["w_L"].shape, partial(_products, rank["w_L"], span))
    return ACCUMULATED_WEIGHTS(span=span, lacks_first=warmup < span)


def _products(stored: StoredArray, span: int, where: tuple[slice, ...]) -> np.ndarray:
    start, stop = where[0].start, where[0].stop
    before = stored.read((slice(max(start - span, 0), stop), *where[1:])).astype(np.float64)
    before = np.pad(before, [(max(span - start, 0), 0)] + [(0, 0)] * (before.ndim - 1))
    return np.lib.stride_tricks.sliding_window_view(before[:-1], span, axis=0).prod(axis=-1)


def _geometry(root: Any) -> Geometry | None:
    """jQMC's lengths are in bohr."""
    structure = root.get("hamiltonian_data/structure_data", {})
    if not {"positions", "element_symbols", "atomic_numbers"} <= set(structure):
        return None
    is_periodic = bool(np.any(structure.attrs.get("pbc_flag", False)))
    return Geometry(
        positions=np.array(structure["positions"], float),
        symbols=tuple(structure["element_symbols"].asstr()[()].tolist()),
        numbers=tuple(structure["atomic_numbers"][()].tolist()),
        cell=np.array([structure[f"vec_{axis}"] for axis in "abc"], float) if is_periodic else None,
        pbc=(is_periodic,) * 3,
    )


def _forces(parts: ForceParts, _: str | None) -> StoredForces:
    """jQMC stores derivatives of the energy. Its force_HF is the local energy's, with space warp,
    so it diverges at the nodes and not at the nuclei."""
    energy = column("e_L")
    stored = parts.paired("-force_HF", "force_PP", "E_L_force_PP")
    terms = {
        place: Terms(force, pulay=number(-2) * covariance(energy, slope, product))
        for place, (force, slope, product) in stored.items()
    }
    return StoredForces(terms=terms, energy=energy)
