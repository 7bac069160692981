"""Changes of the data that the estimate must follow exactly, at fixed and at chosen settings."""

from functools import partial

import numpy as np
import pytest

import bayestre
from bayestre import TailForm

COUNT = 8000


@pytest.fixture(
    scope="module",
    params=[(seed, fixed) for seed in range(4) for fixed in (True, False)],
    ids=lambda param: f"seed {param[0]}, {'fixed' if param[1] else 'chosen'}",
)
def case(request, analytic):
    """A generator, values and weights, the estimator for them, and its result."""
    seed, fixed = request.param
    rng = np.random.default_rng(seed)
    mu = round(rng.uniform(3.2, 4.5), 2)
    values = bayestre.generate(f"h({mu}) + h({mu + 1}, 0.7, 0.5)", COUNT, seed=seed)
    weights = rng.lognormal(0, 0.5, COUNT) if seed >= 2 else None
    setting = {"order": int(rng.integers(2, 6)), "mlogq": rng.uniform(1, 3)} if fixed else {}
    form = TailForm(mu, symmetric=seed % 2 == 0)
    run = partial(analytic, form=form, weights=weights, correlation="none", **setting)
    return rng, values, weights, run, run(values)


def assert_follows(result, original, factor=1.0, shift=0.0, tolerance=1e-4):
    """`tolerance` is in errors. The closed form's differences carry rounding noise."""
    changes = {"norm": (1, 0), "mean": (factor, shift), "variance": (factor**2, 0)}
    for name, (times, plus) in changes.items():
        found, before = getattr(result, name), getattr(original, name)
        error = abs(times) * before.error
        assert found.value == pytest.approx(times * before.value + plus, abs=tolerance * error)
        if name != "norm":
            assert found.error / error == pytest.approx(1, abs=tolerance)
    assert (result.order, result.mlogq) == (original.order, original.mlogq)


def test_shift(case):
    rng, values, _, run, original = case
    shift = rng.choice([-1, 1]) * 10 ** rng.uniform(1, 4)
    assert_follows(run(values + shift), original, shift=shift)


def test_scale(case):
    rng, values, _, run, original = case
    factor = 10 ** rng.uniform(-30, 30)
    assert_follows(run(values * factor), original, factor)


def test_mirror_image(case):
    _, values, weights, run, _ = case
    # Few enough samples that the errors and the choice see each of them, and not groups.
    run = partial(run, weights=None if weights is None else weights[:4000])
    original, mirrored = run(values[:4000]), run(-values[:4000])
    assert_follows(mirrored, original, -1.0)
    left, right = mirrored.coefficients["left"][0], original.coefficients["right"][0]
    assert left.value == pytest.approx(right.value, abs=1e-6 * right.error)


def test_mirror_image_of_grouped_samples(case):
    """Cell bounds are rounded upwards in both tails, so here the mirror is not exact."""
    _, values, _, run, original = case
    assert_follows(run(-values), original, -1.0, tolerance=0.01)


def test_permutation(case):
    rng, values, weights, run, original = case
    order = rng.permutation(COUNT)
    shuffled = run(values[order], weights=None if weights is None else weights[order])
    assert (shuffled.mean, shuffled.variance) == (original.mean, original.variance)


def test_unit_weights_and_the_scale_of_weights_change_nothing(case):
    _, values, weights, run, original = case
    scaled = np.ones(COUNT) if weights is None else weights * 1e200
    assert_follows(run(values, weights=scaled), original)


def test_samples_of_zero_weight_change_nothing(case):
    _, values, weights, run, original = case
    padded = np.append(np.ones(COUNT) if weights is None else weights, [0, 0])
    assert_follows(run(np.append(values, [1e9, -3]), weights=padded), original)


def test_bootstrap_errors_follow_origin_and_units(heavy):
    run = partial(bayestre.estimate, form="local-energy", order=3, mlogq=2, replicas=256)
    assert_follows(run(heavy * 27.2 - 1000), run(heavy), 27.2, -1000, tolerance=1e-6)


def test_any_array_like_gives_the_same(analytic, heavy):
    import jax.numpy as jnp
    import pandas as pd
    import xarray as xr

    values = heavy[:4000].astype(np.float32)
    run = partial(analytic, form="local-energy", order=3, mlogq=2)
    chains = values.reshape(4, -1)
    expected = run(values.astype(float)).mean
    for same in (
        values.tolist(),
        jnp.asarray(values),
        pd.Series(values),
        values + 0j,
        chains,
        xr.DataArray(chains.T, dims=("draw", "chain")),
    ):
        assert run(same).mean.value == expected.value
