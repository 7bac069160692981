"""`estimate` and `estimate_many`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayestre.api.inputs import SampleOptions, as_source, summarised
from bayestre.digest.digest import Digest
from bayestre.exceptions import BayestreError, EstimationError, InputError, attempt, checked
from bayestre.form import tail_form
from bayestre.form.presets import LIGHT
from bayestre.form.tail_form import FixedSetting, TailForm, fixed_setting
from bayestre.joint.expression import Node
from bayestre.joint.means import Estimator, Form, estimate_means
from bayestre.joint.tables import ColumnTable, DaskTable, MemoryTable, alike
from bayestre.options import RegressionOptions, option_names
from bayestre.regression.block_variance import with_block_variance
from bayestre.regression.choice import Choice
from bayestre.regression.errors import estimate_from
from bayestre.regression.selection import choose, choose_many
from bayestre.results.estimate import Estimate
from bayestre.results.joint import Estimates
from bayestre.results.light import light_estimate
from bayestre.sample.arrays import (
    chain_major,
    from_torch,
    is_lazy,
    named_columns,
    observables_in,
    shared_weights,
)
from bayestre.sample.run import Sample, as_sample
from bayestre.sample.summary import Problem, Summary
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
    strata: bool = False,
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
        Whether each file, or else each chain, is a twist with a mean of its own. The result is
        then the twists' average, and the variance that within a twist.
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


def estimate_many(observables: Any, form: Any, weights: Any = None, **options: Any) -> Estimates:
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
    weights, options
        As for `estimate`; they apply to all.

    Returns
    -------
    Estimates
        A mapping from the names to their estimates, with ``covariance()`` and ``derive(function)``.
        One that the data cannot support goes to ``.failures``.

    Examples
    --------
    >>> import bayestre
    >>> a = bayestre.generate("h(4, 1, 5)", 20_000)
    >>> b = a + bayestre.generate("gaussian(0.1, 2)", 20_000)
    >>> many = bayestre.estimate_many({"a": a, "b": b}, "light")
    >>> round(many["b"].mean.value)
    7
    """
    order, mlogq, errors, preparation = split_options(options, "estimate_many")
    named, forms = {}, {}
    stated = {str(name): own for name, own in form.items()} if isinstance(form, Mapping) else {}
    columns = _columns(observables)
    weights = shared_weights(preparation.weights(weights), [observables, *columns.values()])
    preparation = replace(preparation, log_weights=None)
    for name, values in columns.items():
        for part, array in observables_in(name, values).items():
            keys = (part, part.rpartition(".")[0], name)
            own = next((stated[key] for key in keys if key in stated), form)
            if isinstance(own, Mapping):
                raise InputError(
                    f"there is no form for {name or part}. Give one for each observable."
                )
            named[part], forms[part] = array, checked_form(own, order, mlogq)
    estimator = as_estimator(order, mlogq, errors)
    tables, digests = _tables(named, weights, preparation)

    estimates: dict[str, Estimate] = {}
    failures: dict[str, str] = {}
    correlation, place = np.eye(len(named)), {name: k for k, name in enumerate(named)}
    for names, table in tables:
        means = {_mean_of(name): forms[name] for name in names}
        together = estimate_means(table, means, estimator, for_expressions=False).estimates
        estimates |= together
        failures |= together.failures
        places = [place[name] for name in together]
        correlation[np.ix_(places, places)] = together._correlation
    for name, digest in digests.items():
        summary = replace(summarised(digest, preparation), scope=Scope(len(named)))
        try:
            estimates[name] = checked(
                estimator([(summary, LIGHT if summary.is_constant else forms[name])])[0]
            )
        except EstimationError as error:
            failures[name] = str(error)
    estimates = {name: estimates[name] for name in named if name in estimates}
    kept = [place[name] for name in estimates]
    is_known = not digests or len(estimates) < 2
    result = Estimates(estimates, failures, correlation[np.ix_(kept, kept)] if is_known else None)
    warn(result.warnings)
    return result


