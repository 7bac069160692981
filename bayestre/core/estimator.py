"""`estimate`, `fit` and `bootstrap`: from unsorted samples to estimates, all on the device."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayestre.core.numerics import Array
from bayestre.core.plain import MIN_COUNT
from bayestre.core.plan import Plan, log_coefficient_units, make_plan, quadrature
from bayestre.core.regression import Solution
from bayestre.core.replicas import (
    Sorted,
    Tails,
    batch_size,
    cut_tails,
    draw_masses,
    draw_picks,
    fit_replica,
    fit_tails,
    map_grouped,
    replica_keys,
    window_for,
)
from bayestre.core.returned import Fit, Moments, Status
from bayestre.core.samples import Samples, checked_key, checked_samples
from bayestre.core.selection import Task
from bayestre.core.sorting import measured
from bayestre.core.summary import in_groups, padded, room_for, summarised
from bayestre.core.transforms import is_known, program
from bayestre.core.whole import in_data_units, task_for, whole_estimate
from bayestre.exceptions import InputError
from bayestre.form import tail_form
from bayestre.form.tail_form import MOMENTS, TailForm, fixed_setting
from bayestre.options import FIT_WEIGHTS
from bayestre.support import arguments
from bayestre.support.threads import one_blas_thread

_FEWEST_SAMPLES = 8


class _Setting(NamedTuple):
    order: tuple[int, ...]
    mlogq: tuple[float, ...]
    fit_weights: str


class _Prepared(NamedTuple):
    sample: Sorted
    tails: Tails
    plan: Plan
    centre: Array
    scale: Array
    status: Array


def estimate(
    key: jax.Array, values: Any, form: TailForm | str, weights: Any = None, replicas: int = 1024
) -> Moments:
    """The default estimator, as a pure function for `jax.jit`, `vmap` and `shard_map`.

    It chooses its settings, finds its errors and makes its checks as `bayestre.estimate` does.

    Parameters
    ----------
    key
        A JAX random key.
    values
        (draw,) or (chain, draw), in time order. The result has JAX's default precision, and is a
        constant to `jax.grad`.
    form, replicas
        As for `bayestre.estimate`, and static. The form may be ``"light"``.
    weights
        One weight, zero or more, for each value.

    Returns
    -------
    Moments
        ``.mean`` and ``.variance``, each with ``.value`` and ``.error``, a ``.status``, and
        ``.doubts``: 0, or a sum of `Doubt` flags where `bayestre.estimate` would warn.

    Examples
    --------
    >>> import jax
    >>> import bayestre
    >>> forces = bayestre.generate("hydrogen-force", 20_000)
    >>> found = bayestre.core.estimate(jax.random.key(0), forces, "hellmann-feynman")
    >>> bool(abs(found.mean.value) < 4 * found.mean.error)
    True
    """
    key, tails = checked_key(key), None if tail_form.is_light(form) else _checked_form(form)
    samples, replicas = checked_samples(values, weights), arguments.integer(replicas, "replicas", 2)
    count = samples.values.size
    if samples.values.ndim > 2:
        raise InputError(
            f"values have shape {samples.values.shape}, but must be (draw,) or (chain, draw). "
            "Map over the other axes with jax.vmap."
        )
    if count < (2 if tails is None else MIN_COUNT):
        raise InputError(f"{count} values are too few for an estimate. Pass thousands.")
    centre = "median" if tails is None else tails.centre
    summary = summarised(samples, centre=centre, has_tails=tails is not None)

    def task(room: int) -> Task | None:
        return None if tails is None else task_for(tails, room, is_weighted=weights is not None)

    if _are_on_the_cpu(key, summary.units.scale):
        # NumPy runs the same code at once. To compile it would take a hundred times as long.
        with jax.transfer_guard("allow"), one_blas_thread:
            known = jax.tree.map(_for_numpy, summary)
            found = whole_estimate(key, known, task=task(count), replicas=replicas)
            return in_data_units(found, summary.units)
    room = room_for(count)
    found = _whole(key, padded(summary, room=room), task=task(room), replicas=replicas)
    return in_data_units(found, summary.units)


_whole = program("task", "replicas")(whole_estimate)


def _are_on_the_cpu(key: Array, array: Array) -> bool:
    return (
        is_known(key) and is_known(array) and {one.platform for one in array.devices()} == {"cpu"}
    )


def _for_numpy(array: Array) -> np.ndarray:
    """Its derivatives are differences, which need float64."""
    return np.asarray(array, float if array.dtype.kind == "f" else None)


def fit(
    values: Any,
    form: TailForm | str,
    *,
    order: int | tuple[int, int] = 3,
    mlogq: float | tuple[float, float] = 2.0,
    weights: Any = None,
    fit_weights: str = "hill",
) -> Fit:
    """Tail regression at one setting, as a pure function for `jax.jit`, `vmap` and `grad`.

    Parameters
    ----------
    values
        Samples of any shape and in any order. The work is done in their precision.
    form, order, mlogq, fit_weights
        As for `bayestre.estimate`, and static. Nothing is chosen or checked here: take the
        setting that `estimate` finds for a sample of the same kind and size.
    weights
        One weight, zero or more, for each value. A value of weight zero may be NaN.

    Returns
    -------
    Fit
        Equal to `bayestre.estimate` at this setting. A fit that fails is NaN, with a `status`.

    Examples
    --------
    >>> import jax
    >>> import bayestre
    >>> forces = bayestre.generate("hydrogen-force", 20_000)
    >>> mean = jax.jit(lambda x: bayestre.core.fit(x, "hellmann-feynman").mean)
    >>> bool(abs(mean(forces)) < 0.1)
    True
    """
    form = _checked_form(form)
    setting = _setting(form, order, mlogq, fit_weights)
    return _fit(_enough_for_a_fit(values, weights), form=form, setting=setting)


def bootstrap(
    key: jax.Array,
    values: Any,
    form: TailForm | str,
    *,
    order: int | tuple[int, int] = 3,
    mlogq: float | tuple[float, float] = 2.0,
    replicas: int = 1024,
    weights: Any = None,
    method: str = "grouped",
    fit_weights: str = "hill",
) -> Fit:
    """`fit` on bootstrap replicas, whose standard deviation is the error of independent samples.

    Parameters
    ----------
    key
        A JAX random key.
    values, form, order, mlogq, weights, fit_weights
        As for `fit`.
    replicas
        Their number; static.
    method
        ``"grouped"``, whose cost after the sort does not grow with the sample, or ``"literal"``,
        which refits every point of every resample; static.

    Returns
    -------
    Fit
        Each field has a leading axis of replicas. Neither serial correlation nor the bias of the
        setting is allowed for.

    Examples
    --------
    >>> import jax
    >>> import bayestre
    >>> forces = bayestre.generate("hydrogen-force", 20_000)
    >>> key = jax.random.key(0)
    >>> bayestre.core.bootstrap(key, forces, "hellmann-feynman", replicas=64).mean.shape
    (64,)
    """
    form = _checked_form(form)
    return _bootstrap(
        checked_key(key),
        _enough_for_a_fit(values, weights),
        form=form,
        setting=_setting(form, order, mlogq, fit_weights),
        replicas=arguments.integer(replicas, "replicas", 1),
        method=arguments.choice(method, "method", ("grouped", "literal")),
    )


def _setting(form: TailForm, order: Any, mlogq: Any, fit_weights: Any) -> _Setting:
    orders, levels = fixed_setting(form, order, mlogq)
    if orders is None or levels is None:
        raise InputError(
            "fit and bootstrap choose no setting. Give order and mlogq, or use estimate."
        )
    return _Setting(orders, levels, arguments.choice(fit_weights, "fit_weights", FIT_WEIGHTS))


def _checked_form(form: TailForm | str) -> TailForm:
    if tail_form.is_light(form):
        raise InputError("the form 'light' has no tail to fit. Use core.estimate.")
    form = tail_form.as_form(form)
    if form.centre == "self-consistent":
        raise InputError("the core does not iterate. Give the centre that bayestre.estimate finds.")
    return form


def _enough_for_a_fit(values: Any, weights: Any) -> Samples:
    samples = checked_samples(values, weights)
    if (count := samples.values.size) < _FEWEST_SAMPLES:
        raise InputError(f"{count} values are too few for a tail fit. Pass thousands.")
    return samples


@program("form", "setting")
def _fit(samples: Samples, *, form: TailForm, setting: _Setting) -> Fit:
    prepared = _prepare(samples, form, setting)
    return _in_data_units(fit_tails(prepared.tails, prepared.plan), prepared, form)


@program("form", "setting", "replicas", "method")
def _bootstrap(
    key: Array, samples: Samples, *, form: TailForm, setting: _Setting, replicas: int, method: str
) -> Fit:
    prepared = _prepare(samples, form, setting)
    sample, plan, signs = prepared.sample, prepared.plan, tail_form.signs(form)
    cells = in_groups(sample)[1]

    def replica(own_key: Array) -> Fit:
        if method == "grouped":
            drawn = draw_masses(own_key, cells)
            return _in_data_units(fit_replica(drawn, cells, plan, signs), prepared, form)
        tails = _cut(draw_picks(own_key, sample.value), sample, form, setting)
        return _in_data_units(fit_tails(tails, plan), prepared._replace(tails=tails), form)

    keys = replica_keys(key, replicas)
    if method == "grouped":
        return map_grouped(replica, keys)
    return jax.lax.map(replica, keys, batch_size=min(batch_size(samples.values.size), replicas))


def _prepare(samples: Samples, form: TailForm, setting: _Setting) -> _Prepared:
    """Sort the sample, measure it from its centre, cut its tails, and plan their fit."""
    values = samples.values
    dtype = values.dtype if values.dtype in (jnp.float32, jnp.float64) else jnp.result_type(float)
    sample, (centre, scale, status) = measured(samples, form.centre, dtype)
    mass = jnp.ones_like(sample.value) if sample.weight is None else sample.weight
    tails = _cut(jnp.arange(values.size), sample, form, setting)
    # The fit is the same in any basis, so the gradient need not follow the basis.
    nodes = quadrature(*jax.lax.stop_gradient(tails[:3]))
    plan = make_plan(
        form,
        [setting.order],
        max(setting.order) + 1,
        nodes,
        jax.lax.stop_gradient(tails.log_threshold),
        jnp.log(scale),
        1 / (1 - jnp.sum(mass**2) / mass.sum() ** 2),
    )
    return _Prepared(sample, tails, plan, samples.from_zero(centre), scale, status)


def _cut(picks: Array, sample: Sorted, form: TailForm, setting: _Setting) -> Tails:
    # With weights, any number of the samples may make up a tail.
    share = math.exp(-min(setting.mlogq)) if sample.weight is None else 1
    quantiles = np.exp(-np.array(setting.mlogq)).astype(sample.value.dtype)
    window = window_for(share * len(picks))
    return cut_tails(picks, sample, quantiles, tail_form.signs(form), window, setting.fit_weights)


def _in_data_units(solution: Solution, prepared: _Prepared, form: TailForm) -> Fit:
    undefined = tail_form.undefined_moments(form)
    moments = dict(zip(MOMENTS, solution.moments[0], strict=True))
    is_solved = jnp.isfinite(jnp.stack([moments[n] for n in MOMENTS if n not in undefined])).all()
    status = jnp.select(
        [prepared.status != 0, jnp.isnan(prepared.tails.log_threshold).any(), ~is_solved],
        [prepared.status, Status.PAST_CENTRE.value, Status.SINGULAR.value],
    ).astype(jnp.int32)
    log_length = prepared.plan.log_reference + jnp.log(prepared.scale)
    units = jnp.exp(log_coefficient_units(form, log_length, solution.coefficients.shape[-1]))
    missing = jnp.full_like(prepared.scale, jnp.nan)
    fields = (
        moments["norm"],
        missing if "mean" in undefined else prepared.centre + prepared.scale * moments["mean"],
        missing if "variance" in undefined else prepared.scale**2 * moments["variance"],
        solution.coefficients[0] * units,
    )
    norm, mean, variance, coefficients = (jnp.where(status == 0, x, jnp.nan) for x in fields)
    return Fit(norm, mean, variance, coefficients, status)
