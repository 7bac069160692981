"""From a model's draws to the posterior's result."""

from collections.abc import Sequence
from statistics import NormalDist
from typing import Any

import numpy as np

from bayestre.bayes import doubts, tree
from bayestre.bayes.counts import Draws
from bayestre.bayes.sampling import Sampled
from bayestre.bayes.series import moments_exist
from bayestre.checks.examined import without_misfit
from bayestre.form import tail_form
from bayestre.form.tail_form import REPORTED_MOMENTS, TailForm
from bayestre.options import SamplerOptions
from bayestre.results.assembly import Fit, TailFit, assemble
from bayestre.results.estimate import Setting, coefficient_quantities, versions
from bayestre.results.linking import Correlated
from bayestre.results.posterior import Posterior, Sampling
from bayestre.results.quantity import Quantity, posterior_quantity
from bayestre.sample.roots import as_root
from bayestre.sample.summary import Problem
from bayestre.support import arguments
from bayestre.support.remarks import Remark
from bayestre.support.threads import arviz_turn


def posterior_result(
    problem: Problem, sampled: Sampled, options: SamplerOptions, remarks: Sequence[Remark]
) -> Posterior:
    """`remarks` are those on how the model was set up."""
    exists: dict[str, float] = {}
    if problem.form.mu_error == np.inf:
        sampled, exists = _where_moments_exist(sampled)
    with arviz_turn():
        data = tree.build_tree(problem, sampled, np.random.default_rng([options.seed, 2]))
        diagnostics = tree.diagnose(data, sampled)
    mean, variance = (_summary(sampled.sites.get(name), bool(exists)) for name in REPORTED_MOMENTS)
    unlikely = {
        name: _why_absent(name, probability, problem.form)
        for name, probability in exists.items()
        if name not in sampled.sites
    }
    fit = Fit(
        summary=problem.summary,
        mean=mean,
        variance=variance,
        undefined=problem.undefined | unlikely,
        time=sampled.noise.time,
        influence=sampled.noise.influence,
        exponent_shares=np.array(
            [_correlation_with_mu(sampled.sites, name) for name in REPORTED_MOMENTS]
        ),
        tails=_tail_fit(problem, sampled, mean, variance),
        remarks=[
            *remarks,
            *doubts.doubts_of_sampler(sampled, diagnostics),
            *doubts.doubts_of_existence(sampled, exists),
        ],
    )
    run = Sampling(
        method=options.method,
        model=sampled.model,
        chains=options.chains,
        draws=options.draws,
        correlation="none" if problem.summary.blocks is None else "auto",
        seed=options.seed,
        device=sampled.device,
        precision="float64",
        versions=versions("numpy", "jax", "numpyro", "arviz_stats"),
    )
    return assemble(Posterior, fit, diagnostics=diagnostics, run=run, data=data, exists=exists)


def _tail_fit(
    problem: Problem, sampled: Sampled, mean: Quantity | None, variance: Quantity | None
) -> TailFit:
    order = arguments.collapsed(sampled.order)
    mlogq = arguments.collapsed(tuple(sampled.counts.mlogq.tolist()))
    only_setting = Setting(
        order, mlogq, weight=1.0, mean=mean, variance=variance, mean_weight=1.0 if mean else None
    )
    coefficients = _coefficients(problem, sampled)
    by_products = [mean, variance, *(one for side in coefficients.values() for one in side)]
    values, errors = np.transpose(
        [(one.value, one.error) if one else (np.nan, np.nan) for one in (None, mean, variance)]
    )
    scaled = np.array([values - problem.origin, errors]) / problem.in_data_units(np.ones(3))
    noise, is_averaged = sampled.noise, sampled.model == "series"
    return TailFit(
        checked=without_misfit(
            problem, noise.time, scaled, noise.far_tail, noise.lateness, is_averaged
        ),
        order=order,
        mlogq=mlogq,
        log_threshold=sampled.counts.log_edge[:, -1],
        coefficients=coefficients,
        settings=[only_setting],
        by_products=Correlated(by_products, _root_of_draws(sampled)),
    )


def _root_of_draws(sampled: Sampled) -> np.ndarray:
    """That of the mean, the variance, and each tail's reported coefficients in turn."""
    coefficients = sampled.sites["coefficients"]
    absent = np.zeros(coefficients.shape[:2])
    rows = [sampled.sites.get(name, absent) for name in REPORTED_MOMENTS]
    for tail, order in enumerate(sampled.order):
        rows += [coefficients[..., tail, n] for n in range(order + 1)]
    draws = np.reshape(rows, (len(rows), -1))
    draws = draws[:, np.isfinite(draws).all(axis=0)]
    if draws.shape[1] < 2:
        return np.zeros((len(rows), 0))
    return as_root(np.cov(_in_own_unit(draws.T)[0].T))


@np.errstate(all="ignore")  # a coefficient may have overflowed already
def _in_own_unit(draws: np.ndarray, axis: Any = 0) -> tuple[np.ndarray, np.ndarray]:
    """The draws over the largest of them, so that no square leaves float64; and that unit."""
    size = np.maximum(np.abs(draws).max(axis=axis), np.finfo(float).tiny)
    return draws / size, size


def _correlation_with_mu(sites: Draws, name: str) -> float:
    if name not in sites or "mu" not in sites or np.isnan(sites[name]).any():
        return 0.0
    mu = sites["mu"].reshape(sites[name].size, -1).mean(axis=1)
    with np.errstate(all="ignore"):  # either may be constant
        return float(np.nan_to_num(np.corrcoef(_in_own_unit(sites[name].ravel())[0], mu)[0, 1]))


def _where_moments_exist(sampled: Sampled) -> tuple[Sampled, dict[str, float]]:
    """The draws without a moment that more probably does not exist, and each one's probability."""
    shares = moments_exist(sampled.sites["mu"]).mean(axis=(0, 1))
    exists = dict(zip(REPORTED_MOMENTS, shares.tolist(), strict=True))
    sites = {name: draws for name, draws in sampled.sites.items() if exists.get(name, 1) > 0.5}
    return sampled._replace(sites=sites), exists


def _why_absent(name: str, probability: float, form: TailForm) -> str:
    if probability <= 0.5:
        return f"the {name} most probably does not exist"
    return (
        f"the {name} may exist, but not at mu = {tail_form.mus(form).min():g}, the middle of the "
        "prior, so it was not integrated. For a figure, give a TailForm with a larger mu and "
        "mu_error=inf"
    )


def _coefficients(problem: Problem, sampled: Sampled) -> dict[str, tuple[Quantity | None, ...]]:
    scaled, size = _in_own_unit(sampled.sites["coefficients"], axis=(0, 1))
    values, errors = scaled.mean(axis=(0, 1)), scaled.std(axis=(0, 1))
    sides = tail_form.tails(problem.form)
    return coefficient_quantities(sides, sampled.order, values, errors, np.log(size))


def _summary(draws: np.ndarray | None, by_quantiles: bool) -> Quantity | None:
    """Summarise draws. Where mu is unknown they may have no variance, so quantiles serve."""
    if draws is None:
        return None
    draws = draws[~np.isnan(draws)]
    if not by_quantiles:
        scaled, size = _in_own_unit(draws)
        value, error = size * scaled.mean(), size * scaled.std(ddof=1)
        return posterior_quantity(float(value), float(error), draws)
    low, median, high = np.quantile(draws, [NormalDist().cdf(k) for k in (-2, 0, 2)]).tolist()
    return posterior_quantity(median, (high - low) / 4, draws)
