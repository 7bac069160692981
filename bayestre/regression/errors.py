"""From a choice to its estimate: the errors of sampling, of truncation and of mu."""

from typing import NamedTuple

import numpy as np

from bayestre.checks.examined import FittedTails, premises_of
from bayestre.core.correlation import CorrelationTime
from bayestre.core.errors import Errors, finished_errors, judged
from bayestre.core.plan import log_coefficient_units
from bayestre.core.refitting import MOST_FAILURES, bootstrap_scatter
from bayestre.core.regression import split_outputs
from bayestre.core.selection import moment_times
from bayestre.exceptions import EstimationError, InputError
from bayestre.form import tail_form
from bayestre.form.tail_form import FixedSetting
from bayestre.options import RegressionOptions
from bayestre.regression.choice import Choice, Replicas, moment_quantities, no_setting_fits
from bayestre.regression.doubts import doubts_of_fit
from bayestre.results.assembly import Fit, TailFit, assemble
from bayestre.results.estimate import (
    Budget,
    Contribution,
    ErrorParts,
    Estimate,
    Run,
    Setting,
    coefficient_quantities,
    versions,
)
from bayestre.results.linking import Correlated
from bayestre.results.quantity import Quantity, shuffled
from bayestre.sample.covariance import root_on_cells
from bayestre.support import arguments


class _Moments(NamedTuple):
    norm: Quantity
    mean: Quantity | None
    variance: Quantity | None


class _Details(NamedTuple):
    """The by-products of the leading fit."""

    coefficients: dict[str, tuple[Quantity | None, ...]]
    contributions: dict[str, Contribution]
    #: All of them in the order of the outputs, with None in any padding.
    in_order: list[Quantity | None]


def estimate_from(choice: Choice, options: RegressionOptions) -> Estimate:
    problem, average = choice.problem, choice.average
    time = moment_times(average, problem.cells, problem.summary.blocks, choice.task)
    replicas, run = _resample(choice, options)
    scatter = _scatter(choice, replicas)
    errors = finished_errors(average, choice.task, scatter[:3], time)
    sampling = _errors_of_outputs(choice, scatter, time)
    checked = _checked_tails(choice, errors, time)
    if choice.task.wanted != [0]:  # the norm is then a by-product
        errors.sampling[0] = sampling[0]
    moments = _moments(choice, errors, replicas)
    details = _details(choice, sampling)
    with np.errstate(all="ignore"):  # a moment that is undefined
        exponent_shares = np.nan_to_num(average.exponent_error / errors.total)[1:]
    fit = Fit(
        summary=problem.summary,
        mean=moments.mean,
        variance=moments.variance,
        undefined=problem.undefined,
        time=time,
        influence=average.influence[:, 1:3],
        exponent_shares=exponent_shares,
        tails=_tail_fit(choice, checked, moments, details),
        remarks=list(doubts_of_fit(choice, checked.premises, sampling, run)),
    )
    return assemble(
        Estimate,
        fit,
        norm=moments.norm,
        contributions=details.contributions,
        budget=_budget(choice, errors),
        run=run,
    )


@np.errstate(all="ignore")  # the outputs that the form leaves undefined
def _scatter(choice: Choice, replicas: Replicas | None) -> np.ndarray:
    """(output,): the variances. Resampling and the closed form take the samples as independent."""
    if replicas is None:
        return choice.problem.cells.variance_of(choice.average.influence)
    moments, details = np.split(replicas.outputs, [3], axis=1)
    # An average outlives a replica on which its leading fit fails, but that fit's details do not.
    is_fitted = np.isfinite(details) | (np.isfinite(details).sum(axis=0) < 2)
    of_moments = bootstrap_scatter(choice.average, choice.problem.cells, moments, replicas.linear)
    return np.append(of_moments, details.var(axis=0, ddof=1, where=is_fitted))


@np.errstate(all="ignore")
def _errors_of_outputs(choice: Choice, scatter: np.ndarray, time: CorrelationTime) -> np.ndarray:
    """(output,): the sampling errors of the by-products, for which a rough time is enough."""
    if time.value.max() == 1:
        return np.sqrt(scatter)
    times = choice.problem.summary.correlation_time(choice.average.influence, rough=True)
    return np.sqrt(scatter * times.value)


def _checked_tails(choice: Choice, errors: Errors, time: CorrelationTime) -> FittedTails:
    problem = choice.problem
    miss = np.zeros(3) if choice.miss is None else choice.miss
    fit = judged(choice.average, errors, miss, problem.observed.groups, time)
    premises = choice.premises or premises_of(problem)
    return FittedTails(problem, premises, fit, is_averaged=choice.miss is not None)


