"""`forces`."""

import os
from collections.abc import Sequence
from typing import Any

from bayestre.api.evaluate import mean_forms, term_remarks
from bayestre.api.methods import Methods, chosen_methods
from bayestre.atomic import PathLike
from bayestre.exceptions import BayestreError, InputError
from bayestre.form.presets import LIGHT, PRESETS
from bayestre.io.geometry import XYZ, Geometry, as_geometry, write_xyz
from bayestre.io.outputs import require_replaceable
from bayestre.joint.expression import nodes_of, parse
from bayestre.joint.forces import expressions, knowledge, net_force
from bayestre.joint.means import Estimator, estimate_means
from bayestre.joint.recipes import ForceColumns, Recipe, recipe, require_atoms
from bayestre.options import SUM_RULES
from bayestre.results.conditions import Condition, Conditioner
from bayestre.results.forces import Force, Forces, component_name
from bayestre.results.quantity import Quantities, Quantity
from bayestre.run.opening import open_run
from bayestre.run.tables import ColumnTable
from bayestre.support import arguments
from bayestre.support.remarks import Note, result_fields, warn


def forces(
    source: Any,
    *,
    energy: str | None = None,
    hellmann_feynman: str | None = None,
    log_derivative: str | None = None,
    zero_variance: str | None = None,
    total: str | None = None,
    form: str | None = None,
    sum_rules: str | None = None,
    geometry: Any = None,
    estimator: str = "regression",
    weights: Any = None,
    output: PathLike | None = None,
    **options: Any,
) -> Forces:
    """The total force on every atom, from a run of variational Monte Carlo in atomic units.

    Parameters
    ----------
    source
        One or several files; a table; or a mapping of arrays, (chain, step) and
        (chain, step, atom, 3).
    energy, hellmann_feynman, log_derivative
        The columns of the local energy, the bare local force, and d ln|psi| / dR. A leading minus
        sign negates one. None is needed for a known code, or for the names "energy", "force",
        "dlogpsi" and "force_zv".
    zero_variance
        The column of a finite-variance estimator of the Hellmann-Feynman term, beside the bare one
        or in its place.
    total
        A column that holds the whole force, in place of its parts; or one of DeepQMC's estimators.
    form
        The preset of the bare Hellmann-Feynman term. ``"light"`` takes plain means of every term.
    sum_rules
        ``"translation"`` imposes no net force, and ``"rigid"`` also no torque. Either makes the
        covariance singular. A rule that the data contradict is not imposed, and draws a warning.
    geometry
        (atom, 3) positions in bohr, an ``ase.Atoms``, or a file that ASE reads.
    estimator
        As for `estimate_many`.
    weights
        The name of their column, or an array.
    output
        A file for extended XYZ, in eV and angstrom. It needs a geometry with elements. It
        replaces only an earlier output of this kind.
    options
        As for `estimate_many`. ``index="0,:"`` picks components by (atom, direction).

    Returns
    -------
    Forces
        ``.value`` and ``.error`` are (atom, 3); there are also ``.covariance()`` and ``.warnings``.

    Examples
    --------
    >>> import bayestre, numpy as np
    >>> rng = np.random.default_rng(0)
    >>> pull = np.array([[0, 0, 0.5], [0, 0, -0.5]])
    >>> run = {"energy": rng.normal(size=(4, 2000)), "dlogpsi": rng.normal(size=(4, 2000, 2, 3))}
    >>> run["force"] = pull + rng.standard_t(1.5, (4, 2000, 2, 3))
    >>> found = bayestre.forces(run, sum_rules="translation", errors="analytic")
    >>> bool(np.all(abs(found.value - pull) < 4 * found.error))
    True
    """
    if sum_rules is not None:
        arguments.choice(sum_rules, "sum_rules", SUM_RULES)
    if form is not None:
        arguments.choice(form, "form", (*PRESETS, LIGHT))
    named = ForceColumns(energy, hellmann_feynman, log_derivative, zero_variance, total)
    if not all(isinstance(name, str | None) for name in named):
        raise InputError(
            "the parts of a force go by their columns' names. Put the arrays in a dict."
        )
    atoms = None if geometry is None else as_geometry(geometry)
    if output is not None and (atoms is None or not atoms.symbols):
        raise InputError(
            "extended XYZ needs the elements. Give --geometry, as a file or an ase.Atoms."
        )
    methods = chosen_methods(estimator, options, "forces")
    with open_run(source, weights, **methods.of_run) as run:
        if output is not None:
            geometry_file = [geometry] if isinstance(geometry, str | os.PathLike) else []
            require_replaceable(output, XYZ, inputs=[*run.paths, *geometry_file])
        plan = _Plan(recipe(run, named, atoms), form, sum_rules, atoms)
        if output is not None and not plan.has_all_atoms:
            raise InputError(
                "extended XYZ needs all three components on every atom. Drop --output."
            )
        table = run.table([one.value for node in plan.nodes for one in nodes_of(node, "column")])
        result = methods.run(lambda method: plan.forces(table, method, methods))
    if output is not None and atoms is not None:
        write_xyz(output, atoms, result)
    warn(result.warnings)
    return result


