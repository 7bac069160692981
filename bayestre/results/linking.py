"""Correlating the quantities of one fit, and then those of several fits of one run.

A fit has three kinds of quantities: its moments, the sample's plain moments, and by-products such
as the coefficients. Between fits, the correlations of the first two kinds are measured. The
by-products are correlated with other fits only through their own fit's moments.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayestre.results.estimate import FitResult
from bayestre.results.quantity import Quantity
from bayestre.results.sources import correlation_of, follow, link, set_parts


class Correlated(NamedTuple):
    """Some quantities with their correlation matrix. None stands for one that is undefined."""

    quantities: Sequence[Quantity | None]
    correlation: np.ndarray

    def defined(self) -> tuple[list[Quantity], np.ndarray]:
        rows = [row for row, one in enumerate(self.quantities) if one is not None]
        return list(filter(None, self.quantities)), self.correlation[np.ix_(rows, rows)]


def link_one_fit(fit: FitResult, moments: Correlated, by_products: Correlated | None) -> None:
    """`by_products` starts with the fit's mean and variance."""
    link(*moments.defined())
    if by_products is not None:
        quantities, correlation = by_products.defined()
        own = fit._moments()
        follow(quantities[len(own) :], own, correlation)
    _join_twins(fit)


def link_fits(fits: Sequence[FitResult], moments: Correlated, with_plain: Correlated) -> None:
    """Link some of the fits' `moments` anew. `with_plain` has plain moments after the same ones.

    The two matrices are measured apart, so that the plain moments change no error of a function of
    the fitted ones.
    """
    measured = {id(one) for one in with_plain.quantities}
    ties = []
    for fit in fits:
        leaders = [one for one in fit._moments() if id(one) in measured]
        others = [*fit._moments(), *fit._plain_moments(), *fit._by_products()]
        followers = [one for one in others if id(one) not in measured]
        ties.append((followers, leaders, correlation_of([*leaders, *followers])))

    fitted, correlation = moments.defined()
    link(fitted, correlation)
    every, correlation = with_plain.defined()
    follow(every[len(fitted) :], fitted, correlation)
    for fit, tie in zip(fits, ties, strict=True):
        follow(*tie)
        _join_twins(fit)


def _join_twins(fit: FitResult) -> None:
    """One estimate that is reported with two errors is wholly correlated with itself."""
    twins = [(fit.reblocked.mean, fit.standard.mean)]
    if not fit.thresholds:  # the light form's moments are the plain ones
        twins = [(fit.standard.mean, fit.mean), (fit.standard.variance, fit.variance), *twins]
    for twin, original in twins:
        if twin is not None and original is not None:
            set_parts(twin, original.parts)
