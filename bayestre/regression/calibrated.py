"""The default selection: gather the evidence on every setting, and apply the rule to it."""

from collections.abc import Sequence
from itertools import islice

import numpy as np

from bayestre.core.plan import Orders
from bayestre.form.tail_form import FixedSetting
from bayestre.regression import rule
from bayestre.regression.choice import (
    Choice,
    candidate_orders,
    judged,
    moment_quantities,
    no_setting_fits,
)
from bayestre.regression.deviance import deviances
from bayestre.regression.influence import influence
from bayestre.regression.scan import Scan, lies_beyond_centre, make_scan
from bayestre.results.estimate import Setting
from bayestre.sample.bins import TailBins, tail_bins
from bayestre.sample.plain import plain_errors
from bayestre.sample.summary import Problem
from bayestre.support import arguments

# Thresholds in -log q, all of them edges of the bins.
_THRESHOLDS = np.append(
    [0.8, 0.9, 1, 1.25, 1.5, 1.875, 2.25, 2.75, 3.375], np.arange(4.125, 30, 0.75)
)
_SAMPLES_PER_COEFFICIENT = 3


def choose(problem: Problem, request: FixedSetting) -> Choice:
    scan, usable, deviance, freedom = _survey(problem, request)
    values, influences = scan.solution.moments, influence(scan)
    cells, wanted = problem.cells, problem.wanted_powers
    with np.errstate(all="ignore"):  # failed fits, and moments that the form leaves undefined
        variances = cells.variance_of(influences)
        sound = np.isfinite(values + variances)[..., wanted] & (variances[..., wanted] > 0)
        usable = np.logical_and.accumulate(usable & sound.all(axis=-1), axis=1)
        kept = np.flatnonzero(usable[:, 1])
        if not len(kept):
            raise no_setting_fits("the tails' points do not determine the coefficients", request)
        if len(kept) < len(usable):
            scan, influences = scan.at(kept), influences[:, kept]
            usable, deviance, freedom, values, variances = (
                part[kept] for part in (usable, deviance, freedom, values, variances)
            )
        times = np.ones((len(kept), 1, 3))
        typical = np.where(usable[:, :4, None], influences[:, :, :4][..., wanted], 0).sum(axis=2)
        times[:, 0, wanted] = problem.summary.correlation_time(typical, rough=True).value
        errors = np.sqrt(variances * times)

        shares, plain_shares, truncation = np.zeros(values.shape), np.zeros(3), np.zeros(3)
        for power in wanted:
            slopes = influences[..., power] * np.sqrt(times[..., power])
            step_error = np.sqrt(cells.variance_of(np.diff(slopes)))
            evidence = rule.Evidence(
                usable, deviance, freedom, values[..., power], errors[..., power], step_error
            )
            by_fit, weights = rule.weigh(evidence, request.order is not None)
            sampling = np.sqrt(cells.variance_of(slopes[:, weights > 0] @ weights[weights > 0]))
            lacking = rule.truncation_error(evidence, by_fit, weights, float(sampling))
            unseen = 0.0
            if request.is_free and power > 0:
                plain_error, unseen = plain_errors(problem, int(power))
                whole = float(np.hypot(sampling, lacking))
                plain_shares[power] = rule.plain_share(whole, np.hypot(plain_error, unseen))
            share = plain_shares[power]
            shares[..., power] = (1 - share) * weights
            truncation[power] = (1 - share) * lacking + (share and share * unseen)
    shares[..., 0] = weights

    settings = _settings(scan, usable, deviance, freedom, errors, shares)
    choice = Choice(scan, influences, shares, plain_shares, truncation, settings)
    return judged(choice, request, np.where(usable, deviance, np.nan), freedom)


def _survey(
    problem: Problem, request: FixedSetting
) -> tuple[Scan, np.ndarray, np.ndarray, np.ndarray]:
    """The fits at every threshold that has samples for two orders, and their tests of fit."""
    grid = np.repeat(_THRESHOLDS[:, None], len(problem.signs), axis=1)
    if request.mlogq is not None:
        grid = np.array([request.mlogq])
    orders, bins = candidate_orders(problem, request), tail_bins(problem, grid[0])
    beyond = [[one.beyond(x) for one, x in zip(bins, levels, strict=True)] for levels in grid]
    usable = np.array([[_carries(tails, order) for order in orders] for tails in beyond])
    # A threshold of our own choice must stay short of the centre in a resample too.
    share = np.exp(-grid)
    noise = np.sqrt(share * (1 - share) / problem.summary.points.effective_count)
    kept = [
        threshold
        for threshold, levels in enumerate(-np.log(share + 4 * noise) if len(grid) > 1 else grid)
        if usable[threshold, 1:].any() and lies_beyond_centre(problem, levels)
    ]
    if not kept:
        raise no_setting_fits(
            "no threshold short of the centre leaves enough independent, distinct values in each "
            "tail to carry the order",
            request,
        )
    orders = orders[: usable[kept].sum(axis=1).max()]
    sizes = np.array([[len(one.mass) for one in beyond[threshold]] for threshold in kept])
    try:
        deviance, freedom = deviances(problem, bins, sizes, orders)
    except np.linalg.LinAlgError as error:
        raise no_setting_fits("a constraint is far from the data's scale", request) from error
    scan = make_scan(problem, grid[kept], orders)
    return scan, usable[kept, : len(orders)], deviance, freedom


def _carries(tails: Sequence[TailBins], order: Orders) -> bool:
    return all(
        len(bins.mass) > n + 1 and bins.counts.sum() >= _SAMPLES_PER_COEFFICIENT * (n + 1)
        for bins, n in zip(tails, order, strict=True)
    )


def _settings(
    scan: Scan,
    usable: np.ndarray,
    deviance: np.ndarray,
    freedom: np.ndarray,
    errors: np.ndarray,
    shares: np.ndarray,
) -> list[Setting]:
    """List every setting that was weighed. Those at a threshold without any share get no
    estimate."""
    problem = scan.problem
    highest, has_mean = np.flatnonzero(problem.defined)[-1], problem.defined[1]
    is_used = shares.sum(axis=(1, 2)) > 0
    moments = iter(
        moment_quantities(
            problem, *(part[usable & is_used[:, None]] for part in (scan.solution.moments, errors))
        )
    )
    rows = []
    for threshold, row in np.argwhere(usable).tolist():
        norm = mean = variance = rejected = None
        if is_used[threshold]:
            norm, mean, variance = islice(moments, 3)
        else:
            rejected = "larger error" if threshold > is_used.argmax() else "poor fit"
        rows.append(
            Setting(
                arguments.collapsed(scan.orders[row]),
                arguments.collapsed(tuple(scan.mlogq[threshold].tolist())),
                float(shares[threshold, row, highest]),
                norm=norm,
                mean=mean,
                variance=variance,
                deviance=float(deviance[threshold, row]),
                freedom=int(freedom[threshold, row]),
                rejected=rejected,
                mean_weight=float(shares[threshold, row, 1]) if has_mean else None,
            )
        )
    return rows
