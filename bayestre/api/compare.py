"""`compare`."""

from typing import Any

from bayestre.exceptions import InputError
from bayestre.form.tail_form import TailForm, as_form, fixed_setting
from bayestre.methods.comparison import comparison
from bayestre.methods.keywords import keywords_of
from bayestre.options import RegressionOptions, SamplerOptions
from bayestre.results.base import delivered
from bayestre.results.posterior import Comparison
from bayestre.run.opening import open_run
from bayestre.sample.summary import Problem
from bayestre.support import arguments


def compare(
    values: Any,
    form: TailForm | str,
    weights: Any = None,
    *,
    order: int | tuple[int, int] | None = None,
    mlogq: float | tuple[float, float] | None = None,
    probability: float = 0.95,
    **options: Any,
) -> Comparison:
    """Set the posterior beside the regression and the standard estimator.

    Parameters
    ----------
    values, form, weights
        As for `estimate`.
    order, mlogq
        With both, all methods take that setting. Otherwise each uses its own default.
    probability
        That of the intervals.
    options
        The further keywords of `estimate` and of `posterior`.

    Returns
    -------
    Comparison
        Both results, their intervals, and whether they agree.

    Examples
    --------
    >>> import bayestre
    >>> forces = bayestre.generate("hydrogen-force", 20_000)
    >>> both = bayestre.compare(forces, "hellmann-feynman", method="laplace")
    >>> both.agree
    True
    """
    keywords = keywords_of(compare, locals(), RegressionOptions, SamplerOptions)
    probability = arguments.probability(probability)
    regression = RegressionOptions(**keywords.regression)
    sampler = SamplerOptions(**keywords.sampler)
    if regression.errors == "analytic":
        raise InputError("compare always shows the closed form; errors must name a bootstrap.")
    form = as_form(form)
    setting = fixed_setting(form, order, mlogq)
    with open_run(values, weights, **keywords.run) as run:
        problem = Problem(run.summary(), form)
    return delivered(
        comparison(problem, setting, regression, sampler, probability), run.caller("compare")
    )
