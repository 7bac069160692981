"""`posterior`."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from statistics import NormalDist
from typing import Any

import numpy as np

from bayestre.api.methods import as_problem, as_summary
from bayestre.bayes import tree
from bayestre.bayes.counts import Counts, Draws
from bayestre.bayes.explicit import TailData, fitted_polynomial
from bayestre.bayes.laplace import Modes
from bayestre.bayes.sampling import Sampled, sample_explicit, sample_series
from bayestre.bayes.series import SeriesData
from bayestre.bayes.series_setup import fitted_series
from bayestre.checks.verdict import far_tails
from bayestre.core.correlation import CorrelationTime
from bayestre.core.plain import FEW_SAMPLES
from bayestre.core.plan import Orders
from bayestre.exceptions import EstimationError, InputError
from bayestre.form import tail_form
from bayestre.form.presets import UNKNOWN
from bayestre.form.tail_form import FixedSetting, TailForm, fixed_setting
from bayestre.options import RegressionOptions, SamplerOptions
from bayestre.results.assembly import problem_fields, with_influence
from bayestre.results.estimate import Setting, coefficient_quantities
from bayestre.results.posterior import Posterior, Sampling
from bayestre.results.quantity import PosteriorQuantity, Quantity
from bayestre.sample.summary import USE_LIGHT, Problem
from bayestre.support import arguments
from bayestre.support.remarks import Note, versions, warn
from bayestre.support.threads import arviz_turn

_FEWEST_LAPLACE_DRAWS = 50
# A moment that is less sure to exist has no finite 95% interval.
_SURELY = 0.975


def posterior(
    values: Any,
    form: TailForm | str,
    weights: Any = None,
    *,
    order: int | tuple[int, int] | None = None,
    mlogq: float | tuple[float, float] | None = None,
    method: str = "nuts",
    draws: int = 1000,
    chains: int = 4,
    prior: Any = None,
    prior_scale: float = 1.0,
    model: Callable[..., None] | None = None,
    correlation: str = "auto",
    seed: int = 0,
    warmup: int | str = 0,
    strata: bool | Sequence[float] = False,
    log_weights: Any = None,
) -> Posterior:
    """Sample the posterior of the mean, the variance and the tail coefficients.

    Parameters
    ----------
    values, weights, correlation, seed, warmup, strata, log_weights
        As for `estimate`.
    form
        As for `estimate`, or ``"unknown"`` to infer mu under a wide prior.
    order, mlogq
        Either one selects the explicit model, a polynomial of one order, as do `prior`, `model`
        and a form with constraints. What it lacks of a setting is taken from the regression.
        By default the whole series has a hierarchical prior, and no order is chosen.
    method
        ``"nuts"``, or ``"laplace"`` for a fast approximation of the same model.
    draws, chains
        The number of draws in each chain, after warm-up, and the number of chains.
    prior
        A NumPyro distribution for each free, dimensionless c_n, in place of the wide default.
    prior_scale
        A factor on the prior's width, to see how little it matters.
    model
        Your own NumPyro model. One without arguments extends `bayestre.bayes.posterior_model`. One
        that takes a `bayestre.bayes.TailData` is built from the parts of the explicit model.

    Returns
    -------
    Posterior
        ``.mean`` and ``.variance`` as posterior means with standard deviations, ``.diagnostics``,
        and the draws as the ArviZ tree ``.data``.

    Examples
    --------
    >>> import bayestre
    >>> forces = bayestre.generate("hydrogen-force", 20_000)
    >>> post = bayestre.posterior(forces, "hellmann-feynman", method="laplace")
    >>> low, high = post.mean.interval(0.9999)
    >>> low < 0 < high
    True
    """
    options = SamplerOptions(method, draws, chains, prior, prior_scale, model, seed)
    of_run = {
        "correlation": correlation,
        "warmup": warmup,
        "strata": strata,
        "log_weights": log_weights,
    }
    result = posterior_from(*_as_problem(values, form, weights, order, mlogq, of_run), options)
    warn(result.warnings)
    return result


def _as_problem(
    values: Any, form: Any, weights: Any, order: Any, mlogq: Any, of_run: dict[str, Any]
) -> tuple[Problem, FixedSetting]:
    """`as_problem`, where the form may be unknown. Hill's estimate then only lays out the bins."""
    if not (isinstance(form, str) and form == UNKNOWN):
        return as_problem(values, form, weights, order, mlogq, **of_run)
    from bayestre.regression.exponent import suggested_form, tail_exponents

    summary = as_summary(values, weights, **of_run)
    summary.require_tails()
    found, doubts = tail_exponents(Problem(summary, TailForm(2)))
    if (start := suggested_form(found)[0]) is None:
        raise EstimationError(f"there is no exponent to infer: {'; '.join(doubts)}. {USE_LIGHT}")
    form = replace(start, mu_error=np.inf)
    return Problem(summary, form), fixed_setting(form, order, mlogq)


