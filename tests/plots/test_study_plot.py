"""The picture of a study shows its figures."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import bayestre
from bayestre import plots


@pytest.fixture(scope="module")
def found():
    """Its smaller sets are too small to fit."""
    options = {"count": [50, 1000], "sets": 6, "methods": ["analytic", "plain"]}
    return bayestre.study("h(4)", "local-energy", **options)


def test_a_new_figure_has_three_panels_for_each_moment(found):
    import matplotlib.pyplot as plt

    for moment, panels in ((None, 6), ("variance", 3)):
        figure = plots.study(found, moment, count=50).figure
        figure.canvas.draw()
        assert len(figure.axes) == panels
        plt.close(figure)


def test_the_panels_hold_the_studys_figures(found):
    coverage, misses, intervals = axes = Figure().subplots(1, 3)
    assert plots.study(found, "variance", ax=axes) is coverage
    claimed, held = coverage.lines[0].get_data()
    expected = found.coverage(claimed[120] / 100).loc["analytic", 1000, "variance"]
    assert held[120] == pytest.approx(100 * expected)
    assert misses.lines[0].get_ydata()[-1] == found.table[-2].median_miss.value
    miss = (found.data["value"].loc["analytic", 1000, :, "variance"] - 1).values
    np.testing.assert_allclose(intervals.lines[0].get_ydata(), miss)


@pytest.mark.parametrize("options", [{"count": 7}, {"moment": "norm"}, {"ax": []}])
def test_what_the_study_lacks_is_refused(found, options):
    with pytest.raises(bayestre.InputError):
        plots.study(found, **options)
