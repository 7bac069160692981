"""QMCPACK's scalar.dat and dmc.dat, and its walker logs.

The user's input names the Coulomb terms and the estimators, so those columns are told apart by
their values. Only the names in this module's constants are fixed by the code.
"""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from bayestre.codes.candidate import Candidate
from bayestre.codes.description import (
    NO_PULAY_TERM,
    STORED_WARMUP,
    Averaging,
    Calculation,
    ForceFormula,
    ForceParts,
    MissingIons,
    Place,
    Recognised,
    StoredForces,
    Terms,
    calculation_of,
    covariance,
)
from bayestre.codes.walker_log import WalkerLog
from bayestre.exceptions import InputError
from bayestre.expressions.nodes import Node, column, number
from bayestre.io.source import Source, listing
from bayestre.support.remarks import WARNING, Caller, Kind, Remark

# The columns of a force are PREFIX_ATOM_DIRECTION. These prefixes are those of mode="acforce":
# "pulay" is the zero-variance term, and "wfgrad" is minus d ln|psi| / dR.
_HF, _ZERO_VARIANCE, _SLOPE = "ACForce_hf", "ACForce_pulay", "ACForce_wfgrad"
_PRODUCT = "ACForce_Ewfgrad"
# With forces="yes" on a term: the ions' force in a molecule and in a cell, and a pseudopotential's.
_IONS, _PERIODIC_IONS, _LOCAL, _NON_LOCAL = "F_AA", "", "Flocal", "FNL"
_NO_ESTIMATORS = (_HF, _ZERO_VARIANCE, _SLOPE, _PRODUCT, _IONS, _PERIODIC_IONS, _LOCAL, _NON_LOCAL)
# The other columns of a scalar.dat that cannot be the ions' energy.
_FIXED = re.compile(
    r"index|Local(Energy(_sq)?|Potential)|Kinetic|(Local|NonLocal|SO)ECP|MPC|KEcorr|Block\w+"
    r"|AcceptRatio|.*_\d+_\d",
    re.I,
)
_JUDGED_ROWS = 1000

_RAW_VALUES = "add <walkerlogs/> to the input (version 4.0 or later) and read the .wlogs.h5 files"
# Forces are written only to scalar.dat, and never to the walker logs.
_RAW_FORCES = "run with one walker and one step in each block"
_STORE_IONS = 'run again with forces="yes" on the ion-ion term'
_ADD_BARE = '<estimator name="Fbare" type="Force" mode="bare"/>'

UNKNOWN_MODE = Kind(
    "unknown-estimator",
    WARNING,
    '{estimator} was taken for an estimator of mode="cep", which holds the force between the ions. '
    'One of mode="bare" lacks that force.',
    "To settle it, put cep or bare into the names of these columns.",
)
NO_LOCAL_FORCE = Kind(
    "no-local-force",
    WARNING,
    "there are no columns Flocal, so in this periodic run ACForce lacks the force of the "
    "pseudopotential's local part.",
    'Run again with forces="yes" on the pseudopotential.',
)


def recognised(candidate: Candidate) -> Recognised:
    # A job's files are NAME.gTWIST.sSERIES.*, and each series is a calculation of its own.
    name = os.path.basename(candidate.name)
    series, twist = (re.search(rf"\.({letter}\d{{3,}})\.", name) for letter in "sg")
    found = _walker_log(candidate) or _table(candidate.source)
    if found is None and series is None:
        return None
    # Columns that were copied out of such a file may have kept its name, and nothing else.
    source, calculation = found or (candidate.source, Calculation(code="QMCPACK", format=None))
    return source, replace(
        calculation, series=series[1] if series else None, twist=twist[1] if twist else None
    )


