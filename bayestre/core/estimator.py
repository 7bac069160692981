"""`estimate`, `fit` and `bootstrap`: from unsorted samples to estimates, all on the device."""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayestre.core import selection
from bayestre.core.numerics import Array
from bayestre.core.plain import MIN_COUNT
from bayestre.core.plan import Plan, log_coefficient_units, make_plan, quadrature
from bayestre.core.regression import Solution
from bayestre.core.replicas import (
    GROUPED_BATCH,
    Sorted,
    Tails,
    batch_size,
    cut_tails,
    draw_masses,
    draw_picks,
    fit_replica,
    fit_tails,
    replica_keys,
    window_for,
)
from bayestre.core.returned import Fit, Moment, Moments
from bayestre.core.summary import Status, in_blocks, in_groups, measured
from bayestre.core.whole import whole_estimate
from bayestre.exceptions import InputError
from bayestre.form import tail_form
from bayestre.form.tail_form import MOMENTS, FixedSetting, TailForm, fixed_setting
from bayestre.options import FIT_WEIGHTS
from bayestre.support import arguments

_FEWEST_SAMPLES = 8
_DEEPER_BY_WEIGHTS = 4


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
    """The default estimator, as a pure function for `jax.jit` and `vmap`.

    It chooses its settings, finds its errors and makes its checks as `bayestre.estimate` does.

    Parameters
    ----------
    key
        A JAX random key.
    values
        (draw,) or (chain, draw), in time order. The work is done in JAX's default precision.
    form, replicas
        As for `bayestre.estimate`, and static.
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
    form, (values, weights, origin) = _checked_form(form), _checked(values, weights)
    if values.ndim > 2:
        raise InputError(
            f"values have shape {values.shape}, but must be (draw,) or (chain, draw). "
            "Map over the other axes with jax.vmap."
        )
    if values.size < MIN_COUNT:
        raise InputError(f"{values.size} values are too few to choose a setting. Pass thousands.")
    return _estimate(key, values, weights, origin, form, arguments.integer(replicas, "replicas", 2))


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
    return _fit(*_checked(values, weights), form, _setting(form, order, mlogq, fit_weights))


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
        key,
        *_checked(values, weights),
        form,
        _setting(form, order, mlogq, fit_weights),
        arguments.integer(replicas, "replicas", 1),
        arguments.choice(method, "method", ("grouped", "literal")),
    )


def _setting(form: TailForm, order: Any, mlogq: Any, fit_weights: Any) -> _Setting:
    orders, levels = fixed_setting(form, order, mlogq)
    if orders is None or levels is None:
        raise InputError(
            "fit and bootstrap choose no setting. Give order and mlogq, or use estimate."
        )
    return _Setting(orders, levels, arguments.choice(fit_weights, "fit_weights", FIT_WEIGHTS))


def _checked_form(form: TailForm | str) -> TailForm:
    form = tail_form.as_form(form)
    if form.centre == "self-consistent":
        raise InputError("the core does not iterate. Give the centre that bayestre.estimate finds.")
    return form


def _checked(values: Any, weights: Any) -> tuple[Array, Array | None, Array | None]:
    """The values and the weights as JAX arrays, and the origin that the values are taken from."""
    if weights is not None and np.shape(weights) != np.shape(values):
        raise InputError(
            f"weights have shape {np.shape(weights)} and values {np.shape(values)}. "
            "Give one weight for each value."
        )
    origin = None
    if _loses_digits(weights) and 0 < weights.max(initial=0) < np.inf:
        weights = weights / weights.max()
    if _loses_digits(values):  # more of them are kept near zero
        counted = values[
            np.isfinite(values) & (not isinstance(weights, np.ndarray) or weights != 0)
        ]
        origin = np.float32(np.median(counted[:: len(counted) // 1024 + 1]) if len(counted) else 0)
        values = values - float(origin)
    values = jnp.asarray(values)
    if jnp.iscomplexobj(values):
        raise InputError("values are complex. Fit their real and imaginary parts separately.")
    if values.size < _FEWEST_SAMPLES:
        raise InputError(f"{values.size} values are too few for a tail fit. Pass thousands.")
    return values, None if weights is None else jnp.asarray(weights), origin


def _loses_digits(array: Any) -> bool:
    """Whether JAX is about to round it to float32."""
    return isinstance(array, np.ndarray) and array.dtype == np.float64 != jnp.result_type(float)


@partial(jax.jit, static_argnames=("form", "setting"))
@jax.numpy_rank_promotion("allow")
@jax.default_matmul_precision("highest")
def _fit(
    values: Array, weights: Array | None, origin: Array, form: TailForm, setting: _Setting
) -> Fit:
    prepared = _prepare(values, weights, origin, form, setting)
    return _in_data_units(fit_tails(prepared.tails, prepared.plan), prepared, form)


@partial(jax.jit, static_argnames=("form", "setting", "replicas", "method"))
@jax.numpy_rank_promotion("allow")
@jax.default_matmul_precision("highest")
def _bootstrap(
    key: Array,
    values: Array,
    weights: Array | None,
    origin: Array,
    form: TailForm,
    setting: _Setting,
    replicas: int,
    method: str,
) -> Fit:
    prepared = _prepare(values, weights, origin, form, setting)
    sample, plan, signs = prepared.sample, prepared.plan, tail_form.signs(form)
    cells = in_groups(sample)[1]

    def replica(own_key: Array) -> Fit:
        if method == "grouped":
            drawn = draw_masses(own_key, cells)
            return _in_data_units(fit_replica(drawn, cells, plan, signs), prepared, form)
        tails = _cut(draw_picks(own_key, sample.value), sample, form, setting)
        return _in_data_units(fit_tails(tails, plan), prepared._replace(tails=tails), form)

    batch = GROUPED_BATCH if method == "grouped" else batch_size(values.size)
    return jax.lax.map(replica, replica_keys(key, replicas), batch_size=min(batch, replicas))


@partial(jax.jit, static_argnames=("form", "replicas"))
@jax.numpy_rank_promotion("allow")
@jax.default_matmul_precision("highest")
def _estimate(
    key: Array, values: Array, weights: Array | None, origin: Array, form: TailForm, replicas: int
) -> Moments:
    rounding, values = values.dtype, values.astype(jnp.result_type(float))
    sample, centre, scale, status = measured(values, weights, origin, form, rounding)
    groups, cells = in_groups(sample)
    blocks = in_blocks(values, weights, groups, centre, scale)
    defined = tuple(name not in tail_form.undefined_moments(form) for name in MOMENTS)
    # Small weights carry a tail deeper than its count would. How deep is not known when tracing.
    depth = float(math.ceil(math.log(values.size)) + _DEEPER_BY_WEIGHTS * (weights is not None))
    task = selection.Task(form, FixedSetting(), "hill", defined, depth, details=False)
    observed = selection.Observed(groups, cells, blocks.roughened(), jnp.log(scale))
    found = whole_estimate(key, observed, blocks, sample.weight, task, replicas)

    variance_error = found.error[2] * scale * scale
    is_out_of_range = defined[2] & (
        (variance_error == 0) | jnp.isinf(found.value[2] * scale * scale)
    )
    status = jnp.select(
        [status != 0, found.fails, is_out_of_range],
        [status, Status.NO_FIT.value, Status.ROUNDED.value],
    ).astype(jnp.int32)
    units = jnp.where((status == 0) & np.array(defined), scale ** np.arange(3), jnp.nan)
    value = found.value * units + _from_zero(centre, origin) * np.array([0, 1, 0])
    # The mean is rounded as it is returned, which in float32 can matter.
    error = jnp.hypot(found.error * units, jnp.finfo(value.dtype).eps * value / 4)
    mean, variance = (Moment(value[power], error[power]) for power in (1, 2))
    return Moments(mean, variance, status, jnp.where(status == 0, found.doubts, 0))


def _from_zero(centre: Array, origin: Array | None) -> Array:
    return centre if origin is None else centre + origin


def _prepare(
    values: Array, weights: Array | None, origin: Array, form: TailForm, setting: _Setting
) -> _Prepared:
    """Sort the sample, measure it from its centre, cut its tails, and plan their fit."""
    dtype = values.dtype if values.dtype in (jnp.float32, jnp.float64) else jnp.result_type(float)
    sample, centre, scale, status = measured(values.astype(dtype), weights, origin, form, dtype)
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
    return _Prepared(sample, tails, plan, _from_zero(centre, origin), scale, status)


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
