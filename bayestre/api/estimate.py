"""`estimate` and `estimate_many`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayestre.api.inputs import SampleOptions, as_source, summarised
from bayestre.api.methods import as_estimator, checked_form, chosen_methods
from bayestre.digest.digest import Digest
from bayestre.exceptions import EstimationError, InputError, checked
from bayestre.form import tail_form
from bayestre.form.presets import LIGHT
from bayestre.form.tail_form import TailForm
from bayestre.joint.expression import Node
from bayestre.joint.means import Estimator, Form, estimate_means
from bayestre.joint.tables import ColumnTable, DaskTable, MemoryTable, alike
from bayestre.options import RegressionOptions
from bayestre.results.estimate import Estimate, FitResult
from bayestre.results.joint import Estimates
from bayestre.results.propagation import correlation_of, link
from bayestre.sample.arrays import (
    chain_major,
    from_torch,
    is_lazy,
    named_columns,
    observables_in,
    shared_weights,
)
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
        unequal length, a masked array, a sample from `read`, a `Digest`, or a Dask array.
    form
        A `TailForm`, or the name of a preset such as ``"hellmann-feynman"``. For values without
        heavy tails, ``"light"`` gives the plain moments with errors that allow for correlation.
    weights, log_weights
        One weight for each value, or its logarithm. With signed weights the mean is a ratio.
    warmup
        The steps to drop from the start of each chain, or ``"auto"`` to find the transient.
    strata
        True, or the twists' multiplicities, if each file or else each chain is a twist with a mean
        of its own. The values may then be (twist, walker, step). The result is the twists'
        average, and the variance that within a twist.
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
    preparation = SampleOptions(correlation, warmup, strata, log_weights)
    if tail_form.is_light(form) and (order is not None or mlogq is not None):
        raise InputError("the form 'light' fits no tail, so it takes no order or mlogq. Drop them.")
    form, estimator = checked_form(form, order, mlogq), as_estimator(order, mlogq, options)
    source = as_source(values, weights, preparation)
    if isinstance(source, Sample):
        source = preparation.applied(source)
    if isinstance(source, Sample) and source.is_signed:
        table = MemoryTable({"": source}, correlation == "auto")
        result = estimate_means(table, {_mean_of(""): form}, estimator, for_expressions=True)[1][""]
    else:
        result = checked(estimator([(summarised(source, preparation), form)])[0])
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
        A complex one gives "name.real" and "name.imag".
    form
        One form for all, or a mapping from each name to its own.
    weights
        One array for all, or for separate runs a mapping from each name to its own.
    estimator
        ``"regression"``, ``"posterior"`` (by Laplace, unless `method` says otherwise), or
        ``"both"``, which adds ``.posterior``, ``.agree`` and ``.verdict`` to the regression's.
    options
        The keywords of `estimate` and of `posterior`; they apply to all.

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
    columns, preparation = _columns(observables), replace(methods.preparation, log_weights=None)
    named, forms, own_weights = {}, {}, {}
    for name, values in columns.items():
        for part, array in observables_in(name, values).items():
            keys = (part, part.rpartition(".")[0], name)
            named[part] = array
            forms[part] = checked_form(_own(form, keys, "form"), methods.order, methods.mlogq)
            own_weights[part] = _own(weights, keys, "entry of the weights")
    if isinstance(weights, Mapping):
        weights = {name: methods.preparation.weights(own) for name, own in own_weights.items()}
    else:
        weights = shared_weights(
            methods.preparation.weights(weights), [observables, *columns.values()]
        )
    tables, digests = _tables(named, weights, preparation)

    def by_one_method(method: Estimator) -> Estimates:
        fits, failures = _fitted(tables, forms, method)
        for name, digest in digests.items():
            summary = replace(summarised(digest, preparation), scope=Scope(len(named)))
            try:
                fits[name] = checked(
                    method([(summary, LIGHT if summary.is_constant else forms[name])])[0]
                )
            except EstimationError as error:
                failures[name] = str(error)
        if len(tables) > 1 and not isinstance(weights, Mapping):
            _link_masked(
                {name: named[name] for name in fits}, weights, preparation, fits, forms, method
            )
        fits = {name: fits[name] for name in named if name in fits}
        return Estimates(fits, failures, is_joint=not digests or len(fits) < 2)

    result = methods.run(by_one_method)
    warn(result.warnings)
    return result


def _own(stated: Any, keys: Sequence[str], what: str) -> Any:
    """What is stated for all observables, or else for the first of these names of one."""
    if not isinstance(stated, Mapping):
        return stated
    by_name = {str(name): own for name, own in stated.items()}
    for key in keys:
        if key in by_name:
            return by_name[key]
    raise InputError(f"there is no {what} for {keys[-1] or keys[0]}. Give one for each observable.")


def _fitted(
    tables: Sequence[tuple[list[str], ColumnTable]], forms: Mapping[str, Form], method: Estimator
) -> tuple[dict[str, FitResult], dict[str, str]]:
    """The estimates and the failures of the observables in these tables."""
    fits: dict[str, FitResult] = {}
    failures: dict[str, str] = {}
    for names, table in tables:
        means = {_mean_of(name): forms[name] for name in names}
        together = estimate_means(table, means, method, for_expressions=False).estimates
        fits |= dict(together)
        failures |= together.failures
    return fits, failures


def _link_masked(
    named: Mapping[str, Any],
    weights: Any,
    preparation: SampleOptions,
    fits: Mapping[str, FitResult],
    forms: Mapping[str, Form],
    method: Estimator,
) -> None:
    """Correlate the fits of columns that have one shape but different masks.

    The rows that all of them have give the correlation. Each pair keeps the share of it that their
    own common rows make up.
    """
    for shape in {one.shape for one in named.values() if np.ma.is_masked(one)}:
        run = {name: one for name, one in named.items() if getattr(one, "shape", None) == shape}
        masks = {name: np.ma.getmaskarray(one) for name, one in run.items()}
        lost = np.any(list(masks.values()), axis=0)
        if all(np.array_equal(mask, lost) for mask in masks.values()) or lost.all():
            continue
        common = {name: np.ma.masked_array(one, lost) for name, one in run.items()}
        others, _ = _fitted(_tables(common, weights, preparation)[0], forms, method)
        pairs = [(n, m) for n in others for m in ("mean", "variance") if getattr(fits[n], m)]
        pairs = [(name, moment) for name, moment in pairs if getattr(others[name], moment)]
        present = np.array([~masks[name].ravel() for name, _ in pairs], float)
        present /= np.linalg.norm(present, axis=1, keepdims=True)
        correlation = correlation_of([getattr(others[name], moment) for name, moment in pairs])
        link(
            [getattr(fits[name], moment) for name, moment in pairs],
            correlation * (present @ present.T),
        )


def prepared_samples(
    named: Mapping[str, Any], weights: Any, preparation: SampleOptions
) -> dict[str, Sample]:
    """Checked samples, all without the same warm-up."""
    samples: dict[str, Sample] = {}
    weights, shared = preparation.weights(weights), None
    for name, values in named.items():
        try:
            own = weights[name] if isinstance(weights, Mapping) else weights
            sample = preparation.sample(values, own)
        except InputError as error:
            raise InputError(f"{name}: {error}" if name else str(error)) from error
        shared = shared or sample
        # One copy of the weights serves every observable of a run.
        samples[name] = replace(sample, weights=shared.weights) if alike(shared, sample) else sample
    warmup = preparation.steps_to_drop(list(samples.values()))
    return {name: preparation.without_steps(samples.pop(name), warmup) for name in list(samples)}


def _mean_of(name: str) -> Node:
    return Node("mean", None, (Node("column", name),), name)


def _tables(
    named: Mapping[str, Any], weights: Any, preparation: SampleOptions
) -> tuple[list[tuple[list[str], ColumnTable]], dict[str, Digest]]:
    """The observables that come from one run, as a table for each run; and those in digests."""
    time_order, values = preparation.correlation == "auto", list(named.values())
    shapes = {getattr(one, "shape", None) for one in values}
    is_plain = (
        preparation.warmup == 0 and not preparation.strata and not isinstance(weights, Mapping)
    )
    if values and all(map(is_lazy, values)) and len(shapes) == 1 and is_plain:
        return [(list(named), DaskTable(named, preparation.weights(weights), time_order))], {}
    digests = {}
    for name, one in named.items():
        first = one[0] if isinstance(one, list | tuple) and one else one
        own = weights[name] if isinstance(weights, Mapping) else weights
        if isinstance(first, Digest) or is_lazy(one) or is_lazy(own):
            digests[name] = as_source(one, own, preparation)
    in_memory = {name: one for name, one in named.items() if name not in digests}
    runs: list[dict[str, Sample]] = []
    for name, sample in prepared_samples(in_memory, weights, preparation).items():
        same = [run for run in runs if alike(next(iter(run.values())), sample)]
        if not same:
            runs.append({})
        (same or runs[-1:])[0][name] = sample
    return [(list(run), MemoryTable(run, time_order)) for run in runs], digests  # type: ignore[return-value]


def _columns(observables: Any) -> Mapping[str, Any]:
    """By name. A bare array has the empty name, so that its entries go by their indices alone."""
    if (columns := named_columns(observables)) is not None:
        return columns
    array = from_torch(chain_major(observables, several=True))
    try:
        array = array if is_lazy(array) else np.asanyarray(array)
    except ValueError as error:
        raise InputError(
            "the observables are not a rectangular array. Pass a dict from names to values."
        ) from error
    if array.ndim < 3 and array.dtype.kind != "c":
        raise InputError(
            f"an array of observables needs the shape (chain, draw, ...), not {array.shape}. "
            "For a single chain, pass values[None]."
        )
    return {"": array}