def _walker_log(candidate: Candidate) -> Recognised:
    root = candidate.root or {}
    is_log = "walker_property_real" in root and "walker_property_int" in root
    if not (is_log or ("real_data/layout" in root and "int_data/layout" in root)):
        return None
    source = WalkerLog(root, candidate.options)
    is_dmc = bool(np.any(source.last_values("weight") != 1))
    lacks_warmup = is_dmc and candidate.options.warmup == 0
    return source, Calculation(
        code="QMCPACK",
        format="QMCPACK walker log" if is_log else "QMCPACK traces",
        energy="LocalEnergy",
        weights="weight",
        is_dmc=is_dmc,
        has_warmup=is_dmc,
        remarks=(STORED_WARMUP(code="QMCPACK's DMC"),) if lacks_warmup else (),
    )


def _table(source: Source) -> Recognised:
    names = {name.casefold(): name for name in source.columns}
    if source.is_flat and {"index", "localenergy", "weight", "numofwalkers"} <= set(names):
        return source, Calculation(
            code="QMCPACK",
            format="QMCPACK dmc.dat",
            energy=names["localenergy"],
            weights=names["weight"],
            is_dmc=True,
            has_warmup=True,
            averaging=Averaging(_RAW_VALUES),
            energy_variances=names.get("variance"),
        )
    is_whole = source.is_flat and {"index", "localenergy", "blockweight"} <= set(names)
    if not (is_whole or _PRODUCT in _prefixes(source)):
        return None
    ion_energy = _ion_energy(source)
    calculation = Calculation(
        code="QMCPACK",
        format=None,
        forces=_formula(source),
        ion_energy=ion_energy,
        ion_forces=_ion_forces(source),
        # Ions repel each other, and only a cell's neutralising background can outweigh that.
        is_periodic=_PERIODIC_IONS in _prefixes(source) or (ion_energy or 0) < 0,
    )
    if not is_whole:  # some columns of a scalar.dat
        return source, calculation
    block_weights = source.first_values(names["blockweight"])
    is_raw = np.all(block_weights == 1)
    return source, replace(
        calculation,
        format="QMCPACK scalar.dat",
        energy=names["localenergy"],
        weights=names["blockweight"],
        is_dmc=_is_population(block_weights),
        averaging=None if is_raw else Averaging(_RAW_FORCES if calculation.forces else _RAW_VALUES),
        energy_squares=None if is_raw else names.get("localenergy_sq"),
    )


def _is_population(block_weights: np.ndarray) -> bool:
    """VMC's blocks count the same walkers. DMC's hold weights, or a number that keeps changing."""
    changes = np.count_nonzero(np.diff(block_weights))
    keeps_changing = changes > max(1, len(block_weights) / 4)
    return bool(keeps_changing or np.any(block_weights != np.round(block_weights)))


def _prefixes(source: Source) -> list[str]:
    """Those of the columns of forces."""
    return [name.removesuffix("_0_0") for name in source.columns if name.endswith("_0_0")]


def _columns_of(source: Source, prefix: str) -> dict[Place, str]:
    pattern = re.compile(rf"{re.escape(prefix)}_(\d+)_([012])")
    found = filter(None, map(pattern.fullmatch, source.columns))
    return dict(sorted(((int(one[1]), int(one[2])), one[0]) for one in found))


def _constant(source: Source, name: str) -> float | None:
    values = source.first_values(name)
    is_constant = len(values) > 0 and np.allclose(values, values[0], rtol=1e-6, atol=1e-12)
    return float(values[0]) if is_constant else None


def _ion_energy(source: Source) -> float | None:
    """The term of the Hamiltonian that is the same in every row."""
    terms = [one for one in source.columns if not _FIXED.fullmatch(one) and one not in source.words]
    constants = {name: value for name in terms if (value := _constant(source, name))}
    if "IonIon" in constants:
        return constants["IonIon"]
    likely = [value for value in constants.values() if value > 0] or list(constants.values())
    return likely[0] if len(likely) == 1 else None


def _ion_prefix(source: Source) -> str | None:
    return next((one for one in (_IONS, _PERIODIC_IONS) if one in _prefixes(source)), None)


def _ion_forces(source: Source) -> np.ndarray | None:
    if (prefix := _ion_prefix(source)) is None:
        return None
    values = [_constant(source, name) for name in _columns_of(source, prefix).values()]
    return None if None in values or len(values) % 3 else np.array(values).reshape(-1, 3)