class _Plan:
    """The expressions of every component, and how their values make up the result."""

    def __init__(
        self,
        stored: Recipe,
        form: str | None,
        sum_rules: str | None,
        geometry: Geometry | None,
    ) -> None:
        self.stored, self.sum_rules, self.geometry = stored, sum_rules, geometry
        self.places, self.remarks = list(stored.terms), list(stored.remarks)
        self.has_all_atoms = len(self.places) == 3 * (stored.atoms or 0)
        self.is_whole = self.has_all_atoms and len(self.places) > 3
        if geometry is not None and stored.atoms:
            require_atoms(geometry, stored.atoms)
        self._check_rules()
        self.symbols = geometry.symbols if geometry and stored.atoms else ()
        own = form or stored.form
        # A pseudopotential's force has a greatest value, which would pass for clipping.
        self.is_bounded = stored.has_pseudopotentials or own == "hellmann-feynman-pseudopotential"
        has_bare = any(terms.hellmann_feynman or terms.total for terms in stored.terms.values())
        if form not in (None, LIGHT) and not has_bare:
            raise InputError(
                "--form is that of the bare force, and there is none. Drop it, or give 'light'."
            )
        if form is None and has_bare and PRESETS[own].get("symmetric"):
            self.remarks.append(
                Note(
                    "the bare force was given the symmetric tails of an all-electron run. With "
                    "pseudopotentials, give --form hellmann-feynman-pseudopotential."
                )
            )
        self.parts = [expressions(terms, own) for terms in stored.terms.values()]
        self.labels = {stored.energy: "energy"} if stored.energy else {}
        for place, part in zip(self.places, self.parts, strict=True):
            name = component_name(place, self.symbols)
            self.labels |= {text: f"{name}, {label}" for text, label in part.labels.items()}
            for mean in nodes_of(parse(part.total), "mean"):
                self.labels.setdefault(mean.text, f"{name}, log-derivative")
        texts = [stored.energy, *(text for part in self.parts for text in part[:3])]
        self.row = {text: k for k, text in enumerate(dict.fromkeys(filter(None, texts)))}
        self.nodes = list(map(parse, self.row))

    def _check_rules(self) -> None:
        if self.sum_rules and not self.is_whole:
            raise InputError(
                "sum rules need all three components on every atom, and two atoms or more. Give "
                "them all, or drop --sum-rules."
            )
        if self.sum_rules == "rigid" and (self.geometry is None or self.geometry.is_periodic):
            raise InputError(
                "the rule on the torque needs the positions of an isolated molecule. Give them "
                "with --geometry, or use --sum-rules translation."
            )

    def forces(self, table: ColumnTable, method: Estimator, methods: Methods) -> Forces:
        forms = mean_forms(self.nodes, None, "", methods)
        try:
            means = estimate_means(
                table, forms, method, for_expressions=True, is_bounded=self.is_bounded
            )
        except BayestreError as error:
            term, _, reason = str(error).partition(": ")
            if term not in self.labels:
                raise
            raise type(error)(f"{self.labels[term]}: {reason}") from error
        values, slopes = means.of(self.nodes)

        def rows(kind: str) -> Condition:
            at = [self.row[text] for part in self.parts if (text := getattr(part, kind))]
            return Condition(values[at], slopes[at])

        known = Conditioner(means.estimates.values())
        raw = rows("total")
        part = rows("hellmann_feynman")
        imposed = knowledge(
            known, raw, rows("difference"), self.is_whole, self.sum_rules, self.geometry
        )
        wanted, count = raw.joined(part), len(self.places)
        if len(part.residual) and any(terms.pulay for terms in self.stored.terms.values()):
            wanted = wanted.joined(
                Condition(raw.residual - part.residual, raw.slopes - part.slopes)
            )
        found, effective = known.given(imposed.condition, *wanted)
        totals, split = Quantities(found[:count]), [*found[count:], *[None] * 2 * count]
        remarks = term_remarks(
            table,
            means,
            self.nodes[bool(self.stored.energy) :],
            totals,
            effective[:count],
            self.labels,
        )
        sums: Sequence[Quantity] = ()
        if self.is_whole:
            net = net_force(count // 3)
            sums = Quantities.of(net @ raw.residual, net @ raw.slopes, known.means)
        return Forces(
            means.estimates,
            **result_fields([*imposed.remarks, *remarks, *self.remarks]),
            formula=self.parts[0].total,
            forces=tuple(
                Force(
                    one.value,
                    one.error,
                    parts=one.parts,
                    index=place,
                    hellmann_feynman=split[k],
                    pulay=split[count + k],
                )
                for k, (place, one) in enumerate(zip(self.places, totals, strict=True))
            ),
            covariance=tuple(map(tuple, totals.covariance().tolist())),
            sum_over_atoms=tuple(sums),
            sum_rules=imposed.sum_rules,
            energy=means.estimates[self.stored.energy].mean if self.stored.energy else None,
            symbols=self.symbols,
            labels={text: self.labels.get(text, text) for text in means.estimates},
        )
