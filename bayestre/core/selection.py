"""The default estimator: gather the evidence on every setting, apply the rule, and average.

This is array code of fixed shapes, and every array may have leading axes of observables. NumPy runs
it for `bayestre.estimate`, and JAX for `bayestre.core.estimate` and on accelerators.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayestre.core import allowance, rule
from bayestre.core.bins import bin_levels, deviances, tail_bins
from bayestre.core.blocks import Blocks
from bayestre.core.cells import Cells, Ends, Groups, ends_of
from bayestre.core.correlation import CorrelationTime, correlation_time
from bayestre.core.numerics import Array, extent, significance
from bayestre.core.observed import Observed, OwnTimes, own_times
from bayestre.core.plain import plain_influence, plain_moments
from bayestre.core.plan import Orders
from bayestre.core.regression import flat_outputs
from bayestre.core.scan import ROWS, Fits, find_thresholds, fit_thresholds, influence
from bayestre.form import tail_form
from bayestre.form.tail_form import FixedSetting, TailForm

# Thresholds in -log q, all of them edges of the bins.
_THRESHOLDS = np.append(
    [0.8, 0.9, 1, 1.25, 1.5, 1.875, 2.25, 2.75, 3.375], np.arange(4.125, 30, 0.75)
)
_SAMPLES_PER_COEFFICIENT = 3
# No sample is large enough for such a deviance. It comes of a constraint in the wrong units.
_ABSURD = 1e20
#: The most observables to choose for at once. Each takes about 20 MB meanwhile.
BATCH = 8
#: A fit that misses the counts by more standard deviations than this gives no estimate.
HOPELESS = 8.0


def wanted_powers(defined: tuple[bool, ...]) -> list[int]:
    """1 for the mean and 2 for the variance, as far as they are `defined`; else 0, the norm."""
    return [power for power in (1, 2) if defined[power]] or [0]


class Task(NamedTuple):
    """What is asked of the estimator. It fixes the shapes, and so is static under `jax.jit`."""

    form: TailForm
    setting: FixedSetting
    fit_weights: str
    #: Which of norm, mean and variance have a finite value.
    defined: tuple[bool, ...]
    #: The -log q of the outermost sample, or more.
    depth: float
    #: Whether the outputs include the leading fit's coefficients and contributions.
    details: bool = True

    @property
    def wanted(self) -> list[int]:
        return wanted_powers(self.defined)

    def for_all_moments(self, of_wanted: Array, otherwise: float) -> Array:
        """(..., 3) from a last axis of the `wanted` moments."""
        places = [self.wanted.index(k) if k in self.wanted else 0 for k in range(3)]
        is_wanted = np.isin(range(3), self.wanted)
        return of_wanted.__array_namespace__().where(is_wanted, of_wanted[..., places], otherwise)

    @property
    def mlogq(self) -> np.ndarray:
        """(threshold, tail): the thresholds to try, as far out as two orders might have samples."""
        if self.setting.mlogq is not None:
            return np.array([self.setting.mlogq])
        levels = _THRESHOLDS[: max(np.count_nonzero(self.depth - 1.5 > _THRESHOLDS), 2)]
        return np.repeat(levels[:, None], len(tail_form.tails(self.form)), axis=1)

    @property
    def orders(self) -> list[Orders]:
        """Rising orders from 1/delta on (eq. 20), or the fixed one and two more to check it by."""
        if self.setting.order is not None:
            return [tuple(n + step for n in self.setting.order) for step in range(3)]
        least = max(tail_form.absorbing_order(self.form), tail_form.least_order(self.form))
        top = min(max(ROWS - 1, least + 3), tail_form.MAX_ORDER)
        tails = len(tail_form.tails(self.form))
        return [(n,) * tails for n in range(min(least, top - 1), top + 1)][:ROWS]


class Average(NamedTuple):
    """Norm, mean and variance as weighted averages of fits and of the plain moments."""

    fits: Fits
    #: (threshold, row, 3): each fit's moments, and its share in each average. With `plain_shares`,
    #: (3,), the shares add up to 1.
    moments: Array
    shares: Array
    plain_shares: Array
    #: (cell, threshold, 3): the influence function of each threshold's part of the averages.
    parts: Array
    #: The fit of greatest share in the highest moment that is defined, and where it stands.
    leading: Fits
    threshold: Array
    row: Array
    #: As `flat_outputs`: the averages, then the details of the leading fit; and (cell, output).
    outputs: Array
    influence: Array
    #: (3,): the errors that truncating the series, the far tail and an uncertain mu add to that of
    #: sampling; and the belief in a late tail, as far as the far tail's error allows for it.
    truncation: Array
    far_tail: Array
    lateness: Array
    exponent_error: Array


class Shares(NamedTuple):
    """How the moments are averaged. Each field has a last axis of the three."""

    #: (threshold, row): each fit's share. With that of the `plain` moment, they add up to 1.
    fits: Array
    plain: Array
    #: As in `Average`.
    truncation: Array
    far_tail: Array
    lateness: Array


class Survey(NamedTuple):
    """(threshold, row): the evidence behind an `Average`."""

    #: Whether each tail has the samples for the order, and whether the fit then succeeds.
    carried: Array
    usable: Array
    deviance: Array
    freedom: Array
    #: (threshold, row, 3)
    errors: Array
    #: (3,): by how many standard deviations each moment's fits miss the counts, on average.
    miss: Array
    own_times: OwnTimes


def weighted_sum(shares: Array, values: Array) -> Array:
    """(..., threshold, 3): sum (..., threshold, row, 3) values. Fits without a share may be NaN."""
    xp = values.__array_namespace__()
    with np.errstate(all="ignore"):  # an undefined moment may overflow
        return xp.einsum("...rk,...rk->...k", xp.where(shares != 0, values, 0), shares)


def tail_ends(groups: Groups, form: TailForm, mlogq: np.ndarray) -> Ends:
    """Enough of each tail's groups for the innermost threshold, and for the bin that ends there."""
    signs, length = tail_form.signs(form), groups.value.shape[-1]
    ends = ends_of(groups, signs, length)
    innermost = find_thresholds(ends, np.exp(-mlogq.min(axis=0, keepdims=True))).taken.mT
    # Ties can carry a bin's edge further in, but not past the centre.
    length = extent((np.arange(length) <= innermost) | (ends.edge > 0))
    return Ends(*(part[..., : length + 1] for part in ends))