def _estimators(source: Source) -> list[str]:
    """The prefixes that the user chose. Each is an estimator of mode "bare" or "cep"."""
    others = (prefix for prefix in _prefixes(source) if prefix not in _NO_ESTIMATORS)
    # A stress tensor has columns of the same kind, with an axis in place of the atom.
    return [one for one in others if (0, 2) in _columns_of(source, one) and not _is_stress(one)]


def _is_stress(prefix: str) -> bool:
    return prefix == "S" or "stress" in prefix.casefold()


def _is_named_bare(prefix: str) -> bool:
    return "bare" in prefix.casefold() or prefix in ("HFBase", "ForceBase")


def _formula(source: Source) -> ForceFormula | None:
    prefixes, estimators = _prefixes(source), _estimators(source)
    settings = {f"the columns {prefix}_*" for prefix in prefixes if prefix not in estimators}
    # The columns of a whole force may be named by a wildcard too, as those of any other file.
    names = {one.casefold() for one in estimators}
    wildcards = {f"{one}{end}" for one in names if not _is_named_bare(one) for end in ("*", "_*")}
    if _PRODUCT in prefixes:
        if _ZERO_VARIANCE in prefixes and source.first_values(f"{_ZERO_VARIANCE}_0_0").any():
            settings.add("fast_derivatives")
        return ForceFormula(
            terms=_with_pulay_term,
            is_estimator=lambda total: total.casefold() in names,
            settings=frozenset(settings),
            negated_derivative=_SLOPE,
        )
    if estimators:
        return ForceFormula(
            terms=_without_pulay_term,
            is_estimator=lambda total: total.casefold() in names | wildcards,
            settings=frozenset(settings),
        )
    return None


def _first_rows(source: Source, prefix: str) -> np.ndarray:
    """(component, row)"""
    return source.first_rows(list(_columns_of(source, prefix).values()), _JUDGED_ROWS)


class _Electrostatic(NamedTuple):
    """The columns that add up to the Hellmann-Feynman term, but for the zero-variance one."""

    prefixes: list[str]
    is_bare: bool


def _with_pulay_term(parts: ForceParts, chosen: str | None) -> StoredForces:
    """The force is hf + pulay + 2 (Ewfgrad - <E> wfgrad), with space warp and epsilon in it."""
    if chosen is not None:
        return _without_pulay_term(parts, chosen)
    source = parts.source
    if missing := [one for one in (_HF, _ZERO_VARIANCE, _SLOPE) if one not in _prefixes(source)]:
        raise InputError(f"the columns {missing[0]}_* are missing. Give the whole scalar.dat.")
    has_zero_variance = bool(_first_rows(source, _ZERO_VARIANCE).any())
    prefixes, is_bare = _electrostatic(source, has_zero_variance)
    if has_zero_variance:
        prefixes.append(_ZERO_VARIANCE)

    energy = column("LocalEnergy")
    terms = {}
    for place in _columns_of(source, _HF):
        slope, product = _sum([_SLOPE], place), _sum([_PRODUCT], place)
        terms[place] = Terms(_sum(prefixes, place), number(2) * covariance(energy, slope, product))
    # This is known of the default algorithm only. The fast one leaves the zero-variance term empty.
    lacks_local = (
        has_zero_variance and "LocalECP" in source.columns and _LOCAL not in _prefixes(source)
    )
    return StoredForces(
        terms=terms,
        energy=energy,
        form="hellmann-feynman" if is_bare and not has_zero_variance else "total-force",
        is_bounded=not is_bare,
        missing_ions=_missing_ions(source, is_all_electron=is_bare),
        remarks=(NO_LOCAL_FORCE(),) if lacks_local and _is_periodic(source) else (),
    )


def _sum(prefixes: Sequence[str], place: Place) -> Node:
    return reduce(add, (column(f"{prefix}_{place[0]}_{place[1]}") for prefix in prefixes))


def _is_periodic(source: Source) -> bool:
    calculation = calculation_of(source)
    return calculation is not None and calculation.is_periodic