def posterior_from(problem: Problem, request: FixedSetting, options: SamplerOptions) -> Posterior:
    problem = _centred(problem, request)
    remarks: list[str] = []
    if problem.form.centre == "self-consistent":
        remarks.append(
            Note(
                "the centre is the regression's mean, so this posterior is no wholly independent "
                "check of it."
            )
        )
    is_default = request.is_free and not problem.form.constraints
    if is_default and (options.extends_default or not options.is_custom):
        return _result(problem, sample_series(problem, options), options, remarks)
    if options.extends_default:
        raise InputError(
            "a model without arguments extends the default one, which takes no order, mlogq or "
            "constraints. Drop them, or write a model that takes a TailData."
        )
    if problem.form.mu_error == np.inf:
        raise InputError(tail_form.NEEDS_POSTERIOR)
    order, mlogq, borrowed = _explicit_setting(problem, request)
    if options.model and problem.form.mu_error:
        remarks.append("a model of your own must apply mu_error itself, through `mu_shift`.")
    return _result(
        problem, sample_explicit(problem, order, mlogq, options), options, remarks + borrowed
    )


def _centred(problem: Problem, request: FixedSetting) -> Problem:
    """The checked problem. A self-consistent centre is the regression's, and nothing else is."""
    problem.summary.require_tails()
    if problem.form.centre != "self-consistent" or problem.moved_centre is not None:
        return problem
    from bayestre.regression.selection import choose

    return choose(problem, request, RegressionOptions()).problem


def _explicit_setting(
    problem: Problem, request: FixedSetting
) -> tuple[Orders, tuple[float, ...], list[str]]:
    if request.order is not None and request.mlogq is not None:
        return request.order, request.mlogq, []
    from bayestre.regression.selection import choose  # the default posterior does without it

    choice = choose(problem, request, RegressionOptions())
    lacking = " and ".join(name for name, value in request._asdict().items() if value is None)
    note = Note(
        f"the regression's leading setting gave the {lacking}, so this posterior is no independent "
        "check of it, and its errors leave out the series' truncation."
    )
    return choice.order, choice.mlogq, [note]


