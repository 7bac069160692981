"""`estimate` and `estimate_many`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayestre.api.inputs import as_problem
from bayestre.exceptions import BayestreError, EstimationError, InputError
from bayestre.form import tail_form
from bayestre.form.tail_form import TailForm
from bayestre.regression.analysis import Analysis, analyse
from bayestre.regression.choice import make_request, moment_quantities
from bayestre.regression.spread import Spread, replica_spread
from bayestre.results.estimate import Contribution, Estimate, Estimates, Run
from bayestre.results.parts import Setting
from bayestre.support import arguments, choices
from bayestre.support.progress import progress_bar
from bayestre.support.reporting import versions, warn

_MOST_REPLICAS = 1 << 20


@dataclass(frozen=True)
class ErrorOptions:
    """The keywords of `estimate` that say how errors are obtained, checked."""

    errors: str = "bootstrap"
    replicas: int = 4096
    selection: str = "calibrated"
    correlation: str = "auto"
    seed: int = 0
    device: str = "auto"
    precision: str = "auto"
    batch_size: int | None = None

    def __post_init__(self) -> None:
        arguments.choice(self.errors, "errors", choices.ERRORS)
        arguments.choice(self.selection, "selection", choices.SELECTIONS)
        arguments.choice(self.device, "device", choices.DEVICES)
        arguments.choice(self.precision, "precision", choices.PRECISIONS)
        whole = {
            "replicas": arguments.integer(self.replicas, "replicas", 2, _MOST_REPLICAS),
            "seed": arguments.integer(self.seed, "seed", 0),
        }
        if self.batch_size is not None:
            whole["batch_size"] = arguments.integer(self.batch_size, "batch_size", 1)
        for name, value in whole.items():
            object.__setattr__(self, name, value)


def estimate(
    values: Any,
    form: TailForm | str,
    weights: Any = None,
    *,
    order: int | tuple[int, int] | None = None,
    mlogq: float | tuple[float, float] | None = None,
    errors: str = "bootstrap",
    replicas: int = 4096,
    selection: str = "calibrated",
    correlation: str = "auto",
    seed: int = 0,
    device: str = "auto",
    precision: str = "auto",
    batch_size: int | None = None,
) -> Estimate:
    """Estimate the mean and variance of heavy-tailed samples by tail regression.

    Parameters
    ----------
    values
        Anything array-like, in time order; two axes mean (chain, draw). Also a sample from
        `read`, a `Digest`, or a Dask array.
    form
        A `TailForm`, or the name of a preset such as ``"hellmann-feynman"``.
    weights
        One weight, zero or more, for each value.
    order, mlogq
        The paper's n_R and -log q_R: one number, or a (left, right) pair. Whichever is left out
        is chosen from the data.
    errors
        ``"bootstrap"`` (grouped, fast), ``"exact-bootstrap"`` (literal resamples) or
        ``"analytic"`` (the closed form).
    replicas, seed
        The size of the bootstrap, and the seed that reproduces it.
    selection
        ``"calibrated"`` averages over settings and adds their disagreement to the error.
        ``"paper"`` picks one as the paper does; its errors are often too small.
    correlation
        ``"auto"`` measures serial correlation and widens the errors by it; ``"none"`` does not.
    device, precision, batch_size
        Where replicas run (``"cpu"``, ``"gpu"``, ``"tpu"``), in ``"float64"`` or ``"float32"``,
        and how many at a time on each device. None of them changes the estimate.

    Raises
    ------
    InputError
        For malformed input or options.
    EstimationError
        When the data cannot support an estimate.
    """
    options = ErrorOptions(
        errors, replicas, selection, correlation, seed, device, precision, batch_size
    )
    result = _estimate(values, form, weights, options, order, mlogq)
    warn(result.warnings)
    return result


def estimate_many(
    observables: Any, form: TailForm | str, weights: Any = None, **options: Any
) -> Estimates:
    """Estimate several observables of one form, such as every component of every force.

    `observables` maps names to values (a dict, a data frame, an xarray dataset), or is an array
    of shape (chain, draw, ...) whose further axes are named by their indices. `weights` and the
    keywords of `estimate` apply to all. One that the data cannot support goes to ``.failures``.
    """
    order, mlogq = options.pop("order", None), options.pop("mlogq", None)
    checked = ErrorOptions(**options)
    make_request(tail_form.as_form(form), order, mlogq)
    named = _named(observables)
    estimates, failures = {}, {}
    with progress_bar(len(named), "observables") as advance:
        for name, values in named.items():
            try:
                estimates[name] = _estimate(values, form, weights, checked, order, mlogq)
            except EstimationError as error:
                failures[name] = str(error)
            except BayestreError as error:
                raise InputError(f"{name}: {error}") from error
            advance(1)
    result = Estimates(estimates, failures)
    warn(result.warnings)
    return result


def _named(observables: Any) -> Mapping[str, Any]:
    if hasattr(observables, "items"):
        return {str(name): values for name, values in observables.items()}
    try:
        array = np.asarray(observables)
    except ValueError as error:
        raise InputError(
            "the observables are not a rectangular array. Pass a dict from names to values."
        ) from error
    if array.ndim < 3:
        raise InputError(
            f"an array of observables needs the shape (chain, draw, ...), not {array.shape}. "
            "For a single chain, pass values[None]."
        )
    return {",".join(map(str, at)): array[:, :, *at] for at in np.ndindex(array.shape[2:])}


def _estimate(
    values: Any, form: TailForm | str, weights: Any, options: ErrorOptions, order: Any, mlogq: Any
) -> Estimate:
    problem, request = as_problem(values, form, weights, order, mlogq, options.correlation)
    return estimate_from(analyse(problem, request, options.selection, options.seed), options)


def estimate_from(analysis: Analysis, options: ErrorOptions) -> Estimate:
    problem, choice, fit = analysis.problem, analysis.choice, analysis.fit
    spread, device, precision = _spread(analysis, options)
    errors = np.sqrt(spread.variance.moments + choice.extra_variance)
    moments = moment_quantities(problem, fit.moments, errors)
    if any(quantity is None for quantity, d in zip(moments, problem.defined, strict=True) if d):
        raise EstimationError("the estimate overflows float64. Express the values in larger units.")
    if spread.deviations is not None:
        with np.errstate(all="ignore"):  # widened to the reported error, which the choice adds to
            widened = spread.deviations * errors / np.sqrt(spread.variance.moments)
        draws = problem.in_data_units(fit.moments + widened) + problem.origin
        moments = [
            q and replace(q, draws=column) for q, column in zip(moments, draws.T, strict=True)
        ]
    norm, mean, variance = moments
    assert norm is not None

    region_errors = np.sqrt(spread.variance.contributions)
    region_errors[-1, 0] = 0  # mlogq fixes the central region's share, up to rounding noise
    regions = zip(
        (*tail_form.tails(problem.form), "central"),
        fit.contributions,
        region_errors,
        strict=True,
    )
    log_reference = choice.lead.plan.log_reference
    shared = analysis.shared_fields(log_reference)
    only = Setting(shared["order"], shared["mlogq"], 1.0, norm, mean, variance)
    failures = (
        f"{spread.failed} of {options.replicas} bootstrap replicas could not be fitted and were "
        "left out, so the errors may be too small. Raise mlogq a little, or lower the order.",
    )
    return Estimate(
        **shared,
        mean=mean,
        variance=variance,
        norm=norm,
        coefficients=analysis.coefficients(
            fit.coefficients, np.sqrt(spread.variance.coefficients), log_reference
        ),
        contributions={
            name: Contribution(*moment_quantities(problem, value, error, from_centre=True))
            for name, value, error in regions
        },
        settings=tuple(choice.settings) or (only,),
        warnings=analysis.warnings + failures * (spread.failed > 0),
        run=Run(
            errors=options.errors,
            selection=options.selection if choice.settings else "fixed",
            correlation=options.correlation,
            replicas=0 if options.errors == "analytic" else options.replicas,
            failed_replicas=spread.failed,
            seed=options.seed,
            device=device,
            precision=precision,
            versions=versions("numpy", "jax"),
        ),
    )


def _spread(analysis: Analysis, options: ErrorOptions) -> tuple[Spread, str, str]:
    """The sampling variances, with the device and the precision that gave them."""
    if options.errors == "analytic":
        return Spread(analysis.analytic_variance), "host", "float64"
    from bayestre.core import devices  # JAX takes a second to import
    from bayestre.regression import bootstrap

    backend = devices.find_backend(options.device, options.precision, options.batch_size)
    method = bootstrap.grouped_bootstrap
    if options.errors == "exact-bootstrap":
        if analysis.problem.dataset.is_digest or backend.precision != "float64":
            raise InputError(
                "the exact bootstrap needs the samples themselves, not a digest, and float64. "
                "Use the default, grouped bootstrap."
            )
        method = bootstrap.exact_bootstrap
    thresholds = [part.threshold for part in analysis.choice.parts]
    fits = method(thresholds, options.replicas, devices.key_data(options.seed, "errors"), backend)
    spread = replica_spread(analysis.choice.combine(fits), analysis.problem.defined, analysis.times)
    return spread, backend.description, backend.precision
