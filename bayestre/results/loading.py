"""Opening saved results, of every format version. A result is netCDF-4.

Root attributes:

- ``bayestre_format`` is "result", and ``format_version`` 4.
- ``kind``: "estimate", "posterior", "comparison", "estimates", "evaluation", "forces" or "study".
- ``summary``: the result's JSON.

Groups:

- ``estimate``: "norm", "mean" and "variance", each with "_error", "_draws" and "_replicas".
- ``profile``: for the plots, the histogram, the trace and the blocking curve.
- ``posterior``, ``sample_stats`` and ArviZ's other groups.
- ``bootstrap``: in a comparison, the regression's draws as ArviZ takes them.
- ``joint``, ``observable_N``: for several means, their "correlation", and each one's own groups.
- ``second``: with the estimator "both", the same groups of the posterior.
- ``study``: its `Study.data`.
- ``quantities``: the sources of every quantity's error, and its draws, as in `storing.py`.
"""

import json
import zlib
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bayestre.atomic import PathLike
from bayestre.digest.digest import Digest
from bayestre.digest.storing import is_digest
from bayestre.form.tail_form import MOMENTS
from bayestre.results import storing
from bayestre.results.base import StorableResult
from bayestre.results.estimate import Estimate, History, Profile
from bayestre.results.evaluation import Evaluation
from bayestre.results.forces import Forces
from bayestre.results.joint import Estimates
from bayestre.results.posterior import Comparison, Posterior
from bayestre.results.quantity import Quantity, posterior_quantity
from bayestre.results.sources import Factors, Source, link, parts_from, set_parts
from bayestre.sample.roots import as_root
from bayestre.support.records import decode, encode, opening, require_readable
from bayestre.support.remarks import NOTE, WARNING, Remark, remark_fields, unclassified

if TYPE_CHECKING:
    import xarray as xr


def load_result(path: PathLike) -> StorableResult:
    import xarray as xr

    complaint = (
        "{path} is not a whole result or digest saved by bayestre. If it holds samples, "
        "use bayestre.read; if it was cut short, save it again."
    )
    with (
        opening(path, complaint),
        xr.open_datatree(path, engine="h5netcdf", phony_dims="access") as opened,
    ):
        if opened.attrs.get("bayestre_format") != "result":
            raise KeyError("bayestre_format")
        require_readable(path, "result", opened.attrs)
        tree = opened.load()
        result = _rebuilt(tree, json.loads(tree.attrs["summary"]), tree.attrs["kind"])
        if "quantities" in tree.children:
            quantities = dict(storing.named_quantities(result))
            storing.restore(quantities, tree.children["quantities"].to_dataset())
        elif "sources" in tree.children:
            _link_as_in_version_3(result, tree.children["sources"])
        return result


def _rows_of_version_3(result: Any) -> list[Quantity]:
    """The quantities whose correlations version 3 kept, in its order."""
    if isinstance(result, Estimate | Posterior):
        return result._moments()
    if isinstance(result, Comparison):
        return [*result.bootstrap._moments(), *result.posterior._moments()]
    own: list[Any] = [result.value] if isinstance(result, Evaluation) else []
    if isinstance(result, Forces):
        own = [part for one in result.forces for part in (one, one.hellmann_feynman, one.pulay)]
        own += [*result.sum_over_atoms, result.energy]
    own += [one for fit in result._fits().values() for one in fit._moments()]
    second = [] if result.posterior is None else _rows_of_version_3(result.posterior)
    return [*filter(None, own), *second]


def _link_as_in_version_3(result: StorableResult, sources: "xr.DataTree") -> None:
    quantities = _rows_of_version_3(result)
    matrices = {}
    for key, node in sources.children.items():
        group = node.to_dataset()
        source = Source(as_root(group["correlation"].values), zlib.crc32(key.encode()), key)
        size = len(source.root)
        matrices[source] = Factors(np.arange(size), np.zeros((len(quantities), size)))
        matrices[source].matrix[*group["position"].values] = group["factor"].values
    for row, quantity in enumerate(quantities):
        set_parts(quantity, parts_from(matrices, row) or quantity.parts)


def _with_records(fields: dict[str, Any]) -> dict[str, Any]:
    """Before version 4, a result stored only the sentences of its remarks."""
    if "remarks" in fields:
        return fields
    remarks = [unclassified(text, WARNING) for text in fields["warnings"]]
    remarks += [unclassified(text, NOTE) for text in fields.get("notes", ())]
    return fields | {"remarks": encode(remarks)}


