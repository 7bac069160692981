"""From a summary to its moments, errors and doubts, as array code without branches.

The host takes the same steps one by one, so that it can word what they find.
"""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayestre.core import refitting, selection
from bayestre.core.cells import Cells, Signs
from bayestre.core.correlation import CorrelationTime, correlation_time
from bayestre.core.doubts import Doubt, Judged, is_short, move_together, tail_verdicts, ties_at
from bayestre.core.drift import strongest_change
from bayestre.core.errors import finished_errors, judged
from bayestre.core.light import FEW_VALUES, heaviness
from bayestre.core.numerics import Array, map_leaves
from bayestre.core.observed import Observed, OwnTimes
from bayestre.core.plain import plain_influence, plain_moments, textbook_errors
from bayestre.core.plan import Plan
from bayestre.core.premises import examine_tails
from bayestre.core.replicas import draw_masses, fit_replica, map_grouped, replica_keys
from bayestre.core.returned import Moment, Moments, Status
from bayestre.core.scope import Scope
from bayestre.core.selection import Average, Task
from bayestre.core.sorting import Units
from bayestre.core.summary import Summary
from bayestre.core.transforms import program
from bayestre.form import tail_form
from bayestre.form.tail_form import MOMENTS, FixedSetting, TailForm

_DEEPER_BY_WEIGHTS = 4


class Whole(NamedTuple):
    #: (3,): the norm, the mean and the variance, in scaled units; NaN where undefined.
    value: Array
    error: Array
    #: Whether there is no estimate.
    fails: Array
    doubts: Array


def task_for(form: TailForm, count: int, is_weighted: bool) -> Task:
    """For up to so many samples. Small weights carry a tail deeper than its count would, and how
    deep is not known when tracing."""
    defined = tuple(name not in tail_form.undefined_moments(form) for name in MOMENTS)
    depth = float(math.ceil(math.log(count)) + _DEEPER_BY_WEIGHTS * is_weighted)
    return Task(form, FixedSetting(), "hill", defined, depth, details=False)


@np.errstate(all="ignore")  # fits that fail, and moments that are undefined, show as NaN
def whole_estimate(key: Array, summary: Summary, *, task: Task | None, replicas: int) -> Whole:
    """Without a `task`, the tails are light."""
    if task is None:
        return _without_tails(summary)
    observed, wanted = summary.observed, np.array(task.wanted)
    xp = observed.cells.mass.__array_namespace__()
    average, survey = selection.choose(observed, task=task)
    moments, linear = _replicas(key, average, observed.cells, task, replicas)
    is_sound = xp.isfinite(moments[:, wanted]).all(axis=1, keepdims=True)
    moments = xp.where(is_sound, moments, xp.nan)
    scatter = refitting.bootstrap_scatter(average, observed.cells, moments, linear)
    time = selection.moment_times(average, observed.cells, summary.blocks, task)
    errors = finished_errors(average, task, scatter, time)
    fit = judged(average, errors, survey.miss, observed.groups, time)

    fails = survey.miss[wanted].min() > selection.HOPELESS
    fails |= is_sound.mean() < 1 - refitting.MOST_FAILURES
    fails |= ~xp.isfinite(fit.value + fit.error)[wanted].all()
    fails |= task.defined[2] & (fit.value[2] < -2 * fit.error[2])

    found = _doubts_of_tails(observed, survey.own_times, task, fit, average)
    found |= _doubts_of_run(summary, time, wanted)
    found[Doubt.FAILED_REPLICAS] = ~is_sound.all()
    value, error = (xp.where(np.array(task.defined), part, xp.nan) for part in fit[:2])
    return Whole(value, error, fails, _as_flags(found))


def _without_tails(summary: Summary) -> Whole:
    groups, cells, *_ = summary.observed
    xp, value = groups.value.__array_namespace__(), plain_moments(groups)
    time = correlation_time(summary.blocks, cells.mass, plain_influence(cells)[:, 1:])
    error = xp.append(0, textbook_errors(groups) * xp.sqrt(time.widening))
    found = _doubts_of_run(summary, time, np.array([1, 2]))
    found[Doubt.HEAVIER_TAIL] = heaviness(summary.observed, Scope()).for_mean.any()
    found[Doubt.FEW_SAMPLES] = groups.size.sum() < FEW_VALUES
    # Constant values have no error to doubt.
    doubts = xp.where(value[2] > 0, _as_flags(found), 0)
    return Whole(value, error, ~xp.isfinite(value + error).all(), doubts)


