"""`posterior`."""

from collections.abc import Callable, Sequence
from typing import Any

from bayestre.form.tail_form import TailForm, fixed_setting
from bayestre.methods.keywords import keywords_of
from bayestre.methods.posterior import as_problem, posterior_from, stated_form
from bayestre.options import SamplerOptions
from bayestre.results.base import delivered
from bayestre.results.posterior import Posterior
from bayestre.run.opening import open_run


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
    **options: Any,
) -> Posterior:
    """Sample the posterior of the mean, the variance and the tail coefficients.

    Parameters
    ----------
    values, weights, correlation, seed, warmup, strata, log_weights, options
        As for `estimate`. Among the `options`, ``device`` says where NUTS runs.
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
    keywords = keywords_of(posterior, locals(), SamplerOptions)
    sampler = SamplerOptions(**keywords.sampler)
    stated = stated_form(form, order, mlogq)
    with open_run(values, weights, **keywords.run) as run:
        problem = as_problem(run.summary(), stated)
    result = posterior_from(problem, fixed_setting(problem.form, order, mlogq), sampler)
    return delivered(result, run.caller("posterior"))
