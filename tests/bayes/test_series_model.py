"""The default model's integrals and densities, checked without a sampler."""

import jax
import numpy as np
import pytest
from numpyro import handlers
from numpyro.infer.util import log_density
from scipy.integrate import quad
from scipy.stats import norm, poisson

import bayestre
from bayestre import bayes
from bayestre.bayes import series_setup
from bayestre.bayes.counts import count_tails
from bayestre.bayes.series import TERMS, UNSEEN, prior_widths
from benchmarks.problems import as_problem

MU, WARP = 4.0, 0.5


@pytest.fixture(scope="module")
def data():
    values = bayestre.generate("h(4)", 5000, seed=1)
    data = bayes.series_data(values, bayestre.TailForm(MU, sides="right"), correlation="none")
    return data._replace(noise_root=np.zeros((2, 2)))  # the noise's median is not 0


def point(seed):
    series = np.random.default_rng(seed).normal(size=TERMS + 1) * 0.4 ** np.arange(1, TERMS + 2)
    indices = {"warp_index": 1, "size_index": 2, "decay_index": 2, "asymmetry_index": 0}
    given = {name: np.array([index]) for name, index in indices.items()}
    return given | {"series": series[None], "noise": np.zeros(3)}


def sites_at(data, values):
    with jax.enable_x64(True):
        trace = handlers.trace(handlers.substitute(bayes.series_model, values)).get_trace(data)
        return {k: np.asarray(s["value"]) for k, s in trace.items() if s["type"] == "deterministic"}


def tail_integral(data, series, power):
    """Of the density that docs/bayesian.md states, from the threshold outwards."""
    threshold = np.exp(data.log_reference[0])

    def integrand(x):  # with u = threshold / x
        w = np.log1p(x / WARP) / np.log1p(1 / WARP)
        g = np.exp(np.polynomial.chebyshev.chebval(2 * w - 1, series[:TERMS]))
        return data.amplitude[0] * g * x ** (MU - 2) * (threshold / x) ** power

    return quad(integrand, 0, 1, epsabs=0)[0]


@pytest.mark.system
@pytest.mark.parametrize("seed", range(3))
def test_probabilities_and_moments_are_integrals_of_the_stated_density(data, seed):
    values = point(seed)
    sites = sites_at(data, values)
    tail = np.array([tail_integral(data, values["series"][0], power) for power in range(3)])
    assert sites["probability"][0, UNSEEN:].sum() == pytest.approx(tail[0], rel=1e-4)
    central = data.central[0] * np.append(1, data.central[1:])
    _, mean, square = (tail + central) / (tail[0] + central[0])
    assert sites["mean"] == pytest.approx(data.offset[0] + data.unit[0] * mean, abs=1e-5)
    assert sites["variance"] == pytest.approx(data.unit[1] * (square - mean**2), rel=1e-3)


@pytest.mark.system
def test_the_density_is_a_normal_prior_times_poisson_counts(data):
    widths = prior_widths(data, np.array(1.0), np.array(0.6), np.array(1.0))
    used = data.exposure[0, UNSEEN:] > 0
    ours, expected = [], []
    for values in map(point, (0, 1)):
        with jax.enable_x64(True):
            ours.append(float(log_density(bayes.series_model, (data,), {}, values)[0]))
        rise, rates = np.split((sites_at(data, values)["probability"] * data.exposure)[0], [UNSEEN])
        counts = np.round(data.counts[0, UNSEEN:])
        likelihood = poisson.logpmf(counts[used], rates[used]).sum()
        expected.append(norm.logpdf(values["series"], 0, widths).sum() + likelihood - rise.sum())
    assert ours[0] - ours[1] == pytest.approx(expected[0] - expected[1], abs=1e-6)


def test_bins_that_cut_through_groups_hold_their_own_samples():
    """Among 4 million samples a group holds several hundred, which is above a bin's noise."""
    values, form = bayestre.generate("h(1.1)", 4_000_000), bayestre.TailForm(1.1, symmetric=True)
    problem = as_problem(values, form, correlation="none")
    counts = count_tails(problem, [1.0, 1.0])
    edges = problem.centre + problem.scale * np.exp(counts.log_edge[1])
    true = np.diff(len(values) - np.searchsorted(np.sort(values), edges), prepend=0)
    assert np.all(np.abs(counts.mass[1] * len(values) - true) < 0.5 * np.sqrt(true + 1))


def test_a_series_that_swings_between_the_nodes_is_found_out():
    values = bayestre.generate("hydrogen-force", 100_000)
    problem = as_problem(values, "total-force", correlation="none")
    _, data, modes, _ = series_setup.fitted_series(problem)
    assert not series_setup._is_unresolved(data, modes).any()
    wild = modes.mode.copy()
    wild[0, :, TERMS - 1] += 6
    assert series_setup._is_unresolved(data, modes._replace(mode=wild)).tolist() == [True, False]
