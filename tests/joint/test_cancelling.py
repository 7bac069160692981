"""Functions of means whose terms nearly cancel."""

from functools import partial

import numpy as np
import pytest

import bayestre
from benchmarks.random_tails import autoregressive
from benchmarks.situations import chains

evaluate = partial(bayestre.evaluate, errors="analytic")
RNG = np.random.default_rng(0)
HEAVY, LIGHT = chains(RNG, 10, 3000, 0.5), autoregressive(RNG, (10, 3000), 0.8)
SLOPE, WEIGHT = RNG.normal(size=HEAVY.shape) + 0.1 * HEAVY, RNG.lognormal(0, 0.3, HEAVY.shape)


def columns(zero):
    return {"e": HEAVY - zero, "m": LIGHT - zero, "d": SLOPE + zero / 10, "w": WEIGHT}


@pytest.mark.parametrize(
    ("expression", "form", "exact"),
    [
        ("mean(e**2) - mean(e)**2", "local-energy", 3),
        ("mean(e*e, 'total-force') - mean(e)*mean(e)", "local-energy", 3),
        ("mean(m**2) - mean(m)**2", "light", 1),
        ("mean(-2*e*d) + 2*mean(e, 'light')*mean(d, 'light')", "total-force", -0.6),
        ("mean(w*e) / mean(w, 'light') - mean(e)", "local-energy", 0),
        ("mean(m**3) - 6*mean(m)*mean(m**2/2) + 2*mean(m)**3", "light", 0),
        ("mean(m**2 + d**2) - mean(m)**2 - mean(d)**2", "light", 2.03),
        ("mean((m + d)**2) - (mean(m) + mean(d))**2", "light", 2.03),
        ("mean(m - 2*e*d) + 2*mean(e, 'light')*mean(d, 'light') - mean(m)", "total-force", -0.6),
        ("mean((e - mean(e, 'light')) * d) + 0*mean(e, 'local-energy')", "total-force", 0.3),
        ("mean(e * (e - mean(e)))", "local-energy", 3),
        ("mean(abs(e)**2 - mean(e)**2)", "local-energy", 3),
        ("mean(-e**2) + mean(e)**2", "local-energy", -3),
        ("mean(e/w) / mean(1/w, 'light') - mean(e)", "local-energy", 0),
    ],
)
def test_neither_value_nor_error_depends_on_the_zero(expression, form, exact):
    near, far = (evaluate(expression, columns(zero), form=form).value for zero in (0, 500))
    assert near.value == pytest.approx(exact, abs=4 * near.error)
    assert far.value == pytest.approx(near.value, abs=0.01 * near.error)
    assert far.error == pytest.approx(near.error, rel=0.01)


def test_powers_cancel_exactly_however_far_the_zero_is():
    fourth = "mean(m**4) - 4*mean(m**3)*mean(m) + 6*mean(m**2)*mean(m)**2 - 3*mean(m)**4"
    near, far = (evaluate(fourth, {"m": LIGHT - zero}, form="light") for zero in (0, 1e7))
    assert far.value.value == pytest.approx(near.value.value, rel=1e-6)
    assert far.value.error == pytest.approx(near.value.error, rel=1e-3)
    assert not far.warnings


def test_each_spelling_of_a_variance_has_the_same_form_and_error():
    spellings = ("mean(e**2) - mean(e)**2", "mean((e - mean(e))**2)", "mean(e*(e - mean(e)))")
    first, *others = (evaluate(one, columns(76), form="local-energy") for one in spellings)
    for other in others:
        assert [term.form.mu for term in other.terms.values()] == [4, 2.5]
        assert other.value.value == pytest.approx(first.value.value, abs=0.5 * first.value.error)
        assert other.value.error == pytest.approx(first.value.error, rel=0.2)


def test_the_mean_of_few_squares_allows_for_a_late_tail_as_a_variance_does():
    values = np.random.default_rng(2).standard_t(3, 500)
    found = evaluate("mean(e**2) - mean(e)**2", {"e": values}, form="local-energy")
    variance = bayestre.estimate(values, "local-energy", errors="analytic").variance
    assert "few-samples" in {remark.kind for remark in found.remarks}
    assert found.value.error > 0.6 * variance.error


@pytest.mark.parametrize("expression", ["mean(e**2) - mean(e*e)", "mean(e**2) - mean(e**2)"])
def test_terms_may_cancel_altogether(expression):
    found = evaluate(f"{expression} + 0*mean(e)", columns(76), form="light").value
    assert abs(found.value) + found.error < 1e-6


