"""Draws as an ArviZ DataTree, and ArviZ's diagnostics of it."""

import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from bayestre.bayes.data import Draws, TailData
from bayestre.data.problem import Problem
from bayestre.form import tail_form
from bayestre.results.posterior import Diagnostics
from bayestre.version import __version__

if TYPE_CHECKING:
    import xarray as xr

_MOST_R_HAT, _LEAST_ESS = 1.01, 400


def build_tree(
    problem: Problem,
    posterior: Draws,
    statistics: Draws,
    prior: Draws,
    lead: TailData,
    lead_probability: np.ndarray,
    generator: np.random.Generator,
) -> "xr.DataTree":
    """The groups that concern bins describe `lead`, the leading setting."""
    from arviz_base import from_dict
    from scipy.special import gammaln, xlogy

    used = lead.exposure > 0
    counts, expected = lead.counts[used], (lead.exposure * lead_probability)[..., used]
    expected = np.maximum(expected, 1e-300)
    sides = tail_form.tails(problem.form)
    distance = problem.scale * np.exp(lead.log_threshold[:, None] + lead.log_ratio)
    groups: dict[str, Any] = {
        "posterior": posterior,
        "sample_stats": statistics,
        "prior": prior,
        "posterior_predictive": {"count": generator.poisson(expected).astype(float)},
        "log_likelihood": {"count": xlogy(counts, expected) - expected - gammaln(counts + 1)},
        "observed_data": {"count": counts},
        "constant_data": {
            "region": np.append(np.repeat(sides, lead.log_ratio.shape[1]), "central")[used],
            "edge": np.append(problem.centre + lead.sign[:, None] * distance, np.nan)[used],
            "mass": counts / lead.exposure[used],
        },
    }
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Found chain dimension to be longer")
        tree = from_dict(
            groups,
            sample_dims=["chain", "draw"],
            coords={"tail": list(sides), "order": np.arange(posterior["coefficients"].shape[-1])},
            dims={"coefficients": ["tail", "order"]}
            | {name: ["bin"] for name in ("count", *groups["constant_data"])},
        )
    for group in tree.children.values():
        group.attrs |= {"inference_library": "bayestre", "inference_library_version": __version__}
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


def diagnose(
    tree: "xr.DataTree", figures: Mapping[str, float | None], divergences: int
) -> Diagnostics:
    from arviz_stats import loo

    scores: list[Any]
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        # A bin that fixes a coefficient almost alone always has a large k, which is reported.
        warnings.simplefilter("ignore")
        try:
            found = loo(tree, pointwise=True, reff=1.0)
            scores = [float(x) for x in (found.elpd, found.se, found.p, found.pareto_k.max())]
        except ValueError:  # too few distinct draws for ArviZ to fit its Pareto tails
            scores = [None] * 4
    names = ("elpd_loo", "elpd_loo_error", "p_loo", "pareto_k")
    return Diagnostics(**figures, divergences=divergences, **dict(zip(names, scores, strict=True)))


def sampler_doubts(found: Diagnostics, free: int) -> list[str]:
    doubts = []
    if found.r_hat is not None and not found.r_hat < _MOST_R_HAT:
        doubts.append(
            f"the chains disagree (R-hat {found.r_hat:.3f}, above {_MOST_R_HAT}). "
            "Raise the number of draws, or fix a lower order."
        )
    least = min(found.ess_bulk or np.inf, found.ess_tail or np.inf)
    if least < _LEAST_ESS:
        doubts.append(
            f"the draws are worth only {least:.0f} independent ones, fewer than {_LEAST_ESS}. "
            "Raise the number of draws."
        )
    if found.divergences:
        doubts.append(
            f"{found.divergences} of the sampler's trajectories diverged, so it may have missed "
            "part of the posterior. Fix a lower order, or use a smoother prior."
        )
    if found.p_loo is not None and found.p_loo > 3 * free + 5:
        doubts.append(
            f"cross-validation finds {found.p_loo:.0f} effective parameters in a model that has "
            f"{free}, so the model does not describe the counts. Raise the order or mlogq."
        )
    return doubts
