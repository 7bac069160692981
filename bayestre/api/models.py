"""The samples as data or as a model, for those who run NumPyro themselves."""

from collections.abc import Callable, Sequence
from typing import Any

from bayestre.bayes.explicit import TailData
from bayestre.bayes.explicit_setup import fitted_polynomial
from bayestre.bayes.series import SeriesData
from bayestre.bayes.series_setup import fitted_series
from bayestre.exceptions import InputError
from bayestre.form import tail_form
from bayestre.form.tail_form import FixedSetting, TailForm, fixed_setting
from bayestre.methods.keywords import keywords_of
from bayestre.methods.posterior import (
    as_problem,
    centred,
    checks_without_fit,
    explicit_setting,
    stated_form,
)
from bayestre.run.opening import open_run
from bayestre.sample.summary import Problem
from bayestre.support.remarks import warn


def tail_data(
    values: Any,
    form: TailForm | str,
    weights: Any = None,
    *,
    order: int | tuple[int, int] | None = None,
    mlogq: float | tuple[float, float] | None = None,
    correlation: str = "auto",
    **options: Any,
) -> TailData:
    """Prepare samples for `bayestre.bayes.model`, or for a model of your own.

    Parameters
    ----------
    values, form, weights, correlation, options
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
    keywords = keywords_of(tail_data, locals())
    form = tail_form.as_form(form)
    request = fixed_setting(form, order, mlogq)
    with open_run(values, weights, **keywords.run) as run:
        problem = centred(Problem(run.summary(), form), request)
    setting = explicit_setting(problem, request)
    _, data, noise = fitted_polynomial(problem, setting.order, setting.mlogq)
    warn(checks_without_fit(problem, noise.time), run.caller("tail_data"))
    return data


def series_data(
    values: Any,
    form: TailForm | str,
    weights: Any = None,
    *,
    correlation: str = "auto",
    **options: Any,
) -> SeriesData:
    """Prepare samples for `bayestre.bayes.series_model`, the default model.

    Parameters
    ----------
    values, form, weights, correlation, options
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
    keywords = keywords_of(series_data, locals())
    form = tail_form.as_form(form)
    with open_run(values, weights, **keywords.run) as run:
        problem = _for_series(Problem(run.summary(), form))
    _, data, _, noise = fitted_series(problem)
    warn(checks_without_fit(problem, noise.time), run.caller("series_data"))
    return data


def posterior_model(
    values: Any,
    form: TailForm | str,
    weights: Any = None,
    *,
    correlation: str = "auto",
    warmup: int | str = 0,
    strata: bool | Sequence[float] = False,
    log_weights: Any = None,
    **options: Any,
) -> Callable[..., dict[str, Any]]:
    """The default model of these samples, as an ordinary NumPyro function for plain NUTS.

    Parameters
    ----------
    values, form, weights, correlation, warmup, strata, log_weights, options
        As for `bayestre.posterior`.

    Returns
    -------
    callable
        A model that needs no arguments, to run in float64. It has the sites "mean", "variance",
        "coefficients" and "mu", and returns them in a dict, so that your own model can call it and
        add sites and factors. It observes "count", and with ``observed=False`` draws new counts.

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

    keywords = keywords_of(posterior_model, locals())
    stated = stated_form(form, None, None)
    with open_run(values, weights, **keywords.run) as run:
        problem = _for_series(as_problem(run.summary(), stated))
    _, data, modes, noise = fitted_series(problem)
    warn(checks_without_fit(problem, noise.time), run.caller("posterior_model"))
    normal = stand_in(data, modes)

    def model(observed: bool = True) -> dict[str, Any]:
        return tail_model(data, normal, problem.form.mu_error > 0, observed)

    return model


def _for_series(problem: Problem) -> Problem:
    if problem.form.constraints:
        raise InputError("the series model takes no constraints but symmetry. Use tail_data.")
    return centred(problem, FixedSetting())
