"""The two selections, and the warnings about a form that the data contradict."""

import numpy as np
import pytest

import bayestre
from bayestre import BayestreWarning, EstimationError, TailForm

FORM = TailForm(3.1, symmetric=True)


@pytest.fixture(scope="module")
def values():
    return bayestre.generate("h(3.1) + h(4.1)", 100_000)


@pytest.fixture(scope="module")
def paper(analytic, values):
    return analytic(values, FORM, selection="paper")


def says(result, words):
    return any(words in text for text in result.warnings)


def test_paper_takes_the_smallest_error_among_each_thresholds_first_plateau(paper):
    first_plateau = {}
    for setting in paper.settings:
        if setting.rejected is None:
            first_plateau.setdefault(setting.mlogq, setting)
    best = min(first_plateau.values(), key=lambda setting: setting.variance.error)
    assert len(first_plateau) > 1
    assert (paper.order, paper.mlogq) == (best.order, best.mlogq)
    assert [setting for setting in paper.settings if setting.weight] == [best]
    assert paper.run.selection == "paper"


def test_paper_accepts_only_a_norm_near_1_and_a_plateau(paper):
    table = {(setting.order, setting.mlogq): setting for setting in paper.settings}
    for (order, mlogq), setting in table.items():
        if setting.rejected is None:
            assert abs(setting.norm.value - 1) < 3 * setting.norm.error + 2 / paper.count
            one, higher = setting.variance, table[order + 1, mlogq].variance
            assert abs(one.value - higher.value) <= np.hypot(one.error, higher.error)
    assert "no plateau" in {setting.rejected for setting in paper.settings}


def test_paper_reports_its_choice_as_if_it_were_given(analytic, values, paper):
    given = analytic(values, FORM, order=paper.order, mlogq=paper.mlogq)
    assert (paper.mean, paper.variance) == (given.mean, given.variance)
    assert given.run.selection == "fixed"


@pytest.mark.parametrize("selection", ["calibrated", "paper"])
def test_chosen_orders_absorb_the_error_of_the_centre(analytic, selection):
    values = bayestre.generate("hydrogen-force", 20_000)
    result = analytic(values, "hellmann-feynman", selection=selection)
    assert min(setting.order for setting in result.settings) == 2  # 1 / delta
    assert result.mean.value == pytest.approx(0, abs=4 * result.mean.error)


@pytest.mark.parametrize("selection", ["calibrated", "paper"])
@pytest.mark.parametrize(("name", "given"), [("order", 4), ("mlogq", 2.3)])
def test_only_what_is_left_out_is_chosen(analytic, values, selection, name, given):
    result = analytic(values, FORM, selection=selection, **{name: given})
    assert {getattr(setting, name) for setting in result.settings if setting.weight} == {given}


def test_default_is_the_weighted_average_that_it_shows(analytic, values):
    result = analytic(values, FORM)
    used = [setting for setting in result.settings if setting.weight > 0]
    assert result.run.selection == "calibrated"
    assert sum(setting.weight for setting in used) == pytest.approx(1)
    average = sum(setting.weight * setting.variance.value for setting in used)
    assert result.variance.value == pytest.approx(average)
    lead = max(used, key=lambda setting: setting.weight)
    assert (result.order, result.mlogq) == (lead.order, lead.mlogq)
    assert result.variance.value == pytest.approx(4.6586, abs=4 * result.variance.error)


def test_a_given_order_that_has_not_converged_draws_a_warning(analytic, values):
    assert says(analytic(values, FORM, order=1, mlogq=1), "not converged at order 1")


def test_a_right_form_seldom_draws_a_warning(analytic):
    samples = bayestre.generate("hydrogen-force", 10 * 50_000).reshape(10, -1)
    warned = sum(bool(analytic(row, "hellmann-feynman").warnings) for row in samples)
    assert warned <= 3  # at the promised 5%, that is 3.6 standard errors above the expected 0.5


def test_a_mu_too_large_by_1_draws_a_warning(analytic):
    values = bayestre.generate("h(2.5)", 10**6)
    with pytest.warns(BayestreWarning) as raised:
        result = analytic(values, TailForm(3.5, symmetric=True), order=4, mlogq=3)
    assert says(result, "heavier than the stated mu = 3.5. That puts the mean and the variance")
    assert tuple(str(warning.message) for warning in raised) == result.warnings
    assert raised[0].filename == __file__


def test_a_mu_too_small_by_1_draws_only_a_note(analytic):
    result = analytic(bayestre.generate("h(4)", 10**6), TailForm(3, symmetric=True))
    assert "steeper than the stated mu = 3" in " ".join(result.notes)
    assert not says(result, "steeper")
    assert result.mean.value == pytest.approx(0, abs=4 * result.mean.error)


def test_the_budget_adds_up_to_the_error(analytic, values):
    result = analytic(values, FORM)
    for name in ("mean", "variance"):
        parts = getattr(result.budget, name)
        assert parts.truncation > 0
        assert np.linalg.norm([parts.sampling, parts.truncation, parts.far_tail]) == pytest.approx(
            getattr(result, name).error
        )


def test_each_moment_has_its_own_choice(analytic):
    result = analytic(bayestre.generate("hydrogen-energy(0.8)", 10**5), TailForm(4, sides="left"))
    assert result.mean.error < 1.2 * result.reblocked.mean.error
    assert result.budget.mean.plain_share > result.budget.variance.plain_share
    assert [s.mean_weight for s in result.settings] != [s.weight for s in result.settings]


def test_an_error_of_mu_adds_the_change_that_it_makes(analytic):
    values = np.random.default_rng(0).pareto(1.5, 10**5)
    exact, low, rough = (
        analytic(values, TailForm(mu, sides="right", mu_error=error), order=2, mlogq=2)
        for mu, error in ((2.5, 0), (2.4, 0), (2.5, 0.05))
    )
    change = abs(low.mean.value - exact.mean.value) / 2
    assert rough.mean.value == exact.mean.value
    assert rough.mean.error == pytest.approx(np.hypot(exact.mean.error, change), rel=0.01)


def test_a_false_symmetry_draws_a_warning(analytic):
    values = bayestre.generate("h(2.5)", 10**6)
    values[values > 0] *= 2 ** (1 / 1.5)  # doubles c_0 on the right
    false, true = (
        analytic(values, TailForm(2.5, 0.5, symmetric), order=4, mlogq=2)
        for symmetric in (True, False)
    )
    assert says(false, "do not look symmetric: far out, the right one")
    assert not says(true, "symmetric")


@pytest.mark.parametrize("cut", [lambda a: np.minimum(a, 8), lambda a: a[a < 8]])
def test_a_clipped_tail_draws_a_warning(analytic, values, cut):
    result = analytic(cut(values), TailForm(3.1), order=3, mlogq=2)
    assert says(result, "the right tail looks clipped")
    assert not says(result, "the left tail looks clipped")


@pytest.mark.parametrize("selection", ["calibrated", "paper"])
def test_where_no_setting_fits_the_error_says_what_to_try(analytic, heavy, selection):
    with pytest.raises(EstimationError, match=r"no order and threshold fit.*tail-index"):
        analytic(heavy, TailForm(4, centre=1e6), selection=selection)
