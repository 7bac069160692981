"""From a choice to its estimate: the errors of sampling, of truncation and of mu."""

import numpy as np

from bayestre.checks.verdict import Fitted, far_tails
from bayestre.core.correlation import CorrelationTime
from bayestre.core.plan import log_coefficient_units
from bayestre.core.regression import split_outputs
from bayestre.core.selection import MOST_FAILURES, moment_times
from bayestre.exceptions import EstimationError, InputError
from bayestre.form import tail_form
from bayestre.form.tail_form import FixedSetting
from bayestre.options import RegressionOptions
from bayestre.regression.choice import (
    Choice,
    moment_quantities,
    no_setting_fits,
    rounding_warnings,
    sign_remarks,
)
from bayestre.results.assembly import problem_fields, with_influence
from bayestre.results.estimate import (
    Budget,
    Contribution,
    ErrorParts,
    Estimate,
    Run,
    Setting,
    coefficient_quantities,
)
from bayestre.results.quantity import shuffled
from bayestre.support import arguments
from bayestre.support.remarks import versions


def estimate_from(choice: Choice, options: RegressionOptions) -> Estimate:
    problem, tails = choice.problem, len(choice.problem.signs)
    time, times = _correlation_times(choice)
    replicas, run = _resample(choice, options)
    with np.errstate(all="ignore"):  # the outputs that the form leaves undefined
        # Resampling takes the samples as independent, and so does the closed form.
        if replicas is None:
            sampling = np.sqrt(times * problem.cells.variance_of(choice.average.influence))
        else:
            sampling = np.sqrt(times * replicas.var(axis=0, ddof=1))
        parts = np.array(
            [sampling[:3], choice.average.truncation, abs(choice.average.exponent_error)]
        )
        errors = np.sqrt((parts**2).sum(axis=0))
    values, coefficients, contributions = split_outputs(choice.average.outputs, tails)
    far = far_tails(problem, time, bool(choice.average.truncation.any()), choice.findings)

    def fitted() -> Fitted:
        return {name: (values[k], errors[k]) for k, name in enumerate(problem.moment_names, 1)}

    for name, least in far.least_errors(fitted()).items():
        power = tail_form.MOMENTS.index(name)
        if least > errors[power]:
            parts[1, power] = np.sqrt(least**2 - errors[power] ** 2 + parts[1, power] ** 2)
            errors[power] = least
    _, coefficient_errors, contribution_errors = split_outputs(sampling, tails)
    contribution_errors[-1, 0] = 0  # mlogq fixes the central region's share, up to rounding noise

    moments = moment_quantities(problem, values, errors)
    if any(one is None for one, defined in zip(moments, problem.defined, strict=True) if defined):
        raise EstimationError("the estimate overflows float64. Express the values in larger units.")
    if choice.average.truncation[2] and values[2] < -2 * errors[2]:
        raise no_setting_fits("the best ones give a negative variance", FixedSetting())
    if replicas is not None:
        raw = problem.in_data_units(shuffled(replicas[:, :3], problem.cells.moments))
        moments = [
            one and one.with_replicas(column)
            for one, column in zip(moments, (raw + problem.origin).T, strict=True)
        ]
    norm, mean, variance = moments
    assert norm is not None

    remarks = [
        *rounding_warnings(choice),
        *choice.remarks,
        *sign_remarks(choice, coefficient_errors[:, 0]),
    ]
    if run.failed_replicas:
        remarks.append(
            f"{run.failed_replicas} of {run.replicas} bootstrap replicas could not be fitted and "
            "were left out, so every error may be too small. Raise mlogq a little, or lower the "
            "order."
        )
    log_reference, orders = choice.average.leading.plan.log_reference[0], choice.order
    order = arguments.collapsed(orders)
    mlogq = arguments.collapsed(choice.mlogq)
    log_units = log_coefficient_units(
        problem.form, log_reference + np.log(problem.scale), coefficients.shape[1]
    )
    sides = tail_form.tails(problem.form)
    regions = zip((*sides, "central"), contributions, contribution_errors, strict=True)
    budgets = [
        ErrorParts(*column) if defined else None
        for column, defined in zip(
            np.vstack([problem.in_data_units(parts), choice.average.plain_shares]).T.tolist(),
            problem.defined,
            strict=True,
        )
    ]
    of_mean = choice.average.influence[:, 1] if mean else None
    only = Setting(order, mlogq, 1.0, norm, mean, variance, mean_weight=1.0 if mean else None)
    result = Estimate(
        **problem_fields(far, fitted(), time, log_reference, remarks, of_mean, choice.survival),
        mean=mean,
        variance=variance,
        norm=norm,
        order=order,
        mlogq=mlogq,
        coefficients=coefficient_quantities(
            sides, orders, coefficients, coefficient_errors, log_units
        ),
        contributions={
            name: Contribution(*moment_quantities(problem, value, error, from_centre=True))
            for name, value, error in regions
        },
        budget=Budget(*budgets[1:]),
        settings=tuple(choice.settings) or (only,),
        run=run,
    )
    with np.errstate(all="ignore"):
        of_mu = np.nan_to_num(choice.average.exponent_error / errors)[1:]
    return with_influence(result, problem.summary, choice.average.influence[:, 1:3], of_mu)


def _correlation_times(choice: Choice) -> tuple[CorrelationTime, np.ndarray]:
    """Return the correlation time of the reported moments, and an (output,) array of the factors
    by which correlation raises each output's squared sampling error."""
    summary, influence = choice.problem.summary, choice.average.influence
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
    replicas, device, precision, failed = None, "host", "float64", 0
    if options.errors != "analytic":
        from bayestre.regression.bootstrap import replica_outputs
        from bayestre.support import devices  # JAX takes a second to import

        if options.errors == "exact-bootstrap" and summary.is_digest:
            raise InputError(
                "the exact bootstrap needs the samples themselves, not a digest. "
                "Use the default, grouped bootstrap."
            )
        backend = devices.find_backend(options.device, options.precision, options.batch_size)
        key = devices.key_data(options.seed, "errors")
        replicas = sound_replicas(
            replica_outputs(choice, options.errors, options.replicas, key, backend),
            choice.problem.defined,
        )
        device, precision = backend.description, backend.precision
        failed = options.replicas - len(replicas)
    return replicas, Run(
        errors=options.errors,
        selection=options.selection if choice.settings else "fixed",
        fit_weights=choice.problem.fit_weights,
        correlation="none" if summary.blocks is None else "auto",
        replicas=0 if replicas is None else options.replicas,
        failed_replicas=failed,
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
