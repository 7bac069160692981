"""`forces`."""

import os
from functools import partial
from typing import Any

from bayestre.atomic import PathLike
from bayestre.force.plan import ForceOptions, ForcePlan
from bayestre.force.recipe import ForceColumns
from bayestre.io.geometry import as_geometry
from bayestre.io.outputs import require_replaceable
from bayestre.io.xyz import XYZ, write_xyz
from bayestre.joint.means import mean_forms
from bayestre.joint.memory import require_memory_for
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
        "dlogpsi" and "force_zv". Those names also supply the parts that are left unnamed.
    zero_variance
        The column of a finite-variance estimator of the Hellmann-Feynman term, beside the bare one
        or in its place.
    total
        A column that holds the whole force, in place of its parts; or one of a code's estimators.
    form
        The preset of the bare Hellmann-Feynman term: by default what suits the code, or else
        ``"hellmann-feynman"``. ``"light"`` takes plain means of every term.
    sum_rules
        ``"translation"`` imposes no net force, and ``"rigid"`` also no torque. Either makes the
        covariance singular. A rule that the data contradict is not imposed, and draws a warning.
    geometry
        (atom, 3) positions in bohr, an ``ase.Atoms``, or a file that ASE reads. It is checked
        against all that the run's file knows of its atoms. By default it is the file's own.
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
    given = None if geometry is None else as_geometry(geometry)
    wanted = ForceOptions(form=form, sum_rules=sum_rules, geometry=given)
    with open_run(source, weights, **keywords.run) as run:
        if output is not None:
            geometry_file = [geometry] if isinstance(geometry, str | os.PathLike) else []
            require_replaceable(output, XYZ, inputs=[*run.paths, *geometry_file])
        plan = ForcePlan(run, named, wanted)
        atoms = None if output is None else plan.written_atoms()
        forms = mean_forms(plan.nodes, methods.checked_form)
        # Reading so many columns takes long, and most of the memory is needed for any samples.
        require_memory_for(forms.values(), samples=0, moments=1, outputs=len(plan.places))
        result = methods.run(partial(plan.forces, run.table(plan.columns), forms))
    if output is not None and atoms is not None:
        write_xyz(output, atoms, result)
    return delivered(result, run.caller("forces"))
