from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

import bayestre
from bayestre import InputError, TailForm, plots
from bayestre.plots.overview import check_image_name, panels, save_overview
from bayestre.results.estimate import Correlation

pytestmark = pytest.mark.filterwarnings("ignore::bayestre.BayestreWarning")

FIXED = {"order": 3, "mlogq": 2.0, "errors": "analytic"}


def new_axes():
    return Figure().add_subplot()


def drawn(ax, label):
    (artist,) = [a for a in ax.get_children() if str(a.get_label()).startswith(label)]
    return artist


def band_at(ax, label, x):
    vertices = drawn(ax, label).get_paths()[0].vertices
    ends = vertices[vertices[:, 0] == x, 1]
    return np.array([ends.min(), ends.max()])


def test_density_is_normalised_and_its_fit_follows_the_true_one(result, ax):
    assert plots.density(result, ax=ax) is ax
    heights, edges, _ = drawn(ax, "data").get_data()
    assert heights @ np.diff(edges) == pytest.approx(1)
    assert ax.get_yscale() == "log"
    for label, side in (("fitted tail", "left"), ("_fitted tail", "right")):
        x, y = drawn(ax, label).get_data()
        assert x[0] == pytest.approx(result.thresholds[side] - result.centre)
        near = (np.abs(x) > 1.5) & (np.abs(x) < 3)
        assert y[near] == pytest.approx(np.sqrt(2) / np.pi / (1 + x[near] ** 4), rel=0.2)


def test_density_spans_many_decades_with_few_ticks(ax):
    values = bayestre.generate("h(1.1)", 5000)
    plots.density(bayestre.estimate(values, TailForm(1.1, symmetric=True), **FIXED), ax=ax)
    assert ax.get_xscale() == "asinh"
    assert 4 <= len(ax.get_xticks()) <= 10
    assert ax.get_xlim()[1] == pytest.approx(values.max())


@pytest.mark.parametrize(("side", "sign"), [("left", -1), ("right", 1)])
def test_yx_draws_the_papers_scale_with_each_tails_own_form(side, sign, values, ax):
    weights = np.random.default_rng(0).lognormal(0, 0.5, len(values))
    result = bayestre.estimate(values, TailForm((4, 3.5), (1, 0.5)), weights, **FIXED)
    mu, delta = (4, 1) if side == "left" else (3.5, 0.5)
    plots.yx(result, side, ax=ax)
    x, y = drawn(ax, "data").get_data()
    distance = x ** (-1 / delta)
    beyond = sign * (values - result.centre) > distance[:, None]
    assert y == pytest.approx(beyond @ weights / weights.sum() * distance ** (mu - 1))
    x, y = drawn(ax, "fit").get_data()
    terms = enumerate(result.coefficients[side])
    assert y == pytest.approx(sum(c.value / (mu + n * delta - 1) * x**n for n, c in terms))


@pytest.mark.parametrize("time", [1, 4])
def test_yx_bands_are_binomial_and_widen_with_correlation(time, result, ax):
    plots.yx(replace(result, correlation=Correlation(time, result.count / time)), "left", ax=ax)
    x, y = (part[-1] for part in drawn(ax, "data").get_data())
    share = y * x**3
    error = y * np.sqrt(time * (1 - share) / share / result.count)
    for label, sigmas in (("68%", 0.994), ("95%", 1.96)):
        assert (band_at(ax, label, x) - y) / error == pytest.approx([-sigmas, sigmas], rel=0.1)


def test_a_loaded_result_draws_the_same(result, tmp_path):
    result.save(tmp_path / "result.nc")
    first, second = (
        plots.yx(r, ax=new_axes()) for r in (result, bayestre.load(tmp_path / "result.nc"))
    )
    for label in ("data", "fit"):
        assert np.array_equal(drawn(first, label).get_xydata(), drawn(second, label).get_xydata())


@pytest.mark.parametrize("unit", [1e-120, 1e120])
def test_extreme_units_still_show_the_data(unit, values, ax):
    plots.yx(bayestre.estimate(values * unit, "local-energy", **FIXED), ax=ax)
    assert 0.01 < np.median(drawn(ax, "data").get_ydata()) < 1


def test_settings_shows_the_main_weights_and_rings_the_greatest(result, ax):
    plots.settings(result, "variance", ax=ax)
    points = drawn(ax, "used")
    shown = set(points.get_offsets()[:, 1])
    used = [s for s in result.settings if s.weight > 0 and s.variance.value in shown]
    assert sum(setting.weight for setting in used) > 0.6
    assert list(points.get_offsets()[:, 1]) == [setting.variance.value for setting in used]
    assert list(np.argsort(points.get_sizes())) == list(np.argsort([s.weight for s in used]))
    lead = max(used, key=lambda setting: setting.weight)
    x, y = drawn(ax, "greatest weight").get_xydata()[0]
    assert y == lead.variance.value
    assert ax.get_xticklabels(minor=True)[round(x)].get_text() == f"{result.mlogq:g}"
    assert drawn(ax, "reported").get_ydata()[0] == result.variance.value


def test_settings_marks_a_single_choice_and_what_was_ruled_out(result, ax):
    first, second = [replace(s, mean_weight=0.0) for s in result.settings if s.mean][:2]
    rows = (replace(first, rejected="no plateau"), replace(second, mean_weight=1.0))
    plots.settings(replace(result, settings=rows), ax=ax)
    assert drawn(ax, "ruled out").get_offsets()[0, 1] == first.mean.value
    assert drawn(ax, "chosen").get_ydata()[0] == second.mean.value