def split_options(
    options: dict[str, Any], verb: str
) -> tuple[Any, Any, RegressionOptions, SampleOptions]:
    """The order, the mlogq and the rest of `estimate`'s keywords, checked."""
    errors, preparation = option_names(RegressionOptions), option_names(SampleOptions)
    if unknown := sorted(set(options) - errors - preparation - {"order", "mlogq"}):
        raise TypeError(f"{verb}() got an unexpected keyword argument {unknown[0]!r}")
    return (
        options.get("order"),
        options.get("mlogq"),
        RegressionOptions(**{name: options[name] for name in errors & set(options)}),
        SampleOptions(**{name: options[name] for name in preparation & set(options)}),
    )


def checked_form(form: Any, order: Any, mlogq: Any) -> Form:
    """A `TailForm` that suits the setting, or "light"."""
    if tail_form.is_light(form):
        return LIGHT
    form = tail_form.as_form(form)
    fixed_setting(form, order, mlogq)
    return form


def as_estimator(order: Any, mlogq: Any, options: RegressionOptions) -> Estimator:
    def plainly(summary: Summary, form: Form) -> Estimate:
        if isinstance(form, str):
            return light_estimate(summary, options.seed)
        return estimate_from(choose(Problem(summary, form), FixedSetting(), options), options)

    def estimator(jobs: Sequence[tuple[Summary, Form]]) -> list[Estimate | BayestreError]:
        choices: dict[int, Choice | BayestreError] = {}
        for form in {form for _, form in jobs if not isinstance(form, str)}:
            own = {k: summary for k, (summary, stated) in enumerate(jobs) if stated == form}
            setting = fixed_setting(form, order, mlogq)
            choices |= zip(
                own, choose_many(list(own.values()), form, setting, options), strict=True
            )

        def finish(number: int) -> Estimate:
            (summary, form), choice = jobs[number], choices.get(number)
            found = (
                plainly(summary, form)
                if choice is None
                else estimate_from(checked(choice), options)
            )
            return with_block_variance(found, summary, plainly)

        return [attempt(finish, number) for number in range(len(jobs))]

    return estimator


def prepared_samples(
    named: Mapping[str, Any], weights: Any, preparation: SampleOptions
) -> dict[str, Sample]:
    """Checked samples, all without the same warm-up."""
    samples: dict[str, Sample] = {}
    weights, shared = preparation.weights(weights), None
    for name, values in named.items():
        try:
            sample = as_sample(values, weights)
        except InputError as error:
            raise InputError(f"{name}: {error}" if name else str(error)) from error
        shared = shared or sample
        # One copy of the weights serves every observable of a run.
        samples[name] = replace(sample, weights=shared.weights) if alike(shared, sample) else sample
    fixed = replace(preparation, warmup=preparation.steps_to_drop(list(samples.values())))
    return {name: fixed.applied(samples.pop(name)) for name in list(samples)}


def _mean_of(name: str) -> Node:
    return Node("mean", None, (Node("column", name),), name)


def _tables(
    named: Mapping[str, Any], weights: Any, preparation: SampleOptions
) -> tuple[list[tuple[list[str], ColumnTable]], dict[str, Digest]]:
    """The observables that come from one run, as a table for each run; and those in digests."""
    time_order, values = preparation.correlation == "auto", list(named.values())
    shapes = {getattr(one, "shape", None) for one in values}
    is_plain = preparation.warmup == 0 and not preparation.strata
    if values and all(map(is_lazy, values)) and len(shapes) == 1 and is_plain:
        return [(list(named), DaskTable(named, preparation.weights(weights), time_order))], {}
    digests = {}
    for name, one in named.items():
        first = one[0] if isinstance(one, list | tuple) and one else one
        if isinstance(first, Digest) or is_lazy(one) or is_lazy(weights):
            digests[name] = as_source(one, weights, preparation)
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
