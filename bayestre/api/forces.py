"""`forces`."""

import os
from functools import partial
from typing import Any

from bayestre.atomic import PathLike
from bayestre.exceptions import InputError
from bayestre.io.geometry import XYZ, Geometry, as_geometry, write_xyz
from bayestre.io.outputs import require_replaceable
from bayestre.joint.force_plan import ForceOptions, ForcePlan
from bayestre.joint.means import mean_forms
from bayestre.joint.recipes import ForceColumns, recipe
from bayestre.methods.choosing import chosen_methods
from bayestre.methods.keywords import keywords_of
from bayestre.options import RegressionOptions, SamplerOptions
from bayestre.results.base import delivered
from bayestre.results.forces import Forces
from bayestre.run.opening import open_run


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
    keywords = keywords_of(forces, locals(), RegressionOptions, SamplerOptions)
    methods = chosen_methods(estimator, keywords)
    named = ForceColumns(energy, hellmann_feynman, log_derivative, zero_variance, total).checked()
    atoms = None if geometry is None else as_geometry(geometry)
    wanted = ForceOptions(form=form, sum_rules=sum_rules, geometry=atoms)
    with open_run(source, weights, **keywords.run) as run:
        if output is not None:
            _require_output(output, atoms, [*run.paths, geometry])
        plan = ForcePlan(recipe(run, named, atoms), wanted)
        if output is not None and not plan.has_all_atoms:
            raise InputError(
                "extended XYZ needs all three components on every atom. Drop --output."
            )
        forms = mean_forms(list(plan.nodes.values()), methods.checked_form)
        result = methods.run(partial(plan.forces, run.table(plan.columns), forms))
    if output is not None and atoms is not None:
        write_xyz(output, atoms, result)
    return delivered(result, run.caller("forces"))


def _require_output(output: PathLike, atoms: Geometry | None, inputs: list[Any]) -> None:
    """Refuse before the work what could not be written after it."""
    if atoms is None or not atoms.symbols:
        raise InputError(
            "extended XYZ needs the elements. Give --geometry, as a file or an ase.Atoms."
        )
    paths = [one for one in inputs if isinstance(one, str | os.PathLike)]
    require_replaceable(output, XYZ, inputs=paths)
