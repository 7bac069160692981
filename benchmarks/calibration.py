"""Simulation-based calibration of both NumPyro models and their sampler.

    python -m benchmarks.calibration

Parameters are drawn from the prior, counts from the model, and the truth is ranked among the
posterior's draws. If the model and the sampler are right, the ranks are uniform.
"""

import argparse
from itertools import product

import numpy as np
from scipy.optimize import linprog
from scipy.stats import chisquare

import bayestre
from bayestre.bayes import TailData, laplace, model, nuts, series_data, tail_data
from bayestre.bayes.explicit import (
    coefficients_at,
    default_log_prior,
    explicit_probabilities,
    moments,
)
from bayestre.bayes.explicit_setup import with_counts
from bayestre.bayes.models import whitened_grid_model
from bayestre.bayes.modes import find_modes
from bayestre.bayes.series import UNSEEN
from bayestre.options import SamplerOptions

DRAWS, THINNING, RANK_BINS = 1000, 10, 10
# The prior spans many powers of ten. To keep only some sizes of data leaves the ranks uniform.
_COUNTS_IN_A_TAIL = (100, 100_000)


def _layout_values(seed: int) -> np.ndarray:
    """A sample, which serves only to lay out the bins and the central region."""
    return bayestre.generate("h(4)", 5000, seed=seed)


def series_ranks(symmetric: bool, simulations: int, seed: int = 0) -> dict[str, np.ndarray]:
    """For the moments, the hyperparameters and c_0 to c_2: the truth's rank, as a fraction."""
    rng = np.random.default_rng([seed, symmetric])
    form = bayestre.TailForm(4, symmetric=symmetric)
    layout = series_data(_layout_values(seed), form, correlation="none")
    runs, truths = [], []
    while len(runs) < simulations:
        drawn = laplace.prior_draws(layout, 1, rng)
        truth = laplace.series_sites(layout, *drawn, rng)
        expected = np.nan_to_num(truth["probability"][0] * layout.exposure)[:, UNSEEN:]
        counts = rng.poisson(np.minimum(expected, 1e12))
        if np.all(np.searchsorted(_COUNTS_IN_A_TAIL, counts.sum(axis=1)) == 1):
            data = layout._replace(counts=np.pad(counts.astype(float), ((0, 0), (UNSEEN, 0))))
            runs.append(((data, find_modes(data)), 1))
            truths.append(truth)

    def watched(sites: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        hyper = ["warp", "size", "decay", *["asymmetry"] * symmetric]
        return (
            {name: sites[name] for name in ("mean", "variance")}
            | {name: sites[name][..., -1] for name in hyper}
            | {f"r{n}": sites["coefficients"][..., -1, n] for n in range(3)}
        )

    options = SamplerOptions(draws=DRAWS, seed=seed)
    found = nuts.sample(whitened_grid_model, runs, options, nuts.SERIES)
    pairs = [(watched(one.sites), watched(t)) for one, t in zip(found, truths, strict=True)]
    return {
        name: np.array([_rank(draws[name][0], truth[name][0], rng) for draws, truth in pairs])
        for name in pairs[0][0]
    }


def _rank(draws: np.ndarray, truth: float, rng: np.random.Generator) -> float:
    """Ties, which the hyperparameters have, are broken at random."""
    kept = draws[THINNING::THINNING]
    rank = np.sum(kept < truth) + rng.integers(np.sum(kept == truth) + 1)
    return (rank + 0.5) / (len(kept) + 1)


def _explicit_prior(data: TailData, count: int, rng: np.random.Generator) -> np.ndarray:
    """Exact draws from the default prior, by rejection from a box around the allowed region."""
    region = with_counts(data, 0 * data.counts, 0 * data.exposure).region
    walls = region.walls[:, region.active]
    low, high = (
        [
            sign * linprog(sign * axis, walls, np.ones(len(walls)), bounds=(None, None)).fun
            for axis in np.eye(walls.shape[1])
        ]
        for sign in (1, -1)
    )
    kept: list[np.ndarray] = []
    while len(kept) < count:
        z = rng.uniform(low, high, (20_000, walls.shape[1]))
        z = z[(z @ walls.T).max(axis=1) < 1]
        drawn = coefficients_at(region, np.pad(z, ((0, 0), (0, (~region.active).sum()))))
        density = np.exp(default_log_prior(data, drawn) - default_log_prior(data, 0 * drawn))
        kept += list(drawn[rng.random(len(drawn)) < density])
    return np.array(kept[:count])


def explicit_ranks(
    symmetric: bool, simulations: int, samples: int = 500, order: int = 2, seed: int = 0
) -> dict[str, np.ndarray]:
    """For the mean, the variance and each coefficient: the truth's rank, as a fraction."""
    rng = np.random.default_rng([seed, symmetric])
    form = bayestre.TailForm(4, symmetric=symmetric)
    layout = tail_data(_layout_values(seed), form, order=order, mlogq=3, correlation="none")
    used = layout.exposure > 0
    runs, truths = [], []
    for coefficients in _explicit_prior(layout, simulations, rng):
        counts = np.zeros(len(used))
        counts[used] = rng.multinomial(samples, explicit_probabilities(layout, coefficients)[used])
        runs.append(((with_counts(layout, counts, samples * used.astype(float)),), 1))
        exact = moments(layout, coefficients, rng.standard_normal(2))
        truths.append(np.append(exact, (coefficients * layout.units)[layout.free]))
    posteriors = nuts.sample(model, runs, SamplerOptions(draws=DRAWS, seed=seed), nuts.EXPLICIT)
    below = []
    for (found, *_), truth in zip(posteriors, truths, strict=True):
        draws = np.column_stack(
            [found["mean"][0], found["variance"][0], found["coefficients"][0][:, layout.free]]
        )
        below.append([_rank(*pair, rng) for pair in zip(draws.T, truth, strict=True)])
    names = ["mean", "variance", *(f"{'lr'[tail]}{n}" for tail, n in np.argwhere(layout.free))]
    return dict(zip(names, np.transpose(below), strict=True))


def uniformity(fractions: np.ndarray) -> float:
    """The p-value of a chi-squared test that the ranks are uniform."""
    return float(chisquare(np.histogram(fractions, RANK_BINS, (0, 1))[0]).pvalue)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--simulations", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    for ranks, symmetric in product((series_ranks, explicit_ranks), (True, False)):
        drawn = ranks(symmetric, args.simulations, seed=args.seed)
        found = {name: uniformity(fractions) for name, fractions in drawn.items()}
        verdict = "pass" if min(found.values()) > 0.01 / len(found) else "FAIL"
        listed = ", ".join(f"{name} p={p:.3f}" for name, p in found.items())
        print(f"{ranks.__name__}, symmetric={symmetric}: {verdict}; {listed}", flush=True)


if __name__ == "__main__":
    main()