def _moments(choice: Choice, errors: Errors, replicas: Replicas | None) -> _Moments:
    problem, values = choice.problem, choice.average.outputs[:3]
    found = moment_quantities(problem, values, errors.total)
    if any(one is None for one, defined in zip(found, problem.defined, strict=True) if defined):
        raise EstimationError("the estimate overflows float64. Express the values in larger units.")
    if choice.average.truncation[2] and values[2] < -2 * errors.total[2]:
        raise no_setting_fits("the best ones give a negative variance", FixedSetting())
    if replicas is not None:
        scaled = shuffled(replicas.outputs[:, :3], problem.cells.moments)
        columns = (problem.in_data_units(scaled) + problem.origin).T
        found = [one and one.with_replicas(own) for one, own in zip(found, columns, strict=True)]
    norm, mean, variance = found
    assert norm is not None
    return _Moments(norm, mean, variance)


def _details(choice: Choice, sampling: np.ndarray) -> _Details:
    problem = choice.problem
    sides = tail_form.tails(problem.form)
    _, coefficient_values, contribution_values = split_outputs(choice.average.outputs, len(sides))
    _, coefficient_errors, contribution_errors = split_outputs(sampling.copy(), len(sides))
    contribution_errors[-1, 0] = 0  # mlogq fixes the central region's share, up to rounding noise

    terms = coefficient_values.shape[1]
    log_threshold = choice.log_threshold + np.log(problem.scale)
    log_units = log_coefficient_units(problem.form, log_threshold, terms)
    coefficients = coefficient_quantities(
        sides, choice.order, coefficient_values, coefficient_errors, log_units
    )
    in_order = [one for side in coefficients.values() for one in (*side, *[None] * terms)[:terms]]

    contributions = {}
    regions = zip((*sides, "central"), contribution_values, contribution_errors, strict=True)
    for name, values, errors in regions:
        parts = moment_quantities(problem, values, errors, from_centre=True)
        contributions[name] = Contribution(*parts)
        in_order += parts
    return _Details(coefficients, contributions, in_order)


def _tail_fit(
    choice: Choice, checked: FittedTails, moments: _Moments, details: _Details
) -> TailFit:
    order, mlogq = arguments.collapsed(choice.order), arguments.collapsed(choice.mlogq)
    only_setting = Setting(
        order, mlogq, weight=1.0, mean_weight=1.0 if moments.mean else None, **moments._asdict()
    )
    influence = choice.average.influence
    mean_first = influence[:, [1, 2, 0, *range(3, influence.shape[1])]]
    return TailFit(
        checked=checked,
        order=order,
        mlogq=mlogq,
        log_threshold=choice.log_threshold,
        coefficients=details.coefficients,
        settings=choice.settings or [only_setting],
        by_products=Correlated(
            [moments.mean, moments.variance, moments.norm, *details.in_order],
            root_on_cells(choice.problem.summary, mean_first, serial=False),
        ),
    )


def _budget(choice: Choice, errors: Errors) -> Budget:
    problem = choice.problem
    in_data_units = problem.in_data_units(np.array(errors))

    def parts(power: int) -> ErrorParts | None:
        if not problem.defined[power]:
            return None
        named = Errors(*in_data_units[:, power].tolist())._asdict()
        return ErrorParts(**named, plain_share=float(choice.average.plain_shares[power]))

    return Budget(mean=parts(1), variance=parts(2))


def _resample(choice: Choice, options: RegressionOptions) -> tuple[Replicas | None, Run]:
    """The replicas that could be fitted, and how they were made."""
    summary = choice.problem.summary
    replicas = None
    device, precision = "host", "float64"
    if options.errors != "analytic":
        from bayestre.regression.bootstrap import Resampling, replica_outputs
        from bayestre.support import devices  # JAX takes a second to import

        if options.errors == "exact-bootstrap" and summary.is_digest:
            raise InputError(
                "the exact bootstrap needs the samples themselves, not a digest. "
                "Use the default, grouped bootstrap."
            )
        backend = devices.find_backend(options.device, options.precision, options.batch_size)
        resampling = Resampling(options.replicas, devices.key_data(options.seed, "errors"), backend)
        outputs, linear = replica_outputs(choice, options.errors, resampling)
        is_sound = sound_replicas(outputs, choice.problem.defined)
        replicas = Replicas(outputs[is_sound], linear[is_sound])
        device, precision = backend.description, backend.precision
    return replicas, Run(
        errors=options.errors,
        selection=options.selection if choice.settings else "fixed",
        fit_weights=choice.problem.fit_weights,
        correlation="none" if summary.blocks is None else "auto",
        replicas=0 if replicas is None else options.replicas,
        failed_replicas=0 if replicas is None else options.replicas - len(replicas.outputs),
        seed=options.seed,
        device=device,
        precision=precision,
        versions=versions("numpy", "jax"),
    )


def sound_replicas(replicas: np.ndarray, defined: np.ndarray) -> np.ndarray:
    """(replica,): which of them could be fitted. Too few are refused."""
    sound = np.isfinite(replicas[:, :3][:, defined]).all(axis=1)
    if sound.sum() < max((1 - MOST_FAILURES) * len(sound), 2):
        raise EstimationError(
            f"{(~sound).sum()} of {len(sound)} bootstrap replicas could not be fitted: the "
            "threshold is too close to the centre, or the tail cannot carry the order. Change "
            "mlogq, or lower the order."
        )
    return sound