def _missing_ions(source: Source, is_all_electron: bool) -> MissingIons | None:
    return MissingIons(is_all_electron, _STORE_IONS) if _ion_prefix(source) is None else None


def _electrostatic(source: Source, has_zero_variance: bool) -> _Electrostatic:
    """Without pseudopotentials, "hf" holds at most the ions' force, and nothing of the electrons'.

    Its rows are then all alike, but for the factor that epsilon brings.
    """
    sizes = np.linalg.svd(_first_rows(source, _HF), compute_uv=False)
    if len(sizes) < 2 or np.any(sizes[1:] > 1e-6 * sizes[0]):
        return _Electrostatic([_HF], is_bare=False)
    bare = _bare_estimator(source, has_zero_variance)
    return _Electrostatic(_with_stored_ions(source, bare), is_bare=True)


def _with_stored_ions(source: Source, bare: str) -> list[str]:
    return [bare, _IONS] if _IONS in _prefixes(source) else [bare]


def _bare_estimator(source: Source, has_zero_variance: bool) -> str:
    if _is_periodic(source):
        raise InputError(
            "in a periodic all-electron run, ACForce lacks the electrons' force on the ions. Run "
            'again with an estimator of mode="cep" alone.'
        )
    estimators = _estimators(source)
    if has_zero_variance and estimators:
        # The zero-variance term cancels the spikes of the bare force. The other mode has none.
        cancelling = _first_rows(source, _ZERO_VARIANCE)

        def left_over(prefix: str) -> float:
            force = _first_rows(source, prefix)
            if force.shape != cancelling.shape:
                return np.inf
            return float((force + cancelling).var(axis=1).sum() / cancelling.var(axis=1).sum())

        if left_over(best := min(estimators, key=left_over)) < 0.25:
            return best
    if named := list(filter(_is_named_bare, estimators)):
        return named[0]
    may_be_bare = estimators and not has_zero_variance
    rename = f" If {listing(estimators)} is one, put bare into its name." if may_be_bare else ""
    raise InputError(
        "in an all-electron molecule, ACForce lacks the electrons' force on the ions. Run again "
        f"with {_ADD_BARE} beside it.{rename}"
    )


def _without_pulay_term(parts: ForceParts, chosen: str | None) -> StoredForces:
    """The estimators of Chiesa, Ceperley and Zhang (mode "cep") hold the ions' force too."""
    source = parts.source
    prefix = _chosen_estimator(source, chosen)
    remarks: list[Remark] = [
        NO_PULAY_TERM(estimator=prefix, remedy='An estimator of mode="acforce" has that term.')
    ]
    energy = column("LocalEnergy")
    places = _columns_of(source, prefix)
    if _is_named_bare(prefix):
        prefixes = _with_stored_ions(source, prefix)
        return StoredForces(
            terms={place: Terms(_sum(prefixes, place)) for place in places},
            energy=energy,
            form="hellmann-feynman",
            missing_ions=_missing_ions(source, is_all_electron=True),
            remarks=tuple(remarks),
        )
    # Only the estimator for solids also writes a column of its bare name.
    if prefix not in source.columns and not re.search("cep|chiesa|ccz", prefix, re.I):
        remarks.append(UNKNOWN_MODE(estimator=prefix))
    return StoredForces(
        terms={place: Terms(total=_sum([prefix], place)) for place in places},
        energy=energy,
        is_bounded=True,
        remarks=tuple(remarks),
    )


def _chosen_estimator(source: Source, chosen: str | None) -> str:
    """The user may name it by its prefix, or by a wildcard for its columns."""
    estimators = _estimators(source)
    wanted = None if chosen is None else re.sub(r"_?\*$", "", chosen).casefold()
    found = [prefix for prefix in estimators if wanted in (None, prefix.casefold())]
    if len(found) > 1:
        choices = " or ".join(Caller("forces").option("total", prefix) for prefix in estimators)
        raise InputError(f"there are several estimators of the forces. Give {choices}.")
    return found[0]
