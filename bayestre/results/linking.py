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
from bayestre.results.sources import (
    Factors,
    Source,
    correlation_of,
    link,
    seed_of,
    set_parts,
    sums_of,
    with_unit_variance,
)
from bayestre.sample.roots import as_root, axes_of_matrix, axes_of_root, unit_rows

# Less variance than this is left to rounding when one quantity is made up of others.
_NEGLIGIBLE = 1e-10


class Correlated(NamedTuple):
    """Some quantities with the root of their correlation. None is one that is undefined."""

    quantities: Sequence[Quantity | None]
    root: np.ndarray

    def defined(self) -> tuple[list[Quantity], np.ndarray]:
        rows = [row for row, one in enumerate(self.quantities) if one is not None]
        root = self.root if len(rows) == len(self.root) else self.root[rows]
        return list(filter(None, self.quantities)), root


def link_one_fit(fit: FitResult, moments: Correlated, by_products: Correlated | None) -> None:
    """`by_products` starts with the fit's mean and variance."""
    link(*moments.defined())
    if by_products is not None:
        quantities, root = by_products.defined()
        own = fit._moments()
        _follow(quantities[len(own) :], own, root)
    _join_twins(fit)


def link_fits(fits: Sequence[FitResult], moments: Correlated, with_plain: Correlated) -> None:
    """Link some of the fits' `moments` anew. `with_plain` has plain moments after the same ones.

    The two correlations are measured apart, so that the plain moments change no error of a function
    of the fitted ones.
    """
    measured = {id(one) for one in with_plain.quantities}
    ties = []
    for fit in fits:
        leaders = [one for one in fit._moments() if id(one) in measured]
        others = [*fit._moments(), *fit._plain_moments(), *fit._by_products()]
        if followers := [one for one in others if id(one) not in measured]:
            ties.append((followers, leaders, as_root(correlation_of([*leaders, *followers]))))

    every, root = with_plain.defined()
    link(every, _extended(moments.defined()[1], root))
    for tie in ties:
        _follow(*tie)
    for fit in fits:
        _join_twins(fit)


class _Followers(NamedTuple):
    """Quantities as combinations of some leaders, and a rest. Each array is a root."""

    #: Its product with `leaders` gives the combinations of leaders that were made uncorrelated.
    own: np.ndarray
    leaders: np.ndarray
    rest: np.ndarray


def _as_followers(root: np.ndarray, count: int) -> _Followers:
    """The first so many entries lead."""
    own, leaders = root[count:], _uncorrelated(root[:count])
    return _Followers(own, leaders, own - own @ (leaders.T @ leaders))


def _uncorrelated(root: np.ndarray) -> np.ndarray:
    """The root of the uncorrelated entries that are nearest to these."""
    return axes_of_root(root, _NEGLIGIBLE).power_times(-0.5, root)


def _extended(of_leaders: np.ndarray, root: np.ndarray) -> np.ndarray:
    """The leaders' root, and below it the followers'. In `root`, the leaders have other rows."""
    if len(root) == len(of_leaders):
        return of_leaders
    own, leaders, rest = _as_followers(root, len(of_leaders))
    through_leaders = own @ (leaders.T @ _uncorrelated(of_leaders))
    rest = axes_of_root(rest, _NEGLIGIBLE).root() * own.any(axis=1, keepdims=True)
    above = np.pad(of_leaders, ((0, 0), (0, rest.shape[1])))
    return np.vstack([above, unit_rows(np.hstack([through_leaders, rest]))])


def _follow(followers: Sequence[Quantity], leaders: Sequence[Quantity], root: np.ndarray) -> None:
    """Tie newly made `followers` to `leaders` that are linked already, and stay as they are.

    `root` is that of the leaders and then the followers. The rest of each comes from a new source.
    """
    if not followers:
        return
    split = _as_followers(root, len(leaders))
    through_leaders = split.leaders @ split.own.T
    slopes = axes_of_matrix(correlation_of(leaders), _NEGLIGIBLE).power_times(-0.5, through_leaders)
    left = 1 - (through_leaders**2).sum(axis=0)
    spread = np.sqrt(np.where(left > _NEGLIGIBLE, left, 0))
    source = Source(unit_rows(split.rest * (spread > 0)[:, None]), seed_of(followers))
    rest = {source: Factors(np.arange(len(spread)), np.diag(spread))}
    _, parts = with_unit_variance(sums_of(slopes.T, leaders) | rest, len(followers))
    for follower, own in zip(followers, parts, strict=True):
        set_parts(follower, own)


def _join_twins(fit: FitResult) -> None:
    """One estimate that is reported with two errors is wholly correlated with itself."""
    twins = [(fit.reblocked.mean, fit.standard.mean)]
    if not fit.thresholds:  # the light form's moments are the plain ones
        twins = [(fit.standard.mean, fit.mean), (fit.standard.variance, fit.variance), *twins]
    for twin, original in twins:
        if twin is not None and original is not None:
            set_parts(twin, original.parts)
