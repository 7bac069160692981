"""Plausible data that the method was not made for: a fitting warning, or a clear refusal."""

import json
import re

import numpy as np
import pytest

import bayestre
from bayestre import BayestreError, EstimationError

COUNT = 10_000
H = bayestre.generate("h(4)", COUNT, seed=2)
UNIFORM, NORMAL = np.random.default_rng(0).random(COUNT), bayestre.generate("gaussian", COUNT)
LARGEST = H.max() == H

#: Values, weights, and words of which the warnings or the refusal must hold one.
DOUBTFUL = {
    "two values": (UNIFORM < 0.5, None, "distinct values|past the centre"),
    "two values, one rare": (UNIFORM < 0.002, None, "distinct values|past the centre"),
    "dice": (np.ceil(6 * UNIFORM), None, "distinct values"),
    "one-signed": (np.abs(H), None, "do not look symmetric"),
    "cauchy": (NORMAL / NORMAL[::-1], None, "heavier than"),
    "one wild value": (np.where(LARGEST, 1e200, H), None, "1 outlier"),
    "random walk": (np.cumsum(H), None, "too short|independent"),
    "100 samples": (H[:100], None, "worth only|no order and threshold"),
    "300 samples": (H[:300], None, "worth only"),
    "one huge weight": (H, np.where(LARGEST, 1e9, 1), "so uneven"),
    "one large weight": (H, np.where(LARGEST, 500, 1), "worth only|past the centre"),
}

#: Values and weights that still describe a distribution with mean 0 and tails of mu = 4.
HARMLESS = {
    "integers": (np.round(30 * H).astype(int), None),
    "heavy ties": (np.round(4 * H), None),
    "three digits": (np.array([float(f"{value:.3g}") for value in H]), None),
    "half precision": (H.astype(np.float16), None),
    "mostly zero": (H * (UNIFORM < 0.4), None),
    "half the weights zero": (H, UNIFORM * (UNIFORM > 0.5)),
    "one vanishing weight": (H, np.where(LARGEST, 1e-200, 1)),
    "a column": (H[:, None], None),
}

#: Values without tails, their weights, and their mean.
TAILLESS = {
    "gaussian": (NORMAL, None, 0),
    "uniform": (UNIFORM, None, 0.5),
    "weights that underflow": (H, np.exp(-3 * H**2), 0),
}

SETTINGS = pytest.mark.parametrize(
    "setting", [{}, {"order": 3, "mlogq": 2.25}], ids=["chosen", "fixed"]
)


@SETTINGS
@pytest.mark.parametrize("name", DOUBTFUL)
def test_doubtful_data_never_pass_in_silence(analytic, name, setting):
    values, weights, words = DOUBTFUL[name]
    try:
        result = analytic(values, "local-energy", weights, **setting)
    except BayestreError as error:
        said = str(error)
    else:
        assert np.isfinite([result.mean.value, result.mean.error, result.variance.error]).all()
        # The default widens the errors of a short run, and says so in a note.
        allowed = [text for text in result.notes if "worth only" in text and not setting]
        said = " ".join([*result.warnings, *allowed])
    assert re.search(words, said), said


@SETTINGS
@pytest.mark.parametrize("name", TAILLESS)
def test_data_without_tails_are_doubted_or_give_the_mean(analytic, name, setting):
    values, weights, mean = TAILLESS[name]
    try:
        result = analytic(values, "local-energy", weights, **setting)
    except EstimationError as error:
        assert "light" in str(error)
        return
    if setting:
        assert "turns negative" in " ".join(result.warnings)
    else:
        assert result.mean.value == pytest.approx(mean, abs=4 * result.mean.error)
        assert result.mean.error < 1.2 * result.reblocked.mean.error


@SETTINGS
@pytest.mark.parametrize("name", HARMLESS)
def test_harmless_data_give_the_mean_within_4_errors(analytic, name, setting):
    values, weights = HARMLESS[name]
    result = analytic(values, "local-energy", weights, **setting)
    assert result.mean.value == pytest.approx(0, abs=4 * result.mean.error)
    assert 0.5 < result.mean.error / result.standard.mean.error < 3


@pytest.mark.parametrize("name", [*DOUBTFUL, *HARMLESS, *TAILLESS])
def test_tail_index_gives_numbers_or_reasons(name):
    try:
        found = bayestre.tail_index(*(DOUBTFUL | HARMLESS | TAILLESS)[name][:2])
    except EstimationError as error:
        assert re.search("distinct values|so uneven", str(error))
        return
    json.dumps(found.to_dict(), allow_nan=False)
    for side, tail in (("left", found.left), ("right", found.right)):
        if tail is None:
            assert f"the {side} tail" in " ".join(found.warnings)
        else:
            assert 1 < tail.mu.value < np.inf
            assert 0 < tail.mu.error < np.inf


@pytest.mark.parametrize("errors", ["analytic", "bootstrap"])
@pytest.mark.parametrize("unit", [1e300, 1e-300])
def test_extreme_units_give_the_mean_and_refuse_the_variance(unit, errors):
    values = bayestre.generate("hydrogen-force", COUNT)
    options = {"errors": errors, "replicas": 256}
    plain, scaled = (
        bayestre.estimate(values * factor, "hellmann-feynman", **options) for factor in (1, unit)
    )
    assert scaled.mean.value / unit == pytest.approx(plain.mean.value, abs=1e-3 * plain.mean.error)
    assert scaled.mean.error / unit == pytest.approx(plain.mean.error, rel=1e-3)
    assert scaled.standard.variance is None
    with pytest.raises(EstimationError, match="variance is beyond the range of float64"):
        bayestre.estimate(H * unit, "local-energy", **options)