def _rebuilt(tree: "xr.DataTree", summary: dict[str, Any], kind: str) -> Any:
    if kind == "study":
        return _study(tree, summary)
    if kind == "comparison":
        bootstrap = _estimate(tree, summary["bootstrap"])
        posterior = _posterior(tree, summary["posterior"])
        return decode(Comparison, _with_records(summary), bootstrap=bootstrap, posterior=posterior)
    if kind in ("estimate", "posterior"):
        return _fit(tree, summary)
    second = summary.get("posterior") and _rebuilt(
        tree.children["second"], summary["posterior"], kind
    )
    if kind == "estimates":
        estimates = _estimates(tree, summary["observables"], summary["failures"], second)
        # They are taken as they were stored, since a later version may gather them otherwise.
        estimates.remarks = decode(tuple[Remark, ...], _with_records(summary)["remarks"])
        return estimates
    terms = _estimates(tree, summary["terms"], {})
    record = {"evaluation": Evaluation, "forces": Forces}
    result = decode(record[kind], _with_records(summary), terms=terms, posterior=second)
    if kind == "forces":  # files before version 3 know the forces' correlation only from this
        link(result.forces, as_root(result.covariance()))
    return result


def _study(tree: "xr.DataTree", fields: dict[str, Any]) -> StorableResult:
    from bayestre.results.study import Setup, Study  # its tables need SciPy

    data = tree.children["study"].to_dataset().drop_encoding()
    texts = [name for name, variable in data.data_vars.items() if variable.dtype.kind == "U"]
    data = data.assign({name: data[name].astype(object) for name in texts})
    remarks = decode(tuple[Remark, ...], fields["remarks"])
    return Study(decode(Setup, fields["setup"]), data, **remark_fields(remarks))


def _fit(tree: "xr.DataTree", fields: dict[str, Any]) -> Estimate | Posterior:
    return _posterior(tree, fields) if "diagnostics" in fields else _estimate(tree, fields)


def _for_plots(tree: "xr.DataTree") -> dict[str, Any]:
    group = tree["profile"].to_dataset()
    return {
        name: kind(*(group[part].values for part in kind._fields))
        for name, kind in (("profile", Profile), ("history", History))
        if kind._fields[0] in group
    }


def _estimate(tree: "xr.DataTree", fields: dict[str, Any]) -> Estimate:
    result = decode(Estimate, _with_records(fields), **_for_plots(tree))
    group = tree["estimate"].to_dataset()
    stored = {"draws": "draws", "replicas": "replicas"}
    if tree.root.attrs["format_version"] == 1:  # it kept only the draws, and called them replicas
        stored = {"draws": "replicas"}
    for name in MOMENTS:
        arrays = {
            attribute: group[f"{name}_{suffix}"].values
            for attribute, suffix in stored.items()
            if f"{name}_{suffix}" in group
        }
        if arrays:
            result = replace(result, **{name: replace(getattr(result, name), **arrays)})
    return result


def _posterior(tree: "xr.DataTree", fields: dict[str, Any]) -> Posterior:
    import xarray as xr

    not_arviz = ("estimate", "profile", "bootstrap", "sources", "quantities")
    names = [name for name in tree.children if name not in not_arviz]
    data = xr.DataTree.from_dict({name: tree.children[name].to_dataset() for name in names})
    moments = {
        name: posterior_quantity(**fields[name], draws=draws[~np.isnan(draws)])
        for name in MOMENTS
        if fields.get(name)
        for draws in [np.ravel(data["posterior"][name])]
    }
    return decode(Posterior, _with_records(fields), **_for_plots(tree), data=data, **moments)


def _estimates(
    tree: "xr.DataTree", observables: dict[str, Any], failures: dict[str, str], second: Any = None
) -> Estimates:
    fits = {
        name: _fit(tree.children[f"observable_{number}"], fields)
        for number, (name, fields) in enumerate(observables.items())
    }
    joint = tree.children["joint"].to_dataset()
    if is_joint := "correlation" in joint:
        means = [fit.mean or Quantity(0, 0) for fit in fits.values()]
        link(means, as_root(joint["correlation"].values))
    doubts = [
        unclassified(stored, WARNING) if isinstance(stored, str) else decode(Remark, stored)
        for stored in json.loads(joint.attrs.get("doubts", "[]"))
    ]
    return Estimates(fits, failures, is_joint, doubts, second)


def load(path: PathLike) -> Any:
    """Open a saved result of any kind, or a digest.

    Parameters
    ----------
    path
        A file that ``save``, ``--save`` or ``bayestre digest`` wrote, in any version so far.

    Returns
    -------
    Estimate, Posterior, Comparison, Estimates, Evaluation, Forces, Study or Digest
        What was saved.

    Examples
    --------
    >>> import bayestre
    >>> forces = bayestre.generate("hydrogen-force", 20_000)
    >>> result = bayestre.estimate(forces, "hellmann-feynman", errors="analytic")
    >>> result.save("force.nc")
    >>> bayestre.load("force.nc").mean == result.mean
    True
    """
    return Digest.load(path) if is_digest(path) else load_result(path)