def _as_flags(found: dict[Doubt, Array]) -> Array:
    return sum(is_raised * np.int32(doubt.value) for doubt, is_raised in found.items())


@program()
def in_data_units(found: Whole, units: Units) -> Moments:
    squares = jnp.stack([found.value[2], found.error[2]]) * units.scale * units.scale
    is_out_of_range = jnp.isinf(squares[0]) | ((squares[1] == 0) & (found.error[2] > 0))
    status = jnp.select(
        [units.status != 0, found.fails, is_out_of_range],
        [units.status, Status.NO_FIT.value, Status.ROUNDED.value],
    ).astype(jnp.int32)
    value = jnp.stack([units.centre + found.value[1] * units.scale, squares[0]])
    error = jnp.stack([found.error[1] * units.scale, squares[1]])
    # The mean is rounded as it is returned, which in float32 can matter.
    error = jnp.hypot(error, jnp.finfo(value.dtype).eps * value / 4)
    value, error = (jnp.where(status == 0, part, jnp.nan) for part in (value, error))
    mean, variance = (Moment(value[place], error[place]) for place in range(2))
    return Moments(mean, variance, status, jnp.where(status == 0, found.doubts, 0))


def _replicas(
    key: Array, average: Average, cells: Cells, task: Task, count: int
) -> tuple[Array, Array]:
    """(replica, 3): the averages on each grouped replica, and their linear parts."""
    xp = cells.mass.__array_namespace__()
    slots, is_new = refitting.refitted_thresholds(average, task, 1)
    linear = refitting.linear_parts(average, task, slots, is_new) * ~refitting.is_single(average)
    plans = map_leaves(lambda part: part[slots], average.fits.plan)
    drawn = _refits(key, cells, plans, linear, signs=tail_form.signs(task.form), count=count)
    refits, means = map(xp.asarray, drawn)
    return refitting.replica_moments(average, cells, slots, is_new, refits, means), means[:, :3]


@program("signs", "count")
def _refits(
    key: Array, cells: Cells, plans: Plan, linear: Array, *, signs: Signs, count: int
) -> tuple[Array, Array]:
    def replica(own_key: Array) -> tuple[Array, Array]:
        mass = draw_masses(own_key, cells)
        refit = partial(fit_replica, mass, cells, signs=signs)
        return jax.vmap(refit)(plans).moments, mass @ linear

    return map_grouped(replica, replica_keys(key, count))


def _doubts_of_tails(
    observed: Observed, times: OwnTimes, task: Task, fit: Judged, average: Average
) -> dict[Doubt, Array]:
    premises = examine_tails(observed, times, form=task.form, scope=Scope())
    verdicts = tail_verdicts(premises, fit, task.form, task.wanted, Scope(), averaged=True)
    mlogq = fit.value.__array_namespace__().asarray(task.mlogq)[average.threshold]
    ties = ties_at(observed.groups, tail_form.signs(task.form), mlogq, premises.time)
    return {doubt: verdict.doubted.any() for doubt, verdict in verdicts.items()} | {
        Doubt.EQUAL_VALUES: (premises.extremes.pile_stop > 0).any(),
        Doubt.ROUNDED_VALUES: ties.are_too_many.any(),
        Doubt.NEGATIVE_VARIANCE: task.defined[2] & (fit.value[2] <= 0),
    }


def _doubts_of_run(summary: Summary, time: CorrelationTime, wanted: Array) -> dict[Doubt, Array]:
    groups, cells, blocks, _ = summary.observed
    assert blocks is not None
    found = {
        Doubt.SORTED_VALUES: blocks.is_sorted,
        Doubt.CHANGING_POPULATION: ~blocks.is_steady,
        Doubt.DRIFT: strongest_change(cells, blocks).is_found(Scope()),
        Doubt.SHORT_RUN: is_short(time, groups.size.sum()) | move_together(time, Scope()),
    }
    if summary.weights is not None:
        found[Doubt.HEAVY_WEIGHTS] = summary.weights.is_heavy
        found[Doubt.RISING_WEIGHTS] = summary.weights.by_rise[wanted].any()
    return found
