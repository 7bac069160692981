"""The expressions of every component of the forces, and how their values make up the result."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from bayestre.codes.description import calculation_of, mean_energy
from bayestre.exceptions import InputError
from bayestre.expressions.nodes import Node, nodes_of, written
from bayestre.force import remarks, screening
from bayestre.force.atoms import checked_atoms
from bayestre.force.component import component
from bayestre.force.recipe import ForceColumns, recipe
from bayestre.force.sum_rules import equal_estimators, net_force, with_sum_rules
from bayestre.form.presets import LIGHT, PRESETS
from bayestre.form.stated import Form
from bayestre.io.geometry import Geometry
from bayestre.joint.fitting import Estimator, Request
from bayestre.joint.means import estimate_terms
from bayestre.joint.terms import term_remarks, twist_remarks
from bayestre.options import SUM_RULES
from bayestre.results.conditions import Conditioner, Improved, Linear
from bayestre.results.forces import Force, Forces, component_name
from bayestre.results.quantity import Quantities, Quantity
from bayestre.run.run import Run
from bayestre.run.tables import ColumnTable
from bayestre.support import arguments
from bayestre.support.remarks import Caller, Remark, remark_fields


@dataclass(frozen=True, kw_only=True)
class ForceOptions:
    """As `bayestre.forces` describes them."""

    form: str | None = None
    sum_rules: str | None = None
    geometry: Geometry | None = None

    def __post_init__(self) -> None:
        if self.sum_rules is not None:
            arguments.choice(self.sum_rules, "sum_rules", SUM_RULES)
        if self.form is not None:
            arguments.choice(self.form, "form", (*PRESETS, LIGHT))


class _Split(NamedTuple):
    """Every component's total force, and its two parts where the run holds them apart."""

    totals: Improved
    hellmann_feynman: Sequence[Quantity | None]
    pulay: Sequence[Quantity | None]


