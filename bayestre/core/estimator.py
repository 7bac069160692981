"""`fit` and `bootstrap`: from unsorted samples to estimates, without leaving the device."""

import math
from enum import IntEnum
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayestre.core.cells import Cells, cell_ranks
from bayestre.core.numerics import Array, sum_by_index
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
    window_for,
)
from bayestre.exceptions import InputError
from bayestre.form import tail_form
from bayestre.form.tail_form import MOMENTS, TailForm, fixed_setting
from bayestre.options import FIT_WEIGHTS
from bayestre.support import arguments

_FEWEST_SAMPLES = 8
# Grouped replicas at a time. Each needs about 100 kB.
_BATCH = 1024


class Status(IntEnum):
    """Why a fit is NaN.

    Examples
    --------
    >>> import bayestre
    >>> forces = bayestre.generate("hydrogen-force", 20_000)
    >>> forces[0] = float("nan")
    >>> bayestre.core.Status(int(bayestre.core.fit(forces, "hellmann-feynman").status)).name
    'BAD_INPUT'
    """

    OK = 0
    #: A value or a weight is not finite, a weight is negative, or all weights are zero.
    BAD_INPUT = 1
    #: A threshold lies at or past the centre. Raise mlogq.
    PAST_CENTRE = 2
    #: A tail's points do not determine that many coefficients. Lower the order or mlogq.
    SINGULAR = 3


class Fit(NamedTuple):
    """The estimates in the data's units, as JAX arrays. An undefined moment is NaN.

    Examples
    --------
    >>> import bayestre
    >>> forces = bayestre.generate("hydrogen-force", 20_000)
    >>> bayestre.core.fit(forces, "hellmann-feynman").coefficients.shape
    (2, 4)
    """

    norm: jax.Array
    mean: jax.Array
    variance: jax.Array
    #: (tail, order + 1): the c_n of eq. 21, the left tail's first.
    coefficients: jax.Array
    #: A `Status`. Unless it is 0, everything else is NaN.
    status: jax.Array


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
    is_valid: Array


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
    form = tail_form.as_form(form)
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
    form = tail_form.as_form(form)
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
        raise InputError("the core chooses no setting. Give order and mlogq, or use estimate.")
    if form.centre == "self-consistent":
        raise InputError("the core does not iterate. Give the centre that estimate finds.")
    return _Setting(orders, levels, arguments.choice(fit_weights, "fit_weights", FIT_WEIGHTS))


def _checked(values: Any, weights: Any) -> tuple[Array, Array | None]:
    values = jnp.asarray(values)
    if jnp.iscomplexobj(values):
        raise InputError("values are complex. Fit their real and imaginary parts separately.")
    if values.size < _FEWEST_SAMPLES:
        raise InputError(f"{values.size} values are too few for a tail fit. Pass thousands.")
    if weights is not None and jnp.shape(weights) != values.shape:
        raise InputError(
            f"weights have shape {jnp.shape(weights)} and values {values.shape}. "
            "Give one weight for each value."
        )
    return values, None if weights is None else jnp.asarray(weights)


@partial(jax.jit, static_argnames=("form", "setting"))
@jax.numpy_rank_promotion("allow")
@jax.default_matmul_precision("highest")
def _fit(values: Array, weights: Array | None, form: TailForm, setting: _Setting) -> Fit:
    prepared = _prepare(values, weights, form, setting)
    return _in_data_units(fit_tails(prepared.tails, prepared.plan), prepared, form)


@partial(jax.jit, static_argnames=("form", "setting", "replicas", "method"))
@jax.numpy_rank_promotion("allow")
@jax.default_matmul_precision("highest")
def _bootstrap(
    key: Array,
    values: Array,
    weights: Array | None,
    form: TailForm,
    setting: _Setting,
    replicas: int,
    method: str,
) -> Fit:
    prepared = _prepare(values, weights, form, setting)
    sample, plan, signs = prepared.sample, prepared.plan, tail_form.signs(form)
    cells = _cells(sample)

    def replica(own_key: Array) -> Fit:
        if method == "grouped":
            drawn = draw_masses(own_key, cells)
            return _in_data_units(fit_replica(drawn, cells, plan, signs), prepared, form)
        tails = _cut(draw_picks(own_key, sample.value), sample, form, setting)
        return _in_data_units(fit_tails(tails, plan), prepared._replace(tails=tails), form)

    batch = _BATCH if method == "grouped" else batch_size(values.size)
    return jax.lax.map(replica, jax.random.split(key, replicas), batch_size=min(batch, replicas))