@np.errstate(all="ignore")  # fits that fail, and moments that are undefined, show as NaN
def choose(observed: Observed, *, task: Task) -> tuple[Average, Survey]:
    groups, cells, _, log_scale = observed
    xp = groups.value.__array_namespace__()
    signs, wanted = tail_form.signs(task.form), task.wanted
    ends = tail_ends(groups, task.form, task.mlogq)
    cut = find_thresholds(ends, np.exp(-task.mlogq))
    fits = fit_thresholds(groups, ends, cut, log_scale, task.form, task.orders, task.fit_weights)
    values = fits.solved().moments
    influences = influence(fits, cells, signs)
    variances = cells.variance_of(influences)

    carried, deviance, freedom = _tests_of_fit(observed, ends, task)
    sound = xp.isfinite(values + variances) & (variances > 0) & (deviance[..., None] < _ABSURD)
    usable = xp.cumsum(~(carried & sound[..., wanted].all(axis=-1)), axis=-1) == 0
    usable &= usable[..., 1:2]  # one order alone could not be checked
    lowest = influences[..., :4, wanted]
    typical = weighted_sum(usable[..., None, :, :4, None].astype(lowest.dtype), lowest)
    own, (of_typical,) = own_times(observed, signs, typical)
    times = task.for_all_moments(of_typical.value, 1)[..., None, :]
    errors = xp.sqrt(variances * times)

    evidence = {
        power: rule.Evidence(
            usable=usable,
            deviance=deviance,
            freedom=freedom,
            value=values[..., power],
            error=errors[..., power],
            step_error=xp.sqrt(
                cells.variance_of(xp.diff(influences[..., power])) * times[..., power]
            ),
        )
        for power in wanted
    }
    weights, parts, truncation = _by_the_rule(cells, task, evidence, influences, times)
    slopes = parts.sum(axis=-2)
    shares = _with_plain_moments(observed, own, task, weights, truncation, values, slopes)

    # The plain moment assumes no form, so its share counts as a perfect fit.
    misses = xp.nan_to_num(significance(xp.maximum(deviance, 0) / freedom, freedom))
    survey = Survey(
        carried=carried,
        usable=usable,
        deviance=deviance,
        freedom=freedom,
        errors=errors,
        miss=weighted_sum(shares.fits, misses[..., None]).sum(axis=-2),
        own_times=own,
    )
    parts = (1 - shares.plain[..., None, None, :]) * parts
    return averaged(observed, task, fits, parts, shares), survey