class ForcePlan:
    def __init__(self, run: Run, named: ForceColumns, options: ForceOptions) -> None:
        self.options = options
        self.stored, count = recipe(run, named)
        self.places = list(self.stored.terms)
        self.has_all_atoms = len(self.places) == 3 * (count or 0)
        self.has_net_force = self.has_all_atoms and len(self.places) > 3
        terms = self.stored.terms
        self.has_bare_force = any(one.hellmann_feynman or one.total for one in terms.values())
        self.calculation = calculation = calculation_of(run.source)
        self.atoms = checked_atoms(options.geometry, calculation, count, self.stored.missing_ions)
        self._check_options()

        self.symbols = self.atoms.geometry.symbols if self.atoms.geometry and count else ()
        self.form = options.form or self.stored.form
        added = self.atoms.added
        self.components = [
            component(own, self.form, 0.0 if added is None else float(added.forces[place]))
            for place, own in terms.items()
        ]
        self.energy = None if self.stored.energy is None else mean_energy(self.stored.energy)
        self.of_forces = [node for one in self.components for node in one if node]
        #: Every expression that is needed.
        self.nodes = [self.energy, *self.of_forces] if self.energy else self.of_forces

    @property
    def columns(self) -> list[str]:
        return [one.value for node in self.nodes for one in nodes_of(node, "column")]

    def _check_options(self) -> None:
        option = Caller("forces").option
        sum_rules = self.options.sum_rules
        if sum_rules and not self.has_net_force:
            raise InputError(
                "sum rules need all three components on every atom, and two atoms or more. Give "
                f"them all, or drop {option('sum_rules')}."
            )
        if sum_rules == "rigid" and self.atoms.is_periodic:
            is_known = self.atoms.is_verified or (self.calculation and self.calculation.is_periodic)
            other_way = (
                "" if is_known else "; or for a molecule, give the geometry without its cell"
            )
            raise InputError(
                "the atoms are periodic, and the rule on the torque holds only for an isolated "
                f"molecule. Use {option('sum_rules', 'translation')}{other_way}."
            )
        if sum_rules == "rigid" and self.atoms.geometry is None:
            raise InputError(
                "the rule on the torque needs the positions of an isolated molecule. Give them "
                f"with {option('geometry')}, or use {option('sum_rules', 'translation')}."
            )
        if self.options.form not in (None, LIGHT) and not self.has_bare_force:
            raise InputError(
                "the form is that of the bare force, and there is none. Drop it, or give "
                f"{option('form', LIGHT)}."
            )

    def written_atoms(self) -> Geometry:
        """The geometry for extended XYZ. What could not be written is refused before the work."""
        option = Caller("forces").option
        if self.atoms.geometry is None or not self.atoms.geometry.symbols:
            raise InputError(
                f"extended XYZ needs the elements. Give {option('geometry')}, as a file or an "
                "ase.Atoms."
            )
        if not self.has_all_atoms:
            raise InputError(
                f"extended XYZ needs all three components on every atom. Drop {option('output')}."
            )
        return self.atoms.geometry

    def _labels(self) -> dict[Node, str]:
        """What each mean stands for. One that several components share goes by the first."""
        labels = {self.energy: self.energy.label} if self.energy else {}
        for place, own in zip(self.places, self.components, strict=True):
            name = component_name(place, self.symbols)
            for mean in (mean for node in own if node for mean in nodes_of(node, "mean")):
                labels.setdefault(mean, f"{name}, {mean.label}")
        return labels

    def forces(self, table: ColumnTable, forms: Mapping[Node, Form], method: Estimator) -> Forces:
        labels = self._labels()
        # A pseudopotential's force has a greatest value, which would pass for clipping.
        is_bounded = self.stored.is_bounded or self.form == "hellmann-feynman-pseudopotential"
        request = Request(
            forms=forms,
            are_terms=True,
            labels=labels,
            is_bounded=is_bounded,
            outputs=len(self.places),
        )
        means = estimate_terms(table, request, method)

        def tangents(kind: str) -> Linear:
            return means.tangents([node for one in self.components if (node := getattr(one, kind))])

        totals = tangents("total")
        conditioner = Conditioner(means.estimates.values())
        imposed = equal_estimators(conditioner, tangents("difference"))
        sum_over_atoms: Sequence[Quantity] = ()
        if self.has_net_force:
            imposed = with_sum_rules(
                imposed, conditioner, totals, self.atoms, self.options.sum_rules
            )
            net = totals.combined(net_force(len(self.places) // 3))
            sum_over_atoms = Quantities.of(*net, conditioner.means)
        split = self._split(conditioner, imposed.condition, totals, tangents("hellmann_feynman"))

        found = [
            *self._doubts_of_geometry(split.totals.quantities),
            *imposed.remarks,
            *term_remarks(means, self.of_forces, split.totals.sways, labels),
            *twist_remarks(table, means),
            *self._assumptions(),
        ]
        return Forces(
            means.estimates,
            formula=written(self.components[0].total),
            forces=self._entries(split),
            covariance=tuple(tuple(row.tolist()) for row in split.totals.quantities.covariance()),
            sum_over_atoms=tuple(sum_over_atoms),
            sum_rules=imposed.sum_rules,
            energy=means.estimates[self.energy.text].mean if self.energy else None,
            symbols=self.symbols,
            labels={node.text: labels[node] for node in means.nodes},
            **remark_fields(found),
        )

    def _doubts_of_geometry(self, totals: Quantities) -> Iterator[Remark]:
        """Where the ions' force came from the geometry, a slip in that moves the result."""
        added, missing = self.atoms.added, self.stored.missing_ions
        if added is None or missing is None:
            return
        if not self.has_all_atoms:
            yield remarks.UNCHECKED_GEOMETRY()
            return
        if (added.doubt > totals.error.reshape(-1, 3).max(axis=1)).any():
            yield remarks.INEXACT_GEOMETRY(size=float(added.doubt.max()))
        found = totals.value.reshape(-1, 3), totals.covariance(), added.forces
        if screening.is_unscreened(*found):
            yield remarks.UNSCREENED_IONS(remedy=missing.remedy)
        elif pair := screening.exchanged_atoms(*found):
            yield remarks.EXCHANGED_ATOMS(first=pair[0], second=pair[1], remedy=missing.remedy)
        elif screening.is_mirrored(*found):
            yield remarks.MIRRORED_ATOMS(remedy=missing.remedy)

    def _assumptions(self) -> Iterator[Remark]:
        """How the columns and the geometry were taken."""
        yield from self.stored.remarks
        yield from self.options.geometry.remarks if self.options.geometry else ()
        yield from self.atoms.remarks
        is_default = self.options.form is None and self.has_bare_force
        if is_default and PRESETS[self.form].get("symmetric"):
            yield remarks.SYMMETRIC_BARE_FORCE()

    def _split(
        self, conditioner: Conditioner, condition: Linear, totals: Linear, bare: Linear
    ) -> _Split:
        """All are conditioned in one step, so that the two parts add up to the total exactly."""
        has_parts = len(bare.values) > 0
        has_pulay = has_parts and any(terms.pulay for terms in self.stored.terms.values())
        wanted = {"totals": totals}
        if has_parts:
            wanted["hellmann_feynman"] = bare
        if has_pulay:
            wanted["pulay"] = totals.less(bare)
        found = dict(zip(wanted, conditioner.given(condition, *wanted.values()), strict=True))

        def part(name: str) -> Sequence[Quantity | None]:
            return found[name].quantities if name in found else [None] * len(self.places)

        return _Split(found["totals"], part("hellmann_feynman"), part("pulay"))

    def _entries(self, split: _Split) -> tuple[Force, ...]:
        rows = zip(
            self.places, split.totals.quantities, split.hellmann_feynman, split.pulay, strict=True
        )
        return tuple(
            Force(**vars(total), index=place, hellmann_feynman=hellmann_feynman, pulay=pulay)
            for place, total, hellmann_feynman, pulay in rows
        )
