"""The expressions of every component of the forces, and how their values make up the result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from bayestre.exceptions import InputError
from bayestre.form.presets import LIGHT, PRESETS
from bayestre.form.stated import Form
from bayestre.io.geometry import Geometry
from bayestre.joint.expression import Node, nodes_of, parse
from bayestre.joint.fitting import Estimator, Request
from bayestre.joint.force_remarks import SYMMETRIC_BARE_FORCE
from bayestre.joint.forces import expressions
from bayestre.joint.means import estimate_terms
from bayestre.joint.recipes import Recipe, require_atoms
from bayestre.joint.sum_rules import equal_estimators, net_force, with_sum_rules
from bayestre.joint.terms import term_remarks, twist_remarks
from bayestre.options import SUM_RULES
from bayestre.results.conditions import Conditioner, Improved, Linear
from bayestre.results.forces import Force, Forces, component_name
from bayestre.results.quantity import Quantities, Quantity
from bayestre.run.tables import ColumnTable
from bayestre.support import arguments
from bayestre.support.remarks import remark_fields


@dataclass(frozen=True, kw_only=True)
class ForceOptions:
    """As `bayestre.forces` describes them."""

    form: str | None
    sum_rules: str | None
    geometry: Geometry | None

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
    def __init__(self, stored: Recipe, options: ForceOptions) -> None:
        self.stored = stored
        self.options = options
        self.places = list(stored.terms)
        self.has_all_atoms = len(self.places) == 3 * (stored.atoms or 0)
        self.has_net_force = self.has_all_atoms and len(self.places) > 3
        self.has_bare_force = any(
            one.hellmann_feynman or one.total for one in stored.terms.values()
        )
        self._check_options()
        self.symbols = options.geometry.symbols if options.geometry and stored.atoms else ()
        self.form = options.form or stored.form
        self.components = [expressions(terms, self.form) for terms in stored.terms.values()]
        texts = [stored.energy]
        for one in self.components:
            texts += [one.total, one.hellmann_feynman, one.difference]
        #: Every expression that is needed, by its text.
        self.nodes = {text: parse(text) for text in dict.fromkeys(filter(None, texts))}

    @property
    def columns(self) -> list[str]:
        return [one.value for node in self.nodes.values() for one in nodes_of(node, "column")]

    def _check_options(self) -> None:
        sum_rules, geometry = self.options.sum_rules, self.options.geometry
        if geometry is not None and self.stored.atoms:
            require_atoms(geometry, self.stored.atoms)
        if sum_rules and not self.has_net_force:
            raise InputError(
                "sum rules need all three components on every atom, and two atoms or more. Give "
                "them all, or drop --sum-rules."
            )
        if sum_rules == "rigid" and geometry is None:
            raise InputError(
                "the rule on the torque needs the positions of an isolated molecule. Give them "
                "with --geometry, or use --sum-rules translation."
            )
        if sum_rules == "rigid" and geometry is not None and geometry.is_periodic:
            raise InputError(
                "the geometry is periodic, and the rule on the torque holds only for an isolated "
                "molecule. Use --sum-rules translation, or give the geometry without its cell."
            )
        if self.options.form not in (None, LIGHT) and not self.has_bare_force:
            raise InputError(
                "--form is that of the bare force, and there is none. Drop it, or give 'light'."
            )

    def _labels(self) -> dict[str, str]:
        """What each mean stands for, by its text."""
        labels = {self.stored.energy: "energy"} if self.stored.energy else {}
        for place, component in zip(self.places, self.components, strict=True):
            name = component_name(place, self.symbols)
            labels |= {text: f"{name}, {label}" for text, label in component.labels.items()}
            for mean in nodes_of(self.nodes[component.total], "mean"):
                labels.setdefault(mean.text, f"{name}, log-derivative")
        return labels

    def forces(self, table: ColumnTable, forms: Mapping[Node, Form], method: Estimator) -> Forces:
        stored, labels = self.stored, self._labels()
        # A pseudopotential's force has a greatest value, which would pass for clipping.
        is_bounded = stored.has_pseudopotentials or self.form == "hellmann-feynman-pseudopotential"
        request = Request(forms=forms, are_terms=True, labels=labels, is_bounded=is_bounded)
        means = estimate_terms(table, request, method)

        def tangents(kind: str) -> Linear:
            texts = (getattr(component, kind) for component in self.components)
            return means.tangents([self.nodes[text] for text in texts if text])

        totals = tangents("total")
        conditioner = Conditioner(means.estimates.values())
        imposed = equal_estimators(conditioner, tangents("difference"))
        sum_over_atoms: Sequence[Quantity] = ()
        if self.has_net_force:
            asked, geometry = self.options.sum_rules, self.options.geometry
            imposed = with_sum_rules(imposed, conditioner, totals, asked=asked, geometry=geometry)
            net = totals.combined(net_force(len(self.places) // 3))
            sum_over_atoms = Quantities.of(*net, conditioner.means)
        split = self._split(conditioner, imposed.condition, totals, tangents("hellmann_feynman"))

        of_forces = [node for text, node in self.nodes.items() if text != stored.energy]
        remarks = [
            *imposed.remarks,
            *term_remarks(means, of_forces, split.totals, labels),
            *twist_remarks(table, means, of_forces),
            *stored.remarks,
        ]
        if (
            self.options.form is None
            and self.has_bare_force
            and PRESETS[self.form].get("symmetric")
        ):
            remarks.append(SYMMETRIC_BARE_FORCE())
        return Forces(
            means.estimates,
            formula=self.components[0].total,
            forces=self._components(split),
            covariance=tuple(map(tuple, split.totals.quantities.covariance().tolist())),
            sum_over_atoms=tuple(sum_over_atoms),
            sum_rules=imposed.sum_rules,
            energy=means.estimates[stored.energy].mean if stored.energy else None,
            symbols=self.symbols,
            labels={text: labels.get(text, text) for text in means.estimates},
            **remark_fields(remarks),
        )

    def _split(
        self, conditioner: Conditioner, condition: Linear, totals: Linear, bare: Linear
    ) -> _Split:
        """All are conditioned in one step, so that the two parts add up to the total exactly."""
        has_parts = len(bare.values) > 0
        has_pulay = has_parts and any(terms.pulay for terms in self.stored.terms.values())
        wanted = totals.joined(bare)
        if has_pulay:
            wanted = wanted.joined(totals.less(bare))
        found, slopes = conditioner.given(condition, wanted)
        count = len(self.places)
        missing = [None] * count
        return _Split(
            totals=Improved(found[:count], slopes[:count]),
            hellmann_feynman=found[count : 2 * count] if has_parts else missing,
            pulay=found[2 * count :] if has_pulay else missing,
        )

    def _components(self, split: _Split) -> tuple[Force, ...]:
        rows = zip(
            self.places, split.totals.quantities, split.hellmann_feynman, split.pulay, strict=True
        )
        return tuple(
            Force(**vars(total), index=place, hellmann_feynman=hellmann_feynman, pulay=pulay)
            for place, total, hellmann_feynman, pulay in rows
        )