def _result(
    problem: Problem, sampled: Sampled, options: SamplerOptions, remarks: list[str]
) -> Posterior:
    exists: dict[str, float] = {}
    if problem.form.mu_error == np.inf:
        sampled, exists = _where_moments_exist(sampled)
    with arviz_turn():
        data = tree.build_tree(problem, sampled, np.random.default_rng([options.seed, 2]))
        diagnostics = tree.diagnose(data, sampled)
    if sampled.worth < _FEWEST_LAPLACE_DRAWS:
        remarks.append("the posterior is far from Gaussian, so every estimate is rough. Use NUTS.")
    remarks += tree.sampler_warnings(diagnostics, sampled.parameters)
    mean, variance = (
        _summary(sampled.sites.get(name), bool(exists)) for name in ("mean", "variance")
    )
    order = arguments.collapsed(sampled.order)
    mlogq = arguments.collapsed(tuple(sampled.counts.mlogq.tolist()))
    bare = [one and Quantity(one.value, one.error) for one in (mean, variance)]
    only = Setting(order, mlogq, 1.0, None, bare[0], bare[1], mean_weight=1.0 if mean else None)
    units, log_threshold = problem.in_data_units(np.ones(3)), sampled.counts.log_edge[:, -1]
    fitted = {
        name: ((one.value - problem.origin[k]) / units[k], one.error / units[k])
        for k, name, one in ((1, "mean", mean), (2, "variance", variance))
        if one
    }
    far = far_tails(problem, sampled.time, sampled.model == "series")
    fields = problem_fields(
        far, fitted, sampled.time, log_threshold, remarks, None, sampled.survival
    )
    for name, probability in exists.items():
        if name not in sampled.sites:
            reason = f"the {name} most probably does not exist, or mu is too near its limit"
            fields["undefined"] = fields["undefined"] | {name: reason}
        elif probability < _SURELY:
            fields["warnings"] += (
                f"the {name} exists only with probability {probability:.3f}, and its figures "
                "assume that it does. Sample more, or state mu.",
            )
    plain = fields["reblocked"].mean
    is_short = fields["correlation"].effective_count < FEW_SAMPLES
    # The centre is held at the sample's value, and few counts cannot absorb its error.
    if is_short and mean and plain and mean.error < plain.error:
        fields["warnings"] += (
            "with so few independent samples, the posterior's error of the mean can be a quarter "
            "too small. Quote the regression's or the reblocked one.",
        )
    result = Posterior(
        **fields,
        mean=mean,
        variance=variance,
        order=order,
        mlogq=mlogq,
        coefficients=_coefficients(problem, sampled),
        settings=(only,),
        diagnostics=diagnostics,
        run=Sampling(
            method=options.method,
            model=sampled.model,
            chains=options.chains,
            draws=options.draws,
            correlation="none" if problem.summary.blocks is None else "auto",
            seed=options.seed,
            device=sampled.device,
            precision="float64",
            versions=versions("numpy", "jax", "numpyro", "arviz_stats"),
        ),
        data=data,
        exists=exists,
    )
    if sampled.counts.influence is None:
        return result
    of_mu = [_correlation_with_mu(sampled.sites, name) for name in ("mean", "variance")]
    return with_influence(result, problem.summary, sampled.counts.influence, of_mu)


def _correlation_with_mu(sites: Draws, name: str) -> float:
    if name not in sites or "mu" not in sites or np.isnan(sites[name]).any():
        return 0.0
    mu = sites["mu"].reshape(sites[name].size, -1).mean(axis=1)
    with np.errstate(all="ignore"):  # either may be constant
        return float(np.nan_to_num(np.corrcoef(sites[name].ravel(), mu)[0, 1]))


def _where_moments_exist(sampled: Sampled) -> tuple[Sampled, dict[str, float]]:
    """Make each moment NaN in the draws whose mu denies it, and give the share of the others.

    A moment that more probably does not exist is dropped.
    """
    sites, exists = dict(sampled.sites), {}
    for power, name in enumerate(("mean", "variance"), 1):
        is_finite = sites["mu"].min(axis=-1) > power + 1
        exists[name] = float(is_finite.mean())
        if (draws := sites.pop(name, None)) is not None and exists[name] > 0.5:
            sites[name] = np.where(is_finite, draws, np.nan)
    return sampled._replace(sites=sites), exists


def _coefficients(problem: Problem, sampled: Sampled) -> dict[str, tuple[Quantity | None, ...]]:
    draws = sampled.sites["coefficients"]
    with np.errstate(all="ignore"):  # a coefficient, or its square, may overflow
        size = np.maximum(np.abs(draws).max(axis=(0, 1)), np.finfo(float).tiny)
        values, errors = (draws / size).mean(axis=(0, 1)), (draws / size).std(axis=(0, 1))
    sides = tail_form.tails(problem.form)
    return coefficient_quantities(sides, sampled.order, values, errors, np.log(size))


def _summary(draws: np.ndarray | None, by_quantiles: bool) -> Quantity | None:
    """Summarise draws. Where mu is unknown they may have no variance, so quantiles serve."""
    if draws is None:
        return None
    draws = draws[~np.isnan(draws)]
    if not by_quantiles:
        return PosteriorQuantity(float(draws.mean()), float(draws.std(ddof=1)), draws)
    low, median, high = np.quantile(draws, [NormalDist().cdf(k) for k in (-2, 0, 2)]).tolist()
    return PosteriorQuantity(median, (high - low) / 4, draws)