def test_the_terms_are_the_means_that_were_written():
    found = evaluate("mean(e**2) - mean(e)**2", columns(500), form="local-energy")
    square, mean = found.terms["mean(e**2)"], found.terms["mean(e)"]
    assert square.standard.mean.value == pytest.approx(np.mean((HEAVY - 500) ** 2), rel=1e-12)
    again = square.mean - mean.mean**2
    assert (again.value, again.error) == pytest.approx((found.value.value, found.value.error))
    assert "mu = 2.5" in " ".join(found.notes)


def test_a_column_that_is_only_scaled_by_a_mean_is_fitted_as_it_is():
    expression = "mean(e**2) - mean(e*mean(e))"
    found = evaluate(
        f"{expression} + 0*mean(m*mean(d, 'light'), 'light')", columns(5), form="light"
    )
    assert found.value.value == pytest.approx(HEAVY.var())
    scaled = evaluate("mean(e*mean(w, 'light'))", columns(5), form="local-energy")
    assert "centred-product" not in {remark.kind for remark in scaled.remarks}


def test_a_lone_square_keeps_its_form():
    found = evaluate("mean(e**2)", columns(500), form="local-energy")
    assert found.terms["mean(e**2)"].form.mu == 4


def test_the_posterior_gives_the_variance_too():
    expression = "mean(e**2) - mean(e)**2"
    found = bayestre.evaluate(expression, columns(500), form="local-energy", estimator="posterior")
    assert abs(found.value.value - 3) < 4 * found.value.error < 1.5


def test_stored_squares_get_an_error_that_reaches_the_plain_variance():
    energy = HEAVY - 500
    many = bayestre.estimate_many({"e": energy, "e2": energy**2}, "local-energy", errors="analytic")
    variance = many["e2"].mean - many["e"].mean ** 2
    assert abs(variance.value - energy.var()) < 1.1 * variance.error < 2


@pytest.mark.parametrize("mu", [1.025, 1.3, 2.5])
def test_a_wild_column_beside_them_leaves_the_error_of_stored_squares(mu):
    rng = np.random.default_rng(3)
    wild = rng.choice([-1, 1], HEAVY.shape) * rng.pareto(mu - 1, HEAVY.shape)
    stored = {"e": HEAVY - 500, "e2": (HEAVY - 500) ** 2}
    forms = dict.fromkeys(stored, "local-energy")
    beside = {"wild": bayestre.TailForm(mu, symmetric=True, centre=0)}
    errors = [
        (many["e2"].mean - many["e"].mean ** 2).error
        for many in (
            bayestre.estimate_many(stored, forms, errors="analytic"),
            bayestre.estimate_many(stored | {"wild": wild}, forms | beside, errors="analytic"),
        )
    ]
    assert errors[1] == pytest.approx(errors[0], rel=0.02)


@pytest.mark.parametrize("zero", [10, 75])
def test_stored_squares_of_skewed_values_allow_for_the_tail_that_is_left(zero):
    """The outermost values are left out, as chance leaves them out of many a run."""
    energy = 1 / np.random.default_rng(0).gamma(3, size=20_000)
    energy = energy[energy < np.sort(energy)[-3]] - zero
    found = bayestre.evaluate(
        "mean(q, 'total-force') - mean(e)**2",
        {"e": energy, "q": energy**2},
        form="local-energy-asymmetric",
        estimator="posterior",
        method="laplace",
    ).value
    squares = (energy - energy.mean()) ** 2
    assert found.error > squares.std() / len(squares) ** 0.5  # the plain variance's own
    assert abs(found.value - energy.var()) < 1.5 * found.error


def test_sum_rules_do_not_depend_on_the_zero_of_the_energy_nor_trust_a_cancellation():
    """The two atoms' forces nearly cancel in every sample, as with a space warp."""
    rng, pull = np.random.default_rng(1), np.array([[0, 0, 0.5], [0, 0, -0.5]])
    common = rng.standard_t(1.5, (10, 3000, 1, 3)) * np.array([[1], [-1]])
    force = pull + common + 0.01 * rng.normal(size=common.shape)
    run = {"force": force, "dlogpsi": 0.01 * rng.normal(size=force.shape)}
    free, near, far = (
        bayestre.forces(run | {"energy": HEAVY - zero}, sum_rules=rules, errors="analytic")
        for zero, rules in ((0, None), (0, "translation"), (500, "translation"))
    )
    np.testing.assert_allclose(far.error, near.error, rtol=1e-3)
    assert near.sum_rules == "translation"
    assert np.all(near.error > 0.7 * free.error)
    assert np.all(abs(near.value - pull) < 4 * near.error)
