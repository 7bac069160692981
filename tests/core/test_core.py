"""The public JAX functions, under the transformations that their users apply."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bayestre
from bayestre import TailForm, core
from bayestre.core import selection
from bayestre.core.replicas import random_words, replica_keys

FORM = TailForm(3.1, symmetric=True)
SETTING = {"order": 3, "mlogq": 2.0}
VALUES = bayestre.generate("h(3.1) + h(4.1)", 20_000)
WEIGHTS = np.random.default_rng(1).lognormal(0, 0.5, len(VALUES))


def reference(form=FORM, weights=None, values=VALUES, **options):
    options = SETTING | {"errors": "analytic", "correlation": "none"} | options
    return bayestre.estimate(values, form, weights, **options)


@pytest.mark.system
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    ("form", "weighted"),
    [(FORM, False), (FORM, True), (TailForm((2.5, 4), (0.5, 1)), False)],
    ids=["plain", "weighted", "unequal"],
)
def test_fit_equals_estimate_in_the_callers_precision(dtype, form, weighted):
    weights = WEIGHTS if weighted else None
    with jax.enable_x64(dtype == np.float64):
        found = core.fit(VALUES.astype(dtype), form, weights=weights, **SETTING)
    expected = reference(form, weights)
    assert found.mean.dtype == dtype
    assert found.status == core.Status.OK
    assert float(found.mean) == pytest.approx(expected.mean.value, abs=0.01 * expected.mean.error)
    if expected.variance is None:
        assert np.isnan(found.variance)
    else:
        variance = expected.variance
        assert float(found.variance) == pytest.approx(variance.value, abs=0.01 * variance.error)
    leading = expected.coefficients["right"][0]
    assert float(found.coefficients[1, 0]) == pytest.approx(leading.value, abs=0.01 * leading.error)


@pytest.mark.parametrize(("method", "replicas"), [("grouped", 4096), ("literal", 512)])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.study
def test_bootstrap_gives_the_error_of_estimate(method, replicas, weighted):
    weights = WEIGHTS if weighted else None
    found = core.bootstrap(
        jax.random.key(0), VALUES, FORM, weights=weights, replicas=replicas, method=method
    )
    expected = reference(weights=weights)
    assert found.mean.shape == (replicas,)
    assert found.mean.dtype == jnp.float32
    ratios = [
        found.mean.std() / expected.mean.error,
        found.variance.std() / expected.variance.error,
    ]
    # The promised 5%, and 3 standard errors of the bootstrap.
    assert ratios == pytest.approx([1, 1], abs=0.05 + 3 / np.sqrt(2 * replicas))


@pytest.mark.system
def test_one_trace_serves_every_call_and_nothing_leaves_the_device():
    traces = []

    @jax.jit
    def with_error(key, rows):
        traces.append(rows.shape)
        fits = jax.vmap(partial(core.fit, form=FORM))(rows)
        return fits.mean, core.bootstrap(key, rows[0], FORM, replicas=32).mean.std()

    rows, key = jnp.asarray(VALUES.reshape(4, -1)), jax.random.key(0)
    others = rows + 1
    with_error(key, rows)
    with jax.transfer_guard("disallow"):
        means, error = with_error(key, others)
    assert len(traces) == 1
    expected = [reference(values=row).mean for row in VALUES.reshape(4, -1)]
    np.testing.assert_allclose(means, [q.value + 1 for q in expected], atol=0.01 * float(error))


@pytest.mark.parametrize("of", ["values", "weights"])
@pytest.mark.system
def test_gradients_equal_finite_differences(of):
    direction = np.sin(VALUES) if of == "values" else np.tanh(VALUES) * WEIGHTS

    def variance(step):
        if of == "values":
            return core.fit(VALUES + step * direction, FORM).variance
        return core.fit(VALUES, FORM, weights=WEIGHTS + step * direction).variance

    with jax.enable_x64(True):
        slope, difference = jax.grad(variance)(0.0), (variance(1e-7) - variance(-1e-7)) / 2e-7
    assert abs(float(slope)) > 1e-3
    assert float(slope) == pytest.approx(float(difference), rel=1e-4)


@pytest.mark.system
@pytest.mark.parametrize(
    ("values", "options", "status"),
    [
        (np.append(VALUES[1:], np.nan), {}, core.Status.BAD_INPUT),
        (VALUES, {"weights": -WEIGHTS}, core.Status.BAD_INPUT),
        (np.ones(len(VALUES)), {}, core.Status.PAST_CENTRE),
    ],
)
def test_a_fit_that_fails_is_nan_with_a_status(values, options, status):
    found = core.fit(values, FORM, **options)
    assert found.status == status
    assert np.isnan([found.norm, found.mean, found.variance]).all()


@pytest.mark.study
def test_the_whole_estimator_is_that_of_the_host_under_jit_and_vmap():
    """In float32, with weights, for correlated chains and for a sample far from zero."""
    traces, rng = [], np.random.default_rng(3)
    values = np.stack([VALUES, VALUES.reshape(-1, 4)[:, :1].repeat(4, axis=1).ravel()] * 2)
    values = values.reshape(4, 10, -1) + np.array([0, 0, 0, 1e7])[:, None, None]
    weights = rng.lognormal(0, 0.3, values.shape)
    weights[2, 0, 0] = -1

    @jax.jit
    @jax.vmap
    def run(key, values, weights):
        traces.append(values.shape)
        return core.estimate(key, values, FORM, weights, replicas=4096)

    arguments = jax.random.split(jax.random.key(0), 4), jnp.asarray(values), jnp.asarray(weights)
    run(*arguments)
    with jax.transfer_guard("disallow"):
        found = run(*arguments)
    assert len(traces) == 1
    assert found.status.tolist() == [0, 0, core.Status.BAD_INPUT, core.Status.ROUNDED]
    assert np.isnan(found.mean.value[2:]).all()
    for row in range(2):
        host = bayestre.estimate(values[row], FORM, weights[row], replicas=4096)
        for ours, theirs in zip(found[:2], (host.mean, host.variance), strict=True):
            assert ours.value[row] == pytest.approx(theirs.value, abs=0.2 * theirs.error)
            # Six standard errors of the ratio of two bootstraps.
            assert ours.error[row] == pytest.approx(theirs.error, rel=0.1)


def test_a_key_of_any_kind_gives_independent_words():
    words = random_words(replica_keys(jax.random.key(0, impl="rbg"), 2)[0], 8)
    assert len(set(words.tolist())) == 8


@pytest.mark.system
def test_numpy_samples_far_from_zero_keep_their_digits():
    near, far = (core.fit(0.1 * VALUES - offset, FORM) for offset in (0, 1e5))
    assert (far.status, float(far.variance)) == (0, pytest.approx(float(near.variance), rel=1e-4))
    assert core.fit(jnp.asarray(0.1 * VALUES - 1e5), FORM).status == core.Status.ROUNDED


@pytest.mark.parametrize("key", [0, VALUES, jax.random.split(jax.random.key(0))])
def test_what_is_not_one_key_is_refused(key):
    for function in (core.estimate, core.bootstrap):
        with pytest.raises(bayestre.InputError, match="one random key"):
            function(key, VALUES, FORM)


@pytest.mark.parametrize("values", [np.ma.masked_greater(VALUES, 2), [VALUES[:900], VALUES[900:]]])
def test_what_only_the_host_takes_points_there(values):
    with pytest.raises(bayestre.InputError, match=r"bayestre\.estimate"):
        core.fit(values, FORM)
    assert bayestre.estimate(values, "light").mean.error > 0


def test_a_traced_setting_is_refused():
    with pytest.raises(bayestre.InputError, match="mlogq cannot be traced"):
        jax.jit(lambda mlogq: core.fit(VALUES, FORM, mlogq=mlogq))(2.0)


def test_estimate_under_jit_points_to_the_core():
    with pytest.raises(bayestre.InputError, match=r"bayestre\.core"):
        jax.jit(lambda values: bayestre.estimate(values, FORM))(VALUES)


@pytest.mark.system
def test_what_follows_the_summary_is_traced_once_for_many_shapes(monkeypatch):
    choose, traces = selection.choose, []
    monkeypatch.setattr(selection, "choose", lambda *a, **k: traces.append(1) or choose(*a, **k))
    for shape in ((4, 500), (37, 1001), (20_000,)):
        function = partial(core.estimate, form=FORM, replicas=7)
        jax.eval_shape(function, jax.random.key(0), jax.ShapeDtypeStruct(shape, np.float32))
    assert len(traces) == 1


@pytest.mark.system
@pytest.mark.parametrize("weighted", [False, True])
def test_the_light_form_is_that_of_the_host(weighted):
    rng = np.random.default_rng(2)
    weights = rng.lognormal(0, 0.5, (8, 1000)) if weighted else None
    smooth = rng.normal(size=(8, 100)).repeat(10, axis=1) + rng.normal(size=(8, 1000))
    sets = {
        "correlated": (smooth, 0),
        "mostly one value": (1.0 * (smooth < 2), 0),
        "heavy": (rng.standard_cauchy((8, 1000)), core.Doubt.HEAVIER_TAIL),
        "drifting": (smooth + 2 * (np.arange(1000) < 100), core.Doubt.DRIFT),
    }
    compiled = jax.jit(partial(core.estimate, form="light"))
    for name, (values, doubt) in sets.items():
        host = bayestre.estimate(values, "light", weights)
        for function in (compiled, partial(core.estimate, form="light")):
            found = function(jax.random.key(0), values, weights=weights)
            assert found.status == 0, name
            assert (found.doubts & doubt, bool(found.doubts)) == (doubt, bool(host.warnings)), name
            for ours, theirs in zip(found[:2], (host.mean, host.variance), strict=True):
                assert float(ours.value) == pytest.approx(theirs.value, abs=0.01 * theirs.error)
                assert float(ours.error) == pytest.approx(theirs.error, rel=0.02), name


@pytest.mark.system
def test_light_values_may_be_few_or_constant():
    few, constant = (
        core.estimate(jax.random.key(0), jnp.asarray(values), "light")
        for values in ([1.0, 4.0, 1.0], [2.5] * 3)
    )
    np.testing.assert_allclose(few.mean, (2, 1), rtol=1e-6)
    assert few.doubts == core.Doubt.FEW_SAMPLES.value
    np.testing.assert_allclose(constant[:2], [(2.5, 0), (0, 0)], atol=1e-6)
    assert (constant.status, constant.doubts) == (0, 0)


@pytest.mark.system
def test_complex_values_are_taken_if_they_are_real():
    real, noisy, truly = (VALUES * (1 + part * 1j) for part in (0, 1e-12, 0.01))
    fit = partial(core.fit, form=FORM)
    expected = float(fit(VALUES).variance)
    for function, values in ((fit, real), (fit, jnp.asarray(noisy)), (jax.jit(fit), noisy)):
        assert float(function(values).variance) == pytest.approx(expected, rel=1e-3)
    for values in (truly, jnp.asarray(truly)):
        with pytest.raises(bayestre.InputError, match="real part"):
            fit(values)
    assert jax.jit(fit)(truly).status == core.Status.BAD_INPUT