def _by_the_rule(
    cells: Cells, task: Task, evidence: dict[int, rule.Evidence], influences: Array, times: Array
) -> tuple[Array, Array, Array]:
    """The fits' weights in each moment, the `parts` of that average, and its truncation error."""
    xp, is_fixed = influences.__array_namespace__(), task.setting.order is not None
    weightings = {power: rule.weigh(own, is_fixed) for power, own in evidence.items()}
    moved = xp.stack([own.moved for own in weightings.values()], axis=-1)
    # Unless the norm was weighed for its own sake, it follows the highest moment.
    weights = xp.where(np.arange(3) == 0, moved[..., -1:], task.for_all_moments(moved, 0))
    parts = weighted_sum(weights[..., None, :, :, :], influences)

    # Each threshold's part counts with its own correlation time.
    widened = weighted_sum(xp.sqrt(times[..., None, :, 0, :]), parts)
    sampling = xp.sqrt(cells.variance_of(widened))
    lacking = [
        rule.truncation_error(evidence[k], weightings[k], sampling[..., k]) for k in evidence
    ]
    return weights, parts, task.for_all_moments(xp.stack(lacking, axis=-1), 0)


def _with_plain_moments(
    observed: Observed,
    own: OwnTimes,
    task: Task,
    weights: Array,
    truncation: Array,
    values: Array,
    slopes: Array,
) -> Shares:
    """Mix the plain moments into the average of the fits, and allow for the far tail.

    The fits have these `values`, and their average these `weights` and the influence `slopes`.
    """
    xp = weights.__array_namespace__()
    fitted = weighted_sum(weights, values).sum(axis=-2)
    gap, unseen = allowance.beside_plain(observed, own, task.form, fitted, slopes)
    applies = allowance.converges(task.form) & np.isin(range(3), task.wanted)
    share = allowance.plain_share(gap, truncation, unseen)
    share = xp.where(applies & task.setting.is_free, share, 0)
    of_fit, of_plain = allowance.allowance_of_fit(gap, unseen), allowance.net(unseen.possible)
    far_tail = xp.where(share > 0, share * of_plain, 0) + (1 - share) * of_fit
    return Shares(
        fits=(1 - share[..., None, None, :]) * weights,
        plain=share,
        truncation=(1 - share) * truncation,
        far_tail=xp.where(applies & xp.isfinite(far_tail), far_tail, 0),
        lateness=unseen.lateness,
    )


def _tests_of_fit(observed: Observed, ends: Ends, task: Task) -> tuple[Array, Array, Array]:
    """(threshold, row): whether the tails carry each setting; its deviance, and the freedom."""
    groups, xp, mlogq = observed.groups, ends.rank.__array_namespace__(), task.mlogq
    bins = tail_bins(
        groups, ends, observed.blocks, tail_form.signs(task.form), bin_levels(mlogq[0], task.depth)
    )
    beyond = bins.level[..., None, :, :] >= mlogq[..., None] - 1e-5
    sizes, counts = (
        part.sum(axis=-1)[..., None, :] for part in (beyond, beyond * bins.counts[..., None, :, :])
    )
    terms = np.array(task.orders) + 1
    carried = xp.all((sizes > terms) & (counts >= _SAMPLES_PER_COEFFICIENT * terms - 1e-3), axis=-1)
    # A threshold of our own choice must stay short of the centre in a resample too.
    share = np.exp(-mlogq)
    noise = xp.sqrt(share * (1 - share) / groups.effective_count[..., None, None])
    widest = find_thresholds(ends, share + 4 * noise * (len(mlogq) > 1))
    carried &= ~xp.isnan(widest.log_distance).any(axis=-1, keepdims=True)
    return carried, *deviances(task.form, observed.log_scale, bins, beyond, task.orders)


