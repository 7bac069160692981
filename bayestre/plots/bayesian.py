"""The posterior against the regression, and against the data."""

from statistics import NormalDist

import numpy as np
from matplotlib.axes import Axes

from bayestre.plots import style
from bayestre.plots.fits import Tail, frame_yx
from bayestre.plots.style import defined_moment, fitted_side, require
from bayestre.results.posterior import Comparison, Posterior

#: By the fields of a comparison.
_LABELS = {"bootstrap": "regression", "posterior": "posterior"}
_BINS = 40


def comparison(both: Comparison, moment: str = "mean", *, ax: Axes | None = None) -> Axes:
    """The regression's and the posterior's draws, each above its estimate and interval.

    Parameters
    ----------
    both
        From `compare`.
    moment
        ``"mean"`` or ``"variance"``.
    ax
        The axes to draw on; by default those of a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Examples
    --------
    >>> import bayestre
    >>> forces = bayestre.generate("hydrogen-force", 20_000)
    >>> both = bayestre.compare(forces, "hellmann-feynman", method="laplace")
    >>> bayestre.plots.comparison(both).figure.savefig("comparison.png")
    """
    require(both, Comparison, "compare")
    defined_moment(both.bootstrap.undefined, moment)
    ax = style.axes(ax)
    methods = (
        ("bootstrap", getattr(both.bootstrap, moment), style.BLUE, "-", "o"),
        ("posterior", getattr(both.posterior, moment), style.VERMILION, "--", "s"),
    )
    ends = [quantity.value + k * quantity.error for _, quantity, *_ in methods for k in (-4, 4)]
    edges = np.linspace(min(ends), max(ends), _BINS + 1)
    top = max(NormalDist(0, quantity.error).pdf(0) for _, quantity, *_ in methods)
    for row, (name, quantity, colour, dashes, marker) in enumerate(methods, 1):
        heights = np.histogram(quantity.draws, edges)[0] / len(quantity.draws) / np.diff(edges)
        label = f"{_LABELS[name]}: {quantity}"
        ax.stairs(heights, edges, color=colour, linestyle=dashes, linewidth=1.4, label=label)
        ax.stairs(heights, edges, color=colour, fill=True, alpha=0.14)
        level = -0.07 * row * top
        ax.plot(_ends(both, moment, name), [level] * 2, color=colour, linewidth=2)
        ax.plot(quantity.value, level, marker, color=colour)
    ax.axhline(0, color=style.GREY, linewidth=0.6)
    ax.set_xlim(edges[0], edges[-1])
    ax.set_yticks([tick for tick in ax.get_yticks() if 0 <= tick <= ax.get_ylim()[1]])
    ax.locator_params(axis="x", nbins=5)
    ax.ticklabel_format(axis="x", useOffset=False, useMathText=True)
    ax.set_xlabel(f"{moment}, with {100 * both.probability:g}% intervals")
    ax.set_ylabel("probability density")
    style.legend(ax)
    return ax


def _ends(both: Comparison, moment: str, method: str) -> tuple[float, ...]:
    return next(getattr(row, method) for row in both.table if row.quantity == moment)


def forest(both: Comparison, *, ax: Axes | None = None) -> Axes:
    """ArviZ's highest-density intervals of every compared quantity, by both methods.

    The quantities differ in their units, so each is measured from the regression's estimate, in its
    errors. ArviZ's own ``plot_forest`` takes ``both.data``.

    Parameters
    ----------
    both
        From `compare`.
    ax
        The axes to draw on; by default those of a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Examples
    --------
    >>> import bayestre
    >>> forces = bayestre.generate("hydrogen-force", 20_000)
    >>> both = bayestre.compare(forces, "hellmann-feynman", method="laplace")
    >>> bayestre.plots.forest(both).figure.savefig("forest.png")
    """
    require(both, Comparison, "compare")
    ax = style.axes(ax)
    for place, row in enumerate(both.table):
        side, _, order = row.quantity.partition(" c_")
        unit = (
            both.bootstrap.coefficients[side][int(order)]
            if order
            else getattr(both.bootstrap, side)
        )
        assert unit is not None
        looks = (
            ("bootstrap", 0, -0.15, style.BLUE, "o"),
            ("posterior", row.shift, 0.15, style.VERMILION, "s"),
        )
        for method, middle, offset, colour, marker in looks:
            ends = (np.array(getattr(row, method)) - unit.value) / unit.error
            ax.plot(ends, [place + offset] * 2, color=colour, linewidth=2)
            label = _LABELS[method] if place == 0 else None
            ax.plot(middle, place + offset, marker, color=colour, label=label)
    ax.axvline(0, color=style.GREY, linewidth=0.6)
    ax.set_xlabel(
        f"{100 * both.probability:g}% intervals, in errors from the regression's estimate"
    )
    style.legend(ax)
    ax.set_yticks(range(len(both.table)), [row.quantity for row in both.table])
    ax.set_ylim(len(both.table) - 0.4, -0.6)
    return ax


def predictive(
    posterior: Posterior | Comparison, side: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """One tail in yx scale, among the 68% and 95% bands of samples that the posterior predicts.

    Parameters
    ----------
    posterior
        From `posterior` or `compare`.
    side
        ``"left"`` or ``"right"``; by default the right tail, if it was fitted.
    ax
        The axes to draw on; by default those of a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Examples
    --------
    >>> import bayestre
    >>> forces = bayestre.generate("hydrogen-force", 20_000)
    >>> post = bayestre.posterior(forces, "hellmann-feynman", method="laplace")
    >>> bayestre.plots.predictive(post).figure.savefig("predictive.png")
    """
    fit = posterior.posterior if isinstance(posterior, Comparison) else posterior
    require(fit, Posterior, "posterior or compare")
    tail, ax = Tail(fit, fitted_side(fit, side)), style.axes(ax)
    bins = fit.data["constant_data"]
    here = bins["region"].values == tail.side
    distance, mass = tail.distance(bins["edge"].values[here]), bins["mass"].values[here]
    count = fit.data["observed_data"]["count"].values[here]
    drawn = fit.data["posterior_predictive"]["count"].values.reshape(-1, len(here))[:, here]
    # An empty bin says nothing of what a sample weighs there, so the tail's average stands in.
    share = np.divide(
        mass, count, out=np.full(len(mass), mass.sum() / count.sum()), where=count > 0
    )

    x, y = tail.yx(distance, np.cumsum(mass))
    predicted = tail.yx(distance, np.cumsum(drawn * share, axis=1))[1]
    ax.plot(x, y, "o", color=style.BLUE, ms=3.5, zorder=3, label="data")
    for probability, alpha in style.BANDS:
        low, high = np.quantile(predicted, [(1 - probability) / 2, (1 + probability) / 2], axis=0)
        style.band(ax, x, low, high, style.VERMILION, alpha=alpha, label=f"{probability:.0%}")
    ax.plot(x, predicted.mean(axis=0), color=style.VERMILION, linewidth=1.2, label="predicted")
    steady = (np.cumsum(count) >= min(10, count.sum() / 4)) & (x > 0.02 * x.max())
    shown = np.append(
        np.quantile(predicted[:, steady], [0.025, 0.975], axis=0), y[x > 0.02 * x.max()]
    )
    frame_yx(ax, tail, 1.03 * x.max(), shown)
    style.legend(ax, 4)
    return ax