def _doubts(problem: Problem, time: CorrelationTime, counts: Counts) -> tuple[str, ...]:
    """The warnings on samples that the user will fit, and for which no error of ours allows."""
    far = far_tails(problem, time, is_default=False)
    return problem_fields(far, {}, time, counts.log_edge[:, -1], ())["warnings"]


def tail_data(
    values: Any,
    form: TailForm | str,
    weights: Any = None,
    *,
    order: int | tuple[int, int] | None = None,
    mlogq: float | tuple[float, float] | None = None,
    correlation: str = "auto",
) -> TailData:
    """Prepare samples for `bayestre.bayes.model`, or for a model of your own.

    Parameters
    ----------
    values, form, weights, correlation
        As for `bayestre.estimate`.
    order, mlogq
        The setting. What is left out is taken from the regression.

    Returns
    -------
    TailData
        The model's argument.

    Examples
    --------
    >>> import bayestre
    >>> forces = bayestre.generate("hydrogen-force", 20_000)
    >>> from bayestre import bayes
    >>> data = bayes.tail_data(forces, "hellmann-feynman", order=2, mlogq=3)
    >>> data.exponents[0, :3].tolist()
    [2.5, 3.0, 3.5]
    """
    problem, request = as_problem(values, form, weights, order, mlogq, correlation=correlation)
    problem = _centred(problem, request)
    counts, data, time = fitted_polynomial(problem, *_explicit_setting(problem, request)[:2])
    warn(_doubts(problem, time, counts))
    return data


def series_data(
    values: Any, form: TailForm | str, weights: Any = None, *, correlation: str = "auto"
) -> SeriesData:
    """Prepare samples for `bayestre.bayes.series_model`, the default model.

    Parameters
    ----------
    values, form, weights, correlation
        As for `bayestre.estimate`.

    Returns
    -------
    SeriesData
        The model's argument.

    Examples
    --------
    >>> import bayestre
    >>> forces = bayestre.generate("hydrogen-force", 20_000)
    >>> data = bayestre.bayes.series_data(forces, "hellmann-feynman")
    >>> len(data.counts)  # a row of bins for each tail
    2
    """
    return _default_data(*as_problem(values, form, weights, correlation=correlation))[1]


def posterior_model(
    values: Any,
    form: TailForm | str,
    weights: Any = None,
    *,
    correlation: str = "auto",
    warmup: int | str = 0,
    strata: bool | Sequence[float] = False,
    log_weights: Any = None,
) -> Callable[[], dict[str, Any]]:
    """The default model of these samples, as an ordinary NumPyro function for plain NUTS.

    Parameters
    ----------
    values, form, weights, correlation, warmup, strata, log_weights
        As for `bayestre.posterior`.

    Returns
    -------
    callable
        A model without arguments, to run in float64. It has the sites "mean", "variance",
        "coefficients" and "mu", and returns them in a dict, so that your own model can call it and
        add sites and factors.

    Examples
    --------
    >>> import bayestre, jax
    >>> from numpyro import handlers
    >>> forces = bayestre.generate("hydrogen-force", 20_000)
    >>> model = bayestre.bayes.posterior_model(forces, "hellmann-feynman")
    >>> with jax.enable_x64(True):
    ...     jax.eval_shape(handlers.seed(model, 0))["coefficients"].shape
    (2, 9)
    """
    from bayestre.bayes.models import tail_model
    from bayestre.bayes.whitening import stand_in

    of_run = {
        "correlation": correlation,
        "warmup": warmup,
        "strata": strata,
        "log_weights": log_weights,
    }
    problem, data, modes = _default_data(*_as_problem(values, form, weights, None, None, of_run))
    normal = stand_in(data, modes)

    def model() -> dict[str, Any]:
        return tail_model(data, normal, rough_mu=problem.form.mu_error > 0)

    return model


def _default_data(problem: Problem, request: FixedSetting) -> tuple[Problem, SeriesData, Modes]:
    if problem.form.constraints:
        raise InputError("the series model takes no constraints but symmetry. Use tail_data.")
    problem = _centred(problem, request)
    counts, data, modes, time = fitted_series(problem)
    warn(_doubts(problem, time, counts))
    return problem, data, modes