@np.errstate(all="ignore")
def averaged(observed: Observed, task: Task, fits: Fits, parts: Array, shares: Shares) -> Average:
    """Average the `fits` by these `shares`. The `parts` are as in `Average`."""
    xp, cells = parts.__array_namespace__(), observed.cells
    moments = fits.solved().moments
    highest = shares.fits[..., task.wanted[-1]]
    threshold, row = xp.divmod(
        xp.argmax(highest.reshape(*highest.shape[:-2], -1), axis=-1), highest.shape[-1]
    )
    leading = fits.setting(threshold, row)

    def with_plain(total: Array, plain: Array, share: Array) -> Array:
        return total + xp.where(share > 0, plain, 0) * share

    of_fits = weighted_sum(shares.fits, moments).sum(axis=-2)
    values = with_plain(of_fits, plain_moments(observed.groups), shares.plain)
    slopes = with_plain(parts.sum(axis=-2), plain_influence(cells), shares.plain[..., None, :])
    if task.details:
        values = xp.concat([values, flat_outputs(leading.solved())[..., 0, 0, 3:]], axis=-1)
        of_details = influence(leading, cells, tail_form.signs(task.form), flat_outputs)
        slopes = xp.concat([slopes, of_details[..., 0, 0, 3:]], axis=-1)
    return Average(
        fits=fits,
        moments=moments,
        shares=shares.fits,
        plain_shares=shares.plain,
        parts=parts,
        leading=leading,
        threshold=threshold,
        row=row,
        outputs=values,
        influence=slopes,
        truncation=shares.truncation,
        far_tail=shares.far_tail,
        lateness=shares.lateness,
        exponent_error=_exponent_error(observed, task, shares.fits),
    )


def _exponent_error(observed: Observed, task: Task, shares: Array) -> Array:
    """(3,): the error that an uncertain mu adds to each moment, with the sign of its slope in mu.

    It is half the larger change of the moment when mu is moved up or down by two of its errors. A
    moment grows ever faster as mu falls, so the slope alone would understate it.
    """
    xp, form, groups = shares.__array_namespace__(), task.form, observed.groups
    if form.mu_error == 0:
        return xp.zeros_like(shares[..., 0, 0, :])
    ends, orders = tail_ends(groups, form, task.mlogq), task.orders[: shares.shape[-2]]
    cut = find_thresholds(ends, np.exp(-task.mlogq))
    shifts = (2 * form.mu_error, -min(2 * form.mu_error, 0.9 * tail_form.mu_margin(form)))

    def moments(shift: np.ndarray) -> Array:
        shifted = replace(form, mu=tuple(tail_form.mus(form) + shift))
        fits = fit_thresholds(
            groups, ends, cut, observed.log_scale, shifted, orders, task.fit_weights
        )
        return xp.nan_to_num(weighted_sum(shares, fits.solved().moments).sum(axis=-2))

    # Two stated exponents err apart; one for both tails errs in both alike.
    tails = len(tail_form.tails(form))
    directions = np.eye(tails) if isinstance(form.mu, tuple) else np.ones((1, tails))
    stated = moments(np.zeros(tails))
    changes = xp.asarray(
        [[moments(shift * one) - stated for shift in shifts] for one in directions]
    )
    sign = xp.where(changes[:, 0].sum(axis=0) < 0, -1, 1)
    return sign * xp.linalg.norm(abs(changes).max(axis=1), axis=0) / 2


def moment_times(
    average: Average, cells: Cells, blocks: Blocks | None, task: Task
) -> CorrelationTime:
    """The correlation times of the `wanted` moments, from the run's finest stretches."""
    return correlation_time(blocks, cells.mass, average.influence[..., task.wanted])