def test_settings_of_a_fixed_pair(values, ax):
    result = bayestre.estimate(values, "local-energy", **FIXED | {"order": (3, 4)})
    plots.settings(result, ax=ax)
    assert drawn(ax, "chosen").get_ydata()[0] == result.mean.value
    assert [label.get_text() for label in ax.get_xticklabels()] == ["3, 4"]


def test_tail_index_draws_the_scan_and_the_estimates(values, ax):
    index = bayestre.tail_index(values, sides="right")
    plots.tail_index(index, ax=ax)
    assert np.array_equal(drawn(ax, "right tail").get_ydata(), index.right.scan.mu)
    assert list(drawn(ax, "Hill").get_xydata()[0]) == [index.right.tail_size, index.right.mu.value]
    empty = plots.tail_index(replace(index, right=None), ax=new_axes())
    assert "no power-law" in empty.texts[0].get_text()


def test_convergence_estimates_from_prefixes(values):
    chains = values[:4000].reshape(4, -1)
    weights = np.random.default_rng(0).uniform(1, 2, chains.shape)
    ax, error_ax = Figure().subplots(2)
    plots.convergence(
        chains, "local-energy", weights, exact=1000, ax=ax, error_ax=error_ax, **FIXED
    )
    sizes, means = drawn(ax, "standard").get_data()
    assert list(sizes) == [1000, 2000, 4000]
    expected = [np.average(values[:n], weights=weights.ravel()[:n]) for n in sizes]
    assert means == pytest.approx(expected, abs=1e-9)
    half = bayestre.estimate(chains[:2], "local-energy", weights[:2], **FIXED).mean
    assert drawn(ax, "tail regression").get_ydata()[1] == pytest.approx(half.value, abs=1e-9)
    assert drawn(error_ax, "tail regression").get_ydata()[1] == pytest.approx(half.error)
    assert drawn(ax, "exact").get_ydata()[0] == 1000


def test_a_wild_standard_estimate_does_not_take_the_frame(ax):
    values = bayestre.generate("h(1.1)", 3000)
    plots.convergence(values, TailForm(1.1, symmetric=True), ax=ax, **FIXED | {"mlogq": 0.8})
    assert np.abs(ax.get_ylim()).max() < 1e4
    assert drawn(ax, "off scale").get_ydata()[0] in ax.get_ylim()


def test_comparison_draws_both_densities_and_intervals(both, ax):
    plots.comparison(both, "variance", ax=ax)
    for method, label in (("bootstrap", "regression"), ("posterior", "posterior")):
        quantity = getattr(both, method).variance
        heights, edges, _ = drawn(ax, label).get_data()
        shares = heights * np.diff(edges)
        assert shares.sum() == pytest.approx(1, abs=0.01)
        middle = np.average((edges[1:] + edges[:-1]) / 2, weights=shares)
        assert middle == pytest.approx(quantity.draws.mean(), abs=0.05 * quantity.error)
        assert getattr(both.table[1], method) in [tuple(line.get_xdata()) for line in ax.lines]


@pytest.mark.parametrize(("side", "sign"), [("left", -1), ("right", 1)])
def test_predictive_bands_hold_data_of_the_right_form(side, sign, both, values, ax):
    plots.predictive(both.posterior, side, ax=ax)
    x, y = drawn(ax, "data").get_data()
    beyond = sign * (values - both.posterior.centre) > 1 / x[:, None]
    assert y == pytest.approx(beyond.mean(axis=1) / x**3)
    low, high = np.array([band_at(ax, "95%", at) for at in x]).T
    # Far out the counts are small whole numbers, so the data often lie on the band's very edge.
    assert np.mean(np.isclose(np.clip(y, low, high), y, rtol=1e-9, atol=0)) > 0.7
    assert (high - low)[-1] < 0.2 * y[-1]


def test_bad_arguments_are_explained(result, values, ax):
    one = bayestre.estimate(values, TailForm(2.5, sides="left"), **FIXED)
    for plot, arguments, message in [
        (plots.yx, (one, "right"), "right tail was not fitted"),
        (plots.yx, (result, "up"), "side must be"),
        (plots.settings, (one, "variance"), "variance is infinite"),
        (plots.settings, (result, "skew"), "moment must be"),
        (plots.density, (values,), "result of estimate"),
        (plots.predictive, (result,), "result of posterior"),
        (plots.comparison, (result,), "result of compare"),
        (plots.tail_index, (result,), "result of tail_index"),
        (plots.convergence, (values, TailForm(1.5)), "mean diverges"),
        (plots.convergence, (bayestre.Digest(), "local-energy"), "samples in memory"),
    ]:
        with pytest.raises(InputError, match=message):
            plot(*arguments, ax=ax)
    assert "left tail" in plots.yx(one, ax=ax).get_xlabel()


@pytest.mark.parametrize("name", ["plot", "plot.txt", "plot.pgf", ".png"])
def test_image_names_are_checked(name):
    with pytest.raises(InputError, match=r"\.png"):
        check_image_name(name)


def test_overview_has_the_panels_that_suit_the_result(result, both):
    assert [len(panels(r)) for r in (result, both.posterior, both)] == [7, 7, 10]


def test_saving_changes_no_setting_and_leaves_one_file(result, values, tmp_path):
    before = matplotlib.rcParams.copy()
    save_overview(result, tmp_path / "fit.PNG")
    save_overview(bayestre.tail_index(values), tmp_path / "index.pdf")
    starts = {path.name: path.read_bytes()[:4] for path in tmp_path.iterdir()}
    assert starts == {"fit.PNG": b"\x89PNG", "index.pdf": b"%PDF"}
    assert dict.items(matplotlib.rcParams) == dict.items(before)
