"""The terms of each component: by the formula of the run's code, or from named columns."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from bayestre import reader
from bayestre.codes.description import (
    Calculation,
    ForceFormula,
    StoredForces,
    Terms,
    calculation_of,
    covariance,
)
from bayestre.exceptions import InputError
from bayestre.expressions.nodes import Node, number
from bayestre.force import remarks
from bayestre.force.catalogue import Catalogue, picked
from bayestre.io.source import listing
from bayestre.options import index_entries
from bayestre.results.forces import is_whole
from bayestre.run.run import Run
from bayestre.support.remarks import Caller

_USUAL_NAMES = {
    "energy": "energy|local_energy|e_?l(oc)?",
    "hellmann_feynman": "forces?|hellmann_feynman",
    "log_derivative": "d_?log_?psi|log_derivative",
    "zero_variance": "force_zv|zero_variance",
}


class Recipe(NamedTuple):
    stored: StoredForces
    #: The number of atoms, if the run has all three components on each, whichever are chosen.
    atoms: int | None


class ForceColumns(NamedTuple):
    """The columns that the user named, in place of a code's own."""

    energy: str | None = None
    hellmann_feynman: str | None = None
    log_derivative: str | None = None
    zero_variance: str | None = None
    total: str | None = None

    def checked(self) -> "ForceColumns":
        if not all(isinstance(name, str | None) for name in self):
            raise InputError(
                "the parts of a force go by their columns' names. Put the arrays in a dict."
            )
        if self.total and (self.hellmann_feynman or self.log_derivative or self.zero_variance):
            raise InputError(
                f"{_option('total')} is the whole force, so it takes no other part. Drop one of "
                "them."
            )
        return self

    @property
    def is_complete(self) -> bool:
        has_force = self.hellmann_feynman or self.zero_variance
        return bool(self.total or (self.energy and self.log_derivative and has_force))

    def completed_from(self, columns: Sequence[str]) -> "ForceColumns":
        """If these make no whole force, the other parts are the columns of the usual names."""
        if self.is_complete:
            return self
        taken = {name.removeprefix("-").casefold() for name in self if name}
        free = [name for name in columns if name.casefold() not in taken]
        usual = {
            part: next((name for name in free if re.fullmatch(pattern, name, re.I)), None)
            for part, pattern in _USUAL_NAMES.items()
            if not getattr(self, part)
        }
        return self._replace(**usual)


def _option(name: str) -> str:
    return Caller("forces").option(name)


def recipe(run: Run, named: ForceColumns) -> Recipe:
    """The terms of each component that the run's index asks for.

    An index of two entries is (atom, direction), however the force is stored. Any other goes by
    the arrays' own axes.
    """
    run.require_no_column()
    index = None if run.reading.index == "all" else run.reading.index
    run.amend(index=None)  # from here on, each series is asked for with its own
    is_pair = len(index_entries(index)) == 2
    columns = Catalogue(run, None if is_pair else index)
    found = _stored_forces(columns, named)
    places = list(found.terms)
    if is_pair and len(places[0]) != 2:
        columns, is_pair = Catalogue(run, index), False
        found = _stored_forces(columns, named)
    if index is not None and not is_pair and not columns.has_used_index:
        raise InputError(f"give the index as atom,direction, such as 0,2 or 0,: and not {index}.")
    chosen = picked(places, str(index)) if is_pair else list(found.terms)
    terms = {place: found.terms[place] for place in chosen}
    return Recipe(
        replace(found, terms=terms, remarks=(*found.remarks, *columns.remarks)),
        atoms=len(places) // 3 if is_whole(places) and columns.index is None else None,
    )


def _stored_forces(columns: Catalogue, named: ForceColumns) -> StoredForces:
    if columns.source.stated.is_dmc:
        raise InputError(
            "this is a DMC run, whose forces follow from other formulas than those of VMC. Give "
            "the VMC run, or write the formula that you want for bayestre evaluate."
        )
    calculation = calculation_of(columns.source)
    formula = calculation.forces if calculation else None
    if calculation is None or formula is None:
        return _of_named_columns(columns, _completed(named, columns, None))
    is_estimator = named.total is not None and formula.is_estimator(named.total)
    if not any(named._replace(total=None) if is_estimator else named):
        _require_one_formula(columns.run, formula)
        return formula.terms(columns, named.total)
    named = _completed(named, columns, calculation)
    slope = (named.log_derivative or "").casefold()
    if formula.negated_derivative and slope.startswith(formula.negated_derivative.casefold()):
        raise InputError(
            f"{calculation.code}'s {formula.negated_derivative} is minus the derivative of "
            "ln|psi|, and its force has further terms. Name no columns, and its own formula is "
            "used."
        )
    found = _of_named_columns(columns, named)
    doubt = remarks.REPLACED_FORMULA(code=calculation.code)
    return replace(found, remarks=(*found.remarks, doubt))


def _require_one_formula(run: Run, formula: ForceFormula) -> None:
    """The terms are found in the first input, and so must be those of all the others."""
    for one in run.inputs[1:]:
        with reader.opened(one, run.reading) as source:
            calculation = calculation_of(source)
            other = calculation.forces if calculation else None
            if other is not None and (differing := other.settings ^ formula.settings):
                raise InputError(
                    f"it differs from {reader.name_of(run.inputs[0])} in "
                    f"{listing(sorted(differing))}, so their forces have other terms. Estimate "
                    "each by itself."
                )


def _completed(
    named: ForceColumns, columns: Catalogue, with_formula: Calculation | None
) -> ForceColumns:
    found = named.completed_from(columns.source.columns)
    if found.is_complete:
        return found
    lacking = [_option(part) for part in ("energy", "log_derivative") if not getattr(found, part)]
    if not (found.hellmann_feynman or found.zero_variance):
        lacking.append(f"{_option('hellmann_feynman')} or {_option('zero_variance')}")
    if with_formula is not None:
        other_way = f"Or name no columns, and {with_formula.code}'s own formula is used."
    else:
        other_way = "For another formula, use bayestre evaluate."
    raise InputError(
        f"not all parts of a force are found here. Name their columns with "
        f"{', and '.join(lacking)}; or that of the whole force with {_option('total')} alone. "
        f"{other_way}"
    )


def _of_named_columns(columns: Catalogue, named: ForceColumns) -> StoredForces:
    energy = columns.follow(named.energy) if named.energy else None
    if named.total:
        totals = columns.components(named.total)
        return StoredForces(
            terms={at: Terms(total=one) for at, one in totals.items()}, energy=energy
        )
    assert energy is not None and named.log_derivative is not None
    parts = ("hellmann_feynman", "log_derivative", "zero_variance")
    requests = {part: request for part in parts if (request := getattr(named, part))}
    terms = {}
    for place, series in columns.paired(*requests.values()).items():
        own: dict[str, Node] = dict(zip(requests, series, strict=True))
        pulay = number(-2) * covariance(energy, own.pop("log_derivative"))
        terms[place] = Terms(pulay=pulay, **own)
    forces = " and ".join(filter(None, (named.hellmann_feynman, named.zero_variance)))
    convention = remarks.CONVENTION(forces=forces, log_derivative=named.log_derivative)
    return StoredForces(terms=terms, energy=energy, form="hellmann-feynman", remarks=(convention,))
