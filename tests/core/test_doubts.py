"""The checks are array code, for many observables at once, and `core.estimate` makes them too."""

import copy
import pickle
from operator import itemgetter

import jax
import numpy as np
import pytest
from arviz_stats.base import array_stats

import bayestre
from bayestre import core
from bayestre.core.drift import strongest_change
from bayestre.core.numerics import map_leaves
from bayestre.core.observed import own_times
from bayestre.core.premises import examine_tails
from bayestre.core.returned import Moment, Moments
from bayestre.core.scope import Scope
from bayestre.core.weights import pareto_k, unevenness
from bayestre.form.tail_form import as_form
from bayestre.sample.run import as_sample
from bayestre.sample.summary import Problem, sample_summary
from benchmarks import routes
from benchmarks.hard_cases import changing_population
from benchmarks.situations import chains

COUNT, FORM = routes.COUNT, as_form("local-energy")
RNG = np.random.default_rng(0)
SOUND = RNG.standard_t(3, COUNT)
#: Values of one shape, so that one compilation serves all, and the doubt that each must raise.
FAULTS = {
    "heavier": (RNG.standard_cauchy(COUNT), "HEAVIER_TAIL"),
    "piled": (SOUND.clip(-8, 8), "EQUAL_VALUES"),
    "clipped": (
        RNG.choice(SOUND[abs(SOUND) < 9], COUNT) * RNG.uniform(0.99, 1, COUNT),
        "CLIPPED_TAIL",
    ),
    "lopsided": (SOUND * np.where(SOUND > 0, 2, 1), "ASYMMETRIC_TAILS"),
    "spiked": (np.append(SOUND[1:], 1e5), "OUTLIERS"),
    "warming up": (SOUND + 3 * np.exp(-np.arange(COUNT) / 500), "DRIFT"),
    "short": (chains(RNG, 1, COUNT, 0.998)[0], "SHORT_RUN"),
    "sorted": (np.sort(SOUND), "SORTED_VALUES"),
}
WITHOUT_FAULT = {
    "sound": SOUND,
    "late": bayestre.generate("0.999*h(4) + 0.001*h(4, 30)", COUNT),
    "flat walkers": chains(RNG, 1024, 32, 0.9).T.ravel(),
}


def test_the_checks_give_a_batch_what_they_give_each_alone():
    weights = np.random.default_rng(1).pareto(1.5, (len(FAULTS), COUNT))
    pairs = zip(FAULTS.values(), weights, strict=True)
    summaries = [sample_summary(as_sample(values, own)) for (values, _), own in pairs]
    each = [Problem(summary, FORM).observed for summary in summaries]

    def checks(observed, weights):
        return (
            examine_tails(observed, own_times(observed, (-1, 1))[0], form=FORM, scope=Scope()),
            strongest_change(observed.cells, observed.blocks),
            unevenness(observed.groups, weights),
        )

    together = checks(map_leaves(lambda *parts: np.stack(parts), *each), weights)
    for number, observed in enumerate(each):
        for ours, alone in zip(together, checks(observed, weights[number]), strict=True):
            map_leaves(np.testing.assert_allclose, map_leaves(itemgetter(number), ours), alone)


@pytest.mark.system
@pytest.mark.parametrize("k", [0.2, 0.8])
def test_pareto_k_is_that_of_arviz(k):
    terms = np.random.default_rng(0).pareto(1 / k, 10_000)
    theirs = array_stats.pareto_khat(terms[None], r_eff=1, tail="right")
    assert pareto_k(terms) == pytest.approx(theirs, abs=0.01)


def test_the_result_unpacks_as_three_and_keeps_its_doubts():
    found = Moments(Moment(1.0, 0.1), Moment(2.0, 0.2), 0, 6)
    mean, variance, status = found
    assert (mean.value, variance.error, status) == (1, 0.2, 0)
    copies = [jax.tree.map(lambda x: x, found), pickle.loads(pickle.dumps(found)), copy.copy(found)]
    assert {one.doubts for one in [*copies, found._replace(status=1)]} == {6}


@pytest.mark.study
@pytest.mark.xdist_group("whole estimator")
@pytest.mark.parametrize("name", [*FAULTS, *WITHOUT_FAULT])
def test_the_core_has_the_errors_and_the_warnings_of_the_host(name):
    values, flag = FAULTS.get(name) or (WITHOUT_FAULT[name], None)
    host = bayestre.estimate(values, FORM)
    for estimate in (core.estimate, routes.compiled_estimate):
        found = estimate(jax.random.key(0), values, FORM)
        doubts = core.Doubt(int(found.doubts))
        assert doubts == routes.flags_of(host)
        assert flag is None or core.Doubt[flag] in doubts
        assert float(found.mean.error) == pytest.approx(host.mean.error, rel=0.1)
        assert float(found.variance.error) == pytest.approx(host.variance.error, rel=0.1)


@pytest.mark.study
@pytest.mark.xdist_group("whole estimator")
def test_the_core_doubts_a_population_that_it_cannot_follow():
    values = changing_population(np.random.default_rng(0), 800, 50, 0.9, 0.01).samples.values
    found = core.estimate(jax.random.key(0), values[:COUNT], FORM)
    assert core.Doubt.CHANGING_POPULATION in core.Doubt(int(found.doubts))


@pytest.mark.parametrize("unit", [1e-21, 1e20])
def test_a_variance_beyond_the_range_of_float32_has_a_status(unit):
    with jax.enable_x64(False):
        found = core.estimate(jax.random.key(0), SOUND * unit, FORM)
    assert found.status == core.Status.ROUNDED


def test_padding_and_the_unit_of_the_weights_are_harmless():
    is_real = np.arange(COUNT) < COUNT // 4
    with jax.enable_x64(False):
        plain, odd = (
            core.fit(np.where(is_real, SOUND, padding), FORM, weights=is_real * unit)
            for padding, unit in ((0, 1.0), (1e9, 1e-50))
        )
    assert odd.status == 0
    assert float(odd.variance) == pytest.approx(float(plain.variance), rel=1e-5)
