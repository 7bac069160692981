"""`estimate` and `estimate_many`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from bayestre.api.methods import as_estimator, checked_form, chosen_methods
from bayestre.exceptions import EstimationError, InputError, checked
from bayestre.form import tail_form
from bayestre.form.presets import LIGHT
from bayestre.form.tail_form import TailForm
from bayestre.io.columns import Wanted
from bayestre.joint.expression import Node
from bayestre.joint.means import Estimator, Form, estimate_means
from bayestre.options import RegressionOptions
from bayestre.results.estimate import Estimate, FitResult
from bayestre.results.joint import Estimates
from bayestre.results.propagation import correlation_of, link
from bayestre.run.observables import Overlap
from bayestre.run.opening import open_run
from bayestre.run.tables import ColumnTable, MemoryTable
from bayestre.sample.run import Sample
from bayestre.support.remarks import Scope, warn


def estimate(
    values: Any,
    form: TailForm | str,
    weights: Any = None,
    *,
    order: int | tuple[int, int] | None = None,
    mlogq: float | tuple[float, float] | None = None,
    errors: str = "bootstrap",
    replicas: int = 1024,
    selection: str = "calibrated",
    correlation: str = "auto",
    seed: int = 0,
    device: str = "auto",
    precision: str = "auto",
    batch_size: int | None = None,
    warmup: int | str = 0,
    strata: bool | Sequence[float] = False,
    log_weights: Any = None,
    fit_weights: str = "hill",
) -> Estimate:
    """Estimate the mean and variance of heavy-tailed samples by tail regression.

    Parameters
    ----------
    values
        Anything array-like, in time order; two axes mean (chain, draw). Also a list of chains of
        unequal length, a masked array, a sample from `read`, a `Digest`, or a Dask array. A table
        or a file serves if only one of its columns can be the sample. Its columns of steps,
        walkers and twists are found by their names.
    form
        A `TailForm`, or the name of a preset such as ``"hellmann-feynman"``. For values without
        heavy tails, ``"light"`` gives the plain moments with errors that allow for correlation.
    weights, log_weights
        One weight for each value, or its logarithm; or the name of their column. With signed
        weights the mean is a ratio.
    warmup
        The steps to drop from the start of each chain, or ``"auto"`` to find the transient.
    strata
        True, or the twists' multiplicities, if the run has twists with means of their own: those
        of a column or an axis named "twist", or else each file, or else each chain. The values
        may then be (twist, walker, step). The result is the twists' average, and the variance
        that within a twist.
    order, mlogq
        The last term of the tails' series, and -log of the share of the samples in each tail:
        one number, or a (left, right) pair. Whichever is left out is chosen from the data.
    errors
        ``"bootstrap"`` (grouped, fast), ``"exact-bootstrap"`` (literal resamples) or
        ``"analytic"`` (the closed form).
    replicas, seed
        The size of the bootstrap, and the seed that reproduces it.
    selection
        ``"calibrated"`` averages over settings, and adds a truncation error.
        ``"paper"`` picks one as the paper does; its errors are often too small.
    fit_weights
        ``"hill"`` is the paper's choice (eq. 42). ``"none"`` leaves out its factor
        1 / log(q_next / q), which pins the fit to the sample at the threshold.
    correlation
        ``"auto"`` measures serial correlation and widens the errors by it; ``"none"`` does not.
    device, precision, batch_size
        Where replicas run (``"cpu"``, ``"gpu"``, ``"tpu"``), in ``"float64"`` or ``"float32"``,
        and how many at a time on each device. None of them changes the estimate.

    Returns
    -------
    Estimate
        ``.mean`` and ``.variance`` with their errors, and ``.warnings``.

    Raises
    ------
    InputError
        For malformed input or options.
    EstimationError
        When the data cannot support an estimate.

    Examples
    --------
    >>> import bayestre
    >>> forces = bayestre.generate("hydrogen-force", 20_000)
    >>> result = bayestre.estimate(forces, "hellmann-feynman")
    >>> abs(result.mean.value) < 4 * result.mean.error  # the exact force is 0
    True
    """
    options = RegressionOptions(
        errors, replicas, selection, seed, device, precision, batch_size, fit_weights
    )
    if tail_form.is_light(form) and (order is not None or mlogq is not None):
        raise InputError("the form 'light' fits no tail, so it takes no order or mlogq. Drop them.")
    form, estimator = checked_form(form, order, mlogq), as_estimator(order, mlogq, options)
    with open_run(
        values,
        weights,
        correlation=correlation,
        warmup=warmup,
        strata=strata,
        log_weights=log_weights,
    ) as run:
        observable = run.observable()
        if isinstance(observable, Sample) and observable.is_signed:
            table = MemoryTable({"": observable}, run.options.time_order)
            means = estimate_means(table, {_mean_of(""): form}, estimator, for_expressions=True)
            result = means.estimates[""]
        else:
            result = checked(estimator([(run.summarised(observable), form)])[0])
    warn(result.warnings)
    return result


def estimate_many(
    observables: Any,
    form: Any,
    weights: Any = None,
    *,
    estimator: str = "regression",
    **options: Any,
) -> Estimates:
    """Estimate several observables together, such as every component of every force.

    Parameters
    ----------
    observables
        A mapping from names to values (a dict, a data frame, an xarray dataset or an ArviZ
        object), or an array of shape (chain, draw, ...). Further axes give one observable for each
        entry, named by its indices. Those of one shape are taken to come from one run, row by row.
        A complex one gives "name.real" and "name.imag". A table's columns of steps, walkers and
        twists put its rows in order, and are no observables. A file is read as the same table.
    form
        One form for all, or a mapping from each name to its own.
    weights
        One array for all or the name of their column; or for separate runs, a mapping from each
        name to its own.
    estimator
        ``"regression"``, ``"posterior"`` (by Laplace, unless `method` says otherwise), or
        ``"both"``, which adds ``.posterior``, ``.agree`` and ``.verdict`` to the regression's.
    options
        The keywords of `estimate`, `posterior` and `read`, which apply to all. For files, also
        `workers` or `scheduler` for Dask.

    Returns
    -------
    Estimates
        A mapping from the names to their estimates, with ``covariance()``, ``derive(function)`` and
        ``given(function)``. One that the data cannot support goes to ``.failures``.

    Examples
    --------
    >>> import bayestre
    >>> a = bayestre.generate("h(4, 1, 5)", 20_000)
    >>> b = a + bayestre.generate("gaussian(0.1, 2)", 20_000)
    >>> many = bayestre.estimate_many({"a": a, "b": b}, "light")
    >>> round(many["b"].mean.value)
    7
    """
    methods = chosen_methods(estimator, options, "estimate_many")
    if not isinstance(form, Mapping):  # checked before a large run is read
        checked_form(form, methods.order, methods.mlogq)
    with open_run(observables, weights, **methods.of_run) as run:
        found = run.observables(Wanted.EVERY)
        forms = {
            label: checked_form(_form_of(label, form), methods.order, methods.mlogq)
            for label in found.labels
        }
        tables = found.all_tables(run.options.time_order)

        def by_one_method(method: Estimator) -> Estimates:
            fits, failures = _fitted(tables, forms, method)
            for label, digest in found.digests.items():
                summary = replace(run.summarised(digest), scope=Scope(len(forms)))
                own = LIGHT if summary.is_constant else forms[label]
                try:
                    fits[label] = checked(method([(summary, own)])[0])
                except EstimationError as error:
                    failures[label] = str(error)
            for overlap in found.overlaps(run.options):
                _link_through(overlap, fits, forms, method)
            in_order = {label: fits[label] for label in found.labels if label in fits}
            return Estimates(in_order, failures, is_joint=not found.digests or len(fits) < 2)

        result = methods.run(by_one_method)
    warn(result.warnings)
    return result


def _form_of(label: str, stated: Any) -> Any:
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


def _fitted(
    tables: Sequence[ColumnTable], forms: Mapping[str, Form], method: Estimator
) -> tuple[dict[str, FitResult], dict[str, str]]:
    """The estimates and the failures of the observables in these tables."""
    fits: dict[str, FitResult] = {}
    failures: dict[str, str] = {}
    for table in tables:
        means = {_mean_of(name): forms[name] for name in table.names}
        together = estimate_means(table, means, method, for_expressions=False).estimates
        fits |= dict(together)
        failures |= together.failures
    return fits, failures


def _link_through(
    overlap: Overlap, fits: Mapping[str, FitResult], forms: Mapping[str, Form], method: Estimator
) -> None:
    """Correlate the fits of columns that lack different rows.

    The rows that all of them have give the correlation. Each pair keeps the share of it that their
    own common rows make up.
    """
    of_common, _ = _fitted([overlap.table], forms, method)
    pairs = [
        (name, moment)
        for name in of_common
        for moment in ("mean", "variance")
        if name in fits and getattr(fits[name], moment) and getattr(of_common[name], moment)
    ]
    if not pairs:
        return
    rows = [overlap.table.names.index(name) for name, _ in pairs]
    correlation = correlation_of([getattr(of_common[name], moment) for name, moment in pairs])
    quantities = [getattr(fits[name], moment) for name, moment in pairs]
    link(quantities, correlation * overlap.shares[rows][:, rows])


def _mean_of(name: str) -> Node:
    return Node("mean", None, (Node("column", name),), name)
