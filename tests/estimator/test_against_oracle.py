"""At fixed settings, the package equals an independent reading of the paper."""

from dataclasses import dataclass, field

import numpy as np
import oracle
import pytest

import bayestre
from bayestre import TailForm


def tied(n):
    return {("left", n): 1, ("right", n): -1}, 0


@dataclass
class Case:
    model: str
    form: TailForm
    order: object = 3
    mlogq: object = 2.0
    constraints: list = field(default_factory=list)
    count: int = 6000


LOPSIDED = "0.6*h(3.5, 2, 7) + 0.4*h(4.5, 1, 8)"
CASES = {
    "two tails": Case(LOPSIDED, TailForm(3.5)),
    "left tail": Case("hydrogen-energy(0.8)", TailForm(4, sides="left")),
    "right tail": Case("hydrogen-energy(1.3)", TailForm(4, sides="right")),
    "order 0": Case("h(4)", TailForm(4), 0, 4.0),
    "order 8": Case("hydrogen-force", TailForm(2.5, 0.5), 8, 1.0),
    "each tail its own": Case(LOPSIDED, TailForm((3.5, 4), (0.5, 1)), (4, 2), (1.5, 2.5)),
    "symmetric": Case(LOPSIDED, TailForm(3.5, symmetric=True), constraints=[tied(0)]),
    "symmetric, uneven settings": Case(
        LOPSIDED, TailForm(3.5, symmetric=True), (2, 4), (2.5, 1.2), [tied(0)]
    ),
    "general constraints": Case(
        LOPSIDED,
        TailForm(3.5, centre=7.2, constraints=["l0 = 2*r0 - 1", "l1 + 0.5*r2 = 3", "r3 = 0"]),
        constraints=[
            ({("left", 0): 1, ("right", 0): -2}, -1),
            ({("left", 1): 1, ("right", 2): 0.5}, 3),
            ({("right", 3): 1}, 0),
        ],
    ),
    "constraint across exponents": Case(
        LOPSIDED, TailForm((3.5, 4.5), constraints="l0 = r0"), constraints=[tied(0)], count=4000
    ),
    "principal value": Case("h(1.1) + h(2.1)", TailForm(1.1, symmetric=True), 2, 1.0, [tied(0)]),
    "mu = 2": Case("h(2, 3, 5)", TailForm(2, symmetric=True), 3, (1.2, 2.0), [tied(0)]),
    "second term at 2": Case(
        "h(1.5, 3)", TailForm(1.5, 0.5, symmetric=True), 4, (1.2, 2.0), [tied(0), tied(1)]
    ),
    "mean as centre": Case(LOPSIDED, TailForm(3.5, centre="mean")),
    "number as centre": Case(LOPSIDED, TailForm(3.5, centre=7.0)),
    "several slabs": Case(LOPSIDED, TailForm(3.5), 4, 1.0, count=250_000),
}


def oracle_answer(case, values, weights):
    form = case.form
    sides = ["left", "right"] if form.sides == "both" else [form.sides]
    settings = [
        value if isinstance(value, tuple) else (value,) * len(sides)
        for value in (form.mu, form.delta, case.order, case.mlogq)
    ]
    tails = {side: oracle.Tail(*own) for side, *own in zip(sides, *settings, strict=True)}
    return oracle.estimate(values, tails, weights, form.centre, case.constraints)


def equals(quantity, value):
    """To 1e-6 of the error, or to rounding where the error vanishes."""
    return quantity.value == pytest.approx(value, abs=1e-6 * quantity.error + 1e-11, rel=1e-12)


@pytest.mark.parametrize("weighted", [False, True], ids=["unweighted", "weighted"])
@pytest.mark.parametrize("name", CASES)
def test_every_value_equals_the_oracle(analytic, name, weighted):
    case = CASES[name]
    values = bayestre.generate(case.model, case.count, seed=3)
    weights = np.random.default_rng(4).lognormal(0, 0.7, case.count) if weighted else None
    result = analytic(
        values, case.form, weights, order=case.order, mlogq=case.mlogq, correlation="none"
    )
    expected = oracle_answer(case, values, weights)

    moments = ["norm", "mean", "variance"][: 3 if np.min(case.form.mu) > 3 else 2]
    assert result.thresholds == pytest.approx(expected.thresholds, rel=1e-12)
    for index, moment in enumerate(moments):
        assert equals(getattr(result, moment), getattr(expected, moment)), moment
        for region, parts in expected.contributions.items():
            # Of a divergent mean, only the sum over both tails has a meaning.
            if moment != "mean" or np.min(case.form.mu) > 2:
                assert equals(getattr(result.contributions[region], moment), parts[index]), region
    for side, coefficients in expected.coefficients.items():
        for found, wanted in zip(result.coefficients[side], coefficients, strict=True):
            assert equals(found, wanted), side


def test_standard_estimators_are_the_textbook_ones(analytic, heavy):
    standard = analytic(heavy + 5, "local-energy", order=3, mlogq=2).standard
    count, variance = len(heavy), heavy.var(ddof=1)
    fourth = np.mean((heavy - heavy.mean()) ** 4)
    scatter = (fourth - variance**2 * (count - 3) / (count - 1)) / count
    assert standard.mean.value == pytest.approx(heavy.mean() + 5, rel=1e-12)
    assert standard.mean.error == pytest.approx(np.sqrt(variance / count), rel=1e-9)
    assert standard.variance.value == pytest.approx(variance, rel=1e-9)
    assert standard.variance.error == pytest.approx(np.sqrt(scatter), rel=1e-6)


@pytest.mark.parametrize(
    ("form", "reasons"),
    [
        (TailForm(3.01), {}),
        (TailForm(3), {"variance": "infinite"}),
        (TailForm((4, 2.5)), {"variance": "infinite"}),
        (TailForm(2, symmetric=True), {"variance": "infinite"}),
        (TailForm(1.5, constraints="l0 = r0"), {"variance": "infinite"}),
        (TailForm(2), {"mean": "symmetric", "variance": "infinite"}),
        (TailForm(1.5, constraints="l0 = 2*r0"), {"mean": "symmetric", "variance": "infinite"}),
        (TailForm(1.5, sides="right"), {"mean": "diverges", "variance": "infinite"}),
    ],
)
def test_a_moment_that_does_not_exist_is_undefined_with_its_reason(analytic, heavy, form, reasons):
    result = analytic(heavy, form, order=3, mlogq=2)
    assert {m for m in ("mean", "variance") if getattr(result, m) is None} == set(reasons)
    assert set(result.undefined) == set(reasons)
    for moment, words in reasons.items():
        assert words in result.undefined[moment]
        assert result.to_dict()[moment] is None