def _prepare(values: Array, weights: Array | None, form: TailForm, setting: _Setting) -> _Prepared:
    """Sort the sample, measure it from its centre, cut its tails, and plan their fit."""
    dtype = values.dtype if values.dtype in (jnp.float32, jnp.float64) else jnp.result_type(float)
    values = values.reshape(-1).astype(dtype)
    if weights is None:
        values, mass = jnp.sort(values), jnp.ones_like(values)
    else:
        mass = weights.reshape(-1).astype(dtype)
        mass = mass / jnp.abs(mass).max()
        # Shapes are static, so samples of no weight stay, where they can do no harm: in the bulk.
        present = jnp.where(mass != 0, values, 0)
        bulk = jnp.sinh(jnp.average(jnp.arcsinh(present), weights=mass))
        values, mass = jax.lax.sort((jnp.where(mass != 0, present, bulk), mass), num_keys=2)
    is_valid = jnp.isfinite(values).all() & (mass >= 0).all()

    levels = np.array([0.25, 0.5, 0.75], dtype)
    low, median, high = jnp.interp(levels * mass.sum(), jnp.cumsum(mass) - mass / 2, values)
    scale = jnp.where(high > low, high / 2 - low / 2, 1)
    centre = median
    if form.centre != "median":
        mean = median + jnp.average(values - median, weights=mass)
        centre = mean if form.centre == "mean" else jnp.asarray(form.centre, dtype)
    offset = values - centre
    log_distance = jnp.log(jnp.where(offset == 0, 1, jnp.abs(offset))) - jnp.log(scale)
    sample = Sorted(offset / scale, log_distance, None if weights is None else mass)

    tails = _cut(jnp.arange(values.size), sample, form, setting)
    # The fit is the same in any basis, so the gradient need not follow the basis.
    nodes = jax.vmap(quadrature)(*jax.lax.stop_gradient(tails[:3]))
    plan = make_plan(
        form,
        [setting.order],
        max(setting.order) + 1,
        nodes,
        jax.lax.stop_gradient(tails.log_threshold),
        jnp.log(scale),
        1 / (1 - jnp.sum(mass**2) / mass.sum() ** 2),
    )
    return _Prepared(sample, tails, plan, centre, scale, is_valid)


def _cut(picks: Array, sample: Sorted, form: TailForm, setting: _Setting) -> Tails:
    # With weights, any number of the samples may make up a tail.
    share = math.exp(-min(setting.mlogq)) if sample.weight is None else 1
    quantiles = np.exp(-np.array(setting.mlogq)).astype(sample.value.dtype)
    window = window_for(share * len(picks))
    return cut_tails(picks, sample, quantiles, tail_form.signs(form), window, setting.fit_weights)


def _cells(sample: Sorted) -> Cells:
    count = len(sample.value)
    ranks = cell_ranks(count).astype(int)
    bounds = np.unique([0, *ranks, *(count - ranks), count])
    cell = jnp.searchsorted(bounds[1:], jnp.arange(count), side="right")
    weight = jnp.ones_like(sample.value) if sample.weight is None else sample.weight
    # Values this far out lie in a fitted tail, where their moments are multiplied by zero.
    value = jnp.clip(sample.value, -1e12, 1e12)
    mass, mass2, first, second = (
        sum_by_index(cell, weight * factor, len(bounds) - 1)
        for factor in (1, weight, value, value**2)
    )
    divisor = jnp.where(mass > 0, mass, 1)
    inner = bounds[:-1] + bounds[1:]
    middle = sample.value[inner // 2] / 2 + sample.value[(inner - 1) // 2] / 2
    moments = jnp.column_stack([first, second]) / divisor[:, None]
    return Cells(mass / mass.sum(), mass2 / divisor**2, jnp.arcsinh(middle), moments)


def _in_data_units(solution: Solution, prepared: _Prepared, form: TailForm) -> Fit:
    undefined = tail_form.undefined_moments(form)
    moments = dict(zip(MOMENTS, solution.moments[0], strict=True))
    is_solved = jnp.isfinite(jnp.stack([moments[n] for n in MOMENTS if n not in undefined])).all()
    status = jnp.select(
        [~prepared.is_valid, jnp.isnan(prepared.tails.log_threshold).any(), ~is_solved],
        [Status.BAD_INPUT.value, Status.PAST_CENTRE.value, Status.SINGULAR.value],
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
