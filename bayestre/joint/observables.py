"""Estimating a run's observables as they are, in whichever back end holds each."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from bayestre.core.scope import Scope
from bayestre.exceptions import EstimationError, InputError, checked
from bayestre.expressions.nodes import mean_of_column
from bayestre.form.presets import LIGHT
from bayestre.form.stated import Form
from bayestre.joint.covariance import link_along
from bayestre.joint.fitting import SIGN, Estimator, Fits, Fitted, Job, Request, fit_means
from bayestre.joint.means import finished
from bayestre.results.estimate import FitResult
from bayestre.results.joint import Estimates
from bayestre.run.observables import Observables, Overlap
from bayestre.run.run import Run
from bayestre.run.tables import ColumnTable, MemoryTable
from bayestre.sample.run import Sample


class _Group(NamedTuple):
    """The observables of one table."""

    request: Request
    fits: Fits


def estimate_one(run: Run, form: Form, estimator: Estimator) -> FitResult:
    observable = run.observable()
    if not (isinstance(observable, Sample) and observable.is_signed):
        return checked(estimator([Job(run.summarised(observable), form)])[0])
    # The mean is a ratio of two others, which are fitted as any two columns are.
    table = MemoryTable({"values": observable}, run.options.time_order)
    mean = mean_of_column("values")
    request = Request(forms={mean: form}, are_terms=True, labels={mean: None})
    return finished(_linked_group(table, request, estimator).fits, request)[mean]


def estimate_each(
    run: Run, observables: Observables, forms: Mapping[str, Form], estimator: Estimator
) -> Estimates:
    """An observable whose data support no estimate goes to the failures."""
    groups = []
    for table in observables.all_tables(run.options.time_order):
        means = {mean_of_column(name): forms[name] for name in table.names}
        groups.append(_linked_group(table, Request(forms=means, are_terms=False), estimator))
    for overlap in observables.overlaps(run.options):
        _link_through(overlap, groups)

    found: dict[str, FitResult] = {}
    failures: dict[str, str] = {}
    for request, fits in groups:
        found |= {node.text: one for node, one in finished(fits, request).items()}
        failures |= {node.text: str(error) for node, error in fits.failures.items()}
    for label, digest in observables.digests.items():
        summary = replace(run.summarised(digest), scope=Scope(among=len(forms)))
        job = Job(summary, LIGHT if summary.is_constant else forms[label])
        try:
            found[label] = checked(estimator([job])[0])
        except EstimationError as error:
            failures[label] = str(error)
    in_order = {label: found[label] for label in observables.labels if label in found}
    return Estimates(in_order, failures, is_joint=not observables.digests or len(found) < 2)


def _linked_group(table: ColumnTable, request: Request, estimator: Estimator) -> _Group:
    fits = fit_means(table, request, estimator)
    link_along(table, list(fits.fitted.values()))
    return _Group(request, fits)


def _link_through(overlap: Overlap, groups: Sequence[_Group]) -> None:
    """Correlate the fits of columns that lack different rows. A missing row has no influence."""
    members: list[Fitted] = []
    for _, fits in groups:
        own = {node: overlap.presence.get(node.text) for node in fits.fitted if node is not SIGN}
        own = {node: presence for node, presence in own.items() if presence}
        if own and SIGN in fits.fitted:  # it has the rows of its table's columns
            own[SIGN] = next(iter(own.values()))
        members += [fits.fitted[node]._replace(presence=name) for node, name in own.items()]
    link_along(overlap.table, members)


def form_of(label: str, stated: Any) -> Any:
    """The form that is stated for all observables; or for this one, or the column that it is of."""
    if not isinstance(stated, Mapping):
        return stated
    by_name = {str(name): own for name, own in stated.items()}
    entry = label.removesuffix(".real").removesuffix(".imag")
    column = entry.rpartition("[")[0] if entry.endswith("]") else entry
    for name in (label, entry, column):
        if name in by_name:
            return by_name[name]
    raise InputError(f"there is no form for {column}. Give one for each observable.")
