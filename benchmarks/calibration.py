"""Simulation-based calibration of the NumPyro model and its sampler.

    python -m benchmarks.calibration

Coefficients are drawn from the prior, counts from the model, and the truth is ranked among the
posterior's draws. If the model and the sampler are right, the ranks are uniform.
"""

import argparse

import numpy as np
from scipy.optimize import linprog
from scipy.stats import chisquare

import bayestre
from bayestre.bayes import TailData, model, nuts, tail_data
from bayestre.bayes.data import coefficients_at, default_log_prior, moments, probabilities
from bayestre.bayes.region import with_counts

DRAWS, THINNING, RANK_BINS = 1000, 10, 10


def prior_draws(data: TailData, count: int, rng: np.random.Generator) -> np.ndarray:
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


def ranks(
    symmetric: bool, simulations: int, samples: int = 500, order: int = 2, seed: int = 0
) -> dict[str, np.ndarray]:
    """For the mean, the variance and each coefficient: the truth's rank, as a fraction."""
    rng = np.random.default_rng([seed, symmetric])
    form = bayestre.TailForm(4, symmetric=symmetric)
    # A sample serves only to lay out the bins and the central region.
    layout = tail_data(
        bayestre.generate("h(4)", 5000, seed=seed), form, order=order, mlogq=3, correlation="none"
    )
    used = layout.exposure > 0
    runs, truths = [], []
    for coefficients in prior_draws(layout, simulations, rng):
        counts = np.zeros(len(used))
        counts[used] = rng.multinomial(samples, probabilities(layout, coefficients)[used])
        runs.append((with_counts(layout, counts, samples * used.astype(float)), 1))
        exact = moments(layout, coefficients, rng.standard_normal(3))
        truths.append(np.append(exact, (coefficients * layout.units)[layout.free]))
    posteriors = nuts.sample(model, (), runs, DRAWS, seed, whitened=True)
    below = []
    for found, truth in zip(posteriors, truths, strict=True):
        draws = np.column_stack(
            [found["mean"][0], found["variance"][0], found["coefficients"][0][:, layout.free]]
        )
        below.append((draws[THINNING::THINNING] < truth).sum(axis=0))
    names = ["mean", "variance", *(f"{'lr'[tail]}{n}" for tail, n in np.argwhere(layout.free))]
    return dict(zip(names, (np.array(below).T + 0.5) / (DRAWS // THINNING), strict=True))


def uniformity(fractions: np.ndarray) -> float:
    """The p-value of a chi-squared test that the ranks are uniform."""
    return float(chisquare(np.histogram(fractions, RANK_BINS, (0, 1))[0]).pvalue)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--simulations", type=int, default=200)
    args = parser.parse_args()
    for symmetric in (True, False):
        found = {name: uniformity(r) for name, r in ranks(symmetric, args.simulations).items()}
        verdict = "pass" if min(found.values()) > 0.01 / len(found) else "FAIL"
        print(
            f"symmetric={symmetric}: {verdict};",
            ", ".join(f"{n} p={p:.2f}" for n, p in found.items()),
        )


if __name__ == "__main__":
    main()
