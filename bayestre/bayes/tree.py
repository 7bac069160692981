"""Draws as an ArviZ DataTree, and ArviZ's diagnostics of it."""

from typing import TYPE_CHECKING, Any

import numpy as np

from bayestre.bayes.counts import Draws
from bayestre.bayes.sampling import Sampled
from bayestre.bayes.series import Hyperprior
from bayestre.form import tail_form
from bayestre.results.posterior import Diagnostics
from bayestre.sample.summary import Problem
from bayestre.version import __version__

if TYPE_CHECKING:
    import xarray as xr

# Cross-validation is a rough check, and slow with every draw.
_LOO_DRAWS = 1000
# Importance ratios within exp(this) of their median are as good as smoothed.
_STEADY_LOG_RATIO = 3.0


def build_tree(problem: Problem, sampled: Sampled, generator: np.random.Generator) -> "xr.DataTree":
    from arviz_base import from_dict
    from scipy.special import gammaln, xlogy

    bins = sampled.counts
    mass, exposure = bins.in_one_row()
    used = exposure > 0
    used[-1] = sampled.model != "series"  # only the explicit model predicts the central count
    mass = mass[used]
    # These two are in independent samples. The groups hold samples, correlated or not.
    counts = mass * exposure[used]
    expected = np.maximum((exposure * sampled.probability)[..., used], 1e-300)
    sides = tail_form.tails(problem.form)
    edges = problem.centre + problem.scale * (np.exp(bins.log_edge).T * problem.signs).T
    posterior = sampled.sites
    groups: dict[str, Any] = {
        "posterior": posterior,
        "sample_stats": sampled.statistics | {"setting": np.zeros(expected.shape[:2], int)},
        "prior": sampled.prior,
        "posterior_predictive": {"count": bins.time * generator.poisson(expected)},
        "log_likelihood": {"count": xlogy(counts, expected) - expected - gammaln(counts + 1)},
        "observed_data": {"count": bins.time * counts},
        "constant_data": {
            "region": np.append(np.repeat(sides, bins.mass.shape[1]), "central")[used],
            "edge": np.append(edges, np.nan)[used],
            "mass": mass,
            "fitted_mass": sampled.probability.mean(axis=(0, 1))[used],
        },
    }
    dims = {"coefficients": ["tail", "order"]} | {
        name: ["bin"] for name in ("count", *groups["constant_data"])
    }
    if sampled.model != "custom":
        dims["mu"] = ["tail"]
    if sampled.model == "series":
        # Symmetric tails share their hyperparameters, and other tails have their own.
        for name in set(Hyperprior._fields) & set(posterior):
            if posterior[name].shape[-1] == len(sides):
                dims[name] = ["tail"]
                continue
            for group in ("posterior", "prior"):
                groups[group] = groups[group] | {name: groups[group][name][..., 0]}
    tree = from_dict(
        groups,
        sample_dims=["chain", "draw"],
        coords={"tail": list(sides), "order": np.arange(posterior["coefficients"].shape[-1])},
        dims=dims,
    )
    for child in tree.children.values():
        child.attrs |= {"inference_library": "bayestre", "inference_library_version": __version__}
    return tree


def convergence(sites: Draws) -> dict[str, float]:
    """ArviZ's worst figures over every entry of (chain, draw, ...) arrays that is not constant."""
    import xarray as xr
    from arviz_stats import ess, mcse, rhat

    entries = np.concatenate([a.reshape(*a.shape[:2], -1) for a in sites.values()], axis=-1)
    with np.errstate(all="ignore"):
        entries = entries[..., np.isfinite(entries).all(axis=(0, 1))]
        entries = entries[
            ..., np.ptp(entries, axis=(0, 1)) > 1e-13 * np.abs(entries).max(axis=(0, 1))
        ]
        entries = (entries - entries.mean(axis=(0, 1))) / np.ptp(entries, axis=(0, 1))
        draws = xr.Dataset(
            {"site": (("chain", "draw", "entry"), entries / entries.std(axis=(0, 1)))}
        )
        return {
            "r_hat": float(rhat(draws)["site"].max()),
            "ess_bulk": float(ess(draws, method="bulk")["site"].min()),
            "ess_tail": float(ess(draws, method="tail", prob=(0.05, 0.95))["site"].min()),
            "mcse": float(mcse(draws, method="mean")["site"].max()),
        }


def diagnose(tree: "xr.DataTree", sampled: Sampled) -> Diagnostics:
    figures: dict[str, Any] = dict.fromkeys(("r_hat", "ess_bulk", "ess_tail", "mcse"))
    if sampled.statistics:
        figures |= convergence(sampled.sites)
    chains, draws = sampled.probability.shape[:2]
    thinned = np.asarray(tree["log_likelihood/count"])[:, :: max(chains * draws // _LOO_DRAWS, 1)]
    scores = _cross_validation(thinned)
    figures |= zip(("elpd_loo", "elpd_loo_error", "p_loo", "pareto_k"), scores, strict=True)
    return Diagnostics(**figures, divergences=int(np.sum(sampled.statistics.get("diverging", 0))))


def _cross_validation(log_likelihood: np.ndarray) -> list[float | None]:
    """Leave-one-bin-out: the expected log density, its error, p_loo, and the largest Pareto k.

    ArviZ smooths each bin's importance ratios, which needs a tail of distinct values. Ratios that
    hardly vary need no smoothing, and are averaged as they are. All four figures are None if the
    draws repeat so often that a bin which needs smoothing has no such tail.
    """
    from arviz_stats.base import array_stats
    from scipy.special import logsumexp

    draws = np.sort(log_likelihood.reshape(-1, log_likelihood.shape[-1]), axis=0)
    elpd = np.log(len(draws)) - logsumexp(-draws, axis=0)
    parameters = logsumexp(draws, axis=0) - np.log(len(draws)) - elpd
    # A bin that fixes a coefficient almost alone always has a large k, so the widest is looked at.
    spread = np.median(draws, axis=0) - draws[0]
    varies = spread >= min(_STEADY_LOG_RATIO, spread.max())
    if np.any(draws[0, varies] == draws[len(draws) // 20, varies]):
        return [None] * 4
    elpd[varies], pareto_k, parameters[varies] = array_stats.loo(
        log_likelihood[..., varies], chain_axis=0, draw_axis=1
    )
    return [float(x) for x in (*array_stats.loo_summary(elpd, parameters)[:3], pareto_k.max())]
