"""The default estimator from a summary to its errors and doubts, as one JAX program.

The host takes the same steps one by one, so that it can word what they find.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayestre.core import refitting, selection
from bayestre.core.blocks import Blocks
from bayestre.core.cells import Cells
from bayestre.core.correlation import CorrelationTime
from bayestre.core.doubts import Doubt, Judged, is_short, move_together, tail_verdicts, ties_at
from bayestre.core.drift import strongest_change
from bayestre.core.errors import finished_errors, judged
from bayestre.core.numerics import Array, map_leaves
from bayestre.core.premises import examine_tails
from bayestre.core.replicas import GROUPED_BATCH, draw_masses, fit_replica, replica_keys
from bayestre.core.scope import Scope
from bayestre.core.selection import Average, Observed, Task
from bayestre.core.weights import unevenness
from bayestre.form import tail_form


class Whole(NamedTuple):
    #: (3,): the norm, the mean and the variance, in scaled units.
    value: Array
    error: Array
    #: Whether no setting fits.
    fails: Array
    doubts: Array


def whole_estimate(
    key: Array, observed: Observed, blocks: Blocks, weights: Array | None, task: Task, replicas: int
) -> Whole:
    """`blocks` are those that the `observed` ones were roughened from."""
    average, survey = selection.choose(observed, task=task)
    wanted = np.array(task.wanted)
    moments, linear = _replicas(key, average, observed.cells, task, replicas)
    is_sound = jnp.isfinite(moments[:, wanted]).all(axis=1, keepdims=True)
    scatter = refitting.bootstrap_scatter(
        average, observed.cells, jnp.where(is_sound, moments, jnp.nan), linear
    )
    time = selection.moment_times(average, observed.cells, blocks, task)
    errors = finished_errors(average, task, scatter, time)
    fit = judged(average, errors, survey.miss, observed.groups, time)

    fails = survey.miss[wanted].min() > selection.HOPELESS
    fails |= is_sound.mean() < 1 - refitting.MOST_FAILURES
    fails |= ~jnp.isfinite(fit.value + fit.error)[wanted].all()
    fails |= task.defined[2] & (fit.value[2] < -2 * fit.error[2])

    found = _doubts_of_tails(observed, task, fit, average) | _doubts_of_run(observed, time)
    found[Doubt.FAILED_REPLICAS] = ~is_sound.all()
    if weights is not None:
        uneven = unevenness(observed.groups, weights)
        found[Doubt.HEAVY_WEIGHTS] = uneven.is_heavy
        found[Doubt.RISING_WEIGHTS] = uneven.by_rise[wanted].any()
    doubts = sum(is_raised * jnp.int32(doubt.value) for doubt, is_raised in found.items())
    return Whole(value=fit.value, error=fit.error, fails=fails, doubts=doubts)


def _replicas(
    key: Array, average: Average, cells: Cells, task: Task, count: int
) -> tuple[Array, Array]:
    """(replica, 3): the averages on each grouped replica, and their linear parts."""
    slots, is_new = refitting.refitted_thresholds(average, task, 1)
    linear = refitting.linear_parts(average, task, slots, is_new) * ~refitting.is_single(average)
    plans = map_leaves(lambda part: part[slots], average.fits.plan)

    def replica(own_key: Array) -> tuple[Array, Array]:
        mass = draw_masses(own_key, cells)
        refit = partial(fit_replica, mass, cells, signs=tail_form.signs(task.form))
        return jax.vmap(refit)(plans).moments, mass @ linear

    refits, means = jax.lax.map(
        replica, replica_keys(key, count), batch_size=min(GROUPED_BATCH, count)
    )
    return refitting.replica_moments(average, cells, slots, is_new, refits, means), means[:, :3]


def _doubts_of_tails(
    observed: Observed, task: Task, fit: Judged, average: Average
) -> dict[Doubt, Array]:
    premises = examine_tails(observed, form=task.form, scope=Scope())
    verdicts = tail_verdicts(premises, fit, task.form, task.wanted, Scope(), averaged=True)
    mlogq = jnp.asarray(task.mlogq)[average.threshold]
    ties = ties_at(observed.groups, tail_form.signs(task.form), mlogq, premises.time)
    return {doubt: verdict.doubted.any() for doubt, verdict in verdicts.items()} | {
        Doubt.EQUAL_VALUES: (premises.extremes.pile_stop > 0).any(),
        Doubt.ROUNDED_VALUES: ties.are_too_many.any(),
        Doubt.NEGATIVE_VARIANCE: task.defined[2] & (fit.value[2] <= 0),
    }


def _doubts_of_run(observed: Observed, time: CorrelationTime) -> dict[Doubt, Array]:
    groups, cells, blocks, _ = observed
    assert blocks is not None
    return {
        Doubt.SORTED_VALUES: blocks.is_sorted,
        Doubt.CHANGING_POPULATION: ~blocks.is_steady,
        Doubt.DRIFT: strongest_change(cells, blocks).is_found(Scope()),
        Doubt.SHORT_RUN: is_short(time, groups.size.sum()) | move_together(time, Scope()),
    }
