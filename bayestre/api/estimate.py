"""`estimate` and `estimate_many`."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, cast

from bayestre.exceptions import InputError
from bayestre.form.stated import checked_form
from bayestre.form.tail_form import TailForm, is_light
from bayestre.io.columns import Wanted
from bayestre.joint.observables import estimate_each, estimate_one, form_of
from bayestre.methods.choosing import chosen_methods
from bayestre.methods.keywords import keywords_of
from bayestre.methods.regression import by_regression
from bayestre.options import RegressionOptions, SamplerOptions
from bayestre.results.base import delivered
from bayestre.results.estimate import Estimate
from bayestre.results.joint import Estimates
from bayestre.run.opening import open_run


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
    device: Any = "auto",
    precision: str = "auto",
    batch_size: int | None = None,
    warmup: int | str = 0,
    strata: bool | Sequence[float] = False,
    log_weights: Any = None,
    fit_weights: str = "hill",
    **options: Any,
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
        Where replicas run (``"cpu"``, ``"gpu"``, ``"tpu"``, or one of ``jax.devices()``), in
        ``"float64"`` or ``"float32"``, and how many at a time on each device. None of them changes
        the estimate.
    options
        The further keywords of `read`, such as `stop`. For files, also `workers` or `scheduler`
        for Dask.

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
    keywords = keywords_of(estimate, locals(), RegressionOptions)
    method = by_regression(order, mlogq, RegressionOptions(**keywords.regression))
    if is_light(form) and (order is not None or mlogq is not None):
        raise InputError("the form 'light' fits no tail, so it takes no order or mlogq. Drop them.")
    form = checked_form(form, order, mlogq)
    with open_run(values, weights, **keywords.run) as run:
        result = estimate_one(run, form, method)
    return delivered(cast(Estimate, result), run.caller("estimate"))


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
        The keywords of `estimate` and `posterior`, which apply to all.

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
    keywords = keywords_of(estimate_many, locals(), RegressionOptions, SamplerOptions)
    methods = chosen_methods(estimator, keywords)
    if not isinstance(form, Mapping):  # checked before a large run is read
        methods.checked_form(form)
    with open_run(observables, weights, **keywords.run) as run:
        found = run.observables(Wanted.EVERY)
        forms = {label: methods.checked_form(form_of(label, form)) for label in found.labels}
        result = methods.run(partial(estimate_each, run, found, forms))
    return delivered(result, run.caller("estimate_many"))
