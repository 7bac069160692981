"""The allowance for the far tail, and the plain moment's share."""

import numpy as np
import pytest

import bayestre
from benchmarks.families import data_set
from benchmarks.hard_cases import gently_cut

LATE, VARIANCE = "0.999*h(4) + 0.001*h(4, 30)", 0.999 + 0.001 * 900


@pytest.fixture(scope="module")
def late():
    case = data_set("local-energies", 10**4, 29, 9157)
    return case.values, case.form


def test_the_error_is_the_same_beside_other_columns(analytic, late):
    values, form = late
    others = dict(enumerate(np.random.default_rng(0).normal(size=(50, len(values)))))
    columns = {"e": values} | {f"x{k}": one for k, one in others.items()}
    forms = dict.fromkeys(columns, "light") | {"e": form, "x0": form, "x1": form}
    alone, beside = (
        analytic(values, form),
        bayestre.estimate_many(columns, forms, errors="analytic"),
    )
    assert alone.budget.variance.far_tail > 2 * alone.budget.variance.sampling
    assert beside["e"].variance.error == pytest.approx(alone.variance.error, rel=1e-6)
    for result in (alone, beside["e"]):
        assert any("allow for that" in text or "widens" in text for text in result.notes)


def test_no_remark_claims_an_allowance_that_was_not_made(analytic, late):
    explicit = bayestre.posterior(*late, order=3, mlogq=2, method="laplace", draws=250)
    single = analytic(*late, order=3, mlogq=2)
    assert single.budget.variance.far_tail == 0
    for result in (explicit, single):
        assert any(remark.kind in ("outliers", "heavier-tail") for remark in result.remarks)
        assert "allow for that" not in " ".join(result.notes)


def test_what_symmetric_tails_show_together_is_said_once(analytic):
    values = np.random.default_rng(101).standard_t(3, (24, 1500))
    values[3, 77] = 4000  # the outlier sets the two tails' verdicts apart
    kinds = [remark.kind for remark in analytic(values, "local-energy").remarks]
    assert kinds.count("heavier-tail") == 1


def test_the_allowance_grows_without_a_jump(analytic, heavy):
    """The outermost samples are moved out, a little at a time."""
    far = abs(heavy) > np.quantile(abs(heavy), 1 - 12 / len(heavy))

    def errors(factors):
        moved = (np.where(far, factor * heavy, heavy) for factor in factors)
        return np.array([analytic(one, "local-energy").variance.error for one in moved])

    factors = np.geomspace(1, 4, 12)
    coarse = errors(factors)
    steepest = np.argmax(coarse[1:] / coarse[:-1])
    fine = errors(np.linspace(*factors[steepest : steepest + 2], 12))
    assert fine[-1] > 2 * fine[0]
    assert np.max(fine[1:] / fine[:-1]) < 1.5


def test_one_corrupt_value_leaves_the_errors_alone(analytic, heavy):
    sound, spiked = (analytic(one, "local-energy") for one in (heavy, np.append(heavy, 1e8)))
    assert spiked.warnings
    assert spiked.mean.error < 1.5 * sound.mean.error
    assert spiked.variance.error < 1.5 * sound.variance.error


def test_a_late_tail_is_covered(analytic):
    sets = (bayestre.generate(LATE, 32_768, seed=seed) for seed in range(15))
    found = [analytic(values, "local-energy").variance for values in sets]
    # At 95%, that is 3.9 standard errors below the expected 14.3. Without the allowance, 5 are.
    assert sum(abs(one.value - VARIANCE) < 2 * one.error for one in found) >= 11


def test_a_gently_cut_tail_is_covered(analytic):
    trials = [gently_cut(np.random.default_rng(seed), 2.3, 0.5, 600) for seed in range(15)]
    found = [analytic(trial.samples, trial.form).mean for trial in trials]
    exact = trials[0].references["mean"].value
    assert sum(abs(one.value - exact) < 2 * one.error for one in found) >= 11  # as above


def test_a_weak_one_sided_tail_gets_an_allowance_and_two_equal_ones_little(analytic):
    rng = np.random.default_rng(0)
    core = rng.normal(size=20_000)
    tail = (rng.random(20_000) < 0.05) * rng.pareto(1.5, 20_000)
    sides = {"one": core + tail, "two": np.append(core + tail, -core - tail)}
    one, two = (analytic(values, "total-force", correlation="none") for values in sides.values())
    assert one.budget.mean.far_tail + one.budget.mean.truncation > 0.2 * one.mean.error
    assert two.budget.mean.far_tail < 0.01 * two.mean.error


def test_the_bootstrap_has_the_closed_forms_error_where_few_samples_rule(analytic):
    form, ratios = bayestre.TailForm(4.5, sides="right"), []
    for seed in range(6):
        values = np.random.default_rng(seed).pareto(3.5, 5000)
        ratios.append(
            bayestre.estimate(values, form).variance.error / analytic(values, form).variance.error
        )
    assert np.mean(ratios) == pytest.approx(1, abs=0.015)  # each scatters by 0.005


def test_a_variance_whose_tail_is_too_steep_to_fit_stays_near_the_plain_one(analytic):
    sets = np.random.default_rng(0).normal(size=(10, 10_000))
    found = [analytic(values, "local-energy") for values in sets]
    shifts = [one.variance.value - values.var() for one, values in zip(found, sets, strict=True)]
    # The fits alone are three of the plain variance's errors away.
    assert np.median(np.abs(shifts)) < np.sqrt(2 / 10_000)
    assert all(one.budget.variance.far_tail > 0 for one in found)
