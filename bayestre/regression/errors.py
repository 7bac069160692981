"""From a choice to its estimate: the errors of sampling, of truncation and of mu."""

from typing import NamedTuple

import numpy as np

from bayestre.checks.verdict import FarTails, Scaled, far_tails
from bayestre.core.correlation import CorrelationTime
from bayestre.core.plan import log_coefficient_units
from bayestre.core.regression import split_outputs
from bayestre.core.selection import MOST_FAILURES, moment_times
from bayestre.exceptions import EstimationError, InputError
from bayestre.form import tail_form
from bayestre.form.tail_form import MOMENTS, FixedSetting
from bayestre.options import RegressionOptions
from bayestre.regression.choice import Choice, moment_quantities, no_setting_fits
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
from bayestre.sample.covariance import correlation_on_cells
from bayestre.support import arguments


class _Errors(NamedTuple):
    """(3,): the parts of the errors of the norm, the mean and the variance, in scaled units."""

    sampling: np.ndarray
    truncation: np.ndarray
    exponent: np.ndarray

    @property
    def total(self) -> np.ndarray:
        with np.errstate(all="ignore"):  # a moment that the form leaves undefined
            return np.sqrt(self.sampling**2 + self.truncation**2 + self.exponent**2)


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
    time, times = _correlation_times(choice)
    replicas, run = _resample(choice, options)
    sampling = _sampling_errors(choice, times, replicas)
    far = far_tails(problem, time, bool(average.truncation.any()), choice.findings)
    errors = _Errors(sampling[:3], average.truncation, abs(average.exponent_error))
    errors = _allowing_for_late_tails(errors, choice, far)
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
        tails=_tail_fit(choice, far, moments, details),
        remarks=list(doubts_of_fit(choice, sampling, run)),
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
def _sampling_errors(choice: Choice, times: np.ndarray, replicas: np.ndarray | None) -> np.ndarray:
    """(output,). Resampling takes the samples as independent, and so does the closed form."""
    if replicas is None:
        return np.sqrt(times * choice.problem.cells.variance_of(choice.average.influence))
    return np.sqrt(times * replicas.var(axis=0, ddof=1))


def _allowing_for_late_tails(errors: _Errors, choice: Choice, far: FarTails) -> _Errors:
    """Raise the truncation errors until each moment has the least error that its tails need."""
    values, total = choice.average.outputs, errors.total
    names = choice.problem.moment_names
    fitted = {name: Scaled(values[power], total[power]) for power, name in enumerate(names, 1)}
    truncation = errors.truncation.copy()
    for name, least in far.least_errors(fitted).items():
        power = MOMENTS.index(name)
        if least > total[power]:
            truncation[power] = np.sqrt(least**2 - total[power] ** 2 + truncation[power] ** 2)
    return errors._replace(truncation=truncation)


def _moments(choice: Choice, errors: _Errors, replicas: np.ndarray | None) -> _Moments:
    problem, values = choice.problem, choice.average.outputs[:3]
    found = moment_quantities(problem, values, errors.total)
    if any(one is None for one, defined in zip(found, problem.defined, strict=True) if defined):
        raise EstimationError("the estimate overflows float64. Express the values in larger units.")
    if choice.average.truncation[2] and values[2] < -2 * errors.total[2]:
        raise no_setting_fits("the best ones give a negative variance", FixedSetting())
    if replicas is not None:
        scaled = shuffled(replicas[:, :3], problem.cells.moments)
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


def _tail_fit(choice: Choice, far: FarTails, moments: _Moments, details: _Details) -> TailFit:
    order, mlogq = arguments.collapsed(choice.order), arguments.collapsed(choice.mlogq)
    only_setting = Setting(
        order, mlogq, weight=1.0, mean_weight=1.0 if moments.mean else None, **moments._asdict()
    )
    influence = choice.average.influence
    mean_first = influence[:, [1, 2, 0, *range(3, influence.shape[1])]]
    return TailFit(
        far=far,
        order=order,
        mlogq=mlogq,
        log_threshold=choice.log_threshold,
        coefficients=details.coefficients,
        settings=choice.settings or [only_setting],
        survival=choice.survival,
        by_products=Correlated(
            [moments.mean, moments.variance, moments.norm, *details.in_order],
            correlation_on_cells(choice.problem.summary, mean_first, serial=False),
        ),
    )


def _budget(choice: Choice, errors: _Errors) -> Budget:
    problem = choice.problem
    in_data_units = problem.in_data_units(np.array(errors))

    def parts(power: int) -> ErrorParts | None:
        if not problem.defined[power]:
            return None
        sampling, truncation, exponent = in_data_units[:, power].tolist()
        return ErrorParts(sampling, truncation, exponent, float(choice.average.plain_shares[power]))

    return Budget(mean=parts(1), variance=parts(2))


def _correlation_times(choice: Choice) -> tuple[CorrelationTime, np.ndarray]:
    """Return the correlation time of the reported moments, and an (output,) array of the factors
    by which correlation raises each output's squared sampling error."""
    summary = choice.problem.summary
    influence = choice.average.influence
    wanted = choice.task.wanted
    time = moment_times(choice.average, summary.cells, summary.blocks, choice.task)
    times = np.ones(influence.shape[1])
    if time.value.max() > 1:
        times = summary.correlation_time(influence, rough=True).value
        times[wanted] = time.widening
    return time, times


def _resample(choice: Choice, options: RegressionOptions) -> tuple[np.ndarray | None, Run]:
    """The (replica, output) values of the replicas that could be fitted, and how they were made."""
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
        outputs = replica_outputs(choice, options.errors, resampling)
        replicas = sound_replicas(outputs, choice.problem.defined)
        device, precision = backend.description, backend.precision
    return replicas, Run(
        errors=options.errors,
        selection=options.selection if choice.settings else "fixed",
        fit_weights=choice.problem.fit_weights,
        correlation="none" if summary.blocks is None else "auto",
        replicas=0 if replicas is None else options.replicas,
        failed_replicas=0 if replicas is None else options.replicas - len(replicas),
        seed=options.seed,
        device=device,
        precision=precision,
        versions=versions("numpy", "jax"),
    )


def sound_replicas(replicas: np.ndarray, defined: np.ndarray) -> np.ndarray:
    sound = np.isfinite(replicas[:, :3][:, defined]).all(axis=1)
    if sound.sum() < max((1 - MOST_FAILURES) * len(sound), 2):
        raise EstimationError(
            f"{(~sound).sum()} of {len(sound)} bootstrap replicas could not be fitted: the "
            "threshold is too close to the centre, or the tail cannot carry the order. Change "
            "mlogq, or lower the order."
        )
    return replicas[sound]
